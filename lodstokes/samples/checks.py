"""Checks that an image and its voxel size are what the user takes them for."""

import warnings
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ..mesh.box import AXES
from ..problem.raster import Raster, voxel_edges
from ..support.arrays import Array, crossed
from ..support.exceptions import InputError, InputWarning, warn
from .image import PLAUSIBLE, Image, Spacing
from .sample import Sample

_SAME_SIZE = 0.01  # Sizes are typed with about three digits.
_LEAST_PICTURE = 16  # Along each edge. Smaller arrays are hardly pictures.
_LARGEST_LABEL = 16  # Integers up to here are labels rather than brightnesses.


def silenced() -> AbstractContextManager[Any]:
    """A block in which these checks give no warnings."""
    return warnings.catch_warnings(action="ignore", category=InputWarning)


def _spacing(image: Raster) -> Spacing | None:
    if isinstance(image, Image):
        return image.spacing
    return Spacing(image.voxel_size, 1.0) if image.voxel_size else None


def chosen_edges(typed: Any, image: Raster) -> Array:
    """The edges of a voxel along x, y and z: as the user ``typed`` them, or else the file's.

    Warns if the two disagree. A shortest edge of exactly 1 says that lengths are counted in voxels.
    """
    spacing = _spacing(image)
    if typed is None:
        return _stated_edges(image, spacing)
    edges = voxel_edges(typed, image.array.ndim)
    if spacing and _disagree(edges, spacing):
        if image.voxel_size and not spacing.doubt:
            stated = f"{crossed(image.voxel_size)} m"
            remedy = "Leave out the voxel size to use the file's."
        else:
            stated = crossed(spacing.edges)
            remedy = "If that is right, give one size for each axis."
        warn(
            f"The voxel size {crossed(edges)} is used, but the file says {stated}. {remedy}",
            InputWarning,
        )
    return edges


def size_by_default(image: Raster) -> Array | float | None:
    """The voxel size for a user who gives none: ``None`` for the file's, or else the length 1.

    Of edges without a unit, the file's proportions are kept.
    """
    if image.voxel_size is not None:
        return None
    spacing = _spacing(image)
    return np.array(spacing.edges) / min(spacing.edges) if spacing else 1.0


def _stated_edges(image: Raster, spacing: Spacing | None) -> Array:
    """The edges in metres that an image states, with a warning if there is a doubt."""
    if image.voxel_size is None:
        stated = f"the spacing {crossed(spacing.edges)}, but no unit" if spacing else "no size"
        raise InputError(
            f"The image states {stated} of its voxels. Give their size, as with --voxel-size "
            "2um or 2um,2um,6um; in Python and in case files, as voxel_size in metres."
        )
    if spacing and spacing.doubt:
        warn(
            f"{spacing.doubt} That makes a voxel {crossed(image.voxel_size)} m. Confirm or "
            "correct it with --voxel-size.",
            InputWarning,
        )
    return np.array(image.voxel_size)


def _disagree(edges: Array, spacing: Spacing) -> bool:
    """Whether typed edges contradict a file's: in size if both have a unit, or else in shape."""
    ratios = (edges / spacing.edges)[: spacing.stated_axes]
    if spacing.metres and not spacing.unit_is_assumed and edges.min() != 1:
        return not np.allclose(ratios, spacing.metres, rtol=_SAME_SIZE, atol=0)
    return not np.allclose(ratios, ratios[0], rtol=_SAME_SIZE, atol=0)


def warn_of_size(edges: Array, in_metres: bool) -> None:
    """Warn of a size that is likely in the wrong unit.

    A shortest edge of 1 means lengths in voxels, unless the edges are known to be ``in_metres``.
    """
    if (edges.min() == 1 and not in_metres) or PLAUSIBLE[0] <= edges.min() <= PLAUSIBLE[1]:
        return
    warn(
        f"A voxel of {edges.min():g} m is implausible for a scan. Sizes are in metres: for 2 µm, "
        "give 2e-6, or on the command line 2um. In any other unit, k is in the square of that.",
        InputWarning,
    )


def refuse_colours(image: Raster, typed_size: Any) -> None:
    """Refuse a picture [y, x, channel], as ``imread`` returns it, in place of a volume.

    Three typed voxel sizes, or a file that states a spacing or its axes, say that it is a volume.
    """
    array = image.array
    if not _looks_like_colours(array):
        return
    names_its_axes = isinstance(image, Image) and not image.is_bare
    if np.size(typed_size) == 3 or _spacing(image) or names_its_axes:
        return
    message = (
        f"The array of shape {array.shape} looks like a picture with {array.shape[2]} colour "
        "channels. Give the picture's path, or one channel, as array[..., 0]. If it is a "
        "volume, say so by a voxel size for each of x, y and z, such as (1, 1, 1)."
    )
    if array.dtype.kind == "u":
        raise InputError(message)
    warn(message, InputWarning)  # Volumes that a program makes are often of floats too.


def _looks_like_colours(array: Array) -> bool:
    """Whether the last axis seems to hold red, green and blue, or to end with a constant alpha."""
    if array.ndim != 3 or array.shape[2] > 4 or min(array.shape[:2]) < _LEAST_PICTURE:
        return False
    first = array[..., 0]
    last = array[..., -1]
    has_alpha = last.min() == last.max() != 0 and (first != last).any()
    is_bright = array.dtype.kind == "f" or (
        array.dtype.kind in "iu" and array.max() > _LARGEST_LABEL
    )
    return bool(is_bright and (array.shape[2] == 3 or has_alpha))


def warn_of_one_slice(sample: Sample, typed_size: Any) -> None:
    """Warn of walls on both faces of a sample that is one voxel thin."""
    counts = sample.counts
    thin = [axis for axis in np.flatnonzero(counts == 1) if set(sample.axes) - {axis}]
    if sample.sides == "wall" and sample.dim == 3 and len(thin) == 1 and np.size(typed_size) != 3:
        plane = ",".join(map(str, np.delete(counts, thin)[::-1]))
        warn(
            f"The sample is one voxel thin along {AXES[thin[0]]}, so it is solved as a gap between "
            "two walls, with a far lower k than the slice has in 2D. For that, give a 2D array "
            f"(numpy.squeeze), or for a file of one slice --shape {plane}. For the gap, give a "
            "voxel size for each of x, y and z.",
            InputWarning,
        )
