"""A flow of the voxel element, and what is read off it: values, fluxes and norms."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...elements.voxel.element import VoxelElement
from ...elements.voxel.moments import Moments
from ...elements.voxel.space import LocalSpace
from ...samples.sample import Sample
from ...support.arrays import Array, chunks, positions
from ...support.parallel import total
from ..norms import Norms
from .numbering import Voxels


@dataclass(frozen=True, eq=False)
class VoxelFlow:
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
    def _length(self) -> float:
        return float(self.sample.voxel.min())

    @property
    def _speed(self) -> float:
        return self._length**2 / self.viscosity

    def indices(self, rows: Array | slice = slice(None)) -> Array:
        """Where some voxels lie in the image, as counts along x, y and z, (voxels, d)."""
        return np.column_stack(np.unravel_index(self.voxels.places[rows], self.voxels.shape)[::-1])

    def rows_of(self, indices: Array) -> Array:
        """The reverse: this rank's row of the voxels at some indices, or -1."""
        places = np.ravel_multi_index(tuple(indices.T[::-1]), self.voxels.shape)
        return positions(self.voxels.places, places.astype(self.voxels.places.dtype))

    def face_moments(self, rows: Array | slice) -> Array:
        """The moments of some voxels, (voxels, 2d, moments on a face)."""
        return self._speed * self.on_faces[self.faces[rows]]

    @cached_property
    def normal_means(self) -> Array:
        """The mean velocity across each voxel's lower and upper face, by axis, (voxels, d, 2)."""
        dim = self.sample.dim
        return self._speed * self.on_faces[self.faces, np.arange(2 * dim) // 2].reshape(-1, dim, 2)

    @cached_property
    def pressure(self) -> Array:
        """The pressure in each voxel; of mean zero in each periodic region. Collective."""
        sample = self.sample
        if sample.periodic:
            region, sizes = sample.paths.regions.take(self.voxels.places), sample.paths.sizes
            sums = total(self.voxels.comm, np.bincount(region, self.excess, len(sizes)))
            return self._length * (self.excess - sums[region] / sizes[region])
        to_outlet = sample.counts[self.axis] - self.indices()[:, self.axis] - 0.5
        return self._length * self.excess + sample.voxel[self.axis] * to_outlet

    def flux(self, axis: int, end: int) -> float:
        """The outward flux through the lower (0) or upper (1) side across an axis. Collective."""
        sample = self.sample
        along = self.voxels.places // sample.counts[:axis].prod() % sample.counts[axis]
        faces = self.faces[along == end * (sample.counts[axis] - 1), 2 * axis + end]
        area = sample.voxel.prod() / sample.voxel[axis]
        outward = (2 * end - 1) * self._speed * area * self.on_faces[faces, axis].sum()
        return float(total(self.voxels.comm, outward))

    def max_divergence(self) -> float:
        """The largest absolute outflow of a voxel, over its volume. Collective."""
        divergence = np.diff(self.normal_means)[:, :, 0] @ (1 / self.sample.voxel)
        return float(max(self.voxels.comm.allgather(np.abs(divergence).max(initial=0.0))))

    def _by_kind(self, rows: Array) -> Iterator[tuple[Array, LocalSpace, Array]]:
        """For each kind among some voxels: where they stand in ``rows``, their local space, and
        the map from their moments to its coefficients."""
        kind = self.voxels.kind[rows]
        order = np.argsort(kind, kind="stable")
        present, starts = np.unique(kind[order], return_index=True)
        for row, members in zip(
            self.voxels.kinds[present], np.split(order, starts[1:]), strict=False
        ):
            extension = self.element.local_flow(row, self.moments).extension
            yield members, self.element.space(int(row[0])), extension

    def at(self, points: Array) -> tuple[Array, Array]:
        """The velocity (n, d) and the pressure at points in the sample, which all ranks pass alike.

        Both are 0 where nothing flows. Collective.
        """
        indices, within = self.sample.locate(points)
        rows, pressure = self.rows_of(indices), self.pressure
        here = np.flatnonzero(rows >= 0)
        values = np.zeros((len(points), self.sample.dim + 1))
        values[here, -1] = pressure[rows[here]]
        for members, space, extension in self._by_kind(rows[here]):
            for part in chunks(len(members), extension.shape[1]):
                chosen = here[members[part]]
                moments = self.face_moments(rows[chosen]).reshape(len(chosen), -1)
                values[chosen, :-1] = np.vecdot(space.values(within[chosen]) @ extension, moments).T
        values = total(self.voxels.comm, values)
        return values[:, :-1], values[:, -1]

    def norms(self) -> Norms:
        """The norms over the pores. Each voxel is a coarse cell of this element. Collective."""
        sums = np.zeros(3)
        for members, space, extension in self._by_kind(np.arange(len(self.voxels))):
            moments = self.face_moments(members).reshape(len(members), -1)
            products = moments.T @ moments
            for index, form in enumerate((space.energy, space.viscous, space.mass)):
                sums[index] += np.vdot(products, (extension.mT @ form @ extension).sum(axis=0))
        sums *= self._length ** (self.sample.dim - 2) * np.array(
            [self.viscosity, 1, self._length**2]
        )
        pressure = self.sample.voxel.prod() * self.pressure @ self.pressure
        squares = total(self.voxels.comm, np.array([*sums, pressure, pressure]))
        return Norms(*np.sqrt(np.maximum(squares, 0)).tolist())
