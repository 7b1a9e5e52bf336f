"""The iterative resolved solver: the whole fine system as distributed PETSc matrices."""
