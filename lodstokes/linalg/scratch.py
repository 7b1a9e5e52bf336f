"""Memory for the kernels that is used again and again.

Touching fresh pages would cost as much as the work that is done in them.
"""

import cffi
import numpy as np

from ..support.arrays import Array
from ..support.memory import zeros

_ffi = cffi.FFI()
_INTEGER = _ffi.typeof("intptr_t")
_arrays: dict[str, dict[type, Array]] = {}  # For each name, views of one array by their types.


def workspace(name: str, size: int, dtype: type = np.float64) -> Array:
    """At least ``size`` entries, which stay valid until this name is asked for again."""
    if name not in _arrays or len(_arrays[name][dtype]) < size:
        _arrays.pop(name, None)
        memory = zeros(int(1.2 * size * np.dtype(dtype).itemsize / 8) + 1024)
        _arrays[name] = {each: memory.view(each) for each in (np.float64, np.float32, np.int64)}
    return _arrays[name][dtype]


def release_scratch() -> None:
    """Free the workspaces, and with them the factors that were not kept."""
    _arrays.clear()


def address(array: Array, dtype: type = np.float64) -> int:
    """Where an array of some type in C order begins."""
    assert array.flags.c_contiguous and array.dtype == dtype
    return int(_ffi.cast(_INTEGER, _ffi.from_buffer(array)))  # NumPy's own ways take twice as long.
