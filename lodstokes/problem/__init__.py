"""Coefficients, forces, boundary conditions and the UFL forms."""
