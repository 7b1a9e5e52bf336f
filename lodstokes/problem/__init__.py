"""Evaluating and checking users' coefficients, forces and boundary conditions."""
