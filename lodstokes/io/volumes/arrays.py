"""The arrays of NumPy and MATLAB, which name no axes: their indices are taken as z, y and x."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from ...support.slabs import is_large
from ..sizes import require_bytes
from .content import Request, Volume, choose_array, require_size, require_whole, without_names
from .hdf5 import read_hdf5

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def read_npy(path: Path, request: Request) -> Volume:
    """NumPy's file of one array. A large one is mapped."""
    with path.open("rb") as stream:
        _checked_header(path, stream, path.stat().st_size)
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    return without_names(np.asarray(mapped) if is_large(mapped.nbytes) else np.array(mapped))


def _checked_header(path: Path, stream: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and the type of an array in NumPy's format, which has ``size`` bytes in all."""
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    if dtype.kind in "biuf":
        require_size(path, shape)
        require_bytes(path, size - stream.tell(), math.prod(shape), dtype)
    return shape, dtype


def read_npz(path: Path, request: Request) -> Volume:
    """One of the arrays in NumPy's archive, by its name."""
    shapes = _npz_shapes(path)
    name = choose_array(path, shapes, request.array)
    require_whole(path, shapes[name])
    with np.load(path, allow_pickle=False) as arrays:
        return without_names(arrays[name])


def _npz_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """The shapes of the arrays of numbers in an archive, from their headers alone."""
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if not name.endswith(".npy"):
                continue
            with archive.open(name) as stream:
                shape, dtype = _checked_header(path, stream, archive.getinfo(name).file_size)
            if dtype.kind in "biuf":
                shapes[name.removesuffix(".npy")] = shape
    return shapes


def read_mat(path: Path, request: Request) -> Volume:
    """A variable of MATLAB, with its indices in MATLAB's order."""
    import scipy.io

    with path.open("rb") as stream:
        is_hdf5 = scipy.io.matlab.matfile_version(stream)[0] == 2
    if is_hdf5:  # Version 7.3 lists the indices backwards.
        return without_names(read_hdf5(path, request).array.T)
    variables = scipy.io.whosmat(path, appendmat=False)
    shapes = {
        name: shape
        for name, shape, matlab_class in variables
        if matlab_class.startswith(_MATLAB_NUMBERS)
    }
    name = choose_array(path, shapes, request.array)
    require_whole(path, shapes[name])
    array = scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]
    return without_names(array)
