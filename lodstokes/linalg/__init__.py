"""Linear algebra: block Cholesky, MINRES, multigrid and MUMPS from PETSc, and the C kernels."""
