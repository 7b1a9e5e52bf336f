"""A drag that depends on the direction. It is stored as the entries on and above its diagonal."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

import ufl

from ..support.arrays import Array
from ..support.exceptions import InputError


class Tensor:
    """A drag that depends on the direction: a symmetric matrix, given as a list of its rows.

    Each entry may be any coefficient, and no eigenvalue may be negative. Pictures and files show
    the mean of the diagonal. These layers resist the flow 100 times more along y than along x:

    >>> ls.Tensor([[1.0, 0.0], [0.0, 100.0]])
    Tensor(2 × 2)
    """

    def __init__(self, rows: Any) -> None:
        if isinstance(rows, ufl.core.expr.Expr) and len(rows.ufl_shape) == 2:
            height, width = rows.ufl_shape
            rows = [[rows[i, j] for j in range(width)] for i in range(height)]
        elif isinstance(rows, np.ndarray) and rows.ndim <= 2:
            rows = rows.tolist()

        def has_length(item: Any, lengths: tuple[int, ...]) -> bool:
            return isinstance(item, Sequence | np.ndarray) and len(item) in lengths

        if not (has_length(rows, (2, 3)) and all(has_length(row, (len(rows),)) for row in rows)):
            raise InputError(
                "A Tensor needs 2 rows of 2 entries, or 3 of 3, such as [[1, 0], [0, 100]]."
            )
        self.rows = [list(row) for row in rows]

    def __repr__(self) -> str:
        return f"Tensor({len(self.rows)} × {len(self.rows)})"


@cache
def unit_tensors(dim: int) -> Array:
    """The symmetric tensor that each stored entry multiplies, (entries, d, d)."""
    rows, columns = np.triu_indices(dim)
    entries = np.arange(len(rows))
    units = np.zeros((len(rows), dim, dim))
    units[entries, rows, columns] = units[entries, columns, rows] = 1
    return units


def as_matrices(entries: Array, dim: int) -> Array:
    """Drags (..., entries) as (..., d, d). A single entry is a scalar drag."""
    units = np.eye(dim)[None] if entries.shape[-1] == 1 else unit_tensors(dim)
    return np.tensordot(entries, units, 1)


def mean_of_diagonal(entries: Array, dim: int) -> Array:
    """Tensors (..., entries), averaged over the directions."""
    return entries @ np.trace(unit_tensors(dim), axis1=1, axis2=2) / dim
