"""From an image and the arguments that describe it to a specimen. Nothing is collective."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..mesh.box import AXES
from ..problem.raster import Raster
from ..support.exceptions import InputError, one_of, positive_number
from . import checks, shaping
from .labels import Labels
from .sample import SIDES, Region, Sample, cropping
from .segmentation import Segmentation
from .specimen import EXTENTS, Specimen, take_apart
from .steps import SURFACES

_LEAST_PERMEABILITY = 1e-24  # In voxel areas. Below it, the preconditioner's numbers overflow.
_DEPTHS = (1e-3, 1e5)  # In pixels. Beyond these, the units have been mixed up.


@dataclass(frozen=True)
class Setting:
    """The arguments of ``permeability`` that say where an image's sample is, and how it is held.

    They are as the user gave them. ``extent`` is the argument ``sample``.
    """

    axes: Iterable[str] | None = None
    sides: str | None = None
    surface: str = "smooth"
    extent: str = "auto"
    region: Region | None = None
    mirror: bool | None = None
    cylinder: shaping.CylinderArgument = None
    depth: float | None = None


def make_specimen(image: Raster, labels: Labels, voxel_size: Any, setting: Setting) -> Specimen:
    """Check the arguments, segment the image, and find its material.

    A ``voxel_size`` of ``None`` stands for the one that the image states.
    """
    extent = one_of("kind of sample", setting.extent, EXTENTS)
    mirror = _checked_mirror(setting)
    specimen = take_apart(_whole_sample(image, labels, voxel_size, setting), extent, mirror)
    checks.warn_of_one_slice(specimen.material, voxel_size)
    return specimen


def _whole_sample(image: Raster, labels: Labels, voxel_size: Any, setting: Setting) -> Sample:
    """The image's region as a sample."""
    dim = image.array.ndim
    axes = _checked_axes(setting.axes, dim)
    sides = _checked_sides(setting)
    surface = one_of("surface", setting.surface, SURFACES)
    core = None if setting.cylinder is None else shaping.checked_cylinder(setting.cylinder, dim)
    voxel = checks.chosen_edges(voxel_size, image)
    depth = _checked_depth(setting.depth, dim, float(voxel.min()))
    checks.refuse_colours(image, voxel_size)
    crop = cropping(setting.region, image.array.shape)
    upside_down = image.origin == "upper"
    part = image.array[crop]
    phases = labels.phases(image, np.flip(part, axis=-2) if upside_down else part)
    if core is not None:
        shaping.mask_cylinder(
            np.flip(phases, axis=-2) if upside_down else phases, core, voxel, crop
        )
    segmentation = Segmentation(phases, periodic=sides == "periodic")
    sample = Sample(segmentation, labels.permeabilities, voxel, sides, axes, crop, upside_down)
    sample = replace(sample, surface=surface, depth=depth)
    if not sample.inside:
        raise InputError(
            "Every voxel lies outside the sample. Check outside, the cylinder and the region."
        )
    if (sample.permeabilities < _LEAST_PERMEABILITY * voxel.min() ** 2).any():
        raise InputError(
            f"A microporous k of {sample.permeabilities.min():g} is below {_LEAST_PERMEABILITY:g} "
            "voxel areas. Give it in the square of the voxel size's unit, or name the label solid."
        )
    is_bare_duct = setting.sides is None and segmentation.fluid == sample.inside
    return replace(sample, sides="wall") if is_bare_duct else sample


def _checked_axes(axes: Iterable[str] | None, dim: int) -> list[int]:
    names = AXES[:dim]
    if not isinstance(axes, Iterable | None):
        raise InputError(f"axes must name axes, such as ('x', 'y'), not {axes!r}.")
    return list(dict.fromkeys(names.index(one_of("axis", name, names)) for name in axes or names))


def _checked_sides(setting: Setting) -> str:
    """By default the sides slip. But a micromodel has walls, and so has a core where it touches."""
    if setting.sides is not None:
        return one_of("kind of sides", setting.sides, SIDES)
    return "slip" if setting.depth is None and setting.cylinder is None else "wall"


def _checked_mirror(setting: Setting) -> bool | None:
    if setting.mirror is None:
        return None
    if not isinstance(setting.mirror, bool | np.bool_):
        raise InputError(f"mirror must be True, False or None, not {setting.mirror!r}.")
    if setting.mirror and _checked_sides(setting) != "periodic":
        raise InputError(
            "mirror makes periodic sides match. Add --sides periodic, or leave it out."
        )
    return bool(setting.mirror)


def _checked_depth(given: object, dim: int, pixel: float) -> float | None:
    if given is None:
        return None
    if dim == 3:
        raise InputError("A depth belongs to a 2D image. A volume has its own: leave it out.")
    depth = positive_number("depth", given)
    if not _DEPTHS[0] < depth / pixel < _DEPTHS[1]:
        raise InputError(
            f"The depth {depth:g} is {depth / pixel:g} pixels. Give it in the unit of the "
            "voxel size, as with --voxel-size 2um --depth 20um."
        )
    return depth
