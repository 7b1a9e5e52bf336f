"""What every reader of images is asked, and what it returns."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...problem.raster import MOST_VALUES
from ...samples.image import Spacing
from ...support.arrays import Array, crossed
from ...support.exceptions import InputError, MissingReadOption
from ...support.memory import TooLarge, node_memory
from ...support.slabs import copied, is_large, slabs

_COPIES_WHILE_READ = 2


@dataclass(frozen=True)
class Request:
    """What the user says of a file; see ``read_raster``.

    Attributes:
        shape: (ny, nx) or (nz, ny, nx).
        dtype: The type of a raw file's values.
        array: The name of an array, a channel or a file, where there are several.
        is_geometry: Whether the image gives the domain its shape. A coefficient does not, and a
            single column of values is then a layered medium.
    """

    shape: tuple[int, ...] | None = None
    dtype: object = None
    array: str | None = None
    is_geometry: bool = False


@dataclass(frozen=True, eq=False)
class Volume:
    """The content of an image file.

    Attributes:
        array: The values, [y, x] or [z, y, x].
        spacing: The voxel's edges, if the file states them.
        origin: ``"upper"`` for the rows of a picture, ``"lower"`` if y ascends with the row.
        aliases: For a label that users may give, such as a palette index, the value in ``array``.
        palette: The colours, if the values are indices into them.
        is_bare: Whether the file names no axes, so that the last may be one of colours.
        notes: How the file was understood.
        caveats: What may have been misunderstood. Each becomes a warning.
    """

    array: Array
    spacing: Spacing | None = None
    origin: str = "upper"
    aliases: dict[float, float] = field(default_factory=dict)
    palette: bytes = b""
    is_bare: bool = False
    notes: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()

    def with_notes(self, *notes: str) -> "Volume":
        """A copy of the volume with more notes."""
        return replace(self, notes=(*self.notes, *notes))

    def with_caveats(self, *caveats: str) -> "Volume":
        """A copy of the volume with more caveats."""
        return replace(self, caveats=(*self.caveats, *caveats))


def require_size(path: Path, shape: Iterable[int]) -> None:
    """Refuse a shape beyond the limit, before any value is read."""
    counts = tuple(map(int, shape))
    if math.prod(counts) > MOST_VALUES:
        raise InputError(
            f"{path} claims the shape {counts}, more than the limit of 2^34 values. Crop it."
        )


def require_whole(path: Path, shape: Iterable[int], itemsize: int = 1) -> None:
    """Refuse a shape that is too large for a format which is read into the memory in one piece."""
    counts = tuple(map(int, shape))
    require_size(path, counts)
    needed = _COPIES_WHILE_READ * itemsize * math.prod(counts)
    limit = node_memory()
    if needed > limit and is_large(needed):
        raise TooLarge(
            f"Reading {path}, which claims the shape {counts},",
            needed,
            limit,
            "Save it as TIFF, HDF5, .npy or raw values, which are read slab by slab.",
        )


def without_names(array: Array, spacing: Spacing | None = None) -> Volume:
    """The volume for an array whose file does not name its axes."""
    order = ", ".join("zyx"[-array.ndim :])
    return Volume(array, spacing, is_bare=True).with_notes(
        f"The file names no axes, so its indices are {order}."
    )


def choose(path: Path, described: dict[str, str], wanted: str | None, what: str = "arrays") -> str:
    """The ``wanted`` name among those in a file, or the only one if none is wanted.

    ``described`` gives each name a description, perhaps empty, for the refusal that lists them.
    """
    if not described:
        raise InputError(f"{path} holds no 2D or 3D array of numbers. Save the image as one.")
    if wanted is None and len(described) == 1:
        return next(iter(described))
    if wanted is not None and wanted.lstrip("/") in described:
        return wanted.lstrip("/")
    lines = [f"{name!r} ({text})" if text else repr(name) for name, text in described.items()]
    listing = ", ".join(lines if len(lines) <= 20 else [*lines[:18], "...", lines[-1]])
    problem = f"holds {len(lines)} {what}" if wanted is None else f"has no {wanted!r}, but"
    raise MissingReadOption(
        f"{path} {problem}: {listing}. Choose one with --array NAME, or in Python array=NAME."
    )


def choose_array(path: Path, shapes: Mapping[str, Sequence[int]], wanted: str | None) -> str:
    """The name of the array to read, among a file's arrays with these shapes.

    MATLAB stores numbers and vectors as matrices. These count only if they are ``wanted``, or if
    the file holds nothing else.
    """
    images = {name: shape for name, shape in shapes.items() if len(shape) >= 2}
    proper = {name: shape for name, shape in images.items() if sorted(shape)[-2] > 1}
    offered = proper if proper and wanted not in images else images
    name = choose(path, {n: crossed(s) for n, s in offered.items()}, wanted)
    require_size(path, shapes[name])
    return name


def one_plane(path: Path, planes: Array, names: Sequence[str], wanted: str | None) -> Array:
    """One of the channels or time steps along the first axis. Equal ones need no choice."""
    if wanted is None and all(
        np.array_equal(plane[rows], planes[0][rows])
        for plane in planes[1:]
        for rows in slabs(plane)
    ):
        return planes[0]
    name = choose(path, dict.fromkeys(names, ""), wanted, "channels or time steps")
    return copied(planes[list(names).index(name)])


def on_grid(array: Array, spacing: Spacing | None, directions: Array | None = None) -> Volume:
    """The volume for values [k, j, i] on a grid with coordinates, of which i runs fastest.

    Column n of ``directions`` is the direction in space of the n-th index. Indices are swapped so
    that x, y and z are those of space, but each keeps its order. One slice is a 2D image.
    """
    notes = []
    cosines = _direction_cosines(directions, array.ndim)
    if cosines is not None:
        along = np.abs(cosines).argmax(axis=1)  # The index that runs along each of x, y and z.
        is_permutation = len(set(along.tolist())) == array.ndim
        if is_permutation and (array.ndim == 2 or len(array) > 1):
            array = array.T.transpose(along).T  # ``along`` counts from the last index.
            cosines = cosines[:, along]
            if spacing:
                spacing = replace(spacing, edges=tuple(spacing.edges[index] for index in along))
        if not np.allclose(cosines, np.eye(array.ndim), atol=1e-6):
            notes.append("The file turns or mirrors its grid in space; x, y and z follow the grid.")
    if array.ndim == 3 and len(array) == 1:
        array = array[0]
    if spacing:
        spacing = replace(spacing, edges=spacing.edges[: array.ndim])
    return Volume(array, spacing, "lower", notes=tuple(notes))


def _direction_cosines(directions: Array | None, dim: int) -> Array | None:
    """The columns of ``directions`` at unit length, (dim, dim); ``None`` if any is missing."""
    if directions is None or directions.shape != (dim, dim) or not directions.any(axis=0).all():
        return None
    return directions / np.linalg.norm(directions, axis=0)
