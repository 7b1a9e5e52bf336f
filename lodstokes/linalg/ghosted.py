"""Distributed vectors whose entries compiled loops read and write in place.

Each rank holds its own entries, and then *ghosts*: copies of entries that other ranks own.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from petsc4py import PETSc

from ..support.arrays import Array, offsets_of
from ..support.memory import zeros
from ..support.parallel import Comm


@dataclass(frozen=True, eq=False)
class IndexMap:
    """How the entries of a vector are distributed, as this rank sees it.

    Attributes:
        comm: The ranks.
        owned: The number of entries that this rank owns.
        ghost_owners: The rank that owns each ghost.
        ghost_places: Each ghost's index among its owner's entries.
    """

    comm: Comm
    owned: int
    ghost_owners: Array
    ghost_places: Array


class Vector:
    """A ghosted vector, which starts as zeros. Building it and all methods are collective.

    Attributes:
        vec: The ``PETSc.Vec``.
        local: Its memory: the owned entries, and then the ghosts.
        ghosts: A view of the ghosts alone.
    """

    def __init__(self, index_map: IndexMap) -> None:
        starts = offsets_of(index_map.comm.allgather(index_map.owned))
        ghosts = (starts[index_map.ghost_owners] + index_map.ghost_places).astype(PETSc.IntType)
        self.local = zeros(index_map.owned + len(ghosts))
        self.ghosts = self.local[index_map.owned :]
        self.vec = PETSc.Vec().createGhostWithArray(
            ghosts, self.local, (index_map.owned, None), comm=index_map.comm
        )

    def send_ghosts(self) -> None:
        """Add the ghosts to their owners' entries."""
        self.vec.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)

    def fetch_ghosts(self) -> None:
        """Set the ghosts to their owners' entries."""
        self.vec.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)

    def destroy(self) -> None:
        """Free the PETSc vector now. The array lives on while anything refers to it."""
        self.vec.destroy()


@contextmanager
def wrapped(comm: Comm, *arrays: tuple[Array, tuple[int, int]]) -> Iterator[list[PETSc.Vec]]:
    """Arrays as PETSc vectors that share their memory. Each comes with its local and total size."""
    vectors = [PETSc.Vec().createWithArray(values, sizes, comm=comm) for values, sizes in arrays]
    try:
        yield vectors
    finally:
        for vector in vectors:
            vector.destroy()


class SingleVector:
    """A ghosted vector in single precision, for a preconditioner. It is used like :class:`Vector`.

    A ``PETSc.Vec`` has one precision only, so a star forest (``PETSc.SF``) moves the ghosts.
    """

    def __init__(self, index_map: IndexMap) -> None:
        self.local = zeros(index_map.owned + len(index_map.ghost_owners), dtype=np.float32)
        self._owned, self.ghosts = self.local[: index_map.owned], self.local[index_map.owned :]
        originals = np.column_stack([index_map.ghost_owners, index_map.ghost_places])
        self._forest = PETSc.SF().create(index_map.comm)
        self._forest.setGraph(index_map.owned, None, originals.astype(PETSc.IntType).ravel())
        self._forest.setUp()

    def send_ghosts(self) -> None:
        """Add the ghosts to their owners' entries."""
        self._forest.reduceBegin(MPI.FLOAT, self.ghosts, self._owned, MPI.SUM)
        self._forest.reduceEnd(MPI.FLOAT, self.ghosts, self._owned, MPI.SUM)

    def fetch_ghosts(self) -> None:
        """Set the ghosts to their owners' entries."""
        self._forest.bcastBegin(MPI.FLOAT, self._owned, self.ghosts, MPI.REPLACE)
        self._forest.bcastEnd(MPI.FLOAT, self._owned, self.ghosts, MPI.REPLACE)

    def destroy(self) -> None:
        """Free the star forest now."""
        self._forest.destroy()
