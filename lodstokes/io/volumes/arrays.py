"""The arrays of NumPy and MATLAB, which name no axes: their indices are taken as z, y and x."""

import zipfile
from pathlib import Path

import numpy as np

from .content import Request, Volume, choose_array, require_size, without_names
from .hdf5 import read_hdf5

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def read_npy(path: Path, request: Request) -> Volume:
    """One array. Mapping it shows its shape, and that it is whole, without reading it."""
    require_size(path, np.load(path, mmap_mode="r", allow_pickle=False).shape)
    return without_names(np.load(path, allow_pickle=False))


def read_npz(path: Path, request: Request) -> Volume:
    """One of several arrays, by its name."""
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for name in filter(lambda name: name.endswith(".npy"), archive.namelist()):
            with archive.open(name) as stream:
                layout = np.lib.format
                is_first = layout.read_magic(stream) == (1, 0)
                header = layout.read_array_header_1_0 if is_first else layout.read_array_header_2_0
                shape, _, kind = header(stream)
            if kind.kind in "biuf":
                shapes[name.removesuffix(".npy")] = shape
    with np.load(path, allow_pickle=False) as arrays:
        return without_names(arrays[choose_array(path, shapes, request.array)])


def read_mat(path: Path, request: Request) -> Volume:
    """A variable of MATLAB, with its indices in MATLAB's order."""
    import scipy.io

    with path.open("rb") as stream:
        is_hdf5 = scipy.io.matlab.matfile_version(stream)[0] == 2
    if is_hdf5:  # Version 7.3 lists the indices backwards.
        return without_names(read_hdf5(path, request).array.T)
    variables = scipy.io.whosmat(path, appendmat=False)
    shapes = {name: shape for name, shape, kind in variables if kind.startswith(_MATLAB_NUMBERS)}
    name = choose_array(path, shapes, request.array)
    array = scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]
    return without_names(array)
