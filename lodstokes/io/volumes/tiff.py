"""TIFF images and stacks, with the axes and sizes that ImageJ and OME record in them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...samples.image import Spacing
from ...support.arrays import Array, crossed
from ...support.exceptions import InputError
from .content import (
    Request,
    Volume,
    choose_array,
    metres_in,
    one_plane,
    require_size,
    spacing_of,
)
from .pictures import from_palette, grey_levels, spacing_of_dots

_MOST_CHANNELS = 4  # More "channels" and no slices are a stack whose writer named no axes.
_INCHES = {2: 1.0, 3: 1 / 2.54, 4: 1 / 25.4, 5: 1 / 25400}  # By the tag ResolutionUnit.
# By the tag Orientation: the axes that are reversed, after rows and columns have been swapped
# for the values from 5 on.
_TURNS = {2: (-1,), 3: (-2, -1), 4: (-2,), 5: (), 6: (-1,), 7: (-2, -1), 8: (-2,)}
_FIRST_SWAPPED = 5
_SIGNS_OF_DAMAGE = ("page offset", "circular", "corrupted", "missing", "failed to read")


def read_tiff(path: Path, request: Request) -> Volume:
    """The pages in the order of the file, without thumbnails, turned as the file says."""
    import tifffile

    with _refusing_damage(path), tifffile.TiffFile(path) as file:
        series, doubts = _without_thumbnails(file.series)
        page = series[0].keyframe
        is_chosen = (request.array or "").startswith("image")
        if len(series) == 1 or is_chosen or not _are_slices(file, series):
            shapes = {f"image{index}": part.shape for index, part in enumerate(series)}
            name = choose_array(path, shapes, request.array if len(series) > 1 else None)
            index = list(shapes).index(name)
            request = replace(request, array=None) if len(series) > 1 else request
            array, axes, page = series[index].asarray(), series[index].axes, series[index].keyframe
        else:
            index, array, axes = 0, _in_file_order(path, series), "I" + page.axes
            if file.is_ome:
                doubts.append(
                    "Its pages are marked as separate images, but were taken as slices. To read "
                    "one alone, give --array image0."
                )
        if "S" in axes:
            array, axes = _without_colours(path, array, axes, page, file.is_shaped)
        array, more = _slices_only(path, array, axes, request)
        spacing = _spacing(file, page, index, array.ndim)
        palette = page.colormap if page.photometric == tifffile.PHOTOMETRIC.PALETTE else None
        orientation = int(page.tags.valueof("Orientation", 1))
    if orientation >= _FIRST_SWAPPED:
        array = array.swapaxes(-2, -1)
        spacing = spacing and replace(spacing, edges=(*spacing.edges[1::-1], *spacing.edges[2:]))
    array = np.flip(array, _TURNS.get(orientation, ()))
    if palette is None:
        return Volume(array, spacing).doubting(*doubts, *more)
    colours = palette.T >> 8 if palette.max() > 255 else palette.T
    return from_palette(array, colours, spacing).doubting(*doubts, *more)


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    """tifffile only logs that a file is cut short, and goes on with the pages that it found."""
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
    """Leave out previews: those marked so, and with a doubt a single page that is much smaller."""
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
    pages = sorted((page for part in series for page in part.pages), key=lambda page: page.index)
    require_size(path, (len(pages), *pages[0].shape))
    array = np.empty((len(pages), *pages[0].shape), pages[0].dtype)
    for index, page in enumerate(pages):
        array[index] = page.asarray()
    return array


def _without_colours(
    path: Path, array: Array, axes: str, page: Any, from_array: bool
) -> tuple[Array, str]:
    import tifffile

    samples = np.moveaxis(array, axes.index("S"), -1)
    if page.photometric == tifffile.PHOTOMETRIC.SEPARATED:
        samples = np.iinfo(array.dtype).max - np.maximum(samples[..., :3], samples[..., 3:4])
    if axes[-1] != "S" and from_array:
        # tifffile marks an array of three or four slices as planes of colour, unless told not to.
        is_grey = (samples[..., :3] == samples[..., :1]).all()
        if not is_grey or len(np.unique(samples[..., 3:])) > 1:
            return array, axes.replace("S", "Z")
    return grey_levels(path, samples), axes.replace("S", "")


def _slices_only(path: Path, array: Array, axes: str, request: Request) -> tuple[Array, list[str]]:
    """Keep one channel and one time step. A shape that fits says that they are slices."""
    if {"Z", "Y", "X"} <= set(axes) and not axes.endswith("YX"):  # An array with named axes.
        order = sorted(range(len(axes)), key=lambda axis: "ZYX".find(axes[axis]))
        array, axes = array.transpose(order), "".join(axes[axis] for axis in order)
    sizes = [(axis, n) for axis, n in zip(axes[:-2], array.shape, strict=False) if n > 1]
    array = array.reshape(*(n for _, n in sizes), *array.shape[-2:])
    others = [index for index, (axis, _) in enumerate(sizes) if axis in "CT"]
    if not others or array.shape == request.shape:
        return array, []

    as_slices = f"--shape {','.join(map(str, array.shape))}"
    alone = len(sizes) == 1 and request.array is None
    if alone and sizes[0][0] == "C" and len(array) > _MOST_CHANNELS:
        return array, [
            f"Its {len(array)} planes are marked as channels, but were taken as slices. Confirm "
            f"that with {as_slices}, or choose a channel, as with --array c0."
        ]
    labels = [[f"{sizes[i][0].lower()}{n}" for n in range(sizes[i][1])] for i in others]
    names = ["".join(parts) for parts in product(*labels)]
    array = np.moveaxis(array, others, range(len(others)))
    planes = array.reshape(len(names), *array.shape[len(others) :])
    try:
        return one_plane(path, planes, names, request.array), []
    except InputError as error:
        raise InputError(f"{error}{alone * f' If they are slices, give {as_slices}.'}") from None


def _spacing(file: Any, page: Any, index: int, dim: int) -> Spacing | None:
    """From OME's description, or ImageJ's, or else the tags of resolution."""
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")[index]
        stated = [axis for axis in "XYZ"[:dim] if pixels.get(f"PhysicalSize{axis}")]
        if stated[:2] == ["X", "Y"]:
            edges = [float(pixels.get(f"PhysicalSize{axis}", "")) for axis in stated]
            units = [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in stated]
            return _with_depth(spacing_of(edges, units, ""), dim)

    ratios = [page.tags.valueof(name, (0, 0)) for name in ("XResolution", "YResolution")]
    if not all(count and length for count, length in ratios):
        return None
    edges = [length / count for count, length in ratios]
    described: dict[str, Any] = file.imagej_metadata or {}
    if described.get("unit") == "inch" and not spacing_of_dots((1 / edges[0],) * 2):
        return None  # ImageJ passes a screen's resolution on as a calibration.
    if metres_in(described.get("unit")) or "spacing" in described:
        units = [described.get(f"{axis}unit", described.get("unit", "")) for axis in ("", "y", "z")]
        spacing = spacing_of([*edges, described.get("spacing", 1.0)][:dim], units[:dim], "")
        if spacing and dim == 3 and "spacing" not in described and edges[0] != 1:
            doubt = "The file gives no distance of its slices, which to ImageJ means one unit."
            return replace(spacing, doubt=doubt, stated_axes=2)
        return spacing
    inches = _INCHES.get(int(page.tags.valueof("ResolutionUnit", 2)))
    if inches is None:
        return _with_depth(spacing_of([1.0, edges[1] / edges[0]], [], ""), dim)
    return _with_depth(spacing_of_dots((1 / (inches * edges[0]), 1 / (inches * edges[1]))), dim)


def _with_depth(spacing: Spacing | None, dim: int) -> Spacing | None:
    return spacing.stacked() if spacing and len(spacing.edges) < dim else spacing
