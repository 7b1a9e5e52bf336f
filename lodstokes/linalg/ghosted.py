"""Distributed vectors whose entries compiled loops read and write in place.

Each rank holds its own entries, and then *ghosts*: copies of entries that other ranks own. A
``PETSc.Vec`` has one precision only, so a star forest (``PETSc.SF``) moves them.
"""

from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from mpi4py import MPI

from petsc4py import PETSc

from ..support.arrays import Array, offsets_of
from ..support.memory import zeros
from ..support.parallel import Comm
from . import kernels

_MARGIN = 16  # Entries.


@dataclass(frozen=True, eq=False)
class Layout:
    """How some items, such as faces, are distributed, as this rank sees it.

    Attributes:
        comm: The ranks.
        owned: The number of items that this rank owns.
        ghost_owners: The rank that owns each ghost.
        ghost_places: Each ghost's index among its owner's items.
    """

    comm: Comm
    owned: int
    ghost_owners: Array
    ghost_places: Array

    def index_map(self, size: int, before: int = 0) -> "IndexMap":
        """The index map for ``size`` entries on each item, which follow ``before`` other owned
        ones. Collective.
        """
        owners = np.repeat(self.ghost_owners, size)
        places = (size * self.ghost_places[:, None].astype(np.int64) + np.arange(size)).ravel()
        places += np.array(self.comm.allgather(before))[owners]
        return IndexMap(
            self.comm, before + size * self.owned, np.column_stack([owners, places]), before
        )

    def summed(self, values: Array) -> Array:
        """For one value on each owned item and ghost, the sum of all its copies. Collective."""
        with closing(self.index_map(1)) as index_map:
            vector = Vector(index_map)
            vector.local[:] = values
            vector.send_ghosts()
            vector.fetch_ghosts()
        return vector.local


@dataclass(frozen=True, eq=False)
class Numbering:
    """Items that are numbered rank by rank, as this rank sees them.

    Attributes:
        comm: The ranks.
        numbers: The global number of each local item: the owned ones, and then the ghosts.
        offsets: The first number of each rank, and their total.
    """

    comm: Comm
    numbers: Array
    offsets: Array

    @cached_property
    def layout(self) -> Layout:
        """The layout of values on the items."""
        owned = int(self.offsets[self.comm.rank + 1] - self.offsets[self.comm.rank])
        ghosts = self.numbers[owned:]
        owners = np.searchsorted(self.offsets, ghosts, side="right") - 1
        return Layout(self.comm, owned, owners, ghosts - self.offsets[owners])

    def subset(self, is_kept: Array) -> "Numbering":
        """Some of the items, which all ranks mark alike, numbered without gaps. Collective."""
        owned = self.layout.owned
        offsets = offsets_of(self.comm.allgather(int(is_kept[:owned].sum())))
        numbers = np.zeros(len(is_kept))
        numbers[:owned] = offsets[self.comm.rank] + np.cumsum(is_kept[:owned]) - 1
        return Numbering(self.comm, self.layout.summed(numbers)[is_kept].astype(np.int64), offsets)


class IndexMap:
    """A vector's ``owned`` entries, and the rank and index of each ghost's original. Collective.

    Attributes:
        comm, owned, before: As given. The items' entries begin after the first ``before``.
        size: The number of owned entries and ghosts.
        forest: What moves the ghosts; on one rank, ``None``.
    """

    def __init__(self, comm: Comm, owned: int, originals: Array, before: int = 0) -> None:
        self.comm = comm
        self.owned = owned
        self.before = before
        self.size = owned + len(originals)
        self.forest = PETSc.SF().create(comm) if comm.size > 1 else None
        if self.forest is not None:
            self.forest.setGraph(owned, None, originals.astype(PETSc.IntType).ravel())
            self.forest.setUp()

    def close(self) -> None:
        """Free the star forest now."""
        if self.forest is not None:
            self.forest.destroy()


class Vector:
    """A ghosted vector, which starts as zeros.

    A kernel may read a few entries beyond either end, which are zeros too.

    Attributes:
        local: Its memory: the owned entries, and then the ghosts.
        owned, ghosts: Views of these two parts.
        is_single: Whether it is in single precision, and not in double.
    """

    def __init__(self, index_map: IndexMap, dtype: type = np.float64) -> None:
        self.comm = index_map.comm
        self._forest = index_map.forest
        memory = zeros(index_map.size + 3 * _MARGIN, dtype=dtype)
        # The items begin on a line of the cache, which makes the loops over cubes twice as fast.
        first_item = memory[_MARGIN + index_map.before :].ctypes.data
        start = _MARGIN + -first_item % kernels.LINE // memory.itemsize
        self.local = memory[start : start + index_map.size]
        self.owned = self.local[: index_map.owned]
        self.ghosts = self.local[index_map.owned :]
        self.is_single = self.local.dtype == np.float32
        self._unit = MPI.FLOAT if self.is_single else MPI.DOUBLE

    def send_ghosts(self) -> None:
        """Add the ghosts to their owners' entries. Collective."""
        if self._forest is not None:
            self._forest.reduceBegin(self._unit, self.ghosts, self.owned, MPI.SUM)
            self._forest.reduceEnd(self._unit, self.ghosts, self.owned, MPI.SUM)

    def fetch_ghosts(self) -> None:
        """Set the ghosts to their owners' entries. Collective."""
        if self._forest is not None:
            self._forest.bcastBegin(self._unit, self.owned, self.ghosts, MPI.REPLACE)
            self._forest.bcastEnd(self._unit, self.owned, self.ghosts, MPI.REPLACE)

    def _kernel(self, name: str, *arguments: Any) -> Any:
        within = partial(kernels.iterative_module, self.local.dtype)
        return kernels.call(name, len(self.owned), *arguments, within=within)

    def dot(self, other: "Vector") -> float:
        """The dot product with a vector of this precision, or of double. Collective."""
        name = "dot" if other.is_single == self.is_single else "dot_with_double"
        return float(self.comm.allreduce(self._kernel(name, self.owned, other.owned)))

    def combine(
        self, a: float, b: float, u: "Vector", c: float = 0, w: "Vector | None" = None
    ) -> None:
        """self = a·self + b·u + c·w, all of one precision."""
        self._kernel("combine", a, self.owned, b, u.owned, c, w and w.owned)

    def add_to(self, other: "Vector", factor: float) -> None:
        """other += factor·self, where the other is in double precision."""
        self._kernel("add_multiple", factor, self.owned, other.owned)
