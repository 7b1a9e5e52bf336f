"""A box of a sample's voxels with what lies around it, and the kinds of these voxels."""

from collections.abc import Sequence

import numpy as np

from ...elements.voxel import kinds as codes
from ...elements.voxel.element import VoxelElement
from ...samples import labels
from ...samples.sample import Sample
from ...support.arrays import Array, distinct
from ...support.slabs import release


def element_of(sample: Sample) -> VoxelElement:
    """The element for a sample, with the shortest edge of a voxel as the unit of length."""
    unit = sample.voxel.min()
    return VoxelElement(sample.voxel / unit, sample.drags * unit**2)


def side_code(sample: Sample, axis: int, normal: int) -> int:
    """What lies on the sides across ``normal`` in the flow along ``axis``, as a kind's code."""
    if sample.periodic:
        return codes.FREE
    if normal == axis:
        return codes.OPENING
    return codes.SLIP if sample.sides == "slip" else codes.SOLID


class Window:
    """A ``box`` of voxels, [z, y, x], padded on all sides by one voxel of what lies beyond.

    Beyond a wall lies solid, beyond a periodic side the other end, and beyond an opening or a slip
    side the mirror image. The flow is along ``axis``, in the regions that ``is_flowing`` marks.
    Nothing here communicates.

    Attributes:
        phases: The padded phases. A voxel without flow counts as solid.
        indices: For each dimension, the image's index that each padded position stands for.
        beyond: For each dimension, which padded positions lie beyond a side that is not periodic.
    """

    def __init__(self, sample: Sample, axis: int, is_flowing: Array, box: Sequence[slice]) -> None:
        self._sample, self._dim = sample, sample.dim
        self._side_codes = [side_code(sample, axis, normal) for normal in range(sample.dim)][::-1]
        self.indices: list[Array] = []
        self.beyond: list[Array] = []
        for part, count in zip(box, sample.phases.shape, strict=True):
            index = np.arange(part.start - 1, part.stop + 1)
            self.indices.append(index % count if sample.periodic else index.clip(0, count - 1))
            self.beyond.append((index != self.indices[-1]) & (not sample.periodic))
        flowing = is_flowing[self._cut(sample.paths.regions)]
        self.phases = np.where(flowing, self._cut(sample.phases), np.uint8(labels.SOLID))
        for dimension, code in enumerate(self._side_codes):
            if code == codes.SOLID:
                self.phases[self.outside(dimension)] = labels.SOLID
        # The step in the flattened window to each neighbour. A phase is one byte, so strides serve.
        self.steps = codes.offsets(self._dim) @ np.array(self.phases.strides[::-1])

    def _cut(self, image: Array) -> Array:
        part = image[tuple(slice(index.min(), index.max() + 1) for index in self.indices)]
        for dimension, index in enumerate(self.indices):
            if len(index) != part.shape[dimension] or (np.diff(index) != 1).any():
                part = part[(slice(None),) * dimension + (index - index.min(),)]
        part = np.array(part, order="C")
        release(image)
        return part

    def outside(self, dimension: int) -> tuple[slice | Array, ...]:
        """The index of the padding beyond the sample's two sides across a dimension."""
        return (*(slice(None),) * dimension, self.beyond[dimension])

    @property
    def flowing(self) -> Array:
        """Which voxels of the box itself have flow."""
        return self.phases[(slice(1, -1),) * self._dim] != labels.SOLID

    def padded_places(self, places: Array) -> Array:
        """Turn flat indices into the box into flat indices into the padded window."""
        index = np.unravel_index(places, [count - 2 for count in self.phases.shape])
        return np.ravel_multi_index(tuple(part + 1 for part in index), self.phases.shape)

    def kinds(self, places: Array) -> tuple[Array, Array]:
        """The distinct kinds of the voxels at some padded places, as rows, and each voxel's row.

        A kind is the voxel's phase and a code for each neighbour. That is the neighbour's grade if
        it is tighter than the voxel itself, and for an edge also than the two faces beside it;
        otherwise it is 0. On a side of the sample, the side's own code is added.
        """
        sample, offsets, faces = self._sample, codes.offsets(self._dim), range(1, 1 + 2 * self._dim)
        grade_of = np.full(labels.SOLID + 1, codes.SOLID, dtype=np.int8)
        grade_of[: len(sample.drags)] = codes.tightness(sample.drags * sample.voxel.min() ** 2)
        sides = np.zeros(self.phases.shape, dtype=np.int8)
        for dimension, side in enumerate(self._side_codes):
            if side in (codes.OPENING, codes.SLIP):
                sides[self.outside(dimension)] = side

        grades = [grade_of[self.phases.take(places + step)] for step in self.steps]
        columns = [self.phases.take(places)]
        for column in range(1, len(offsets)):
            tightest = grades[0]
            for face in faces:
                if face != column and offsets[face] @ offsets[column] > 0:  # Beside an edge.
                    tightest = np.maximum(tightest, grades[face])
            code = grades[column] * (grades[column] > tightest)
            if column in faces:
                code += sides.take(places + self.steps[column])
            columns.append(code)
        member, kind = distinct(columns)
        kinds = np.column_stack([column[member] for column in columns])
        return kinds.astype(np.int16), kind.astype(np.int32)
