"""Reading images and volumes."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..problem.raster import Raster
from ..support.arrays import Array
from ..support.exceptions import InputError, whole_number
from .archives import unpacked
from .atomic import PathLike, as_path
from .tables import read_table
from .text import reading

MOST_PIXELS = 2**30
_TABLES = (".csv", ".tsv", ".txt", ".dat")
_RAW = (".raw", ".bin", ".vol")


class _Image(Raster):
    """A raster with other names for its values: palette indices, and 255 for full scale."""

    def __init__(self, array: Array, origin: str, aliases: dict[float, float]) -> None:
        super().__init__(array, origin)
        self.aliases = aliases


def read_raster(
    path: PathLike,
    shape: Sequence[int] | None = None,
    dtype: Any = None,
    origin: str = "upper",
) -> Raster:
    """Read a picture, a TIFF stack, a ``.npy`` file, raw bytes, a text table, or a zip of one.

    Values are the stored ones, also in a white-is-zero TIFF. Colours become grey levels, and so
    do the indices of a grey palette. Every rank reads the whole file.

    Args:
        path: The file. Its suffix tells the type.
        shape: (ny, nx) or (nz, ny, nx). Raw files need it, and it folds a table into a volume.
        dtype: The type of a raw file's values, such as ``">u2"``; ``"uint8"`` by default.
        origin: Whether row 0 is the ``"upper"`` or the ``"lower"`` one.
    """
    path = as_path(path)
    aliases: dict[float, float] = {}
    suffix = path.suffix.lower()
    if suffix == ".zip":
        with unpacked(path, 8 * MOST_PIXELS) as member:
            return read_raster(member, shape, dtype, origin)
    if shape is not None:
        if not isinstance(shape, Sequence | np.ndarray) or len(shape) not in (2, 3):
            raise InputError(f"shape must be (ny, nx) or (nz, ny, nx), not {shape!r}.")
        shape = tuple(whole_number("Each entry of shape", count, 1) for count in shape)
    with reading(path, "an image"):
        if suffix == ".npy":
            array = np.load(path, mmap_mode="r", allow_pickle=False)
            _require_size(path, array.shape)
            array = np.array(array)
        elif suffix in _TABLES:
            array = read_table(path)
            array = array.reshape(shape) if shape and math.prod(shape) == array.size else array
        elif suffix in (".tif", ".tiff"):
            array, aliases = _read_tiff(path)
        elif suffix in _RAW or (shape is not None and not _is_picture(suffix)):
            array = _read_raw(path, shape, dtype)
        else:
            array, aliases = _read_picture(path)
    if shape is not None and array.shape != shape:
        raise InputError(f"{path} has the shape {array.shape}, not {shape}. Leave shape out.")
    if array.dtype == bool or (array.dtype.kind, array.dtype.itemsize) == ("u", 2):
        aliases = {255: 1 if array.dtype == bool else 65535, **aliases}
    try:
        return _Image(array.astype(np.uint8) if array.dtype == bool else array, origin, aliases)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _require_size(path: Path, shape: Sequence[int]) -> None:
    if math.prod(shape) > MOST_PIXELS:
        raise InputError(
            f"{path} claims the shape {tuple(shape)}, more than the limit of 2^30 values. Crop it."
        )


def _read_raw(path: Path, shape: Sequence[int] | None, dtype: Any) -> Array:
    size = path.stat().st_size
    if shape is None:
        raise InputError(
            f"{path} is a raw file of {size} bytes: give its shape (--shape NZ,NY,NX)."
        )
    try:
        kind = np.dtype("uint8" if dtype is None else dtype)
    except (TypeError, ValueError, SyntaxError):
        kind = np.dtype(object)
    if kind.kind not in "biuf":
        raise InputError(f"dtype must be a type of number, such as uint8 or >u2, not {dtype!r}.")
    _require_size(path, shape)
    if size != math.prod(shape) * kind.itemsize:
        raise InputError(
            f"{path} has {size} bytes, but the shape {tuple(shape)} of {kind.name} takes "
            f"{math.prod(shape) * kind.itemsize}. Correct the shape or the type."
        )
    return np.fromfile(path, kind).reshape(shape)


def _is_picture(suffix: str) -> bool:
    from PIL import Image

    return suffix in Image.registered_extensions()


def _read_picture(path: Path) -> tuple[Array, dict[float, float]]:
    from PIL import Image, ImageSequence

    formats = ["PNG", "BMP", "GIF", "JPEG", "PPM", "WEBP", "TGA", "JPEG2000"]
    with Image.open(path, formats=formats) as image:
        _require_size(path, (getattr(image, "n_frames", 1), image.height, image.width))
        if getattr(image, "n_frames", 1) > 1:  # Frames may each have a palette of their own.
            frames = [
                np.asarray(frame.convert("RGB") if frame.mode in ("P", "RGBA") else frame)
                for frame in ImageSequence.Iterator(image)
            ]
            return _grey(path, np.stack(frames)) if frames[0].ndim == 3 else np.stack(frames), {}
        array = np.asarray(image.convert("RGB") if image.mode == "CMYK" else image)
        if image.mode == "P":
            return _from_palette(array, np.reshape(image.getpalette() or [], (-1, 3)))
        if image.mode == "1":
            return array != 0, {}
        # Pillow stretches a PGM of zeros and ones to full scale.
        return _grey(path, array) if array.ndim == 3 else array, {
            1: 255
        } if image.format == "PPM" else {}


def _read_tiff(path: Path) -> tuple[Array, dict[float, float]]:
    import tifffile

    with tifffile.TiffFile(path) as file:
        series = file.series
        if len({part.shape for part in series}) != 1:
            raise InputError(f"{path} holds no image, or images of different sizes.")
        _require_size(path, (len(series), *series[0].shape))
        array, axes = np.stack([part.asarray() for part in series]), "I" + series[0].axes
        page, from_array = series[0].keyframe, file.is_shaped
        palette = page.colormap if page.photometric == tifffile.PHOTOMETRIC.PALETTE else None
    if "S" in axes:
        samples = np.moveaxis(array, axes.index("S"), -1)
        if page.photometric == tifffile.PHOTOMETRIC.SEPARATED:
            samples = np.iinfo(array.dtype).max - np.maximum(samples[..., :3], samples[..., 3:4])
        # tifffile marks an array of three or four slices as planes of colour, unless told not to.
        pictured = (samples[..., :3] == samples[..., :1]).all() and len(
            np.unique(samples[..., 3:])
        ) < 2
        if axes[-1] == "S" or pictured or not from_array:
            array = _grey(path, samples)
    array = array.reshape([n for n in array.shape[:-2] if n > 1] + list(array.shape[-2:]))
    if palette is None:
        return array, {}
    return _from_palette(
        array.astype(np.intp), palette.T >> 8 if palette.max() > 255 else palette.T
    )


def _from_palette(indices: Array, colours: Array) -> tuple[Array, dict[float, float]]:
    """Grey levels if the palette is grey, and otherwise the indices, which are then labels."""
    used = np.unique(indices)
    if np.ptp(colours[used], axis=1).any():
        return indices, {}
    return colours[:, 0].astype(np.uint8)[indices], {int(i): int(colours[i, 0]) for i in used}


def _grey(path: Path, channels: Array) -> Array:
    """The grey level of pixels with 2 to 4 channels, if it tells all of their colours apart."""
    grey = channels[..., 0]
    if channels.shape[-1] >= 3 and (channels[..., :3] != channels[..., :1]).any():
        grey = channels[..., :3] @ np.array([0.299, 0.587, 0.114])
        grey = grey if channels.dtype.kind == "f" else np.rint(grey).astype(channels.dtype)
    levels = np.unique(grey)
    for level in levels if len(levels) <= 2 else ():
        colours = channels[grey == level]
        if (colours != colours[0]).any():
            raise InputError(
                f"{path} has pixels of one grey level that differ in hue or transparency. "
                "Save it in black and white."
            )
    return grey
