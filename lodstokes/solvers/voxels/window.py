"""A box of a sample's voxels with what lies around it, and the kinds of these voxels."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ...elements.voxel import kinds as codes
from ...elements.voxel.element import VoxelElement, voxel_element
from ...samples import labels
from ...samples.sample import Sample
from ...samples.steps import REACH, Neighbourhood, Offset
from ...support.arrays import Array, distinct
from ...support.slabs import padded_part, padded_range


def element_of(sample: Sample) -> VoxelElement:
    """The element for a sample, with the shortest edge of a voxel as the unit of length."""
    spacing = sample.voxel / sample.voxel.min()
    drags = sample.eased_drags
    return voxel_element(tuple(spacing.tolist()), tuple(drags.tolist()), sample.is_smooth)


def side_code(sample: Sample, axis: int, normal: int) -> int:
    """What lies on the sides across ``normal`` in the flow along ``axis``, as a kind's code."""
    if sample.periodic:
        return codes.FREE
    if normal == axis:
        return codes.OPENING
    return codes.SLIP if sample.sides == "slip" else codes.SOLID


class Window:
    """A ``box`` of voxels, [z, y, x], padded on all sides by a margin of what lies beyond.

    Beyond a wall lies solid, beyond a periodic side the other end, and beyond an opening or a slip
    side the mirror image. The flow is along ``axis``, in the regions that ``is_flowing`` marks.
    Nothing here communicates.

    Attributes:
        margin: The voxels of padding: as many as a voxel's kind depends on.
        phases: The padded phases. The outside counts as solid. So does a voxel without flow, unless
            the surface is smooth: whether a solid is thin also depends on closed pores behind it.
        has_flow: Which of the padded voxels have flow.
        indices: For each dimension, the image's index that each padded position stands for.
        beyond: For each dimension, which padded positions lie beyond a side that is not periodic.
        strides: The step in the flattened window to the next voxel along x, y and z.
    """

    def __init__(self, sample: Sample, axis: int, is_flowing: Array, box: Sequence[slice]) -> None:
        self._sample = sample
        self._dim = sample.dim
        self._side_codes = [side_code(sample, axis, normal) for normal in range(sample.dim)][::-1]
        self.margin = REACH if sample.is_smooth else 1
        self.indices: list[Array] = []
        self.beyond: list[Array] = []
        for part, count in zip(box, sample.phases.shape, strict=True):
            self.indices.append(padded_range(part, self.margin, count, sample.periodic))
            straight = np.arange(part.start - self.margin, part.stop + self.margin)
            self.beyond.append((straight != self.indices[-1]) & (not sample.periodic))
        self.has_flow = is_flowing[padded_part(sample.paths.regions, self.indices)]
        self.phases = np.minimum(padded_part(sample.phases, self.indices), labels.SOLID)
        if not sample.is_smooth:
            self.phases[~self.has_flow] = labels.SOLID
        for dimension, code in enumerate(self._side_codes):
            if code == codes.SOLID:
                self.phases[self.outside(dimension)] = labels.SOLID
        self.strides = np.array(self.phases.strides[::-1])  # A phase is one byte.

    def outside(self, dimension: int) -> tuple[slice | Array, ...]:
        """The index of the padding beyond the sample's two sides across a dimension."""
        return (*(slice(None),) * dimension, self.beyond[dimension])

    @property
    def flowing(self) -> Array:
        """Which voxels of the box itself have flow."""
        return self.has_flow[(slice(self.margin, -self.margin),) * self._dim]

    def places_with_flow(self) -> Array:
        """The voxels of the box that have flow, as indices into the flattened, padded window."""
        return np.flatnonzero(np.pad(self.flowing, self.margin))

    def kinds(self, places: Array) -> tuple[Array, Array]:
        """The distinct kinds of the voxels at some padded places, as rows, and each voxel's row.

        ``elements/voxel/kinds.py`` describes the columns.
        """
        sample = self._sample
        grade_of = np.full(labels.SOLID + 1, codes.SOLID, dtype=np.int8)
        grade_of[: len(sample.drags)] = codes.tightness(sample.eased_drags)
        grades = _Lookup(self, grade_of[self.phases], places)
        own = grades((0,) * self._dim)
        tighter = Neighbourhood(lambda offset: grades(offset) > own)

        face_codes, shapes = self._faces(places, grades, tighter)
        columns = [self.phases.take(places), *face_codes, *self._edges(grades, tighter), *shapes]

        # Most voxels are fluid amid fluid, with nothing but zeros. One of them stands for all.
        is_listed = reduce(np.logical_or, columns)
        is_listed[np.flatnonzero(~is_listed)[:1]] = True
        listed = np.flatnonzero(is_listed)
        member, of_listed = distinct(column.take(listed) for column in columns)
        kinds = np.column_stack([column[listed[member]] for column in columns])
        kind = np.full(len(places), np.argmin(kinds.any(axis=1)) if len(kinds) else 0, np.int32)
        kind[listed] = of_listed
        return kinds.astype(np.int16), kind

    def _faces(
        self, places: Array, grades: "_Lookup", tighter: Neighbourhood
    ) -> tuple[list[Array], list[Array]]:
        """The code and the shape of each face. On a side of the sample, they are the side's."""
        sides = np.zeros(self.phases.shape, dtype=np.int8)
        for dimension, code in enumerate(self._side_codes):
            sides[self.outside(dimension)] = code
        side_at = _Lookup(self, sides, places)

        face_codes = []
        shapes = []
        faces = codes.offsets(self._dim)[1 : 1 + 2 * self._dim]
        for offset in faces:
            side = side_at(tuple(offset))
            face_codes.append(
                grades(tuple(offset)) * tighter.is_solid(offset) + np.minimum(side, 0)
            )
            shape: Array = np.uint8(codes.SIDE_WALL) * (side == codes.SOLID)
            if self._sample.is_smooth:
                is_thin = tighter.is_solid(offset) & ~tighter.is_solid(2 * offset)
                shape += np.uint8(codes.THIN_WALL) * is_thin
                for other, towards in enumerate(faces):
                    if towards @ offset == 0:
                        shape += np.uint8(2**other) * tighter.is_step(offset, -offset, towards)
            shapes.append(shape)
        return face_codes, shapes

    def _edges(self, grades: "_Lookup", tighter: Neighbourhood) -> list[Array]:
        """The code of each edge: the grade across it, if the two faces beside it are less tight."""
        edge_codes = []
        for offset in codes.offsets(self._dim)[1 + 2 * self._dim :]:
            first, second = np.diag(offset)[offset != 0]
            grade = grades(tuple(offset))
            beside = (grades(tuple(first)), grades(tuple(second)))
            holds = tighter.is_solid(offset) & (grade > np.maximum(*beside))
            if self._sample.is_smooth:
                holds &= ~tighter.is_step(offset, -first, -second)
            edge_codes.append(grade * holds)
        return edge_codes


class _Lookup:
    """The values of an array on a window at any offset from some places. Each is read once."""

    def __init__(self, window: Window, values: Array, places: Array) -> None:
        self._values = values.ravel()
        self._strides = window.strides
        self._reach = window.margin * int(window.strides.sum())
        self._places = places - self._reach
        self._found: dict[Offset, Array] = {}

    def __call__(self, offset: Offset) -> Array:
        if offset not in self._found:
            # Shifting the values saves an addition for each place.
            shifted = self._values[self._reach + self._strides @ offset :]
            self._found[offset] = shifted.take(self._places)
        return self._found[offset]
