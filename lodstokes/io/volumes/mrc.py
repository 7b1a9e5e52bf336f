"""MRC, the format of electron tomography."""

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...samples.image import Spacing
from ...support.exceptions import InputError
from ...support.slabs import from_file
from ..sizes import require_bytes
from .content import Request, Volume, on_grid, require_size
from .spacings import spacing_of

_IMOD_STAMP, _STAMP_AT = 1146047817, 152  # IMOD's flags follow it; the first means signed bytes.
_STACKS_OF_VOLUMES = range(401, 631)  # Of the field ispg.


def read_mrc(path: Path, request: Request) -> Volume:
    """A volume or an image, with its axes in the order that the header states."""
    import mrcfile

    # Older files lack the marks of MRC2014. What counts is that the sizes fit.
    with (
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        mrcfile.open(path, permissive=True, header_only=True) as file,
    ):
        header = file.header
    shape = [int(header[name]) for name in ("nz", "ny", "nx")]
    if min(shape) < 1 or (int(header.ispg) in _STACKS_OF_VOLUMES and shape[0] != int(header.mz)):
        raise InputError(f"{path} holds no single volume in MRC's format. Save one to a file.")
    require_size(path, shape)
    dtype, offset = _value_type(header), header.nbytes + int(header.nsymbt)
    require_bytes(path, path.stat().st_size - offset, math.prod(shape), dtype)
    values = from_file(path, dtype, math.prod(shape), offset).reshape(shape)

    along = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
    along = along if sorted(along) == [0, 1, 2] else [0, 1, 2]
    volume = on_grid(values, _spacing(header, along, shape[0] > 1), np.eye(3)[:, along])
    # Many programs write bytes from 0 to 255, though the format says that they are signed.
    aliases: dict[float, float] = {n: n - 256 for n in range(128, 256) if dtype == np.int8}
    return replace(volume, aliases=aliases)


def _value_type(header: Any) -> np.dtype:
    import mrcfile

    dtype = mrcfile.utils.data_dtype_from_header(header)
    stamp, flags = np.frombuffer(header.tobytes(), header.nx.dtype, 2, _STAMP_AT)
    is_unsigned = dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1
    return np.dtype(np.uint8) if is_unsigned else dtype


def _spacing(header: Any, along: list[int], is_volume: bool) -> Spacing | None:
    """The edges along the columns, rows and sections, from the cell's size in ångström."""
    intervals = np.maximum([header.mx, header.my, header.mz], 1)
    edges = (np.array(header.cella.item()) / intervals)[along][: 2 + is_volume]
    if (edges == 1).all():  # What writers put where nobody has given a size.
        return None
    spacing = spacing_of(edges[edges != 0], ["Å"], "") if edges[:2].all() else None
    return spacing.stacked() if spacing and len(spacing.edges) < len(edges) else spacing
