"""The two kinds of results on each level: blocks, and the modes of faces.

A block's unknowns are those of its sides, in the order x-, x+, y-, ..., and then its *parameters*.
Both blocks of a face list its unknowns alike, and count its fluxes along the axis. The parameters
are the same on all levels, and the medium defines them. Most are the coefficients θ of a force with
the load Fθ, so that a block's matrix is the Schur complement of

    ⎡  A   -F ⎤
    ⎣ -Fᵀ   0 ⎦.

Its columns for θ are then minus the condensed loads, and its corner minus the bubbles' energies.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import Self

import numpy as np

from ...linalg.scratch import address
from ...support.arrays import Array

# The columns of ``Block.notes``.
DIAGONAL = 0
IS_GIVEN = 1
DATA = 2
# The rows of ``Block.summary``, after the diagonal.
PART = 1
OUTFLOW = 2


def _cut(record: Array, start: int, *shapes: tuple[int, ...]) -> list[Array]:
    """Views of consecutive arrays in a flat one. The last has as many columns as are left."""
    views = []
    rows, least = shapes[-1]
    for shape in shapes[:-1]:
        stop = start + math.prod(shape)
        views.append(record[start:stop].reshape(shape))
        start = stop
    return [*views, record[start:].reshape(rows, -1 if rows else least)]


def stacked(tables: Sequence[Array]) -> Array:
    """Tables one below the other. The narrower ones are filled up with zeros."""
    width = max(table.shape[1] for table in tables)
    return np.concatenate(
        [t if t.shape[1] == width else np.pad(t, ((0, 0), (0, width - t.shape[1]))) for t in tables]
    )


class Block:
    """A cube whose inside has been eliminated. All its arrays are views of one flat ``record``.

    Only a first block, which no store holds, may have a ``matrix`` apart, in single precision.

    Attributes:
        counts: The number of unknowns on each side.
        offsets: The first unknown of each side, and the first parameter.
        matrix: The symmetric matrix on all unknowns.
        matrix_address, outflow_address: Where these two arrays begin.
        nbytes: Its memory.
        outflow, volumes: For each connected part of its fluid, the net outflow as a row, and the
            volume.
        notes: A row for each unknown on the sides. Its columns are the squared norm in the
            diagonal of the fine matrix; whether a boundary condition gives its value; the
            :attr:`data`; and the :attr:`tests`.
        data: For each of some boundary data, the given value, or else the load of a pressure. The
            first are the problem's own. At a side that takes data, the medium may add others.
        tests: The medium's functionals on a side, which must be known on all levels.
        near: If a patch may leave out some unknowns on the sides; see ``ring.py``.
    """

    near: Array | None = None

    def __init__(self, record: Array, matrix: Array | None = None) -> None:
        self.record = record
        sides, parameters, parts, tests = map(int, record[:4].tolist())
        self.counts = list(map(int, record[4 : 4 + sides].tolist()))
        self.offsets = list(accumulate(self.counts, initial=0))
        self.size = size = self.offsets[-1] + parameters
        rows = size if matrix is None else 0
        shapes = (rows, size), (parts, size), (parts,), (self.offsets[-1], DATA + 1 + tests)
        self.matrix, self.outflow, self.volumes, self.notes = _cut(record, 4 + sides, *shapes)
        first_test = self.notes.shape[1] - tests
        self.data = self.notes[:, DATA:first_test]
        self.tests = self.notes[:, first_test:]
        self.matrix_address = address(record) + record.itemsize * (4 + sides)
        self.outflow_address = self.matrix_address + self.matrix.nbytes
        self.nbytes = record.nbytes
        if matrix is not None:
            self.matrix = matrix
            self.matrix_address = address(matrix, np.float32)
            self.nbytes += matrix.nbytes

    @cached_property
    def summary(self) -> Array:
        """A column for each unknown on the sides: its diagonal; the part out of which it carries
        most flux, counted from 1, or else 0; and that outflow."""
        count = len(self.notes)
        parts = len(self.volumes)
        summary = np.zeros((3, count))
        summary[DIAGONAL] = self.notes[:, DIAGONAL]
        if parts:
            part = np.abs(self.outflow[:, :count]).argmax(axis=0)
            summary[OUTFLOW] = self.outflow[part, np.arange(count)]
            summary[PART] = (part + 1) * (summary[OUTFLOW] != 0)
        return summary

    @cached_property
    def has_data(self) -> bool:
        """Whether a boundary condition gives any of its unknowns a value or a load."""
        return bool(self.notes[:, IS_GIVEN : DATA + self.data.shape[1]].any())

    @classmethod
    def empty(
        cls,
        counts: list[int],
        parameters: int,
        parts: int,
        tests: int,
        data: int = 1,
        in_single: bool = False,
    ) -> Self:
        """A block whose arrays are yet to be filled."""
        header = [len(counts), parameters, parts, tests, *counts]
        size = sum(counts) + parameters
        rows = parts if in_single else size + parts
        record = np.empty(len(header) + rows * size + parts + sum(counts) * (DATA + data + tests))
        record[: len(header)] = header
        return cls(record, np.empty((size, size), np.float32) if in_single else None)

    def side(self, side: int) -> slice:
        """The unknowns of a side."""
        return slice(self.offsets[side], self.offsets[side + 1])

    @property
    def parameters(self) -> slice:
        """The unknowns that are parameters."""
        return slice(self.offsets[-1], self.size)


class Modes:
    """The unknowns of a cell's face, as vectors in those of the blocks' faces that it consists of.

    Attributes:
        vectors: The modes as columns. A mode has either no net flux between any two parts, or the
            flux 1 between one pair.
        kept: The number of modes that become unknowns. Any further ones lie on the domain's
            boundary, and are eliminated with the cell's inside.
        notes: ``Block.notes`` for the kept modes, without the tests.
    """

    def __init__(self, record: Array) -> None:
        self.record = record
        size, count, self.kept = map(int, record[:3].tolist())
        self.vectors, self.notes = _cut(record, 3, (size, count), (self.kept, DATA + 1))

    @classmethod
    def of(cls, vectors: Array, notes: Array) -> Self:
        """The modes with these ``vectors`` and ``notes``."""
        return cls(np.concatenate([[*vectors.shape, len(notes)], vectors.ravel(), notes.ravel()]))
