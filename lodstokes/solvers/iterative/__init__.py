"""The iterative solver on simplices: the whole fine system as distributed PETSc matrices."""
