"""The voxels of a first block as the leaves of its elimination. Nothing here communicates.

A leaf's rows are a voxel's moments, and then the parameters θ: the components of a constant force.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ....elements.voxel.element import VoxelElement
from ....elements.voxel.kinds import free_moments, offsets
from ....elements.voxel.moments import Moments
from ....linalg.fronts import Leaves, Matrices
from ....support.arrays import Array, offsets_of
from ..boxes import INNER, layout
from ..medium import Position

_KINDS_AT_FIRST = 256
_MOST_BYTES = 2**27


class KindTable:
    """The matrices of the kinds of voxels that have been met so far.

    Attributes:
        kinds: The kinds, as rows. There is room for more behind the :func:`len` known ones.
        matrices: For each, that of a leaf.
        is_unknown: Which of that matrix's rows are unknowns.
        diagonals: Their diagonals.
    """

    def __init__(self, element: VoxelElement, moments: Moments) -> None:
        self.element, self.moments = element, moments
        self.size = size = moments.per_voxel + moments.dim
        self.outflow = np.append(element.outflow(moments), np.zeros(moments.dim))[None]
        self._rows: dict[bytes, int] = {}
        self._most = _MOST_BYTES // (8 * size**2)
        self.kinds: Array = np.zeros((_KINDS_AT_FIRST, len(offsets(moments.dim))), dtype=np.int16)
        self.matrices: Array = np.zeros((_KINDS_AT_FIRST, size, size))
        self.is_unknown = np.ones((_KINDS_AT_FIRST, size), dtype=bool)
        self.diagonals: Array = np.zeros((_KINDS_AT_FIRST, size))

    def __len__(self) -> int:
        return len(self._rows)

    def expect(self, kinds: Array) -> None:
        """Add some distinct kinds if there is room, which is cheaper than adding them in bits."""
        if len(self) + len(kinds) <= self._most:
            self.rows_of(kinds)

    def rows_of(self, kinds: Array) -> Array:
        """The rows of some distinct kinds, which hold until the next call. New ones are added."""
        if len(self) > self._most:  # As it gets with microporous phases.
            self._rows = {}
        known = len(self)
        rows = np.array([self._rows.setdefault(k.tobytes(), len(self)) for k in kinds], np.int32)
        if len(self) > known:
            self._add(kinds[rows >= known], slice(known, len(self)))
        return rows

    def _add(self, kinds: Array, rows: slice) -> None:
        if rows.stop > len(self.kinds):
            self.kinds, self.matrices, self.is_unknown, self.diagonals = (
                np.concatenate([table, table.take([0] * (rows.stop // 2 + len(kinds)), axis=0)])
                for table in (self.kinds, self.matrices, self.is_unknown, self.diagonals)
            )
        count, loads = self.moments.per_voxel, self.element.loads(self.moments)
        self.kinds[rows], matrices = kinds, self.matrices[rows]
        matrices[:, :count, :count] = self.element.energies(kinds, self.moments)
        matrices[:, count:, :count], matrices[:, :count, count:] = -loads, -loads.T
        self.is_unknown[rows, :count] = free_moments(kinds, self.moments)
        self.diagonals[rows] = matrices.diagonal(axis1=1, axis2=2)


@dataclass(frozen=True, eq=False)
class Template:
    """A block whose voxels all have flow. Its unknowns are *slots* for those of any other.

    Attributes:
        corners, keys: The voxels' positions along x, y and z, and their places on the Z-curve.
        slots: The slot of each row of each leaf. Those on the sides come first, then θ.
        ends: Where the slots of each side end, then those of θ, and then all.
    """

    corners: Array
    keys: Array
    slots: Array
    ends: Array


@cache
def template(counts: Position, per_face: int) -> Template:
    """The template for a block of so many voxels along x, y and z."""
    dim, shape = len(counts), layout((0,) * len(counts), counts)
    group = np.where(shape.sides == INNER, 2 * dim + 1, shape.sides)
    sizes = per_face * np.bincount(group, minlength=2 * dim + 2)
    sizes[2 * dim] = dim
    starts = offsets_of(sizes)
    first = np.empty(len(group), dtype=np.int64)
    first[np.argsort(group, kind="stable")] = per_face * np.arange(len(group))
    first[shape.sides == INNER] += dim
    on_faces = (first[shape.faces, None] + np.arange(per_face)).reshape(len(shape.keys), -1)
    parameters = np.tile(starts[2 * dim] + np.arange(dim), (len(on_faces), 1))
    return Template(shape.corners, shape.keys, np.hstack([on_faces, parameters]), starts[1:])


@dataclass(frozen=True, eq=False)
class BlockVoxels:
    """The voxels with flow in a first block.

    Attributes:
        corners: Their positions in the block.
        rows: Their rows in the table of kinds.
        unknowns: The unknown of each row of their matrices, or -1.
        counts: The number of unknowns on each side.
        leaves: The voxels as leaves.
    """

    corners: Array
    rows: Array
    unknowns: Array
    counts: list[int]
    leaves: Leaves


def block_voxels(table: KindTable, rows: Array) -> BlockVoxels:
    """Number a block's unknowns. ``rows`` has each voxel's row in the table, or -1, [x, y, z]."""
    full = template(rows.shape, table.moments.per_face)
    rows = rows[tuple(full.corners.T)]
    present = np.flatnonzero(rows >= 0)
    rows, count = rows[present], len(present)
    slots = np.where(table.is_unknown[rows], full.slots[present], -1)
    numbers = np.zeros(full.ends[-1] + 1, dtype=np.int64)  # The last stands for slot -1.
    numbers[slots] = 1
    np.cumsum(numbers, out=numbers)
    *ends, kept, size = numbers[full.ends - 1].tolist()
    numbers[-1] = 0
    unknowns = numbers[slots] - 1
    ones = np.ones(count, dtype=np.int64)
    leaves = Leaves(
        full.keys[present],
        table.size * ones,
        unknowns.ravel(),
        ones,
        Matrices.repeated(table.outflow, count),
        np.full(count, table.element.volume),
        size,
        kept,
    )
    counts = [stop - start for start, stop in zip([0, *ends], ends, strict=False)]
    return BlockVoxels(full.corners[present], rows, unknowns, counts, leaves)
