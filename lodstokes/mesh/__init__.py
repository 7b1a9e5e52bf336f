"""Refinement, the two-scale mesh and its partition."""
