"""NRRD, which lists x first, and may state a voxel's size in three ways."""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...samples.image import Spacing
from ...support.arrays import Array
from ...support.exceptions import InputError
from ...support.slabs import from_file
from ..sizes import require_bytes
from .content import Request, Volume, on_grid, one_plane, require_size, require_whole
from .spacings import as_text, metres_in, reconciled, spacing_of

_SPATIAL_ROLES = ("domain", "space", "none", "???")  # In the field "kinds".


def read_nrrd(path: Path, request: Request) -> Volume:
    """A header, with its data attached or in a second file."""
    import nrrd

    with path.open("rb") as stream:
        header = nrrd.read_header(_lines(stream))
        stored = _values(path, header, stream)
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

    units = [unit for axis, unit in enumerate(header.get("units", [])) if axis in spatial]
    edges = np.array(header.get("spacings", np.zeros(count)))[spatial]
    stated = [
        ("spacings", spacing_of(edges, units, "mm")),
        ("axis mins and maxs", _spacing_of_extent(header, spatial, units)),
    ]
    if "space directions" not in header:
        return on_grid(array, reconciled(*stated))
    along = _spacing_of_steps(steps[spatial], header.get("space units", []))
    return on_grid(array, reconciled(("space directions", along), *stated), steps[spatial].T)


def _lines(stream: BinaryIO) -> Iterator[str]:
    """The header's lines as text. From bytes, pynrrd would drop the µ of µm."""
    for line in iter(stream.readline, b""):
        yield as_text(line)


def _values(path: Path, header: Any, stream: BinaryIO) -> Array:
    """The values [x, y, ...], from a stream behind the header. Many bare ones are mapped."""
    import nrrd

    require_size(path, header["sizes"])
    count = math.prod(header["sizes"].tolist())
    name = header.get("data file", header.get("datafile"))
    if name and not (path.parent / name).is_file():
        raise InputError(
            f"{path} keeps its data in {name}, which is not one file beside it. Copy it there; "
            "or for a list of slices, give their folder and their shape."
        )
    skips = [header.get(key) for key in ("line skip", "lineskip", "byte skip", "byteskip")]
    if header["encoding"] != "raw" or any(skips):
        require_whole(path, header["sizes"])
        return nrrd.read_data(header, stream, str(path))  # It counts the values itself.
    file, offset = (path.parent / name, 0) if name else (path, stream.tell())
    dtype = _value_type(header)
    require_bytes(path, file.stat().st_size - offset, count, dtype, file.name)
    return from_file(file, dtype, count, offset).reshape(header["sizes"], order="F")


def _value_type(header: Any) -> np.dtype:
    """pynrrd has no public way to ask for the type, so it reads a single value."""
    import nrrd

    one = {key: header[key] for key in ("type", "endian") if key in header}
    one |= {"dimension": 1, "sizes": np.array([1]), "encoding": "text"}
    with tempfile.TemporaryFile() as single:
        single.write(b"0")
        single.seek(0)
        dtype = nrrd.read_data(one, single).dtype
    return dtype.newbyteorder(">" if header.get("endian") == "big" else "<")


def _spacing_of_steps(steps: Array, units: list[str]) -> Spacing | None:
    """The spacing for a step in space along each axis. Each coordinate has its own unit."""
    sizes = [metres_in(unit) or math.nan for unit in units]
    in_first_unit = steps * np.divide(sizes, sizes[0]) if len(set(units)) > 1 else steps
    if not np.isfinite(in_first_unit).all():
        return spacing_of(np.linalg.norm(steps, axis=1), ["mixed"], "")
    return spacing_of(np.linalg.norm(in_first_unit, axis=1), units[:1], "mm")


def _spacing_of_extent(header: Any, spatial: list[int], units: list[str]) -> Spacing | None:
    """The spacing from the ends of the axes, which are those of voxels or their centres."""
    lower, upper = (header.get(f"axis {end}", header.get(f"axis{end}")) for end in ("mins", "maxs"))
    if lower is None or upper is None:
        return None
    stated = header.get("centerings") or header.get("centers", "").split()
    centres = np.array(stated or ["???"] * len(lower))[spatial]
    gaps = np.maximum(header["sizes"][spatial] - (centres == "node"), 1)
    spacing = spacing_of((upper - lower)[spatial] / gaps, units, "mm")
    if spacing and not set(centres) <= {"cell", "node"}:
        return spacing.with_doubt("The file's axes were taken to end at the voxels' outer faces.")
    return spacing
