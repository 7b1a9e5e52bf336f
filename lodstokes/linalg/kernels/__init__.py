"""The loops that would spend their time in Python's calls, written in C.

They are compiled on first use, like DOLFINx's forms and into their cache. They allocate nothing
and check no sizes: the Python function that wraps a kernel does both. They are compiled for the
CPU at hand, in a module for each purpose and precision.
"""

import ctypes
import hashlib
import importlib.util
import math
import os
import platform
import sysconfig
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from scipy.linalg import cython_blas

from ...support.arrays import Array
from ...support.compiling import cache_folder, explaining_failure
from ...support.exceptions import SolverError
from ...support.memory import zeros

STRIP = 1024  # The most rows that go through a workspace at once. It must match dense.c.
LINE = 64  # The bytes in a line of the cache.
LANES = 4  # The floats in the smallest register.

_FLAGS = ["-O3", "-g0", "-fvisibility=hidden"]
_SETTINGS = ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS")
_ROUTINES = ("gemm", "trmm")
_SINGLE = ("fronts.h", "tiles.c", "dense.c", "fronts.c", "pieces.c")
_DIRECT = (
    "fronts.h",
    "direct.h",
    "tiles.c",
    "dense.c",
    "merge.c",
    "panels.c",
    "cells.c",
    "fronts_plan.c",
    "fronts.c",
    "pieces.c",
)
_ITERATIVE = ("iterative.h", "vectors.c", "diffusion.c")
_VOXELS = ("voxels.h", "voxels.c")
_OPERATORS = ("operators.h", "products.c", "smoothing.c", "vertices.c")
_CUBES = ("cubes.h", "cubes.c")
_TYPES: dict[np.dtype, str] = {
    np.dtype(np.float32): "float[]",
    np.dtype(np.float64): "double[]",
    np.dtype(np.int64): "int64_t[]",
    np.dtype(np.int32): "int32_t[]",
    np.dtype(np.uint8): "uint8_t[]",
}


def _compile(name: str, header: str, source: str, flags: list[str], target: Path) -> None:
    """Build the extension module ``name`` with cffi, and store it as ``target``."""
    builder = cffi.FFI()
    builder.cdef(header)
    # cffi writes in the locale's encoding, which may lack the symbols in our comments.
    in_ascii = (header + source).encode("ascii", "replace").decode()
    builder.set_source(name, in_ascii, extra_compile_args=flags)
    with explaining_failure("The solver's kernels"):
        target.parent.mkdir(parents=True, exist_ok=True)
        # Several processes may get here at once. Each builds apart and renames, which is atomic.
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            Path(builder.compile(folder)).replace(target)


def _address(routine: str) -> int:
    """Where SciPy keeps a routine of BLAS for compiled code."""
    capsule = cython_blas.__pyx_capi__[routine]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    if b", int *" not in signature:
        raise SolverError("This SciPy's BLAS has 64-bit integers. Install a standard build.")
    return int(pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature))


def _processor() -> str:
    """The instructions that this CPU knows. Nodes that share a cache may differ in them."""
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return platform.processor()


def cache_key(code: str, flags: list[str]) -> str:
    """A digest of all that shapes the machine code, the user's compiler and flags included."""
    settings = [os.environ.get(name, sysconfig.get_config_var(name) or "") for name in _SETTINGS]
    command = " ".join([*flags, *settings])
    processor = _processor() if "native" in command else ""
    return hashlib.sha256(f"{code} {command} {processor}".encode()).hexdigest()[:24]


def _load(files: tuple[str, ...], real: str = "double", **constants: int | str) -> Any:
    """Import headers with their sources, compiled for this CPU and some constants if need be."""
    texts = {name: Path(__file__).with_name(name).read_text("utf-8") for name in files}
    header = f"typedef {real} real;\n" + "\n".join(
        texts[name] for name in files if name.endswith(".h")
    )
    source = "\n".join(texts[name] for name in files if name.endswith(".c"))
    flags = [*_FLAGS, *(f"-D{name}={value}" for name, value in constants.items())]
    if platform.machine() == "x86_64":
        flags.append("-march=native")
    name = f"lodstokes_kernels_{cache_key(header + source, flags)}"
    path = cache_folder() / f"{name}{sysconfig.get_config_var('EXT_SUFFIX')}"
    if not path.exists():
        _compile(name, header, source, flags, path)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    return importlib.util.module_from_spec(spec)


@cache
def module() -> Any:
    """The kernels of the direct solvers, with cffi's ``ffi`` and ``lib``."""
    return _with_blas(_load(_DIRECT), "d")


@cache
def single_module() -> Any:
    """The arithmetic of the nested elimination in single precision."""
    return _with_blas(_load(_SINGLE, real="float"), "s")


def _with_blas(loaded: Any, prefix: str) -> Any:
    loaded.lib.use_routines(*(loaded.ffi.cast("void *", _address(prefix + r)) for r in _ROUTINES))
    return loaded


@cache
def iterative_module(dtype: np.dtype) -> Any:
    """MINRES's vector operations, and the multigrid between cells. In single precision, that acts
    on ``LANES`` components at once."""
    if dtype == np.float32:
        return _load(_ITERATIVE, real="float", LANES=LANES)
    return _load(_ITERATIVE, LANES=1)


@cache
def voxel_module() -> Any:
    """The operators of the voxel element."""
    return _load(_VOXELS)


@cache
def cell_module(dim: int, sides: int, corners: int, per_face: int, copies: int) -> Any:
    """The operators on cells whose ``sides`` have so many ``corners`` and unknowns."""
    return _load(
        _OPERATORS, DIM=dim, SIDES=sides, CORNERS=corners, PER_FACE=per_face, COPIES=copies
    )


@cache
def cube_module(dtype: np.dtype, places: tuple[int, ...], class_starts: tuple[int, ...]) -> Any:
    """The loops over cubes in one precision, for the classes of ``mirrors.Mirrors``."""
    dim = (len(class_starts) - 1).bit_length() - 1
    return _load(
        _CUBES,
        real="float" if dtype == np.float32 else "double",
        REAL_BYTES=dtype.itemsize,
        DIM=dim,
        PER_FACE=len(places) // (2 * dim),
        PLACES=",".join(map(str, places)),
        CLASS_STARTS=",".join(map(str, class_starts)),
        BLOCK_ENTRIES=int(np.square(np.diff(class_starts)).sum()),
    )


def aligned(matrices: Array, multiple: int, dtype: type) -> Array:
    """An array as the kernels read their tables: its last axis is padded with zeros to a
    ``multiple``, and it begins on a line of the cache."""
    *outer, size = matrices.shape
    shape = (*outer, -(-size // multiple) * multiple)
    # NumPy does not align to lines, so take one line more, and skip to where the first begins.
    memory = zeros(math.prod(shape) + LINE // np.dtype(dtype).itemsize, dtype=dtype)
    start = -memory.ctypes.data % LINE // memory.itemsize
    result = memory[start : start + math.prod(shape)].reshape(shape)
    result[..., :size] = matrices
    return result


@cache
def _pointer_types(compiled: Any) -> dict[np.dtype, Any]:
    return {dtype: compiled.ffi.typeof(name) for dtype, name in _TYPES.items()}


def _for_c(compiled: Any, values: Iterable[Any]) -> list[Any]:
    """Pointers for arrays and ``None``. cffi refuses a wrong type, and any but C order."""
    types = _pointer_types(compiled)
    pointer = compiled.ffi.from_buffer
    null = compiled.ffi.NULL
    return [
        pointer(types[value.dtype], value)
        if isinstance(value, np.ndarray)
        else (null if value is None else value)
        for value in values
    ]


@cache
def _fields(compiled: Any, name: str) -> tuple[Any, Callable[[object], tuple[Any, ...]]]:
    """The type of a pointer to a structure, and a function that gets its fields from an object."""
    names = [field for field, _ in compiled.ffi.typeof(name).fields]
    return compiled.ffi.typeof(f"{name} *"), attrgetter(*names)


def structure(name: str, owner: object, within: Callable[[], Any] = module) -> Any:
    """The C structure ``name``, with each field taken from ``owner``'s attribute of that name.

    It points into the owner's arrays, which must outlive it. ``within`` gives the compiled module.
    """
    compiled = within()
    pointer_type, fields_of = _fields(compiled, name)
    return compiled.ffi.new(pointer_type, _for_c(compiled, fields_of(owner)))


def point(of_structure: Any, within: Callable[[], Any] = module, **arrays: Array) -> None:
    """Let some fields of a :func:`structure` point to other arrays."""
    for field, pointer in zip(arrays, _for_c(within(), arrays.values()), strict=True):
        setattr(of_structure, field, pointer)


def twin_in_single(name: str, of_structure: Any, **arrays: Array) -> Any:
    """A copy of a :func:`structure` for the :func:`single_module`, with some other arrays."""
    compiled = single_module()
    twin = compiled.ffi.new(_fields(compiled, name)[0])
    compiled.ffi.memmove(twin, of_structure, compiled.ffi.sizeof(twin[0]))
    point(twin, single_module, **arrays)
    return twin


def call(name: str, *arguments: Any, within: Callable[[], Any] = module) -> Any:
    """Call a kernel of the module that ``within`` gives. Arrays and ``None`` become pointers."""
    compiled = within()
    return getattr(compiled.lib, name)(*_for_c(compiled, arguments))
