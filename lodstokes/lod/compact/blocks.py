"""The two kinds of results on each level: blocks, and the modes of faces.

**Unknowns.** A block's unknowns are the velocities u on its sides, in the order x-, x+, y-, ...,
and then its *parameters* θ. Both blocks of a face list its unknowns alike, and both count a flux as
positive along the axis.

**Parameters** are the coefficients of a body force, whose load on the fine unknowns is Fθ. They
are treated as further unknowns that are never eliminated: a block's matrix is the Schur complement
of

    ⎡  A   -F ⎤
    ⎣ -Fᵀ   0 ⎦

on (u, θ), among the flows whose divergence is constant inside. Its entries for (u, θ) are then
minus the condensed load of each force. Those for (θ, θ) are minus the energy products of the
forces' *bubbles*, the flows that they drive inside the block while its sides are at rest. So one
elimination gives the matrix and all polynomial loads. In a box, some parameters are sources of
fluid instead, which enter the outflow; ``box/parameters.py`` says why.

**Parts.** Solid can cut a block's fluid into several connected *parts*. Each has a pressure, and a
constraint on its net outflow. In a box, every block has one part.

**Integrals** are those of the velocity's components over each side. They are carried through
all levels, so that mean velocities can be read off the coarse solution. They also give the load of
a traction that is constant on a side. A scan needs none.

Both classes keep all their numbers in one flat array, the *record*, which is what stores and files
hold. The layouts of these records are part of the formats of stored bases and checkpoints.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import Self

import numpy as np

from ...linalg.scratch import address
from ...support.arrays import Array

# The columns of the ``notes`` of a block or of modes. The data take all columns from DATA on, up to
# a block's integrals.
DIAGONAL = 0
IS_GIVEN = 1
DATA = 2

_HEADER = 4  # A block's record begins with its numbers of sides, parameters, parts and integrals.


def _views(record: Array, start: int, *shapes: tuple[int, ...]) -> list[Array]:
    """Arrays of some ``shapes`` that follow each other in a record, from ``start`` on.

    The last one takes the rest of the record, and so may have more columns than its shape says.
    """
    views = []
    for shape in shapes[:-1]:
        stop = start + math.prod(shape)
        views.append(record[start:stop].reshape(shape))
        start = stop
    rows, least_columns = shapes[-1]
    return [*views, record[start:].reshape(rows, -1 if rows else least_columns)]


def stacked(tables: Sequence[Array]) -> Array:
    """Tables one below the other. The narrower ones are filled up with zeros on the right."""
    width = max(table.shape[1] for table in tables)
    return np.concatenate(
        [t if t.shape[1] == width else np.pad(t, ((0, 0), (0, width - t.shape[1]))) for t in tables]
    )


class Block:
    """A cube of the domain whose inside has been eliminated.

    Args:
        record: A header, the number of unknowns on each side, and then the ``matrix``, the
            ``outflow``, the ``volumes`` and the ``notes``.
        matrix: The matrix in single precision, if the record is without one. Only first blocks may
            be so, since they are never stored.

    Attributes:
        counts: The number of unknowns on each side.
        offsets: The first unknown of each side, and then the first parameter.
        size: The number of all unknowns, the parameters included.
        matrix: The symmetric matrix, (size, size).
        outflow: For each part, the row that gives its net outflow, (parts, size).
        volumes: The volume of each part.
        notes: The table [diagonal | is_given | data | integrals], with a row for each velocity.
        data: What each boundary datum does to each velocity, (velocities, data). If the velocity is
            given, this is its value, and otherwise the load of a pressure on it. The first datum is
            the problem's own. Any others are polynomials, so that ``LOD.solve`` can take new
            boundary data without fine work.
        integrals: The integrals of a unit value of each velocity, on its own side, (velocities,
            integrals).
        near: For a first block of voxels, where its unknowns lie; see ``ring.py``.
        matrix_address, outflow_address: Where these arrays begin in memory, for the C kernels.
        nbytes: The block's memory.
    """

    near: Array | None = None

    def __init__(self, record: Array, matrix: Array | None = None) -> None:
        self.record = record
        sides, parameters, parts, integrals = map(int, record[:_HEADER].tolist())
        start = _HEADER + sides
        self.counts = list(map(int, record[_HEADER:start].tolist()))
        self.offsets = list(accumulate(self.counts, initial=0))
        self.size = self.offsets[-1] + parameters

        self.matrix, self.outflow, self.volumes, self.notes = _views(
            record,
            start,
            (self.size if matrix is None else 0, self.size),
            (parts, self.size),
            (parts,),
            (self.offsets[-1], DATA + 1 + integrals),
        )
        first_integral = self.notes.shape[1] - integrals
        self.data = self.notes[:, DATA:first_integral]
        self.integrals = self.notes[:, first_integral:]

        self.matrix_address = address(record) + record.itemsize * start
        self.outflow_address = self.matrix_address + self.matrix.nbytes
        self.nbytes = record.nbytes
        if matrix is not None:
            self.matrix = matrix
            self.matrix_address = address(matrix, np.float32)
            self.nbytes += matrix.nbytes

    @classmethod
    def empty(
        cls,
        counts: list[int],
        parameters: int,
        parts: int,
        integrals: int,
        data: int = 1,
        in_single: bool = False,
    ) -> Self:
        """A block with so many of each, whose arrays are yet to be filled."""
        header = [len(counts), parameters, parts, integrals, *counts]
        size = sum(counts) + parameters
        rows = parts if in_single else size + parts
        record = np.empty(
            len(header) + rows * size + parts + sum(counts) * (DATA + data + integrals)
        )
        record[: len(header)] = header
        return cls(record, np.empty((size, size), np.float32) if in_single else None)

    def side(self, side: int) -> slice:
        """The unknowns of one side."""
        return slice(self.offsets[side], self.offsets[side + 1])

    @property
    def all_sides(self) -> slice:
        """The unknowns that are velocities."""
        return slice(0, self.offsets[-1])

    @property
    def parameters(self) -> slice:
        """The unknowns that are parameters."""
        return slice(self.offsets[-1], self.size)

    @property
    def diagonal(self) -> Array:
        """For each unknown on the sides, vᵀ diag(A₀) v.

        Here v is the unknown in terms of those of level 0, and A₀ is their matrix. This measures
        how stiff the medium is there, and means the same on all levels.
        """
        return self.notes[:, DIAGONAL]

    @property
    def is_given(self) -> Array:
        """For each unknown on the sides, whether a boundary condition gives its value."""
        return self.notes[:, IS_GIVEN] > 0

    @cached_property
    def has_data(self) -> bool:
        """Whether a boundary condition gives any of its unknowns a value or a load."""
        return bool(self.notes[:, IS_GIVEN : DATA + self.data.shape[1]].any())

    @cached_property
    def fluxes(self) -> Array:
        """For each unknown on the sides, the flux that it carries out of the block."""
        return self.outflow[:, self.all_sides].sum(axis=0)

    @cached_property
    def parts_left(self) -> Array:
        """For each unknown on the sides, the part that its flux leaves, or -1 if it has none."""
        parts = np.abs(self.outflow[:, self.all_sides]).argmax(axis=0) if len(self.volumes) else -1
        return np.where(self.fluxes != 0, parts, -1)


class Modes:
    """The unknowns of a supercell's face, as combinations of the unknowns of its blocks there.

    Args:
        record: The shape of the ``vectors``, the number ``kept``, the vectors, and the ``notes``.

    Attributes:
        vectors: The modes as columns, (unknowns of the blocks, modes). A mode carries either the
            flux 1 from one part to one other, or no net flux at all.
        kept: The number of modes that become unknowns of the next level. Only a face on the
            domain's boundary has further ones, which are eliminated with the supercell's inside.
        notes: The rows of ``Block.notes`` for the kept modes, without the integrals.
    """

    def __init__(self, record: Array) -> None:
        self.record = record
        size, count, self.kept = map(int, record[:3].tolist())
        self.vectors, self.notes = _views(record, 3, (size, count), (self.kept, DATA + 1))

    @classmethod
    def of(cls, vectors: Array, notes: Array) -> Self:
        """The modes with these ``vectors`` and ``notes``."""
        return cls(np.concatenate([[*vectors.shape, len(notes)], vectors.ravel(), notes.ravel()]))
