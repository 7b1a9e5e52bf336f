"""The unknowns of a flow of the voxel element, in the sample's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...elements.voxel.element import VoxelElement
from ...elements.voxel.moments import Moments
from ...samples.sample import Sample
from ...support.arrays import Array, positions
from ...support.parallel import total
from .numbering import Voxels


@dataclass(frozen=True, eq=False)
class VoxelValues:
    """The flow along ``axis`` under a unit pressure gradient, on this rank's voxels.

    The stored numbers are those of the solver: for ν = 1, and with the shortest edge of a voxel as
    the unit of length. The methods give the sample's own units.

    Attributes:
        faces: The faces of each voxel, (voxels, 2d).
        on_faces: The moments of each face, (faces, moments on a face).
        excess: The pressure in each voxel, less the straight line that a pressure drop makes.
        viscosity: ν, by which the velocities are divided.
    """

    sample: Sample
    axis: int
    voxels: Voxels
    faces: Array
    element: VoxelElement
    moments: Moments
    on_faces: Array
    excess: Array
    viscosity: float

    @property
    def length(self) -> float:
        """The solver's unit of length."""
        return float(self.sample.voxel.min())

    @property
    def speed(self) -> float:
        """The solver's unit of velocity."""
        return self.length**2 / self.viscosity

    def indices(self, rows: Array | slice = slice(None)) -> Array:
        """Where some voxels lie in the image, as counts along x, y and z, (voxels, d)."""
        return np.column_stack(np.unravel_index(self.voxels.places[rows], self.voxels.shape)[::-1])

    def rows_of(self, indices: Array) -> Array:
        """This rank's rows of the voxels at some :meth:`indices`, or -1."""
        places = np.ravel_multi_index(tuple(indices.T[::-1]), self.voxels.shape)
        return positions(self.voxels.places, places.astype(self.voxels.places.dtype))

    def face_moments(self, rows: Array | slice) -> Array:
        """The moments of some voxels, (voxels, 2d, moments on a face)."""
        return self.speed * self.on_faces[self.faces[rows]]

    @cached_property
    def normal_means(self) -> Array:
        """The mean velocity across each voxel's lower and upper face, by axis, (voxels, d, 2)."""
        dim = self.sample.dim
        return self.speed * self.on_faces[self.faces, np.arange(2 * dim) // 2].reshape(-1, dim, 2)

    @cached_property
    def pressure(self) -> Array:
        """The pressure in each voxel; of mean zero in each periodic region. Collective."""
        sample = self.sample
        if sample.periodic:
            region, sizes = sample.paths.regions.take(self.voxels.places), sample.paths.sizes
            sums = total(self.voxels.comm, np.bincount(region, self.excess, len(sizes)))
            return self.length * (self.excess - sums[region] / sizes[region])
        to_outlet = sample.counts[self.axis] - self.indices()[:, self.axis] - 0.5
        return self.length * self.excess + sample.voxel[self.axis] * to_outlet
