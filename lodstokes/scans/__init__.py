"""From a sample to its permeability: the choice of a method, the errors, and the subsamples."""
