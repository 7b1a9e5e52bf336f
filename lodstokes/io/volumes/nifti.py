"""NIfTI and Analyze, which list x first, and may place the grid in space."""

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.slabs import from_file, is_large, transformed
from ..sizes import require_bytes
from .content import Request, Volume, on_grid, one_plane, require_size, require_whole
from .spacings import reconciled, spacing_of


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
    zooms = np.array(header.get_zooms()[:dim])
    stated = [("pixdim", spacing_of(zooms, [unit], "mm"))]
    if not ("sform_code" in header and (header["sform_code"] or header["qform_code"])):
        return on_grid(array, stated[0][1])
    steps = image.affine[:3, :dim]
    stated.append(("its affine map", spacing_of(np.linalg.norm(steps, axis=0), [unit], "mm")))
    # The field pixdim is the size by definition, unless it has been left at 1.
    return on_grid(array, reconciled(*stated[:: -1 if (zooms == 1).all() else 1]), steps[:dim])


def _nifti_values(path: Path, proxy: Any) -> Array:
    """The values for nibabel's description of them, [x, y, ...]. Many are mapped."""
    count = math.prod(proxy.shape)
    file = Path(proxy.file_like)
    if file.suffix.lower() != ".gz":
        require_bytes(path, file.stat().st_size - proxy.offset, count, proxy.dtype, file.name)
    if (
        file.suffix.lower() == ".gz"
        or not is_large(count * proxy.dtype.itemsize)
        or proxy.dtype.kind not in "biuf"
    ):
        require_whole(path, proxy.shape, proxy.dtype.itemsize)
        return np.asarray(proxy)
    stored = from_file(file, proxy.dtype, count, proxy.offset)
    if (proxy.slope, proxy.inter) != (1, 0):
        stored = transformed(stored, lambda part: part * proxy.slope + proxy.inter, np.float64)
    return stored.reshape(proxy.shape, order="F")
