"""The multiscale basis, its coarse system, iteration and time stepping."""
