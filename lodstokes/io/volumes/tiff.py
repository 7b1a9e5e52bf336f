"""TIFF images and stacks, with the axes and sizes that ImageJ and OME record in them.

tifffile groups a file's pages into *series*, and names each axis of a series by a letter: X, Y and
Z for space, C for channels, T for time, S for the colours of a pixel, and I for a run of pages.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ...samples.image import Spacing
from ...support.arrays import Array, crossed
from ...support.exceptions import InputError, reworded
from ...support.slabs import from_file, is_large, large_array, release
from ..sizes import wrong_size
from .content import Request, Volume, choose_array, one_plane, require_size, require_whole
from .pictures import INVERTED, from_palette, grey_levels
from .tiff_spacing import tiff_spacing

_MOST_CHANNELS = 4  # More "channels" and no slices are a stack whose writer named no axes.
# By the tag Orientation: the axes that are reversed, after rows and columns have been swapped
# for the values from 5 on.
_TURNS = {2: (-1,), 3: (-2, -1), 4: (-2,), 5: (), 6: (-1,), 7: (-2, -1), 8: (-2,)}
_FIRST_SWAPPED = 5
_SIGNS_OF_DAMAGE = ("page offset", "circular", "corrupted", "missing", "failed to read")


@dataclass(frozen=True, eq=False)
class _Description:
    """What the file says of the values that were read.

    Attributes:
        axes: tifffile's letter for each axis.
        page: The page whose tags describe the image.
        index: The number of its series in the file; 0 if it joins several.
        plane: The channel or time step that the user chose, if any.
        caveats: What may have been misunderstood.
    """

    axes: str
    page: Any
    index: int
    plane: str | None
    caveats: list[str]


def read_tiff(path: Path, request: Request) -> Volume:
    """The pages in the order of the file, without thumbnails, turned as the file says."""
    import tifffile

    with _refusing_damage(path), tifffile.TiffFile(path) as file:
        array, description = _read_series(path, file, request.array)
        axes = description.axes
        page = description.page
        if "S" in axes:
            array, axes = _without_colours(path, array, axes, page, file.is_shaped)
        array, axis_caveats = _slices_only(
            path, array, axes, replace(request, array=description.plane)
        )
        spacing = tiff_spacing(file, page, description.index, array.ndim)
        palette = page.colormap if page.photometric == tifffile.PHOTOMETRIC.PALETTE else None
        is_inverted = page.photometric == tifffile.PHOTOMETRIC.MINISWHITE
        orientation = int(page.tags.valueof("Orientation", 1))
    array, spacing = _upright(array, spacing, orientation)
    if palette is None:
        volume = Volume(array, spacing, notes=(INVERTED,) if is_inverted else ())
    else:
        colours = palette.T >> 8 if palette.max() > 255 else palette.T  # From 16 bits to 8.
        volume = from_palette(array, colours, spacing)
    return volume.with_caveats(*description.caveats, *axis_caveats)


def _read_series(path: Path, file: Any, wanted: str | None) -> tuple[Array, _Description]:
    """Read the file's only series, or all its series as one stack, or the ``wanted`` one."""
    series, caveats = _without_thumbnails(file.series)
    names_a_series = (wanted or "").startswith("image")
    if len(series) > 1 and not names_a_series and _are_slices(file, series):
        if file.is_ome:
            caveats.append(
                "Its pages are marked as separate images, but were taken as slices. To read "
                "one alone, give --array image0."
            )
        page = series[0].keyframe
        return _in_file_order(path, series), _Description("I" + page.axes, page, 0, wanted, caveats)

    shapes = {f"image{index}": part.shape for index, part in enumerate(series)}
    if len(series) == 1:
        name = choose_array(path, shapes, None)
        plane = wanted
    else:
        name = choose_array(path, shapes, wanted)
        plane = None
    chosen = series[list(shapes).index(name)]
    index = next(place for place, part in enumerate(file.series) if part is chosen)
    return _values_of(path, chosen), _Description(
        chosen.axes, chosen.keyframe, index, plane, caveats
    )


def _upright(
    array: Array, spacing: Spacing | None, orientation: int
) -> tuple[Array, Spacing | None]:
    """The values and their spacing, turned and mirrored as the tag Orientation says."""
    if orientation >= _FIRST_SWAPPED:
        array = array.swapaxes(-2, -1)
        if spacing:
            along_x, along_y, *along_z = spacing.edges
            spacing = replace(spacing, edges=(along_y, along_x, *along_z))
    return np.flip(array, _TURNS.get(orientation, ())), spacing


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    """Refuse a file that tifffile finds damaged in the block.

    tifffile only logs that a file is cut short, and goes on with the pages that it found.
    """
    records: list[logging.LogRecord] = []
    logger = logging.getLogger("tifffile")

    def keep_back(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    logger.addFilter(keep_back)
    try:
        yield
    finally:
        logger.removeFilter(keep_back)
    for record in records:
        text = record.getMessage()
        if any(sign in text for sign in _SIGNS_OF_DAMAGE):
            raise InputError(f"{path} is incomplete ({text}). Copy or save it again.")


def _area(series: Any) -> int:
    return int(series.keyframe.imagelength * series.keyframe.imagewidth)


def _without_thumbnails(series: list[Any]) -> tuple[list[Any], list[str]]:
    """The series that are no previews, and the caveats.

    A preview is marked as one, or is a single page that is much smaller than the others.
    """
    series = [part for part in series if not part.keyframe.is_reduced] or series
    largest = max(map(_area, series))
    small = [part for part in series if 2 * _area(part) <= largest]
    if len(small) != 1 or len(small[0].pages) != 1:
        return series, []
    size = crossed(small[0].shape)
    kept = [part for part in series if part is not small[0]]
    return kept, [f"One page of only {size} was taken for a thumbnail, and left out."]


def _are_slices(file: Any, series: list[Any]) -> bool:
    """Whether several series are one stack, which was written page by page or with mixed tags."""
    alike = len({(part.keyframe.shape, part.dtype) for part in series}) == 1
    single_pages = all(part.size == part.keyframe.size for part in series)
    return alike and (single_pages or not (file.is_shaped or file.is_ome))


def _in_file_order(path: Path, series: list[Any]) -> Array:
    """The pages of all series as one stack."""
    pages = sorted((page for part in series for page in part.pages), key=lambda page: page.index)
    require_size(path, (len(pages), *pages[0].shape))
    for part in series:
        _require_strips(path, part.keyframe)
    return _stacked(pages)


def _require_strips(path: Path, page: Any) -> None:
    """Refuse an uncompressed page whose strips do not have the size that its tags imply."""
    if page.compression != 1 or page.is_tiled or page.is_subsampled or page.bitspersample % 8:
        return
    expected = page.size * page.bitspersample // 8
    found = sum(page.databytecounts)
    # Some writers fill the last strip up. ImageJ may count all slices in the first page.
    padding = -page.imagelength % page.rowsperstrip * expected // page.imagelength
    is_stack = page.is_imagej and found % expected == 0 and len(page.parent.pages) == 1
    if not (expected <= found <= expected + padding + 1 or is_stack):
        raise wrong_size(path, f"pages of {crossed(page.shape)} pixels", expected, found, "each")


def _stacked(pages: Sequence[Any]) -> Array:
    array = large_array((len(pages), *pages[0].shape), pages[0].dtype)
    for index, page in enumerate(pages):
        array[index] = page.asarray()
        release(array)
    return array


def _values_of(path: Path, series: Any) -> Array:
    """The values of a series. A large one is mapped if it can be, or else read page by page."""
    _require_strips(path, series.keyframe)
    if is_large(series.nbytes) and not series.is_multifile:
        if series.dataoffset is not None:
            dtype = series.dtype.newbyteorder(series.parent.byteorder)
            return from_file(path, dtype, series.size, series.dataoffset).reshape(series.shape)
        pages = list(series.pages)
        if None not in pages and len(pages) * series.keyframe.size == series.size:
            return _stacked(pages).reshape(series.shape)
    require_whole(path, series.shape, series.dtype.itemsize)
    return series.asarray()


def _without_colours(
    path: Path, array: Array, axes: str, page: Any, from_array: bool
) -> tuple[Array, str]:
    """The values without their axis S, and their axes. Colours become grey levels.

    ``from_array`` says that tifffile wrote the file from a NumPy array.
    """
    import tifffile

    samples = np.moveaxis(array, axes.index("S"), -1)
    if page.photometric == tifffile.PHOTOMETRIC.SEPARATED:  # From CMYK to RGB.
        samples = np.iinfo(array.dtype).max - np.maximum(samples[..., :3], samples[..., 3:4])
    if axes[-1] != "S" and from_array:
        # tifffile marks an array of three or four slices as planes of colour, unless told not to.
        is_grey = (samples[..., :3] == samples[..., :1]).all()
        if not is_grey or len(np.unique(samples[..., 3:])) > 1:
            return array, axes.replace("S", "Z")
    return grey_levels(path, samples), axes.replace("S", "")


def _slices_only(path: Path, array: Array, axes: str, request: Request) -> tuple[Array, list[str]]:
    """The values of one channel and one time step, and the caveats.

    Channels or time steps count as slices if the requested shape includes them.
    """
    array, leading = _squeezed(array, axes)
    others = [index for index, axis in enumerate(leading) if axis in "CT"]
    if not others or array.shape == request.shape:
        return array, []

    as_slices = f"--shape {','.join(map(str, array.shape))}"
    may_be_slices = len(leading) == 1 and request.array is None
    if may_be_slices and leading == "C" and len(array) > _MOST_CHANNELS:
        return array, [
            f"Its {len(array)} planes are marked as channels, but were taken as slices. Confirm "
            f"that with {as_slices}, or choose a channel, as with --array c0."
        ]
    # Each combination of a time step and a channel gets a name, such as "t2c0".
    labels = [[f"{leading[i].lower()}{n}" for n in range(array.shape[i])] for i in others]
    names = ["".join(parts) for parts in product(*labels)]
    array = np.moveaxis(array, others, range(len(others)))
    planes = array.reshape(len(names), *array.shape[len(others) :])
    try:
        return one_plane(path, planes, names, request.array), []
    except InputError as error:
        if not may_be_slices:
            raise
        raise reworded(error, f"{error} If they are slices, give {as_slices}.") from None


def _squeezed(array: Array, axes: str) -> tuple[Array, str]:
    """The values [..., y, x] without leading axes of length 1, and the leading axes' letters."""
    if {"Z", "Y", "X"} <= set(axes) and not axes.endswith("YX"):  # An array with named axes.
        order = sorted(range(len(axes)), key=lambda axis: "ZYX".find(axes[axis]))
        array = array.transpose(order)
        axes = "".join(axes[axis] for axis in order)
    kept = [axis for axis in range(len(axes) - 2) if array.shape[axis] > 1]
    shape = (*(array.shape[axis] for axis in kept), *array.shape[-2:])
    return array.reshape(shape), "".join(axes[axis] for axis in kept)
