"""Pictures that Pillow reads, and how colours and palettes become values."""

from pathlib import Path
from typing import Any

import numpy as np

from ...samples.image import Spacing
from ...support.arrays import Array, chunks, distinct_values
from ...support.exceptions import InputError
from .content import Request, Volume, require_size

KINDS = ["PNG", "BMP", "GIF", "JPEG", "PPM", "WEBP", "TGA", "JPEG2000"]
_LUMINANCE = np.array([0.299, 0.587, 0.114])
_INCH = 0.0254
_MOST_PRINT_DPI = 2400  # Up to here a resolution is that of a screen or a printer.


def read_picture(path: Path, request: Request) -> Volume:
    """A picture, turned as its EXIF data say. The frames of an animation are slices."""
    from PIL import Image, ImageOps, ImageSequence

    with Image.open(path, formats=KINDS) as image:
        count, kind = getattr(image, "n_frames", 1), image.format
        require_size(path, (count, image.height, image.width))
        if count > 1 and kind != "MPO":  # There, further frames are a camera's previews.
            frames = [_frame(frame) for frame in ImageSequence.Iterator(image)]
            stack = np.stack(frames)
            return Volume(grey_levels(path, stack) if stack.ndim == 4 else stack)
        stored = image.size
        dots = image.info.get("dpi", (0, 0))
        ImageOps.exif_transpose(image, in_place=True)
        spacing = spacing_of_dots(dots if image.size == stored else dots[::-1])
        array = np.asarray(image.convert("RGB") if image.mode == "CMYK" else image)
        if image.mode == "P":
            return from_palette(array, np.reshape(image.getpalette() or [], (-1, 3)), spacing)
        if image.mode == "1":
            return Volume(array != 0, spacing)
    # Pillow stretches a PGM of zeros and ones to full scale.
    aliases: dict[float, float] = {1: 255} if kind == "PPM" else {}
    return Volume(grey_levels(path, array) if array.ndim == 3 else array, spacing, aliases=aliases)


def _frame(frame: Any) -> Array:
    """Frames may each have a palette of their own."""
    return np.asarray(frame.convert("RGB") if frame.mode in ("P", "RGBA") else frame)


def spacing_of_dots(per_inch: tuple[float, float]) -> Spacing | None:
    """The pixel's size for a resolution. That of a screen or a printer gives only its shape."""
    across, down = map(float, per_inch)
    if not (across > 0 and down > 0):
        return None
    if min(across, down) > _MOST_PRINT_DPI:
        return Spacing((_INCH / across, _INCH / down), 1.0)
    return None if across == down else Spacing((1.0, across / down), None)


def from_palette(indices: Array, colours: Array, spacing: Spacing | None) -> Volume:
    """Grey levels if the palette is grey, and otherwise the indices, which are then labels."""
    indices = indices.view(np.uint8) if indices.dtype == bool else indices
    used = distinct_values(indices)
    if np.ptp(colours[used], axis=1).any():
        return Volume(indices, spacing, palette=colours.astype(np.uint8).tobytes())
    levels = colours[:, 0].astype(np.uint8)
    return Volume(levels[indices], spacing, aliases={int(i): int(levels[i]) for i in used})


def grey_levels(path: Path, channels: Array) -> Array:
    """The grey level of pixels with 2 to 4 channels, if it tells all of their colours apart."""
    grey = channels[..., 0].copy()
    parts = list(chunks(len(grey), channels[0].size))
    colours = [channels[rows, ..., :3] for rows in parts] if channels.shape[-1] >= 3 else []
    if any((part != part[..., :1]).any() for part in colours):
        for rows, part in zip(parts, colours, strict=True):
            mixed = part @ _LUMINANCE
            grey[rows] = mixed if channels.dtype.kind == "f" else np.rint(mixed)
    levels = distinct_values(grey)
    for level in levels if len(levels) <= 2 else ():
        first = channels[np.unravel_index(np.argmax(grey == level), grey.shape)]
        if any((channels[rows][grey[rows] == level] != first).any() for rows in parts):
            raise InputError(
                f"{path} has pixels of one grey level that differ in hue or transparency. "
                "Save it in black and white."
            )
    return grey
