"""Refusing data that do not have the size that their header states."""

import mmap
from pathlib import Path

import numpy as np

from ..support.exceptions import InputError

_BLOCK = 2**24  # Bytes.


def require_bytes(path: Path, found: int, count: int, dtype: np.dtype, data: str = "it") -> None:
    """Refuse ``data`` that do not have the size of so many values, as the header says."""
    if found != count * dtype.itemsize:
        raise wrong_size(
            path, f"{count} values of {dtype.name}", count * dtype.itemsize, found, data
        )


def wrong_size(
    path: Path, what: str, expected: int, found: int, data: str = "it", unit: str = "bytes"
) -> InputError:
    """The refusal of data that are longer or shorter than their header says."""
    remedy = (
        "If it was cut short, copy it again; otherwise correct" if found < expected else "Correct"
    )
    return InputError(
        f"{path} describes {what}, which take {expected} {unit}, but {data} holds {max(found, 0)}. "
        f"{remedy} the sizes or the type in its header."
    )


def words_in(data: bytes | mmap.mmap, start: int, stop: int) -> int:
    """The number of words in a range of bytes, counted block by block."""
    count = 0
    for first in range(start, stop, _BLOCK):
        count += len(data[first : min(first + _BLOCK, stop)].split())
        if first > start and len(data[first - 1 : first + 1].strip()) == 2:  # A word was cut.
            count -= 1
    return count
