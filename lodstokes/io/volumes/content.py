"""What every reader of images is asked, and what it returns."""

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...samples.image import Spacing
from ...support.arrays import Array, crossed
from ...support.exceptions import InputError

MOST_VALUES = 2**30

_PREFIXES = {"": 1.0, "c": 1e-2, "centi": 1e-2, "m": 1e-3, "milli": 1e-3}
_PREFIXES |= {"u": 1e-6, "μ": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_METRES = {"micron": 1e-6, "inch": 0.0254, "å": 1e-10, "angstrom": 1e-10} | {
    prefix + name: size
    for prefix, size in _PREFIXES.items()
    for name in (("m",) if len(prefix) < 2 else ()) + ("meter", "metre")
}


@dataclass(frozen=True)
class Request:
    """What the user says of a file; see ``read_raster``.

    Attributes:
        is_geometry: Whether the image gives the domain its shape. A coefficient does not, and a
            single column of values is then a layered medium.
    """

    shape: tuple[int, ...] | None = None
    dtype: object = None
    array: str | None = None
    is_geometry: bool = False


@dataclass(frozen=True, eq=False)
class Volume:
    """The content of a file.

    Attributes:
        array: The values, [y, x] or [z, y, x].
        origin: ``"upper"`` for the rows of a picture, ``"lower"`` if y ascends with the row.
        aliases: Other names of values: palette indices, and 255 for full scale.
        palette: The colours, if the values are indices into them.
        is_bare: Whether the file names no axes, so that the last may be one of colours.
        notes: How the file was understood.
        doubts: What may have been misunderstood. Each becomes a warning.
    """

    array: Array
    spacing: Spacing | None = None
    origin: str = "upper"
    aliases: dict[float, float] = field(default_factory=dict)
    palette: bytes = b""
    is_bare: bool = False
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def noting(self, *notes: str) -> "Volume":
        """The same with more notes."""
        return replace(self, notes=(*self.notes, *notes))

    def doubting(self, *doubts: str) -> "Volume":
        """The same with more doubts."""
        return replace(self, doubts=(*self.doubts, *doubts))


def metres_in(unit: object) -> float | None:
    """The size of a unit of length, however it is spelt.

    >>> metres_in("µm"), metres_in(b"Microns"), metres_in("pixel")
    (1e-06, 1e-06, None)
    """
    name = as_text(unit).replace("\\u00B5", "µ").replace("Âµ", "µ")  # ImageJ's, and mojibake.
    name = unicodedata.normalize("NFKC", name).strip().lower()
    return _METRES.get(name) or _METRES.get(name.removesuffix("s")) if name != "ms" else None


def as_text(value: object) -> str:
    """An attribute of a file as text."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, bytes):
        return "" if value is None else str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def spacing_of(edges: Iterable[float], units: Sequence[object], usual: str) -> Spacing | None:
    """The spacing for edges with one unit, or one each. Without any, the ``usual`` one holds."""
    lengths = np.abs(np.array(list(edges), dtype=float))
    if not (np.isfinite(lengths).all() and lengths.all()):
        return None
    sizes = [metres_in(unit) for unit in units]
    if sizes and set(sizes) == {1e-3} and (lengths == 1).all():
        doubt = (
            "The file's spacing of exactly 1 mm is what many programs write when they know none."
        )
        return Spacing(tuple(lengths.tolist()), 1e-3, doubt, unit_is_assumed=True)
    if sizes and all(sizes):
        return Spacing(tuple((lengths * np.array(sizes)).tolist()), 1.0)
    if (lengths == 1).all():  # What writers put where nobody has given a size.
        return None
    if not usual or any(as_text(unit).strip() not in ("", "unknown") for unit in units):
        return Spacing(tuple(lengths.tolist()), None)
    doubt = f"The file gives its spacing no unit, so {usual} was taken, as is usual in its format."
    return Spacing(tuple(lengths.tolist()), metres_in(usual), doubt, unit_is_assumed=True)


def require_size(path: Path, shape: Iterable[int]) -> None:
    """Refuse a shape beyond the limit, before any value is read."""
    counts = tuple(map(int, shape))
    if math.prod(counts) > MOST_VALUES:
        raise InputError(
            f"{path} claims the shape {counts}, more than the limit of 2^30 values. Crop it."
        )


def without_names(array: Array, spacing: Spacing | None = None) -> Volume:
    """The volume for an array whose file does not name its axes."""
    order = ", ".join("zyx"[-array.ndim :])
    return Volume(array, spacing, is_bare=True).noting(
        f"The file names no axes, so its indices are {order}."
    )


def choose(path: Path, described: dict[str, str], wanted: str | None, what: str = "arrays") -> str:
    """The one name of ``described``, or the ``wanted`` one. A refusal lists them all."""
    if not described:
        raise InputError(f"{path} holds no 2D or 3D array of numbers. Save the image as one.")
    if wanted is None and len(described) == 1:
        return next(iter(described))
    if wanted is not None and (name := wanted.lstrip("/")) in described:
        return name
    lines = [f"{name!r}{text and f' ({text})'}" for name, text in described.items()]
    listing = ", ".join(lines if len(lines) <= 20 else [*lines[:18], "...", lines[-1]])
    problem = f"holds {len(lines)} {what}" if wanted is None else f"has no {wanted!r}, but"
    raise InputError(
        f"{path} {problem}: {listing}. Choose one with --array NAME, or in Python array=NAME."
    )


def choose_array(path: Path, shapes: Mapping[str, Sequence[int]], wanted: str | None) -> str:
    """The same for arrays, of which numbers and vectors count only if nothing else is there."""
    images = {name: shape for name, shape in shapes.items() if len(shape) >= 2}
    proper = {name: shape for name, shape in images.items() if sorted(shape)[-2] > 1}
    offered = proper if proper and wanted not in images else images
    name = choose(path, {n: crossed(s) for n, s in offered.items()}, wanted)
    require_size(path, shapes[name])
    return name


def one_plane(path: Path, planes: Array, names: Sequence[str], wanted: str | None) -> Array:
    """One of the channels or time steps along the first axis. Equal ones need no choice."""
    if wanted is None and all(np.array_equal(plane, planes[0]) for plane in planes[1:]):
        return planes[0]
    name = choose(path, dict.fromkeys(names, ""), wanted, "channels or time steps")
    return planes[list(names).index(name)].copy()


def on_grid(array: Array, spacing: Spacing | None, directions: Array | None = None) -> Volume:
    """The volume for values [k, j, i] on a grid with coordinates, of which i runs fastest.

    Column n of ``directions`` is the direction in space of the n-th index. Indices are swapped so
    that x, y and z are those of space, but each keeps its order. One slice is a 2D image.
    """
    notes = []
    is_placed = directions is not None and directions.shape == (array.ndim, array.ndim)
    if directions is not None and is_placed and directions.any(axis=0).all():
        cosines = directions / np.linalg.norm(directions, axis=0)
        along = np.abs(cosines).argmax(axis=1)  # The index that runs along each of x, y and z.
        if len(set(along.tolist())) == array.ndim and (array.ndim == 2 or len(array) > 1):
            array, cosines = array.T.transpose(along).T, cosines[:, along]
            if spacing:
                spacing = replace(spacing, edges=tuple(spacing.edges[index] for index in along))
        if not np.allclose(cosines, np.eye(array.ndim), atol=1e-6):
            notes.append("The file turns or mirrors its grid in space; x, y and z follow the grid.")
    if array.ndim == 3 and len(array) == 1:
        array = array[0]
    if spacing:
        spacing = replace(spacing, edges=spacing.edges[: array.ndim])
    return Volume(array, spacing, "lower", notes=tuple(notes))
