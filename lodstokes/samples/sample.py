"""A segmented sample, and what can be said of it before any solve."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from ..mesh.box import AXES
from ..problem.raster import Raster
from ..support.arrays import Array
from ..support.exceptions import InputError, one_of, positive_number
from ..support.progress import log
from ..support.slabs import copied, release
from . import checks, micromodel, shaping
from .labels import Labels
from .paths import Paths
from .segmentation import Segmentation

SIDES = ("wall", "slip", "periodic")

_EVEN_SECTION = 0.8  # The least share of the largest cross-section that all others should have.
_LONG_VOXEL = 4.0  # The longest edge over the shortest.
_LEAST_PERMEABILITY = 1e-24  # In voxel areas. Below it, the preconditioner's numbers overflow.
_DEPTHS = (1e-3, 1e5)  # In pixels. Beyond these, the units have been mixed up.

Region = Mapping[str, Sequence[int]]
Box = tuple[slice, ...]  # Of voxels, [z, y, x].


@dataclass(frozen=True, eq=False)
class Sample:
    """The phases of an image, and how the flow is to be driven through them.

    Axes are numbered as x, y, z, but arrays of voxels are indexed [z, y, x].

    Attributes:
        segmentation: The phases of the voxels, and what follows from them alone.
        permeabilities: The permeabilities k of the microporous phases 1, 2, ...
        voxel: The edges of a voxel along x, y and z.
        sides: One of ``SIDES``.
        axes: The directions of flow.
        crop: The ranges of the image's array that the sample is, [z, y, x].
        upside_down: Whether the image's rows run against y.
        is_mirrored: Whether the crop is followed along each index by its mirror image.
        depth: The distance of the plates, if the sample is a 2D micromodel.
    """

    segmentation: Segmentation
    permeabilities: Array
    voxel: Array
    sides: str
    axes: list[int]
    crop: tuple[slice, ...]
    upside_down: bool
    is_mirrored: bool = False
    depth: float | None = None

    @property
    def phases(self) -> Array:
        """The phase of each voxel, [z, y, x], as in ``labels``. Every coordinate ascends."""
        return self.segmentation.phases

    @property
    def dim(self) -> int:
        """The dimension, 2 or 3."""
        return self.phases.ndim

    @property
    def counts(self) -> Array:
        """The number of voxels along x, y and z."""
        return np.array(self.phases.shape[::-1])

    @property
    def elongation(self) -> float:
        """A voxel's longest edge over its shortest."""
        return float(self.voxel.max() / self.voxel.min())

    @property
    def periodic(self) -> bool:
        """Whether all sides are periodic."""
        return self.sides == "periodic"

    @property
    def drags(self) -> Array:
        """The drag per viscosity, σ/ν = 1/k, of the phases 0, 1, ...; 0 for the fluid.

        In a micromodel the plates add theirs, and ν is the fluid's times the :attr:`thickening`.
        """
        if self.depth is not None:
            return micromodel.drags_between_plates(self.permeabilities, self.depth)
        return np.concatenate([[0.0], 1 / self.permeabilities])

    @property
    def thickening(self) -> float:
        """The viscosity in the sample's equations, over that of the fluid."""
        return 1.0 if self.depth is None else micromodel.THICKENING

    @property
    def rows(self) -> Array:
        """The phases in the order of the image's array."""
        return np.flip(self.phases, axis=-2) if self.upside_down else self.phases

    @property
    def is_held(self) -> bool:
        """Whether anything resists the flow."""
        has_walls = self.sides == "wall" or self.depth is not None
        return has_walls or self.segmentation.fluid < self.phases.size

    @property
    def inside(self) -> int:
        """The number of voxels that are part of the sample."""
        return self.segmentation.inside

    @property
    def permeable(self) -> int:
        """The number of fluid and microporous voxels."""
        return self.segmentation.permeable

    @property
    def porosity(self) -> float:
        """The fluid's share of the sample; microporous voxels are not counted as pores."""
        return self.segmentation.fluid / self.inside

    @property
    def microporous(self) -> float:
        """The microporous voxels' share of the sample."""
        return self.permeable / self.inside - self.porosity

    @property
    def specific_surface(self) -> float:
        """S = Σ nᵢ/hᵢ / N, the pores' wall area per volume of the sample. Not collective.

        nᵢ counts the faces across axis i between a fluid voxel and a solid or microporous one, hᵢ
        is the voxel's edge along that axis, and N counts the voxels inside the sample.
        """
        return float((self.segmentation.wall_faces / self.voxel).sum()) / self.inside

    @property
    def paths(self) -> Paths:
        """The flow paths through the fluid and microporous voxels."""
        return self.segmentation.paths

    def find_paths(self) -> Paths:
        """Find the :attr:`paths` now. That takes room on the disk, which one rank may lack."""
        return self.paths

    @property
    def isolated(self) -> float:
        """The share of the fluid and microporous voxels that lies on no path."""
        return 1 - int(self.paths.sizes.sum()) / self.permeable if self.permeable else 0.0

    def percolates(self, axis: int) -> bool:
        """Whether there is a flow path along an axis."""
        return bool(self.paths.through[:, axis].any())

    @property
    def batches(self) -> list[list[int]]:
        """The axes that have a path, in groups whose flows differ only in their force."""
        axes = list(filter(self.percolates, self.axes))
        return [axes] if self.periodic and axes else [[axis] for axis in axes]

    def flowing_regions(self, axis: int) -> Array:
        """Which regions take part in the flow along an axis. In a periodic sample all do."""
        return self.paths.through.any(axis=1) if self.periodic else self.paths.through[:, axis]

    def flowing(self, axis: int, box: Box = ()) -> Array:
        """Which voxels, of all or of a box, take part in the flow along an axis, [z, y, x]."""
        return self.flowing_regions(axis)[self.paths.regions[box]]

    def along(self, axis: int) -> "Sample":
        """This sample with one direction of flow. It shares the segmentation, and so the paths."""
        return replace(self, axes=[axis])

    def subdivided(self, parts: Array) -> "Sample":
        """The same geometry, with each voxel cut into so many parts along x, y and z."""
        phases = self.phases
        for dimension, count in enumerate(parts[::-1]):
            phases = np.repeat(phases, count, dimension)
        return replace(
            self, segmentation=Segmentation(phases, self.periodic), voxel=self.voxel / parts
        )

    def part(self, box: Box) -> "Sample":
        """A box of the voxels as a sample of its own between walls."""
        phases = np.array(self.phases[box])
        release(self.phases)
        return replace(self, segmentation=Segmentation(phases, periodic=False), sides="wall")

    def with_rows(self, rows: Array, crop: Box, mirror: bool) -> "Sample":
        """A sample with these settings for other :attr:`rows`, which are a crop of the image."""
        if mirror:
            rows = shaping.mirrored(rows)
            crop = tuple(slice(span.start, 2 * span.stop - span.start) for span in crop)
        # A mirrored sample is its own mirror image, and so needs no turning over.
        phases = copied(np.flip(rows, axis=-2)) if self.upside_down and not mirror else rows
        segmentation = Segmentation(phases, self.periodic)
        return replace(self, segmentation=segmentation, crop=crop, is_mirrored=mirror)

    def box_of(self, region: Region | None) -> Box:
        """The voxels in a region that is given in the indices of the image's array."""
        box = list(cropping(region, self.phases.shape, self.crop))
        if self.upside_down:
            count = self.phases.shape[-2]
            box[-2] = slice(count - box[-2].stop, count - box[-2].start)
        return tuple(box)

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The voxel of each point (n, d), counted along x, y and z, and its place in the voxel."""
        scaled = points / self.voxel
        indices = np.clip(scaled.astype(np.int64), 0, self.counts - 1)
        return indices, np.clip(scaled - indices, 0, 1)

    def check_flow(self, speaks: bool) -> None:
        """Refuse a sample without a finite k, and warn of slow solves and of a misleading k.

        ``speaks`` says whether this rank gives the warnings. Not collective.
        """
        if not self.is_held:
            raise InputError(
                f"Nothing holds the flow: the sample has no solid, and {self.sides} sides have no "
                "friction. Check which value is solid, or use sides='wall'."
            )
        if speaks:
            self._warn_of_long_voxels()
            self._warn_of_uneven_sections()

    def _warn_of_long_voxels(self) -> None:
        if self.elongation > _LONG_VOXEL:
            log.warning(
                "The voxels are %.3g times as long as wide, and the solver's steps grow with the "
                "square of that. Repeating each along its long edge (numpy.repeat), with a "
                "shorter voxel size, is faster and more accurate.",
                self.elongation,
            )

    def _warn_of_uneven_sections(self) -> None:
        if self.inside == self.phases.size:
            return
        for axis in self.axes:
            areas = self.segmentation.sections(axis)
            if areas.min() < _EVEN_SECTION * areas.max():
                log.warning(
                    "Along %s the sample's cross-section varies from %d to %d voxels, so k there "
                    "is not that of the material. Crop it (--region), or take the core's axis.",
                    AXES[axis],
                    areas.min(),
                    areas.max(),
                )


def make_sample(
    image: Raster,
    labels: Labels,
    voxel_size: Any,
    sides: str,
    axes: Iterable[str] | None,
    region: Region | None,
    *,
    mirror: bool = False,
    cylinder: shaping.CylinderArgument = None,
    depth: float | None = None,
) -> Sample:
    """Check the arguments of ``permeability`` that describe the sample, and segment the image."""
    names = AXES[: image.array.ndim]
    if not isinstance(axes, Iterable | None):
        raise InputError(f"axes must name axes, such as ('x', 'y'), not {axes!r}.")
    chosen = list(dict.fromkeys(names.index(one_of("axis", name, names)) for name in axes or names))
    sides = one_of("kind of sides", sides, SIDES)
    _check_mirror(mirror, sides)
    core = None if cylinder is None else shaping.checked_cylinder(cylinder, len(names))
    depth = _checked_depth(depth, len(names))
    voxel = checks.chosen_edges(voxel_size, image)
    checks.refuse_colours(image, voxel_size)
    crop = cropping(region, image.array.shape)
    upside_down = image.origin == "upper"
    part = image.array[crop]
    phases = labels.phases(image, np.flip(part, axis=-2) if upside_down else part)
    segmentation = Segmentation(phases, periodic=sides == "periodic")
    settings = labels.permeabilities, voxel, sides, chosen, crop, upside_down
    sample = Sample(segmentation, *settings, depth=depth)
    if core is not None:
        shaping.mask_cylinder(sample.rows, core, voxel, crop)
    if mirror:
        sample = sample.with_rows(sample.rows, crop, mirror=True)
    if not sample.inside:
        raise InputError(
            "Every voxel lies outside the sample. Check outside, the cylinder and the region."
        )
    if depth is not None and not _DEPTHS[0] < depth / voxel.min() < _DEPTHS[1]:
        raise InputError(
            f"The depth {depth:g} is {depth / voxel.min():g} pixels. Give it in the unit of the "
            "voxel size, as with --voxel-size 2um --depth 20um."
        )
    if (sample.permeabilities < _LEAST_PERMEABILITY * voxel.min() ** 2).any():
        raise InputError(
            f"A microporous k of {sample.permeabilities.min():g} is below {_LEAST_PERMEABILITY:g} "
            "voxel areas. Give it in the square of the voxel size's unit, or name the label solid."
        )
    if sides == "wall":
        checks.warn_of_one_slice(sample.counts, chosen, voxel_size)
    return sample


def _check_mirror(mirror: object, sides: str) -> None:
    if not isinstance(mirror, bool | np.bool_):
        raise InputError(f"mirror must be True or False, not {mirror!r}.")
    if mirror and sides != "periodic":
        raise InputError(
            "mirror makes periodic sides match. Add --sides periodic, or leave it out."
        )


def _checked_depth(depth: object, dim: int) -> float | None:
    if depth is not None and dim == 3:
        raise InputError("A depth belongs to a 2D image. A volume has its own: leave it out.")
    return None if depth is None else positive_number("depth", depth)


def cropping(
    region: Region | None, shape: tuple[int, ...], within: tuple[slice, ...] | None = None
) -> tuple[slice, ...]:
    """The slices, [z, y, x], that a region such as ``{"x": (0, 64)}`` cuts from an array.

    If the array is itself the crop ``within`` of an image, the region has that image's indices.
    """
    names = AXES[: len(shape)][::-1]
    if not isinstance(region, Mapping | None):
        raise InputError(f"region must be a dict such as {{'x': (0, 64)}}, not {region!r}.")
    crop = dict(zip(names, (slice(0, count) for count in shape), strict=True))
    spans = dict(zip(names, within or crop.values(), strict=True))
    for name, ends in (region or {}).items():
        name = one_of("axis of the region", name, names[::-1])
        span = spans[name]
        pair = isinstance(ends, Sequence | np.ndarray) and len(ends) == 2
        if not (pair and all(isinstance(end, Integral | None) for end in ends)):
            raise InputError(f"The region needs two whole numbers along {name}, not {ends!r}.")
        start = span.start if ends[0] is None else ends[0]
        stop = span.stop if ends[1] is None else ends[1]
        if not span.start <= start < stop <= span.stop:
            raise InputError(
                f"The region {name}={start}:{stop} is empty or leaves the "
                f"{'sample' if within else 'image'}, which spans "
                f"{name}={span.start}:{span.stop}. Choose a range within that."
            )
        crop[name] = slice(int(start) - span.start, int(stop) - span.start)
    return tuple(crop.values())
