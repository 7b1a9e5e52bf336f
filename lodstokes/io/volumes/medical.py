"""NIfTI and NRRD, the formats of medical imaging. Both list x first, and place it in space."""

import logging
import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.exceptions import InputError
from ...support.slabs import from_file, is_large, transformed
from .content import Request, Volume, on_grid, one_plane, require_size, require_whole, spacing_of

_SPATIAL_ROLES = ("domain", "space", "none", "???")  # In NRRD's field "kinds".


def read_nifti(path: Path, request: Request) -> Volume:
    """NIfTI 1 and 2, and Analyze. Values are scaled as the header says."""
    import nibabel

    logging.getLogger("nibabel.global").setLevel(logging.ERROR)  # It tells of each repair.
    image: Any = nibabel.load(path, mmap=False)
    header = image.header
    require_size(path, image.shape)
    stored = _nifti_values(path, image.dataobj)
    dim = min(len(image.shape), 3)
    # All axes after the spatial ones count as time: [t, z, y, x].
    planes = stored.reshape(*stored.shape[:dim], -1, order="F").T
    array = one_plane(path, planes, [f"t{step}" for step in range(len(planes))], request.array)

    unit = header.get_xyzt_units()[0] if hasattr(header, "get_xyzt_units") else "unknown"
    placed = "sform_code" in header and (header["sform_code"] or header["qform_code"])
    if not placed:
        return on_grid(array, spacing_of(header.get_zooms()[:dim], [unit], "mm"))
    steps = image.affine[:3, :dim]
    return on_grid(array, spacing_of(np.linalg.norm(steps, axis=0), [unit], "mm"), steps[:dim])


def _nifti_values(path: Path, proxy: Any) -> Array:
    """The values for nibabel's description of them, [x, y, ...]. Many are mapped."""
    count = math.prod(proxy.shape)
    if not is_large(count * proxy.dtype.itemsize) or proxy.dtype.kind not in "biuf":
        require_whole(path, proxy.shape, proxy.dtype.itemsize)
        return np.asarray(proxy)
    stored = from_file(Path(proxy.file_like), proxy.dtype, count, proxy.offset)
    if (proxy.slope, proxy.inter) != (1, 0):
        stored = transformed(stored, lambda part: part * proxy.slope + proxy.inter, np.float64)
    return stored.reshape(proxy.shape, order="F")


def _nrrd_values(path: Path) -> tuple[Any, Array]:
    """The header, and the values [x, y, ...]. Many are mapped, if they are stored bare."""
    import nrrd

    with path.open("rb") as stream:
        header, offset = nrrd.read_header(stream), stream.tell()
    require_size(path, header["sizes"])
    count = math.prod(header["sizes"].tolist())
    skips = [header.get(key) for key in ("line skip", "lineskip", "byte skip", "byteskip")]
    if not is_large(count) or header["encoding"] != "raw" or any(skips):
        require_whole(path, header["sizes"])
        return header, nrrd.read(str(path))[0]
    if name := header.get("data file", header.get("datafile")):
        path, offset = path.parent / name, 0
    # pynrrd has no public way to ask for the type, so it reads a single value.
    one = {key: header[key] for key in ("type", "endian") if key in header}
    one |= {"dimension": 1, "sizes": np.array([1]), "encoding": "text"}
    with tempfile.TemporaryFile() as single:
        single.write(b"0")
        single.seek(0)
        dtype = nrrd.read_data(one, single).dtype
    dtype = dtype.newbyteorder(">" if header.get("endian") == "big" else "<")
    if path.stat().st_size != offset + count * dtype.itemsize:
        raise ValueError(f"its data do not have the size of {count} values of {dtype.name}")
    return header, from_file(path, dtype, count, offset).reshape(header["sizes"], order="F")


def read_nrrd(path: Path, request: Request) -> Volume:
    """NRRD, with its data attached or in a second file."""
    header, stored = _nrrd_values(path)
    count = len(header["sizes"])

    # An axis of channels or of time says so by its role, or by having no direction in space.
    steps = np.array(header.get("space directions", np.eye(count)), dtype=float)
    roles = header.get("kinds", ["space"] * count)
    spatial = [
        i for i in range(count) if roles[i] in _SPATIAL_ROLES and np.isfinite(steps[i]).all()
    ]
    if len(spatial) not in (2, 3):
        raise InputError(f"{path} has {len(spatial)} axes in space. Save a 2D or 3D image.")
    others = [axis for axis in range(count) if axis not in spatial]
    planes = stored.transpose(*others, *spatial[::-1])
    planes = planes.reshape(math.prod(planes.shape[: len(others)]), *planes.shape[len(others) :])
    array = one_plane(path, planes, [f"c{index}" for index in range(len(planes))], request.array)

    if "space directions" in header:
        units = header.get("space units", [])[:1]
        spacing = spacing_of(np.linalg.norm(steps[spatial], axis=1), units, "mm")
        return on_grid(array, spacing, steps[spatial].T)
    edges = np.array(header.get("spacings", np.ones(count)))[spatial]
    units = [unit for axis, unit in enumerate(header.get("units", [])) if axis in spatial]
    return on_grid(array, spacing_of(edges, units, "mm"))
