"""A flow of the voxel element, and what is read off it: values, fluxes and norms."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...elements.voxel.space import LocalSpace
from ...mesh.box import AXES
from ...mesh.coarse import Side
from ...problem.stokes import StokesProblem
from ...samples import meshing
from ...samples.sample import Sample
from ...support.arrays import Array, chunks
from ...support.exceptions import InputError, one_of
from ...support.parallel import Comm, total
from ..fields import Cells, Fields
from ..flow import Flow
from ..norms import Norms
from . import cost, transfer
from .values import VoxelValues

_ON_SIDE = 1e-9  # Of the sample's size. A point this far beyond a side still counts as inside.


class VoxelFlow(Flow):
    """A flow that answers from the voxels' own unknowns.

    Only ``problem``, ``fields`` and ``coarse_pressure`` need simplices. They are built on first
    use, and hold the flow's interpolant in the element MTW.

    Args:
        values: The unknowns.
        iterations: The steps of MINRES.
        error: The relative energy error that they left.
        error_of_k: The estimated relative error of the permeability, if there is one.
    """

    def __init__(
        self, values: VoxelValues, iterations: int, error: float, error_of_k: float | None
    ) -> None:
        self.values, self.iterations, self._error = values, iterations, error
        self.error_of_k = error_of_k

    @property
    def comm(self) -> Comm:
        return self.values.voxels.comm

    @property
    def dim(self) -> int:
        return self.values.sample.dim

    @property
    def description(self) -> str:
        return f"along {AXES[self.values.axis]}, on {self.values.voxels.offsets[-1]} voxels"

    @cached_property
    def problem(self) -> StokesProblem:  # type: ignore[override]
        """The same problem on simplices, with the solid as a large drag."""
        values = self.values
        drag = meshing.solid_drag(values.sample, values.viscosity, meshing.RESOLVED_DRAG)
        with cost.advising("Write a .vti file, or use probe, which need no mesh."):
            return meshing.stokes_problem(
                values.sample, values.axis, values.viscosity, drag, self.comm, element="MTW"
            )

    @cached_property
    def fields(self) -> Fields:
        return transfer.on_simplices(self.values, self.problem)

    @cached_property
    def coarse_pressure(self) -> Array:  # type: ignore[override]
        """The mean pressure on the coarse cells of :attr:`problem`."""
        return self.fields.coarse_pressure()

    def flux(self, side: Side) -> float:
        """The outward flux through one of the sides ``"xmin"`` ... ``"zmax"``."""
        values, sample = self.values, self.values.sample
        sides = [name + end for name in AXES[: self.dim] for end in ("min", "max")]
        face = sides.index(one_of("side", side, sides))
        axis, is_upper = divmod(face, 2)
        layer = values.voxels.places // sample.counts[:axis].prod() % sample.counts[axis]
        last_layer, outward = (sample.counts[axis] - 1, 1) if is_upper else (0, -1)
        normal_means = values.on_faces[values.faces[layer == last_layer, face], axis]
        area = sample.voxel.prod() / sample.voxel[axis]
        return float(total(self.comm, outward * values.speed * area * normal_means.sum()))

    def force_on(self, side: Side) -> Array:
        """Refused: the voxel element has no unknowns on a wall, and so no residual there."""
        raise InputError("The voxel element gives no forces on sides. Use element='MTW' for them.")

    def mean_velocity(self) -> Array:
        sums = self.values.normal_means.mean(axis=2).sum(axis=0)
        return total(self.comm, sums) / self.values.sample.phases.size

    def max_divergence(self) -> float:
        divergence = np.diff(self.values.normal_means)[:, :, 0] @ (1 / self.values.sample.voxel)
        return float(max(self.comm.allgather(np.abs(divergence).max(initial=0.0))))

    def estimate_error(self) -> float:
        return self._error

    def discretization_error(self) -> float:
        """k is the flow's dissipation, so its error is the square of that in the energy norm."""
        if self.error_of_k is None:
            raise InputError("The accuracy 'draft' has no error estimate. Use accuracy='standard'.")
        return math.sqrt(self.error_of_k)

    def cells(self) -> Cells:
        return transfer.voxel_cells(self.values)

    def voxel_means(self, sample: Sample) -> tuple[Array, Array]:
        values = self.values
        velocity = values.normal_means.mean(axis=2)
        return values.voxels.places, np.column_stack([velocity, values.pressure])

    def _by_kind(self, rows: Array) -> Iterator[tuple[Array, LocalSpace, Array]]:
        """Sort some owned voxels by their kind.

        For each kind this yields where its voxels stand in ``rows``, their local space, and the
        extension that maps their moments to its coefficients.
        """
        voxels, element = self.values.voxels, self.values.element
        order = np.argsort(voxels.kind[rows], kind="stable")
        present, starts = np.unique(voxels.kind[rows][order], return_index=True)
        for kind, members in zip(voxels.kinds[present], np.split(order, starts[1:]), strict=False):
            extension = element.local_flow(kind, self.values.moments).extension
            yield members, element.space(int(kind[0])), extension

    def at(self, points: Array) -> tuple[Array, Array]:
        """The velocity and the pressure at points. Both are 0 where nothing flows."""
        values, sample = self.values, self.values.sample
        indices, within = sample.locate(points)
        rows, pressure = values.rows_of(indices), values.pressure
        here = np.flatnonzero(rows >= 0)
        result = np.zeros((len(points), self.dim + 1))
        result[here, -1] = pressure[rows[here]]
        for members, space, extension in self._by_kind(rows[here]):
            for part in chunks(len(members), extension.shape[1]):
                chosen = here[members[part]]
                moments = values.face_moments(rows[chosen]).reshape(len(chosen), -1)
                result[chosen, :-1] = np.vecdot(space.values(within[chosen]) @ extension, moments).T
        result = total(self.comm, result)
        from_centre = np.abs(points / (sample.voxel * sample.counts) - 0.5)
        result[(from_centre > 0.5 + _ON_SIDE).any(axis=1)] = np.nan
        return result[:, :-1], result[:, -1]

    def norms(self) -> Norms:
        """The norms over the pores. Each voxel is a coarse cell of this element."""
        values, squares = self.values, np.zeros(3)
        for members, space, extension in self._by_kind(np.arange(len(values.voxels))):
            moments = values.face_moments(members).reshape(len(members), -1)
            products = moments.T @ moments
            for index, form in enumerate((space.energy, space.viscous, space.mass)):
                squares[index] += np.vdot(products, (extension.mT @ form @ extension).sum(axis=0))
        squares *= values.length ** (self.dim - 2) * np.array(
            [values.viscosity, 1, values.length**2]
        )
        pressure = values.sample.voxel.prod() * values.pressure @ values.pressure
        squares = total(self.comm, np.array([*squares, pressure, pressure]))
        return Norms(*np.sqrt(np.maximum(squares, 0)).tolist())
