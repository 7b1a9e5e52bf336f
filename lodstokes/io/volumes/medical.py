"""NIfTI and NRRD, the formats of medical imaging. Both list x first, and place it in space."""

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np

from ...support.exceptions import InputError
from .content import Request, Volume, on_grid, one_plane, require_size, spacing_of

_SPATIAL_ROLES = ("domain", "space", "none", "???")  # In NRRD's field "kinds".


def read_nifti(path: Path, request: Request) -> Volume:
    """NIfTI 1 and 2, and Analyze. Values are scaled as the header says."""
    import nibabel

    logging.getLogger("nibabel.global").setLevel(logging.ERROR)  # It tells of each repair.
    image: Any = nibabel.load(path, mmap=False)
    header = image.header
    require_size(path, image.shape)
    stored = np.asarray(image.dataobj)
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


def read_nrrd(path: Path, request: Request) -> Volume:
    """NRRD, with its data attached or in a second file."""
    import nrrd

    header = nrrd.read_header(str(path))
    require_size(path, header["sizes"])
    stored = nrrd.read(str(path))[0]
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
