"""Coefficients, forces and boundary conditions."""
