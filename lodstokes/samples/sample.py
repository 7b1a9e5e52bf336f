"""A segmented sample, and what can be said of it before any solve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral

import numpy as np

from ..mesh.box import AXES
from ..support.arrays import Array
from ..support.exceptions import InputError, one_of
from ..support.progress import log
from ..support.slabs import copied, release
from . import micromodel, shaping
from .contrast import Easing, easings
from .paths import Paths
from .segmentation import Segmentation
from .surface_area import surface_area

SIDES = ("wall", "slip", "periodic")
STOUT = 2.01  # The longest edge of a stout voxel, over the shortest.

_EVEN_SECTION = 0.8  # The least share of the largest cross-section that all others should have.
_LONG_VOXEL = 4.0  # The longest edge over the shortest.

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
        surface: One of ``steps.SURFACES``.
        inlets: The numbers of empty layers before and behind the material. A sample that has any is
            solved along one axis only.
        easing: How huge drags are lowered so that rounding does not spoil the solve; see
            ``contrast.py``.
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
    surface: str = "smooth"
    inlets: tuple[int, int] = (0, 0)
    easing: Easing = field(default_factory=Easing)

    @property
    def is_smooth(self) -> bool:
        """Whether the voxels stand for a smooth surface, and not for a stack of boxes."""
        return self.surface == "smooth"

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
    def is_stout(self) -> bool:
        """Whether the voxels are near enough to cubes for the element to judge its own error."""
        return self.elongation <= STOUT

    @property
    def periodic(self) -> bool:
        """Whether all sides are periodic."""
        return self.sides == "periodic"

    @property
    def drags(self) -> Array:
        """The drag per viscosity, σ/ν = 1/k, of the phases 0, 1, ...; 0 for the fluid.

        In a micromodel the plates add theirs, and ν is the fluid's times ``micromodel.THICKENING``.
        """
        if self.depth is not None:
            return micromodel.drags_between_plates(self.permeabilities, self.depth)
        return np.concatenate([[0.0], 1 / self.permeabilities])

    @property
    def _scaled_drags(self) -> Array:
        """σh²/ν of each phase, for the shortest edge h."""
        return self.drags * self.voxel.min() ** 2

    @property
    def eased_drags(self) -> Array:
        """σh²/ν of each phase in the equations that are solved, for the shortest edge h."""
        return self.easing.of(self._scaled_drags)

    @property
    def thickening(self) -> float:
        """The viscosity in the sample's equations, over that of the fluid."""
        return self.easing.factor * (1.0 if self.depth is None else micromodel.THICKENING)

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

    @cached_property
    def specific_surface(self) -> float:
        """The pores' wall area per volume of the sample. Not collective."""
        area = surface_area(self.segmentation, self.voxel, self.is_smooth)
        return area / (self.inside * float(self.voxel.prod()))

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

    def flowing(self, axis: int) -> Array:
        """Which voxels take part in the flow along an axis, [z, y, x]."""
        return self.flowing_regions(axis)[self.paths.regions]

    def eased(self) -> list["Sample"]:
        """This sample with the easing that each of its axes needs; one for each easing."""
        found = easings(self.segmentation, self._scaled_drags, self.axes)
        return [replace(self, axes=axes, easing=easing) for easing, axes in found.items()]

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
        segmentation = Segmentation(phases, periodic=False)
        return replace(self, segmentation=segmentation, sides="wall", inlets=(0, 0))

    def cropped(self, box: Box) -> "Sample":
        """A box of the voxels as a sample with these settings. Its counts are taken anew."""
        part = self.phases[box]
        phases = self.phases if part.shape == self.phases.shape else copied(part)
        crop = tuple(
            slice(whole.start + span.start, whole.start + span.stop)
            for whole, span in zip(self.crop, self._turned_over(box), strict=True)
        )
        return replace(self, segmentation=Segmentation(phases, self.periodic), crop=crop)

    def mirrored(self) -> "Sample":
        """The sample, followed along each index of the image by its mirror image."""
        # The result is its own mirror image, and so needs no turning over.
        segmentation = Segmentation(shaping.mirrored(self.rows), self.periodic)
        crop = tuple(slice(span.start, 2 * span.stop - span.start) for span in self.crop)
        return replace(self, segmentation=segmentation, crop=crop, is_mirrored=True)

    def box_of(self, region: Region | None) -> Box:
        """The voxels in a region that is given in the indices of the image's array."""
        return self._turned_over(cropping(region, self.phases.shape, self.crop))

    def _turned_over(self, box: Box) -> Box:
        """A box of the :attr:`rows` as one of the phases, or the other way round."""
        if not self.upside_down:
            return box
        count = self.phases.shape[-2]
        return (*box[:-2], slice(count - box[-2].stop, count - box[-2].start), box[-1])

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
                f"The range {name}={start}:{stop} is empty or leaves the "
                f"{'sample' if within else 'image'}, which spans "
                f"{name}={span.start}:{span.stop}. Choose a range within that."
            )
        crop[name] = slice(int(start) - span.start, int(stop) - span.start)
    return tuple(crop.values())
