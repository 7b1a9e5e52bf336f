"""Linear algebra: block Cholesky, MINRES, multigrid, GAMG and MUMPS, and the C kernels."""
