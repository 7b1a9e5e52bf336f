"""Factorizations and the C kernels."""
