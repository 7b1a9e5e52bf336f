"""Coefficients, forces, boundary conditions and element matrices."""
