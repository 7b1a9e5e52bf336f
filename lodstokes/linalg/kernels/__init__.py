"""The loops that would spend their time in Python's calls, written in C.

They are compiled on first use, like DOLFINx's forms and into their cache. They allocate nothing
and check no sizes: the Python function that wraps a kernel does both.
"""

import ctypes
import hashlib
import importlib.util
import sysconfig
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from scipy.linalg import cython_blas

import dolfinx.jit

from ...support.arrays import Array
from ...support.exceptions import SolverError

STRIP = 1024  # As in dense.c.

_FLAGS = ["-O3", "-g0", "-fvisibility=hidden"]
_ROUTINES = ("dgemm", "dgemv", "dtrmm", "dtrmv")
_SOURCES = ("dense.c", "rows.c", "merge.c", "panels.c")
_TYPES = {
    np.dtype(np.float64): "double[]",
    np.dtype(np.int64): "int64_t[]",
    np.dtype(np.int32): "int32_t[]",
}


def _compile(name: str, header: str, source: str, target: Path) -> None:
    builder = cffi.FFI()
    builder.cdef(header)
    builder.set_source(name, header + source, extra_compile_args=_FLAGS)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        # Several processes may get here at once. Each builds apart and renames, which is atomic.
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            Path(builder.compile(folder)).replace(target)
    except (OSError, cffi.VerificationError) as error:
        raise SolverError(
            f"The solver's kernels could not be compiled into {target.parent} ({error}). Install "
            "a C compiler and Python's headers, or set XDG_CACHE_HOME to a writable folder."
        ) from error


def _address(routine: str) -> int:
    """Where SciPy keeps a routine of BLAS for compiled code."""
    capsule = cython_blas.__pyx_capi__[routine]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    if b", int *" not in signature:
        raise SolverError("This SciPy's BLAS has 64-bit integers. Install a standard build.")
    return int(pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature))


@cache
def module() -> Any:
    """The compiled module, with cffi's ``ffi`` and ``lib``."""
    header, *parts = (Path(__file__).with_name(n).read_text("utf-8") for n in ("api.h", *_SOURCES))
    source = "\n".join(parts)
    digest = hashlib.sha256(" ".join([header, source, *_FLAGS]).encode()).hexdigest()
    name = f"lodstokes_kernels_{digest[:24]}"
    folder = Path(dolfinx.jit.get_options()["cache_dir"]).absolute()
    path = folder / f"{name}{sysconfig.get_config_var('EXT_SUFFIX')}"
    if not path.exists():
        _compile(name, header, source, path)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    loaded = importlib.util.module_from_spec(spec)
    loaded.lib.use_routines(*(loaded.ffi.cast("void *", _address(r)) for r in _ROUTINES))
    return loaded


def pointer(array: Array) -> Any:
    """A C-contiguous array for C. cffi refuses any other, and one of the wrong type."""
    return module().ffi.from_buffer(_TYPES[array.dtype], array)


def structure(name: str, owner: object) -> Any:
    """A C structure with the like-named attributes of ``owner``, which must outlive it."""
    result = module().ffi.new(f"{name} *")
    for field in dir(result[0]):
        value = getattr(owner, field)
        setattr(result, field, pointer(value) if isinstance(value, np.ndarray) else value)
    return result


def call(name: str, *arguments: Any) -> Any:
    """Call a kernel; arrays and ``None`` are passed as pointers."""
    converted = (pointer(item) if isinstance(item, np.ndarray) else item for item in arguments)
    null = module().ffi.NULL
    return getattr(module().lib, name)(*(null if item is None else item for item in converted))
