"""Arrays that need not fit into the memory. They lie in files, and are gone through slab by slab.

The system reads a mapped file's pages as they are touched, and counts them as the process's own
until they are :func:`released <release>`. Small arrays are ordinary ones, with the same functions.
"""

import math
import mmap
import os
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import numpy.typing as npt

from .arrays import Array
from .disks import require_temporary_room, temporary_files_take_memory
from .exceptions import InputError
from .memory import gibibytes, node_memory

_LARGE = 2**25  # The bytes from which an array lies in a file.
_SLAB = 2**18  # Values.
_SHARE_WITHOUT_FILE = 0.25  # Of the memory, for an array that finds no room on the disk.
_MANY_VALUES = 2**17


def is_large(nbytes: int) -> bool:
    """Whether an array of so many bytes should lie in a file."""
    return nbytes >= _LARGE


def large_array(shape: Sequence[int], dtype: npt.DTypeLike) -> Array:
    """An array to be filled. A large one lies in a temporary file, which goes when it does."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not is_large(size):
        return np.empty(shape, dtype)
    if temporary_files_take_memory():  # A file would save nothing, and hide what it takes.
        require_temporary_room(size, "an image")
        return np.empty(shape, dtype)
    try:
        with tempfile.TemporaryFile() as file:
            if hasattr(os, "posix_fallocate"):  # Or a full disk would kill the process later.
                os.posix_fallocate(file.fileno(), 0, size)
            return np.asarray(np.memmap(file, np.dtype(dtype), "w+", shape=tuple(shape)))
    except OSError as error:
        if size < _SHARE_WITHOUT_FILE * node_memory():
            return np.empty(shape, dtype)
        raise InputError(
            f"Cannot keep {gibibytes(size, 3)} of an image in {tempfile.gettempdir()}: "
            f"{error.strerror}. Make room there, or set TMPDIR to a folder on a larger disk."
        ) from None


def from_file(path: Path, dtype: npt.DTypeLike, count: int, offset: int = 0) -> Array:
    """``count`` values of a file, from the byte ``offset`` on. If they are many, they are mapped
    and read-only.
    """
    itemsize = np.dtype(dtype).itemsize
    present = max(path.stat().st_size - offset, 0) // itemsize
    if present < count:
        raise ValueError(f"it holds {present} of its {count} values")
    if not is_large(count * itemsize):
        return np.fromfile(path, dtype, count, offset=offset)
    return np.asarray(np.memmap(path, np.dtype(dtype), "r", offset, (count,)))


def _mapping(array: Array) -> np.memmap | None:
    """The mapped file of which an array is a view, unless it holds changes that the file lacks."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    is_shared = isinstance(array, np.memmap) and array.mode in ("r", "r+", "w+")
    return array if is_shared and isinstance(array.base, mmap.mmap) else None


def release(*arrays: Array) -> None:
    """Hand the touched pages of mapped arrays back to the system. Their values stay as they are."""
    for array in arrays:
        if (mapping := _mapping(array)) is not None:
            mapping.base.madvise(mmap.MADV_DONTNEED)  # type: ignore[union-attr]


def slabs(*arrays: Array, values: int | None = None) -> Iterator[slice]:
    """Ranges of the first index, with about so many values. After each, the arrays are released."""
    count = len(arrays[0])
    step = max(1, (values or _SLAB) // max(math.prod(arrays[0].shape[1:]), 1))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))
        release(*arrays)


def transformed(array: Array, function: Callable[[Array], Array], dtype: npt.DTypeLike) -> Array:
    """A :func:`large_array` with a function of each value."""
    result = large_array(array.shape, dtype)
    for rows in slabs(array, result):
        result[rows] = function(array[rows])
    return result


def copied(array: Array) -> Array:
    """A copy as a :func:`large_array`."""
    return transformed(array, np.asarray, array.dtype)


def detached(array: Array) -> Array:
    """The array; or a copy, if it would change with the file from which it was read."""
    mapping = _mapping(array)
    return copied(array) if mapping is not None and mapping.mode == "r" else array


def padded_range(span: slice, margin: int, count: int, periodic: bool) -> Array:
    """A range of indices with a margin. Beyond 0 and ``count`` they wrap around, or are mirrored.

    >>> padded_range(slice(0, 3), 2, 4, periodic=False).tolist()
    [1, 0, 0, 1, 2, 3, 3]
    """
    indices = np.arange(span.start - margin, span.stop + margin)
    if periodic:
        return indices % count
    indices %= 2 * count
    return np.minimum(indices, 2 * count - 1 - indices)


def padded_part(array: Array, indices: Sequence[Array]) -> Array:
    """A copy of the values at a :func:`padded_range` in each dimension."""
    part = array[tuple(slice(index.min(), index.max() + 1) for index in indices)]
    for dimension, index in enumerate(indices):
        if len(index) != part.shape[dimension] or (np.diff(index) != 1).any():
            part = part[(slice(None),) * dimension + (index - index.min(),)]
    part = np.array(part, order="C")
    release(array)
    return part


def count_where(array: Array, condition: Callable[[Array], Array]) -> int:
    """How many values meet a condition."""
    return sum(int(np.count_nonzero(condition(array[rows]))) for rows in slabs(array))


def value_range(array: Array) -> tuple[float, float]:
    """The least value and the largest, apart from NaN."""
    least = np.fmin.reduce
    largest = np.fmax.reduce
    ends = [(least(array[rows], None), largest(array[rows], None)) for rows in slabs(array)]
    return float(least(np.array(ends, float), None)), float(largest(np.array(ends, float), None))


def values_at(flat: Array, places: Array) -> Array:
    """``flat[places]``, for places that mostly ascend."""
    parts = []
    for part in np.array_split(places, 1 + flat.nbytes // _LARGE):
        parts.append(flat[part])
        release(flat)
    return np.concatenate(parts)


def distinct_values(array: Array, near: Sequence[float] = ()) -> Array:
    """The sorted values of an array.

    Of more than 2¹⁷, these are the lowest, the highest, and those next to ``near``.
    """
    if array.dtype == np.uint8:
        counts = sum(np.bincount(array[rows].ravel(), minlength=256) for rows in slabs(array))
        return np.flatnonzero(counts)
    values = np.empty(0, array.dtype)
    for rows in slabs(array):
        values = np.union1d(values, np.unique(array[rows]))
        if len(values) > _MANY_VALUES:
            beside = np.searchsorted(values, near)[:, None] + [-1, 0]
            ends = np.arange(-_MANY_VALUES // 2, _MANY_VALUES // 2)
            values = np.unique(values[np.append(ends, beside).astype(int) % len(values)])
    return values.astype(np.float64) if values.dtype.kind == "f" else values


def value_counts(array: Array, most: int) -> dict[float, int] | None:
    """How often each value occurs, in ascending order; ``None`` if there are more than ``most``."""
    counts: Counter[float] = Counter()
    for rows in slabs(array):
        values, found = np.unique(array[rows], return_counts=True)
        # NaN equals nothing, but a dict knows the one object math.nan again.
        keys = [math.nan if math.isnan(value) else value for value in values[: most + 1].tolist()]
        counts.update(dict(zip(keys, found.tolist(), strict=False)))
        if len(counts) > most:
            return None
    return dict(sorted(counts.items(), key=lambda item: (math.isnan(item[0]), item[0])))
