"""The unknowns of a flow of the voxel element, in the sample's units."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from ...elements.voxel.element import VoxelElement
from ...elements.voxel.moments import Moments
from ...elements.voxel.space import LocalSpace
from ...linalg import kernels
from ...samples.sample import Sample
from ...support.arrays import Array, chunks, positions, weighted_sum
from .numbering import VoxelList


@dataclass(frozen=True, eq=False)
class VoxelValues:
    """The flow under a mean pressure ``gradient``, on some voxels. Not collective.

    The stored numbers are those of the solver: for ν = 1, and with the shortest edge of a voxel as
    the unit of length. The methods give the sample's own units.

    Attributes:
        axis: The direction between the openings, or one in which a periodic sample has a path.
        gradient: The mean drop of the pressure per length, (d,).
        faces: The faces of each voxel, (voxels, 2d).
        on_faces: The moments of each face, (faces, moments on a face).
        excess: The pressure in each voxel, less the straight line that a pressure drop makes. In
            a periodic sample it has the mean zero in each region.
        viscosity: ν, by which the velocities are divided.
    """

    sample: Sample
    axis: int
    gradient: Array
    voxels: VoxelList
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

    def layers(self, axis: int) -> Array:
        """The :meth:`indices` of all voxels along one axis."""
        counts = self.sample.counts
        return self.voxels.places // counts[:axis].prod() % counts[axis]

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
        """The pressure in each voxel."""
        sample = self.sample
        if sample.periodic:
            return self.length * self.excess
        to_outlet = sample.counts[self.axis] - self.indices()[:, self.axis] - 0.5
        drop_per_voxel = self.gradient[self.axis] * sample.voxel[self.axis]
        return self.length * self.excess + drop_per_voxel * to_outlet

    def max_divergence(self) -> float:
        """The largest absolute divergence on a voxel."""
        divergence = np.diff(self.normal_means)[:, :, 0] @ (1 / self.sample.voxel)
        return float(np.abs(divergence).max(initial=0.0))

    def _by_kind(self, rows: Array) -> Iterator[tuple[Array, LocalSpace, Array]]:
        """Sort some voxels by their kind.

        For each kind this yields where its voxels stand in ``rows``, their local space, and the
        extension that maps their moments to its coefficients.
        """
        voxels = self.voxels
        element = self.element
        order = np.argsort(voxels.kind[rows], kind="stable")
        present, starts = np.unique(voxels.kind[rows][order], return_index=True)
        for kind, members in zip(voxels.kinds[present], np.split(order, starts[1:]), strict=False):
            extension = element.extension(kind, self.moments)
            yield members, element.space(int(kind[0])), extension

    def at(self, indices: Array, within: Array) -> Array:
        """The velocity and the pressure, (n, d + 1), at the points that ``Sample.locate`` gives.

        They are 0 in all voxels but these.
        """
        rows = self.rows_of(indices)
        result = np.zeros((len(indices), self.sample.dim + 1))
        here = np.flatnonzero(rows >= 0)
        result[here, -1] = self.pressure[rows[here]]
        for members, space, extension in self._by_kind(rows[here]):
            for part in chunks(len(members), extension.shape[1]):
                chosen = here[members[part]]
                moments = self.face_moments(rows[chosen]).reshape(len(chosen), -1)
                result[chosen, :-1] = np.vecdot(space.values(within[chosen]) @ extension, moments).T
        return result

    def squares(
        self, matrices_of: Callable[[Array, Moments], Array], is_wanted: Array | None = None
    ) -> Array:
        """mᵀ Q m for each voxel's moments m, in the solver's units.

        ``matrices_of`` gives the Q of some kinds, as ``VoxelElement.energies`` does. Voxels get 0
        if their kind is not marked as wanted.
        """
        voxels = self.voxels
        result = np.zeros(len(self.voxels))
        is_wanted = np.ones(len(voxels.kinds), dtype=bool) if is_wanted is None else is_wanted
        if is_wanted.any():
            rows = np.where(is_wanted, np.cumsum(is_wanted) - 1, -1).astype(np.int32)
            fields = SimpleNamespace(
                dim=voxels.dim,
                per_face=self.moments.per_face,
                count=len(voxels),
                kind=rows[voxels.kind],
                faces=self.faces.astype(np.int32, copy=False),
            )
            structure = kernels.structure("Voxels", fields, kernels.voxel_module)
            matrices = matrices_of(voxels.kinds[is_wanted], self.moments)
            arguments = structure, matrices, self.on_faces, result
            kernels.call("quadratic_forms", *arguments, within=kernels.voxel_module)
        return result

    def squared_norms(self) -> Array:
        """The squared norms of the energy, the velocity's gradient, the velocity and the pressure.

        The first two include the friction of the slip on a smooth surface.
        """
        energies = self.squares(self.element.energies)
        masses = self.squares(self.element.masses)
        of_drag = self.element.drags[self.voxels.kinds[self.voxels.kind, 0]] @ masses
        squares = np.array([energies.sum(), energies.sum() - of_drag, masses.sum()])
        squares *= self.speed**2 * self.length ** (self.sample.dim - 2)
        squares *= [self.viscosity, 1, self.length**2]
        return np.append(squares, self.sample.voxel.prod() * self.pressure @ self.pressure)


def combined(weights: Sequence[float], parts: Sequence[VoxelValues]) -> VoxelValues:
    """A linear combination of flows on the same voxels."""
    sums = {
        name: weighted_sum(weights, (getattr(part, name) for part in parts))
        for name in ("gradient", "on_faces", "excess")
    }
    return replace(parts[0], **sums)  # type: ignore[arg-type]
