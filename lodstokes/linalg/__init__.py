"""Sparse Cholesky factorization for matrices that consist of dense blocks."""
