"""The voxels of a first block as the leaves of its elimination. Nothing here communicates.

A leaf's rows are a voxel's moments, and then the parameters θ: the components of a constant force.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ....elements.voxel.element import VoxelElement
from ....elements.voxel.kinds import SOLID, free_moments, kind_length, without_shapes
from ....elements.voxel.moments import MEAN, Moments
from ....linalg.fronts import Leaves, Matrices
from ....support.arrays import Array, offsets_of
from ..medium import Position
from ..numbering import INNER, layout
from ..ring import EVERYWHERE

_KINDS_AT_FIRST = 256
_MOST_BYTES = 2**27


class KindTable:
    """The matrices of the kinds of voxels that have been met so far.

    Attributes:
        kinds: The kinds, as rows. There is room for more behind the :func:`len` known ones.
        matrices: For each, that of a leaf.
        held: For each of that matrix's rows, -1 if it is held at zero, and 0 if it is an unknown.
        diagonals: Their diagonals.
        touches_solid: Whether a face or an edge of that kind lies on the solid.
        epoch: It rises whenever the table is emptied.
    """

    def __init__(self, element: VoxelElement, moments: Moments) -> None:
        self.element = element
        self.moments = moments
        self.size = size = moments.per_voxel + moments.dim
        self.outflow = np.append(element.outflow(moments), np.zeros(moments.dim))[None]
        self._rows: dict[bytes, int] = {}
        self.epoch = 0
        self._most = _MOST_BYTES // (8 * size**2)
        self.kinds: Array = np.zeros((_KINDS_AT_FIRST, kind_length(moments.dim)), dtype=np.int16)
        self.matrices: Array = np.zeros((_KINDS_AT_FIRST, size, size))
        self.held = np.zeros((_KINDS_AT_FIRST, size), dtype=np.int64)
        self.diagonals: Array = np.zeros((_KINDS_AT_FIRST, size))
        self.touches_solid = np.zeros(0, dtype=bool)

    def __len__(self) -> int:
        return len(self._rows)

    def has_room(self, count: int) -> bool:
        """Whether so many more kinds would fit."""
        return len(self) + count <= self._most

    def rows_of(self, kinds: Array) -> Array:
        """The rows of some distinct kinds, which hold within an epoch. New ones are added."""
        if len(self) > self._most:  # As it gets with microporous phases.
            self._rows, self.epoch = {}, self.epoch + 1
        known = len(self)
        rows = np.array([self._rows.setdefault(k.tobytes(), len(self)) for k in kinds], np.int32)
        if len(self) > known:
            self._add(kinds[rows >= known], slice(known, len(self)))
        return rows

    def _add(self, kinds: Array, rows: slice) -> None:
        if rows.stop > len(self.kinds):
            self.kinds, self.matrices, self.held, self.diagonals = (
                np.concatenate([table, table.take([0] * (rows.stop // 2 + len(kinds)), axis=0)])
                for table in (self.kinds, self.matrices, self.held, self.diagonals)
            )
        count = self.moments.per_voxel
        loads = self.element.loads(self.moments)
        self.kinds[rows], matrices = kinds, self.matrices[rows]
        matrices[:, :count, :count] = self.element.energies(kinds, self.moments)
        matrices[:, count:, :count] = -loads
        matrices[:, :count, count:] = -loads.T
        self.held[rows, :count] = free_moments(kinds, self.moments) - 1
        self.diagonals[rows] = matrices.diagonal(axis1=1, axis2=2)
        touching = (without_shapes(kinds, self.moments.dim)[:, 1:] == SOLID).any(axis=1)
        self.touches_solid = np.append(self.touches_solid[: rows.start], touching)


@dataclass(frozen=True, eq=False)
class Template:
    """A block whose voxels all have flow. Its unknowns are *slots* for those of any other.

    Attributes:
        corners, codes: The voxels' positions along x, y and z, and their places on the Z-curve.
        places: Their places in the flattened block, [x, y, z].
        slots: The slot of each row of each leaf. Those on the sides come first, then θ.
        ends: Where the slots of each side end, then those of θ, and then all.
        near: ``Block.near`` for the slots on the sides.
    """

    corners: Array
    codes: Array
    places: Array
    slots: Array
    ends: Array
    near: Array


@cache
def template(counts: Position, moments: Moments) -> Template:
    """The template for a block of so many voxels along x, y and z."""
    dim = len(counts)
    shape = layout((0,) * len(counts), counts)
    per_face = moments.per_face
    group = np.where(shape.sides == INNER, 2 * dim + 1, shape.sides)
    sizes = per_face * np.bincount(group, minlength=2 * dim + 2)
    sizes[2 * dim] = dim
    starts = offsets_of(sizes)
    first = np.empty(len(group), dtype=np.int64)
    first[np.argsort(group, kind="stable")] = per_face * np.arange(len(group))
    first[shape.sides == INNER] += dim
    on_faces = (first[shape.faces, None] + np.arange(per_face)).reshape(len(shape.codes), -1)
    parameters = np.tile(starts[2 * dim] + np.arange(dim), (len(on_faces), 1))
    to_sides = np.stack([shape.positions, np.array(counts) - 1 - shape.positions], axis=2)
    bits = (to_sides.reshape(-1, 2 * dim) == 0) @ 2 ** np.arange(2 * dim)
    is_mean = np.array([moment.slope == MEAN for moment in moments.of_voxel])
    near = np.zeros(starts[-1], dtype=np.uint8)
    near[on_faces] = np.where(is_mean, EVERYWHERE, bits[:, None])
    slots = np.hstack([on_faces, parameters])
    places = np.ravel_multi_index(tuple(shape.positions.T), counts)
    return Template(
        shape.positions, shape.codes, places, slots, starts[1:], near[: starts[2 * dim]]
    )


@dataclass(frozen=True, eq=False)
class BlockVoxels:
    """The voxels with flow in a first block.

    Attributes:
        corners: Their positions in the block.
        rows: Their rows in the table of kinds.
        unknowns: The unknown of each row of their matrices, or -1.
        counts: The number of unknowns on each side.
        leaves: The voxels as leaves.
        near: ``Block.near``.
    """

    corners: Array
    rows: Array
    unknowns: Array
    counts: list[int]
    leaves: Leaves
    near: Array


def block_voxels(table: KindTable, rows: Array) -> BlockVoxels:
    """Number a block's unknowns. ``rows`` has each voxel's row in the table, or -1, [x, y, z]."""
    full = template(rows.shape, table.moments)
    rows = rows.take(full.places)
    (present,) = (rows >= 0).nonzero()
    rows = rows[present]
    count = len(present)
    slots = full.slots.take(present, axis=0) | table.held.take(rows, axis=0)
    is_used = np.zeros(full.ends[-1] + 1, dtype=bool)  # The last stands for slot -1.
    is_used[slots] = True
    is_used[-1] = False
    (used,) = is_used.nonzero()
    *ends, kept, size = used.searchsorted(full.ends).tolist()
    numbers = np.empty(len(is_used), dtype=np.int64)
    numbers[used] = np.arange(size)
    numbers[-1] = -1
    unknowns = numbers.take(slots)
    near = full.near.take(used[: ends[-1]])
    ones = np.ones(count, dtype=np.int64)
    leaves = Leaves(
        full.codes[present],
        table.size * ones,
        unknowns.ravel(),
        ones,
        Matrices.repeated(table.outflow, count),
        np.full(count, table.element.volume),
        size,
        kept,
    )
    counts = [stop - start for start, stop in zip([0, *ends], ends, strict=False)]
    return BlockVoxels(full.corners.take(present, axis=0), rows, unknowns, counts, leaves, near)
