"""Exceptions, and helpers for arrays, MPI, memory, compiling and progress.

Several of these work around a library:

- MPICH has only 2048 communicators, and each mesh, space or matrix takes some. ``communicators.py``
  checks a reserve before DOLFINx would abort. It also gives us a private communicator, so that our
  messages never meet the user's.
- MPICH 5.0 loses messages between nodes on its default transport; see ``transport.py``.
- MPI's counts have 32 bits, so large messages go through ``mpi4py.util.pkl5``, which splits them.
- Ranks race on FFCx's cache of compiled forms, and an interrupt leaves a stale lock file there; see
  ``compiling.py``.
- NumPy asks for huge pages, whose first touch in a virtual machine can cost more than the
  arithmetic. So the largest arrays come from ``memory.zeros``.
- BLAS threads would compete with the ranks, so ``progress.py`` limits BLAS to one thread during our
  calls.
- DOLFINx has no periodic meshes and no space of constants on coarse faces, so the spaces of a patch
  take their numbering from us.
"""
