"""The voxels that carry flow: their shares among the ranks, their kinds, and their faces.

Voxels are numbered in the order of the image, with x running fastest, and each rank takes an
equally long range of them. It looks only at the slices of the image that hold this range.
"""

from dataclasses import dataclass

import numpy as np

from ...elements.voxel import kinds as codes
from ...linalg.diffusion import Neighbours
from ...linalg.ghosted import Layout
from ...samples.sample import Sample
from ...support.arrays import Array, offsets_of
from ...support.parallel import Comm, together
from ...support.slabs import slabs
from .window import Window

NONE = -1  # In place of a neighbour.


@dataclass(frozen=True, eq=False)
class VoxelList:
    """Some voxels with flow. No other rank lists any of them.

    Attributes:
        comm: The ranks.
        shape: The shape of the image, [z, y, x].
        places: Where each voxel stands in the flattened image, ascending.
        kinds: The distinct kinds, as rows; see ``elements/voxel/kinds.py``.
        kind: For each voxel, its row of ``kinds``.
    """

    comm: Comm
    shape: tuple[int, ...]
    places: Array
    kinds: Array
    kind: Array

    def __len__(self) -> int:
        return len(self.places)

    @property
    def dim(self) -> int:
        """2 or 3."""
        return len(self.shape)


@dataclass(frozen=True, eq=False)
class Voxels(VoxelList):
    """This rank's share of all voxels with flow.

    Attributes:
        neighbours: The voxel across each of the 2d faces, or ``NONE``.
    """

    neighbours: Neighbours

    @property
    def face_codes(self) -> Array:
        """What lies across each face, (voxels, 2d)."""
        return codes.face_codes(self.kinds, self.dim)[self.kind]


def share_voxels(sample: Sample, axis: int, comm: Comm) -> Voxels:
    """Deal out the voxels of the flow along an axis. Collective."""
    with together(comm):
        is_flowing = sample.flowing_regions(axis)
        regions = sample.paths.regions
        in_slices = [
            np.count_nonzero(is_flowing[regions[rows]], axis=tuple(range(1, sample.dim)))
            for rows in slabs(regions)
        ]
        before = offsets_of(np.concatenate(in_slices))
        offsets = np.arange(comm.size + 1) * before[-1] // comm.size
        start, stop = offsets[comm.rank : comm.rank + 2]

        # ``before`` counts the flowing voxels before each slice. Take the slices that hold this
        # rank's range of them, and at least one.
        first = int(np.searchsorted(before, start, side="right")) - 1
        end = max(first + 1, int(np.searchsorted(before, stop)))
        box = slice(first, end), *(slice(0, count) for count in regions.shape[1:])
        slab = Window(sample, axis, is_flowing, box)

        share = slice(start - before[first], stop - before[first])
        own = np.flatnonzero(slab.flowing)[share]
        padded = slab.places_with_flow()[share]
        kinds, kind = slab.kinds(padded)
        numbers = _numbers(slab, before)
        steps = codes.face_codes(codes.offsets(sample.dim) @ slab.strides, sample.dim)
        neighbours = np.column_stack([numbers.take(padded + step) for step in steps])
    signed_integer = np.min_scalar_type(-regions.size)
    places = (own + first * regions[0].size).astype(signed_integer)
    return Voxels(comm, regions.shape, places, kinds, kind, Neighbours(comm, neighbours))


def _numbers(slab: Window, before: Array) -> Array:
    """The global number of each voxel in a window of whole slices, or ``NONE``."""
    dim = slab.phases.ndim
    margin = slab.margin
    flowing = slab.has_flow[(slice(None), *(slice(margin, -margin),) * (dim - 1))]
    numbers = np.cumsum(flowing.reshape(len(flowing), -1), axis=1, dtype=np.int32)
    numbers += (before[slab.indices[0], None] - 1).astype(np.int32)
    numbers = np.where(flowing, numbers.reshape(flowing.shape), NONE)
    numbers = np.pad(numbers, [(0, 0)] + [(margin, margin)] * (dim - 1), "wrap")
    for dimension in range(dim):
        numbers[slab.outside(dimension)] = NONE
    return numbers


@dataclass(frozen=True, eq=False)
class Faces:
    """The faces of this rank's voxels, in a numbering of its own.

    A face belongs to the voxel above it, or at the sample's upper end to the one below. The owned
    faces come first, and then the ghosts. Face 0 stands for all solid faces, and holds zeros.

    Attributes:
        of_voxel: The faces of each voxel, (voxels, 2d).
        layout: Which rank owns them.
    """

    of_voxel: Array
    layout: Layout


def number_faces(voxels: Voxels) -> Faces:
    """Number the faces that are not solid. Collective."""
    neighbours = voxels.neighbours

    # A voxel owns its lower faces, and those of its upper faces that no voxel above shares.
    upper = slice(1, None, 2)
    shared = neighbours.local[:, upper] != NONE
    is_owned = voxels.face_codes != codes.SOLID
    is_owned[:, upper] &= ~shared
    faces = np.cumsum(is_owned, dtype=np.int32).reshape(is_owned.shape) * is_owned
    owned = 1 + int(np.count_nonzero(is_owned))

    # A shared upper face is the lower face of the voxel above, and a ghost if another rank has it.
    ghost_owners = []
    ghost_numbers = []
    count = owned
    for axis in range(voxels.dim):
        face = 2 * axis + 1
        above = neighbours.local[:, face]
        theirs = neighbours.across(faces[:, face - 1], face)
        foreign = np.flatnonzero(above >= len(voxels))
        ghost_owners.append(neighbours.layout.ghost_owners[above[foreign] - len(voxels)])
        ghost_numbers.append(theirs[foreign])
        theirs[foreign] = count + np.arange(len(foreign))
        count += len(foreign)
        faces[:, face] += theirs * shared[:, axis]
    return Faces(
        faces, Layout(voxels.comm, owned, *map(np.concatenate, (ghost_owners, ghost_numbers)))
    )
