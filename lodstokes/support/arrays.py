"""Array helpers: chunking, index ranges, sparse incidence and the detection of equal rows."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from .exceptions import SolverError

Array = npt.NDArray[Any]
Sparse: TypeAlias = csr_array  # noqa: UP040 - a `type` alias could not be called

# Doubles in one working array: a few of these fit a core's cache together.
_WORKING_SET = 2**17

NOT_DEFINITE = (
    "A stiffness matrix lost its positive definiteness to rounding. Lower the contrast of the "
    "coefficients (a drag of 1e6·viscosity/h² already acts as a solid), or improve flat cells."
)


def require_finite(solution: Array) -> None:
    """Raise if a solve overflowed."""
    if not np.isfinite(solution).all():
        raise SolverError("The solution overflowed. Rescale the force or the coefficients.")


def weighted_sum(weights: Iterable[float], arrays: Iterable[Array]) -> Array:
    """Σ weight·array, for one or more arrays, of which only one need exist at a time."""
    products = (weight * array for weight, array in zip(weights, arrays, strict=True))
    result = next(products)
    for product in products:
        result += product
    return result


def chunks(count: int, weight: int) -> Iterator[slice]:
    """Slices of ``range(count)`` whose items, of ``weight`` doubles each, fit the cache."""
    step = max(1, _WORKING_SET // max(weight, 1))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def connected(first: Array, second: Array, count: int) -> Array:
    """The group of each of ``count`` items, when each of ``first`` is joined to its ``second``."""
    links = np.ones(first.size, dtype=bool), (first.ravel(), second.ravel())
    return connected_components(coo_array(links, shape=(count, count)), directed=False)[1]


def components(pairs: Array, count: int) -> Array:
    """For each of ``count`` items, the lowest one that ``pairs`` (n, 2) connect it with."""
    labels = connected(pairs[:, 0], pairs[:, 1], count)
    return np.unique(labels, return_index=True)[1][labels]


def crossed(sizes: Iterable[Any]) -> str:
    """Sizes along the axes, for a message.

    >>> crossed((4, 3)), crossed([2e-6, 1 / 3])
    ('4 × 3', '2e-06 × 0.333333')
    """
    return " × ".join(f"{size:.6g}" if isinstance(size, float) else str(size) for size in sizes)


def offsets_of(counts: Array | list[int]) -> Array:
    """The n + 1 starts of consecutive runs with the given lengths."""
    offsets = np.zeros(len(counts) + 1, dtype=np.int64)
    np.add.accumulate(counts, dtype=np.int64, out=offsets[1:])
    return offsets


def ranges(starts: Array, counts: Array) -> Array:
    """The concatenation of ``arange(start, start + count)``."""
    offsets = offsets_of(counts)
    return (starts - offsets[:-1]).repeat(counts) + np.arange(offsets[-1])


def positions(ordered: Array, wanted: Array) -> Array:
    """Where each wanted value stands in a sorted array, or -1."""
    if len(ordered) == 0:
        return np.full(np.shape(wanted), -1)
    found = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    return np.where(ordered[found] == wanted, found, -1)


def distinct(columns: Iterable[Array]) -> tuple[Array, Array]:
    """Group equal rows of a table given by columns, in lexicographic order.

    Returns the first row of each group, and the group of each row. Each row becomes one integer
    key, whose digits are the codes of its entries. That is several times faster than
    ``np.unique(axis=0)``, which compares whole rows.
    """
    key: Array = np.zeros(1, dtype=np.int64)
    size = 1  # All keys lie below it.
    for column in columns:
        if len(column) == 0:
            return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)
        code = _ordered_codes(column)
        span = int(code.max()) + 1
        if size * span >= 2**62:  # Close the gaps between the keys, or the next digit overflows.
            key = np.unique(key, return_inverse=True)[1]
            size = int(key.max()) + 1
        key = key * span + code
        size *= span
    group = _without_gaps(key, size)
    member = np.empty(int(group.max()) + 1, dtype=np.int64)
    member[group[::-1]] = np.arange(len(group))[::-1]  # Backwards, so that the first row stays.
    return member, group


def _ordered_codes(column: Array) -> Array:
    """Integers from 0 on that compare as the column's entries do."""
    low = column.min()
    high = column.max()
    if low == high:
        return np.zeros(len(column), dtype=np.int64)
    if column.dtype.kind in "iu" and int(high) - int(low) < 2**31:
        return (column - low).astype(np.int64)
    return np.unique(column, return_inverse=True)[1]


def distinct_in_order(columns: Iterable[Array]) -> tuple[Array, Array]:
    """:func:`distinct`, with the groups numbered in the order of their first rows.

    >>> distinct_in_order([np.array([7, 3, 7, 5])])
    (array([0, 1, 3]), array([0, 1, 0, 2]))
    """
    first, group = distinct(columns)
    return np.sort(first), np.argsort(np.argsort(first))[group]


def _without_gaps(keys: Array, size: int) -> Array:
    """Keys below ``size``, renumbered as 0, 1, ... in their order. Dense keys need no sorting."""
    if size > 4 * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    present = np.zeros(size, dtype=bool)
    present[keys] = True
    return (np.cumsum(present) - 1)[keys]


def match_rows(table: Array, wanted: Array) -> Array:
    """For each wanted row the index of the first equal row of ``table``, or -1."""
    member, group = distinct(np.concatenate([table, wanted]).T)
    found = member[group[len(table) :]]
    return np.where(found < len(table), found, -1)


def incidence(entries: Array, width: int) -> Sparse:
    """The matrix that counts, in row i, the non-negative values of ``entries[i]``."""
    rows, places = np.nonzero(entries >= 0)
    data = np.ones(len(rows), dtype=np.float32)
    return Sparse((data, (rows, entries[rows, places])), shape=(len(entries), width))


def dense_if_small(matrix: Sparse) -> Any:
    """The matrix in the form that multiplies faster. A call into SciPy costs 20,000 operations."""
    if matrix.shape[0] * matrix.shape[1] < 2 * matrix.nnz + 20_000:
        return matrix.toarray()
    return matrix


def row(matrix: Sparse, index: int) -> Array:
    """The column indices of one row."""
    return matrix.indices[matrix.indptr[index] : matrix.indptr[index + 1]]
