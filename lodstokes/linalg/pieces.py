"""Block-diagonal matrices whose blocks are small and dense, or the identity."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..support.arrays import Array
from . import kernels
from .scratch import address, workspace


class Piece(NamedTuple):
    """A block of the diagonal: its ranges and its entries in C order, unless it is the identity."""

    rows: slice
    columns: slice
    entries: Array | None


class BlockDiagonal:
    """The matrix T of some ``pieces``, whose rows and whose columns follow each other."""

    def __init__(self, pieces: list[Piece]) -> None:
        self.pieces = pieces
        self.shape = (pieces[-1].rows.stop, pieces[-1].columns.stop)

    def times(self, values: Array) -> Array:
        """T x, for x with any number of columns."""
        return np.concatenate(
            [values[own] if by is None else by @ values[own] for _, own, by in self.pieces]
        )

    def transposed_times(self, values: Array) -> Array:
        """Tᵀb, for b with any number of columns."""
        return self.on_rows(values.T).T

    def on_rows(self, rows: Array) -> Array:
        """B T, for B with any number of rows."""
        assert rows.shape[1] == self.shape[0]
        result = np.empty((len(rows), self.shape[1]))
        self._call("restrict_columns", result, len(rows), np.ascontiguousarray(rows), result)
        return result

    def restricted(self, matrix: Array) -> Array:
        """TᵀA T, in the precision of the symmetric A."""
        assert matrix.shape == (self.shape[0],) * 2
        result = np.empty((self.shape[1],) * 2, matrix.dtype)
        self._call("restrict_matrix", result, np.ascontiguousarray(matrix), result)
        return result

    @cached_property
    def _for_kernels(self) -> Array:
        """The fields of the kernels' ``Piece``, as rows."""
        table = []
        for rows, columns, entries in self.pieces:
            shape = rows.stop - rows.start, columns.stop - columns.start
            assert shape == ((shape[0],) * 2 if entries is None else entries.shape)
            table.append((*shape, 0 if entries is None else address(entries)))
        return np.array(table, dtype=np.int64)

    def _call(self, kernel: str, result: Array, *arguments: Array | int) -> None:
        table = self._for_kernels
        dtype = result.dtype.type
        work = workspace("work", 2 * self.shape[0] * self.shape[1], dtype)
        within = kernels.single_module if dtype is np.float32 else kernels.module
        kernels.call(kernel, len(table), table, *arguments, work, within=within)
