"""Pictures that Pillow reads, and how colours and palettes become values."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...samples.image import Spacing
from ...support.arrays import Array, chunks
from ...support.exceptions import InputError
from ...support.slabs import distinct_values, transformed
from ..sizes import wrong_size
from ..text import start_of
from .content import Request, Volume, require_whole

PILLOW_FORMATS = ["PNG", "BMP", "GIF", "JPEG", "PPM", "WEBP", "TGA", "JPEG2000"]
_LUMINANCE = np.array([0.299, 0.587, 0.114])
_INCH = 0.0254
INVERTED = (
    "Image viewers show this file inverted, with 0 as white. lodstokes uses its stored values."
)
_INVERTED_PALETTE = f"{INVERTED} So 255 is what a viewer shows as black."
_MOST_PRINT_DPI = 2400  # Up to here a resolution is that of a screen or a printer.


def read_picture(path: Path, request: Request) -> Volume:
    """A picture, turned as its EXIF data say. The frames of an animation are slices."""
    from PIL import Image, ImageOps, ImageSequence

    with Image.open(path, formats=PILLOW_FORMATS) as image:
        count = getattr(image, "n_frames", 1)  # Only formats with frames have it.
        file_format = image.format
        require_whole(path, (count, image.height, image.width))
        if count > 1 and file_format != "MPO":  # An MPO's further frames are previews.
            is_inverted = image.mode == "P" and _inverts(np.array(image.getpalette())[::3])
            frames = [_frame(frame) for frame in ImageSequence.Iterator(image)]
            stack = np.stack(frames)
            volume = Volume(grey_levels(path, stack) if stack.ndim == 4 else stack)
            if is_inverted:
                return replace(volume, array=255 - volume.array, caveats=(_INVERTED_PALETTE,))
            return volume
        if file_format == "PPM":
            _require_pixels(path, image)
        stored_size = image.size
        dots = image.info.get("dpi", (0, 0))
        ImageOps.exif_transpose(image, in_place=True)
        spacing = spacing_of_dots(dots if image.size == stored_size else dots[::-1])
        array = np.asarray(image.convert("RGB") if image.mode == "CMYK" else image)
        if image.mode == "P":
            return from_palette(array, np.reshape(image.getpalette() or [], (-1, 3)), spacing)
        if image.mode == "1" and file_format == "PPM":  # Pillow has swapped PBM's zeros and ones.
            return Volume(array == 0, spacing, aliases={255: 0}, notes=(INVERTED,))
        if image.mode == "1":
            return Volume(array != 0, spacing)
    # Pillow stretches a PGM of zeros and ones to full scale.
    aliases: dict[float, float] = {1: 255} if file_format == "PPM" else {}
    return Volume(grey_levels(path, array) if array.ndim == 3 else array, spacing, aliases=aliases)


def _require_pixels(path: Path, image: Any) -> None:
    """Refuse a binary PGM or its kin with more or fewer bytes than its header says."""
    offset = image.tile[0][2]
    start = start_of(path)
    if start[:2] not in (b"P4", b"P5", b"P6"):
        return
    if start[:2] == b"P4":
        expected = math.ceil(image.width / 8) * image.height
    else:
        width = 1 if int(start[:offset].split()[-1]) < 256 else 2
        expected = image.width * image.height * len(image.getbands()) * width
    found = path.stat().st_size - offset
    if found not in (expected, expected + 1):  # An editor may add a newline.
        raise wrong_size(path, f"{image.width} × {image.height} pixels", expected, found)


def _frame(frame: Any) -> Array:
    """A frame's pixels, as colours if it has a palette, since each frame may have its own."""
    return np.asarray(frame.convert("RGB") if frame.mode in ("P", "RGBA") else frame)


def spacing_of_dots(per_inch: tuple[float, float]) -> Spacing | None:
    """The spacing for a resolution in dots per inch.

    The resolution of a screen or a printer gives only the pixel's proportions.
    """
    across, down = map(float, per_inch)
    if not (across > 0 and down > 0):
        return None
    if min(across, down) > _MOST_PRINT_DPI:
        return Spacing((_INCH / across, _INCH / down), 1.0)
    return None if across == down else Spacing((1.0, across / down), None)


def from_palette(indices: Array, colours: Array, spacing: Spacing | None) -> Volume:
    """Grey levels if the palette is grey, and otherwise the indices, which are then labels.

    A palette that only inverts keeps its indices too, as a white-is-zero TIFF does.
    """
    indices = indices.view(np.uint8) if indices.dtype == bool else indices
    used = distinct_values(indices)
    if np.ptp(colours[used], axis=1).any():
        return Volume(indices, spacing, palette=colours.astype(np.uint8).tobytes())
    levels = colours[:, 0].astype(np.uint8)
    if _inverts(levels):
        return Volume(indices, spacing, caveats=(_INVERTED_PALETTE,))
    aliases: dict[float, float] = {int(index): int(levels[index]) for index in used}
    volume = Volume(transformed(indices, levels.take, np.uint8), spacing, aliases=aliases)
    if swapped := [i for i, level in aliases.items() if i != level and i in aliases.values()]:
        return volume.with_notes(
            f"Its values are the grey levels of its palette, so the index {swapped[0]} counts as "
            f"{aliases[swapped[0]]}."
        )
    return volume


def _inverts(levels: Array) -> bool:
    return np.array_equal(levels, np.arange(255, -1, -1))


def grey_levels(path: Path, channels: Array) -> Array:
    """The grey level of pixels with 2 to 4 channels, which lie along the last axis.

    A picture with at most two levels is refused if they do not tell its colours apart.
    """
    grey = channels[..., 0].copy()
    slabs = list(chunks(len(grey), channels[0].size))
    if channels.shape[-1] >= 3 and any(_has_colour(channels[rows]) for rows in slabs):
        for rows in slabs:
            mixed = channels[rows, ..., :3] @ _LUMINANCE
            grey[rows] = mixed if channels.dtype.kind == "f" else np.rint(mixed)
    levels = distinct_values(grey)
    if len(levels) > 2:
        return grey
    for level in levels:
        first = channels[np.unravel_index(np.argmax(grey == level), grey.shape)]
        if any((channels[rows][grey[rows] == level] != first).any() for rows in slabs):
            raise InputError(
                f"{path} has pixels of one grey level that differ in hue or transparency. "
                "Save it in black and white."
            )
    return grey


def _has_colour(channels: Array) -> bool:
    """Whether red, green and blue differ in any pixel."""
    return bool((channels[..., :3] != channels[..., :1]).any())
