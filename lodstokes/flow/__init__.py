"""What every computed flow offers: fields, fluxes, forces, probes, norms and its error."""
