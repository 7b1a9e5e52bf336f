"""Linear algebra: block Cholesky, MINRES, multigrid, GAMG and MUMPS, and the C kernels.

**Factorizations.** The systems on the coarse faces consist of dense blocks, and the sign of each
pivot is known, because a pressure follows the velocities that it constrains. So ``cholesky.py``
factorizes them without pivoting, almost wholly by matrix products. That was three to five times as
fast as MUMPS. MUMPS takes over if the ranks span several machines, if the
user sets a PETSc option, or if rounding has made a coarse matrix indefinite. With more than 16
ranks, MUMPS also solves the coarse system, because ``cholesky.py`` needs the whole matrix on every
rank. ``fronts.py`` eliminates the interiors of coarse cells, and of the compact variant's blocks
and patches.

**Iterations.** Meshes and voxels share ``minres.py``, the multigrid between cells in
``diffusion.py``, and the pressure block in ``darcy.py``. No fine matrix is assembled: compiled
loops apply it from a table with one matrix for each kind of cell.

**What PETSc and MUMPS require.**

- Our iterations use both single and double precision, but a PETSc build has only one. So the fine
  vectors are our own, and PETSc only moves their ghost values.
- A parallel PETSc object that Python has dropped is freed only by a later collective call. So MUMPS
  and the iterative solver begin with ``garbage_cleanup``.
- All ranks must preallocate a matrix in the same way, so a rank without rows passes empty arrays of
  the same kind. A symmetric matrix needs every diagonal entry.
- PETSc's SOR ignores other ranks, and can diverge on GAMG's coarse levels. On several ranks those
  levels take Chebyshev smoothing.
- MUMPS reports failure only in a status, which is checked after each call. If its workspace falls
  short, it is tried again with more.
"""
