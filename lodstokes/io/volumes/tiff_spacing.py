"""The size of a TIFF's voxels: in OME's metadata, in ImageJ's, or in the resolution tags."""

from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from ...samples.image import PLAUSIBLE, Spacing
from .pictures import spacing_of_dots
from .spacings import metres_in, reconciled, spacing_of

_INCHES = {2: 1.0, 3: 1 / 2.54, 4: 1 / 25.4, 5: 1 / 25400}  # By the tag ResolutionUnit.
_TAGS = "its resolution tags"
_IMAGEJ = "ImageJ's description"


def tiff_spacing(file: Any, page: Any, index: int, dim: int) -> Spacing | None:
    """The spacing of the series ``index``, whose first page is given."""
    by_ome = _ome_spacing(file, page, index, dim) if file.is_ome else None
    by_tags = _tag_spacing(page, file.imagej_metadata or {}, dim)
    if by_ome and by_tags and not by_tags.metres:
        return by_ome
    return reconciled(("OME's description", by_ome), (_TAGS, by_tags))


def _ome_spacing(file: Any, page: Any, index: int, dim: int) -> Spacing | None:
    images = ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")
    size = str(page.imagewidth), str(page.imagelength)
    # tifffile leaves out images that have no data, so the size has to match too.
    for pixels in [*images[index:], *images[:index]]:
        if (pixels.get("SizeX"), pixels.get("SizeY")) == size:
            stated = [axis for axis in "XYZ"[:dim] if pixels.get(f"PhysicalSize{axis}")]
            if stated[:2] != ["X", "Y"]:
                return None
            edges = [float(pixels.get(f"PhysicalSize{axis}", "")) for axis in stated]
            units = [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in stated]
            return _with_depth(spacing_of(edges, units, ""), dim)
    return None


def _tag_spacing(page: Any, described: dict[str, Any], dim: int) -> Spacing | None:
    """The spacing for the pixels per unit, where the unit is ImageJ's or that of a tag."""
    ratios = [page.tags.valueof(name, (0, 0)) for name in ("XResolution", "YResolution")]
    if not all(count and length for count, length in ratios):
        return None
    edges = [length / count for count, length in ratios]
    if described.get("unit") == "inch" and not spacing_of_dots((1 / edges[0],) * 2):
        return None  # ImageJ passes a screen's resolution on as a calibration.
    has_imagej_unit = bool(metres_in(described.get("unit")) or "spacing" in described)
    inches = _INCHES.get(int(page.tags.valueof("ResolutionUnit", 1 if has_imagej_unit else 2)))
    if has_imagej_unit:
        by_imagej = _imagej_spacing(described, edges, dim)
        if by_imagej is None or inches is None:
            return by_imagej
        return _of_two_units(by_imagej, [0.0254 * inches * edge for edge in edges])
    if inches is None:
        return _with_depth(spacing_of([1.0, edges[1] / edges[0]], [], ""), dim)
    return _with_depth(spacing_of_dots((1 / (inches * edges[0]), 1 / (inches * edges[1]))), dim)


def _imagej_spacing(described: dict[str, Any], edges: list[float], dim: int) -> Spacing | None:
    """The spacing for a pixel's ``edges``, with the units and the depth that ImageJ records."""
    units = [described.get(f"{axis}unit", described.get("unit", "")) for axis in ("", "y", "z")]
    spacing = spacing_of([*edges, described.get("spacing", 1.0)][:dim], units[:dim], "")
    if spacing and dim == 3 and "spacing" not in described and edges[0] != 1:
        doubt = "The file gives no distance of its slices, which to ImageJ means one unit."
        return replace(spacing, stated_axes=2).with_doubt(doubt)
    return spacing


def _of_two_units(by_imagej: Spacing, pixel: list[float]) -> Spacing | None:
    """The spacing where the tags have a unit too, in which a ``pixel`` has these edges in metres.

    The likelier one comes first: that which is nearer to the distance of the slices, or else to
    the middle of all plausible sizes.
    """
    if by_imagej.metres is None:
        return by_imagej
    edges = [edge * by_imagej.metres for edge in by_imagej.edges]
    by_tags = replace(by_imagej, edges=(*pixel, *edges[2:]), metres=1.0)
    has_depth = len(edges) == 3 and by_imagej.stated_axes is None
    likely = edges[2] if has_depth else (PLAUSIBLE[0] * PLAUSIBLE[1]) ** 0.5
    stated = [(_IMAGEJ, by_imagej), (_TAGS, by_tags)]
    if max(pixel[0] / likely, likely / pixel[0]) < max(edges[0] / likely, likely / edges[0]):
        stated.reverse()
    return reconciled(*stated)


def _with_depth(spacing: Spacing | None, dim: int) -> Spacing | None:
    """The spacing with an edge along z, if the image is 3D and the file states none."""
    return spacing.stacked() if spacing and len(spacing.edges) < dim else spacing
