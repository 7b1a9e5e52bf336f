"""Reading images and volumes. The formats are in ``volumes``."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..mesh.box import AXES
from ..problem.raster import Raster
from ..samples.image import Image
from ..support.exceptions import InputError, InputWarning, reworded, warn, whole_number
from ..support.slabs import detached
from .atomic import PathLike, as_path
from .volumes.content import Request, Volume
from .volumes.formats import read_volume

Shape = Sequence[int] | Mapping[str, int] | str


def read_raster(
    path: PathLike,
    shape: Shape | None = None,
    dtype: Any = None,
    origin: str | None = None,
    array: str | None = None,
) -> Raster:
    """Read a 2D or 3D image from a file, and return a ``Raster``. Every rank opens the file.

    The raster has a ``voxel_size`` if the file states one. docs/files.md lists the formats. A large
    array stays in a file, and takes memory only where it is used.

    >>> np.arange(24, dtype=np.uint8).tofile("ramp.raw")
    >>> ls.read_raster("ramp.raw", shape={"x": 4, "y": 3, "z": 2})
    Raster(shape=(2, 3, 4), dtype=uint8, origin='upper')

    Args:
        path: A file, an archive, a folder of slices, or a pattern such as ``"scan/z*.png"``.
        shape: The numbers of voxels: (ny, nx), (nz, ny, nx), or by name, as ``{"x": 24, "y": 14}``
            or ``"x=24,y=14"``. A raw file needs this, unless its name holds the sizes. For a text
            table, it reshapes the values into a volume.
        dtype: The type of a raw file's values, such as ``">u2"``. The default is ``"uint8"``.
        origin: Whether row 0 is the ``"upper"`` or the ``"lower"`` one. The default is the upper
            one, except in formats that have coordinates.
        array: The name of the array, channel or time step, if the file has several. Without it, the
            error message lists them.
    """
    image = read_image(path, make_request(shape, dtype, array), origin)
    image.array = detached(image.array)
    return image


def make_request(shape: Shape | None, dtype: Any, array: Any, is_geometry: bool = False) -> Request:
    """The request for the arguments of :func:`read_raster`, which are checked."""
    if not isinstance(array, str | None):
        raise InputError(f"array must be the name of an array in the file, not {array!r}.")
    return Request(None if shape is None else _checked_shape(shape), dtype, array, is_geometry)


def _checked_shape(shape: Shape) -> tuple[int, ...]:
    """A shape in any of its notations, as (ny, nx) or (nz, ny, nx)."""
    if isinstance(shape, str):
        shape = parsed_shape(shape)
    counts: Any = shape
    if isinstance(shape, Mapping) and set(shape) == set(AXES[: len(shape)]):
        counts = [shape[axis] for axis in reversed(AXES[: len(shape)])]
    if not isinstance(counts, Sequence | np.ndarray) or len(counts) not in (2, 3):
        raise InputError(
            f"shape must be (ny, nx) or (nz, ny, nx), or name x, y and perhaps z; not {shape!r}."
        )
    return tuple(whole_number("Each entry of shape", count, 1) for count in counts)


def parsed_shape(text: str) -> list[int] | dict[str, int]:
    """Sizes as the command line takes them.

    >>> parsed_shape("x=24, y=14"), parsed_shape("50x14x24")
    ({'x': 24, 'y': 14}, [50, 14, 24])
    """
    plain = "".join(text.lower().split())
    if re.fullmatch(r"\d+([,x]\d+)*", plain):
        return [int(count) for count in re.split("[,x]", plain)]
    pairs = re.findall(r"(\w)=(\d+)", plain)
    if not re.fullmatch(r"\w=\d+(,\w=\d+)*", plain) or len(dict(pairs)) < len(pairs):
        raise InputError(f"{text!r} is not a shape like x=24,y=14,z=50, nor a list like 50,14,24.")
    return {name: int(count) for name, count in pairs}


def read_image(path: PathLike, request: Request, origin: str | None = None) -> Image:
    """Read a file, and warn of whatever may have been misunderstood."""
    path = as_path(path)
    volume = _in_shape(path, read_volume(path, request), request.shape)
    try:
        image = _as_image(volume, origin)
    except InputError as error:
        raise reworded(error, f"{path}: {error}") from None
    for caveat in dict.fromkeys(volume.caveats):
        warn(f"{path}: {caveat}", InputWarning)
    return image


def _in_shape(path: Path, volume: Volume, shape: tuple[int, ...] | None) -> Volume:
    """The volume in the shape that the user gave.

    That shape may only confirm the file's, or make one slice a 2D image and the reverse.
    """
    found = volume.array.shape
    if shape is None or shape == found:
        return volume
    if found == (1, *shape):
        spacing = (
            replace(volume.spacing, edges=volume.spacing.edges[:2]) if volume.spacing else None
        )
        return replace(volume, array=volume.array[0], spacing=spacing)
    if shape == (1, *found):
        spacing = volume.spacing.stacked() if volume.spacing else None
        return replace(volume, array=volume.array[None], spacing=spacing)
    raise InputError(f"{path} has the shape {found}, not {shape}. Leave shape out.")


def _as_image(volume: Volume, origin: str | None) -> Image:
    """The image of a file's content. In a 1-bit or 16-bit image, 255 stands for full scale."""
    array = volume.array
    aliases = volume.aliases
    if array.dtype == bool:
        array = array.view(np.uint8)
        aliases = {255: 1, **aliases}
    elif array.dtype.kind == "u" and array.dtype.itemsize == 2:
        aliases = {255: 65535, **aliases}
    origin = volume.origin if origin is None else origin
    return Image(array, origin, volume.spacing, aliases, volume.notes, volume.is_bare)
