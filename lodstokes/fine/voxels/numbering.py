"""The voxels that carry flow: their shares among the ranks, their kinds, and their faces.

Voxels are numbered in the order of the image, with x running fastest, and each rank takes an
equally long range of them. It looks only at the slices of the image that hold this range.
"""

from dataclasses import dataclass

import numpy as np

from ...elements.voxel import kinds as codes
from ...linalg.darcy import values_across
from ...samples import labels
from ...samples.sample import Sample
from ...support.arrays import Array, distinct, offsets_of
from ...support.parallel import Comm, together

NONE = -1  # In place of a neighbour.


@dataclass(frozen=True, eq=False)
class Voxels:
    """The voxels with flow that this rank owns.

    Attributes:
        comm: The ranks.
        offsets: The number of each rank's first voxel, and their total.
        shape: The shape of the image, [z, y, x].
        places: Where each voxel stands in the flattened image, ascending.
        kinds: The distinct kinds, as rows; see ``elements/voxel/kinds.py``.
        kind: For each voxel, its row of ``kinds``.
        neighbours: The number of the voxel across each face, or ``NONE``, (voxels, 2d).
    """

    comm: Comm
    offsets: Array
    shape: tuple[int, ...]
    places: Array
    kinds: Array
    kind: Array
    neighbours: Array

    def __len__(self) -> int:
        return len(self.places)

    @property
    def dim(self) -> int:
        """2 or 3."""
        return self.neighbours.shape[1] // 2

    @property
    def face_codes(self) -> Array:
        """What lies across each face, (voxels, 2d)."""
        return codes.face_codes(self.kinds, self.dim)[self.kind]


def share_voxels(sample: Sample, axis: int, comm: Comm) -> Voxels:
    """Deal out the voxels of the flow along an axis. Collective."""
    with together(comm):
        is_flowing, regions = sample.flowing_regions(axis), sample.paths.regions
        before = offsets_of(np.count_nonzero(is_flowing[regions].reshape(len(regions), -1), axis=1))
        offsets = np.arange(comm.size + 1) * before[-1] // comm.size
        start, stop = offsets[comm.rank : comm.rank + 2]

        # ``before`` counts the flowing voxels before each slice. Take the slices that hold this
        # rank's range of them, and at least one.
        first = int(np.searchsorted(before, start, side="right")) - 1
        end = max(first + 1, int(np.searchsorted(before, stop)))
        slab = _Slab(sample, axis, first, end, before)

        own = np.flatnonzero(is_flowing[regions[first:end]])
        own = own[start - before[first] : stop - before[first]]
        padded = slab.padded_places(own)
        kinds, kind = slab.kinds(padded)
        neighbours = slab.neighbours(padded)
    signed_integer = np.min_scalar_type(-regions.size)
    places = (own + first * regions[0].size).astype(signed_integer)
    return Voxels(comm, offsets, regions.shape, places, kinds, kind, neighbours)


class _Slab:
    """Some slices of the image, padded on all sides by one voxel of what lies beyond.

    Beyond a wall lies solid, beyond a periodic side the other end, and beyond an opening or a slip
    side the mirror image. ``before`` counts the flowing voxels before each slice.
    """

    def __init__(self, sample: Sample, axis: int, first: int, stop: int, before: Array) -> None:
        self._dim = sample.dim
        shape = sample.phases.shape
        self._shape = (stop - first, *shape[1:])
        # The image's index of each padded position, by dimension. It is -1 or n beyond the sample.
        indices = [np.arange(first - 1, stop + 1), *(np.arange(-1, n + 1) for n in shape[1:])]
        slices = indices[0] % shape[0] if sample.periodic else indices[0].clip(0, shape[0] - 1)

        def pad(values: Array) -> Array:
            widths = [(0, 0)] + [(1, 1)] * (sample.dim - 1)
            return np.pad(values, widths, "wrap" if sample.periodic else "edge")

        # Each voxel's global number, its phase and its grade. One without flow counts as solid.
        flowing = sample.flowing_regions(axis)[sample.paths.regions[slices]]
        numbers = np.cumsum(flowing.reshape(len(slices), -1), axis=1, dtype=np.int32)
        numbers += (before[slices, None] - 1).astype(np.int32)
        self._numbers = pad(np.where(flowing, numbers.reshape(flowing.shape), NONE))
        self._phases = pad(np.where(flowing, sample.phases[slices], labels.SOLID))
        grade_of = np.full(labels.SOLID + 1, codes.SOLID, dtype=np.int8)
        grade_of[: len(sample.drags)] = codes.tightness(sample.drags * sample.voxel.min() ** 2)
        self._grades = grade_of[self._phases]

        self._sides = np.zeros_like(self._grades)
        if not sample.periodic:
            self._mark_sides(sample, axis, indices)

        # The step in the flattened slab to each neighbour. A grade is one byte, so strides serve.
        self._steps = codes.offsets(sample.dim) @ np.array(self._grades.strides[::-1])

    def _mark_sides(self, sample: Sample, axis: int, indices: list[Array]) -> None:
        """Mark the padding beyond the sample: openings across the flow, and else slip or walls."""
        for dimension, (index, size) in enumerate(zip(indices, sample.phases.shape, strict=True)):
            beyond = (slice(None),) * dimension + ((index < 0) | (index == size),)
            self._numbers[beyond] = NONE
            if sample.dim - 1 - dimension == axis:
                self._sides[beyond] = codes.OPENING
            elif sample.sides == "slip":
                self._sides[beyond] = codes.SLIP
            else:
                self._grades[beyond] = codes.SOLID

    def padded_places(self, places: Array) -> Array:
        """Turn flat indices into the slices into flat indices into the padded slab."""
        index = np.unravel_index(places, self._shape)
        return np.ravel_multi_index(tuple(part + 1 for part in index), self._grades.shape)

    def neighbours(self, places: Array) -> Array:
        """The numbers of the voxels across the faces."""
        steps = codes.face_codes(self._steps, self._dim)
        return np.column_stack([self._numbers.take(places + step) for step in steps])

    def kinds(self, places: Array) -> tuple[Array, Array]:
        """The distinct kinds of some voxels, as rows, and the row of each voxel.

        A kind is the voxel's phase and a code for each neighbour. That is the neighbour's grade if
        it is tighter than the voxel itself, and for an edge also than the two faces beside it;
        otherwise it is 0. On a side of the sample, the side's own code is added.
        """
        offsets, faces = codes.offsets(self._dim), range(1, 1 + 2 * self._dim)
        grades = [self._grades.take(places + step) for step in self._steps]
        columns = [self._phases.take(places)]
        for column in range(1, len(offsets)):
            tightest = grades[0]
            for face in faces:
                if face != column and offsets[face] @ offsets[column] > 0:  # Beside an edge.
                    tightest = np.maximum(tightest, grades[face])
            code = grades[column] * (grades[column] > tightest)
            if column in faces:
                code += self._sides.take(places + self._steps[column])
            columns.append(code)
        member, kind = distinct(columns)
        kinds = np.column_stack([column[member] for column in columns])
        return kinds.astype(np.int16), kind.astype(np.int32)


@dataclass(frozen=True, eq=False)
class Faces:
    """The faces of this rank's voxels, in a numbering of its own.

    A face belongs to the voxel above it, or at the sample's upper end to the one below. The owned
    faces come first, and then the ghosts. Face 0 stands for all solid faces, and holds zeros.

    Attributes:
        of_voxel: The faces of each voxel, (voxels, 2d).
        owned: The number of owned faces.
        ghost_owners, ghost_numbers: For each ghost, its rank and its number there.
    """

    of_voxel: Array
    owned: int
    ghost_owners: Array
    ghost_numbers: Array


def number_faces(voxels: Voxels) -> Faces:
    """Number the faces that are not solid. Collective."""
    comm = voxels.comm

    # A voxel owns its lower faces, and those of its upper faces that no voxel above shares.
    upper = slice(1, None, 2)
    shared = voxels.neighbours[:, upper] != NONE
    is_owned = voxels.face_codes != codes.SOLID
    is_owned[:, upper] &= ~shared
    faces = np.cumsum(is_owned, dtype=np.int32).reshape(is_owned.shape) * is_owned
    owned = 1 + int(np.count_nonzero(is_owned))

    # A shared upper face is the lower face of the voxel above, and a ghost if another rank has it.
    ghost_owners, ghost_numbers = [], []
    count = owned
    start, stop = voxels.offsets[comm.rank : comm.rank + 2]
    for axis in range(voxels.dim):
        face = 2 * axis + 1
        above = voxels.neighbours[:, face]
        theirs = values_across(voxels.comm, voxels.neighbours[:, face], faces[:, face - 1])
        foreign = np.flatnonzero(shared[:, axis] & ((above < start) | (above >= stop)))
        ghost_owners.append(np.searchsorted(voxels.offsets, above[foreign], side="right") - 1)
        ghost_numbers.append(theirs[foreign])
        theirs[foreign] = count + np.arange(len(foreign))
        count += len(foreign)
        faces[:, face] += theirs * shared[:, axis]
    return Faces(faces, owned, np.concatenate(ghost_owners), np.concatenate(ghost_numbers))
