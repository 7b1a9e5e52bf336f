"""MRC, the format of electron tomography."""

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...samples.image import Spacing
from ...samples.labels import MOST_LABELS
from ...support.arrays import Array
from ...support.exceptions import InputError, MissingReadOption
from ...support.slabs import from_file, value_counts, value_range
from ..sizes import require_bytes
from .content import Request, Volume, on_grid, require_size
from .raw import value_type
from .spacings import spacing_of

_IMOD_STAMP, _STAMP_AT = 1146047817, 152  # IMOD's flags follow it; the first means signed bytes.
_MRC2014 = range(20140, 30000)  # Of the field nversion. These versions have signed bytes.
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
    dtype, is_sure = _value_type(header, request)
    offset = header.nbytes + int(header.nsymbt)
    require_bytes(path, path.stat().st_size - offset, math.prod(shape), dtype)
    values = from_file(path, dtype, math.prod(shape), offset).reshape(shape)
    if not is_sure:
        _refuse_grey_bytes(path, values)

    along = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
    along = along if sorted(along) == [0, 1, 2] else [0, 1, 2]
    volume = on_grid(values, _spacing(header, along, shape[0] > 1), np.eye(3)[:, along])
    # A label from 128 on means its byte, also where the file takes that as negative.
    aliases: dict[float, float] = {n: n - 256 for n in range(128, 256) if dtype == np.int8}
    return replace(volume, aliases=aliases)


def _value_type(header: Any, request: Request) -> tuple[np.dtype, bool]:
    """The type of the values, and whether the file or the user leaves no doubt of its sign.

    The format's integers are signed, but many programs store unsigned ones under the same mode.
    The least and the largest value in the header mostly give them away.
    """
    import mrcfile

    signed = mrcfile.utils.data_dtype_from_header(header)
    if signed.kind != "i":
        return signed, True
    unsigned = np.dtype(signed.str.replace("i", "u"))
    stamp, flags = np.frombuffer(header.tobytes(), header.nx.dtype, 2, _STAMP_AT)
    is_bytes = signed.itemsize == 1
    if is_bytes and request.dtype is not None and value_type(request.dtype).itemsize == 1:
        return value_type(request.dtype), True
    if is_bytes and stamp == _IMOD_STAMP:
        return signed if flags & 1 else unsigned, True
    least = float(header.dmin)
    largest = float(header.dmax)
    if least >= 0 and np.iinfo(signed).max < largest <= np.iinfo(unsigned).max:
        return unsigned, True
    states_negatives = np.iinfo(signed).min <= least < min(0, largest)
    return signed, not is_bytes or states_negatives or int(header.nversion) in _MRC2014


def _refuse_grey_bytes(path: Path, values: Array) -> None:
    """Refuse grey levels whose order depends on whether the bytes are signed."""
    if value_range(values)[0] < 0 and value_counts(values, MOST_LABELS) is None:
        raise MissingReadOption(
            f"{path} does not say whether its bytes run from 0 to 255 or from -128 to 127. Give "
            "--dtype uint8 or --dtype int8."
        )


def _spacing(header: Any, along: list[int], is_volume: bool) -> Spacing | None:
    """The edges along the columns, rows and sections, from the cell's size in ångström."""
    intervals = np.maximum([header.mx, header.my, header.mz], 1)
    edges = (np.array(header.cella.item()) / intervals)[along][: 2 + is_volume]
    if (edges == 1).all():  # What writers put where nobody has given a size.
        return None
    spacing = spacing_of(edges[edges != 0], ["Å"], "") if edges[:2].all() else None
    return spacing.stacked() if spacing and len(spacing.edges) < len(edges) else spacing
