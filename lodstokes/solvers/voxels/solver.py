"""The flow through a sample by the voxel element, with its permeability and the error of that."""

from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...elements.forms import in_turn
from ...elements.voxel.moments import Moments
from ...elements.voxel.space import local_forms
from ...linalg import kernels
from ...linalg.ghosted import Vector
from ...linalg.minres import Outcome, Stalled, minres
from ...samples.sample import Sample
from ...support.arrays import Array, chunks
from ...support.memory import release_freed_memory, zeros
from ...support.parallel import Comm, together, total
from ...support.progress import log, phase
from .flow import FlowOnVoxels, VoxelFlow
from .numbering import NONE, number_faces, share_voxels
from .precision import allows_single, residual_for, residual_for_open_pores
from .preconditioner import Multigrids, VoxelPreconditioner
from .system import VoxelSystem
from .values import VoxelValues
from .walls import Walls, wall_sums, walls_of
from .window import element_of

# On real rock, k of the next lower accuracy differs by 1.5 to 2.4 times the true error. Two thirds
# of that difference are never too little there.
_SHARE_OF_DIFFERENCE = 2 / 3
_LOWER_TOLERANCE = 3.0  # Times the tolerance: the lower accuracy only starts and judges the other.
_GUESS, _MOST_STEPS_OF_GUESS = 1e-2, 8  # Each such step costs a sixth of one of MINRES.
# The share of the divergence that the flux correction may leave. A rough flow serves only for k:
# it is not kept, and its tolerance is loose.
_BALANCE = 1e-8
_ROUGH_BALANCE = 0.1
_LEAST_ROUGH_TOLERANCE = 1e-2


@dataclass(frozen=True, eq=False)
class Measurement:
    """What one solve tells.

    Attributes:
        flow: The flow.
        walls: What the shear on the walls says of k.
        element_error: The relative error of k that a lower accuracy shows, if there is one.
        multiscale_error: The relative error of k that the multiscale method adds.
    """

    flow: FlowOnVoxels
    walls: Walls
    element_error: float | None
    multiscale_error: float = 0.0


def _compile(dim: int) -> None:
    local_forms(dim)
    kernels.voxel_module()
    for dtype in (np.float32, np.float64):
        kernels.iterative_module(np.dtype(dtype))


class VoxelSolver:
    """Solves on the voxels of the flow along ``axis``; in a periodic sample, along any axis.

    Use it in a ``with`` block, which frees PETSc's objects. All methods are collective.

    Attributes:
        kinds: The number of kinds of voxels, summed over the ranks.
    """

    def __init__(self, sample: Sample, axis: int, comm: Comm, timings: dict[str, float]) -> None:
        self._sample = sample
        self._timings = timings
        self._element = element_of(sample)
        with phase("voxels", timings, "Numbering the pore voxels"):
            in_turn(comm, lambda: _compile(sample.dim))
            self._voxels = share_voxels(sample, axis, comm)
            self._faces = number_faces(self._voxels)
            self.kinds: int = comm.allreduce(len(self._voxels.kinds))
            release_freed_memory()
        with phase("multigrid", timings, "Setting up the multigrid preconditioner"):
            self._multigrids = Multigrids(self._voxels, self._element)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._multigrids.destroy()

    def measure(
        self, axis: int, accuracy: str, tolerance: float, viscosity: float, keep: bool
    ) -> Measurement:
        """Solve at the next lower accuracy, and from there at the one asked for."""
        moments = Moments(self._sample.dim, accuracy)
        start = None
        lower = None
        tolerance = residual_for(self._sample, tolerance)
        with ExitStack() as stack:
            if moments.lower:
                system, x = self._system(moments.lower, axis, None, stack)
                lower = self._iterate(system, x, _LOWER_TOLERANCE * tolerance).energy
                start = [system.pressures(x), system.velocities(x)]
                del system, x
        with ExitStack() as stack:
            system, x = self._system(moments, axis, start, stack)
            del start
            outcome = self._without_eddies(system, x, tolerance)
            with phase("balance of fluxes", self._timings, "Balancing the fluxes"):
                is_rough = tolerance >= _LEAST_ROUGH_TOLERANCE and not keep
                self._balance(system, x, _ROUGH_BALANCE if is_rough else _BALANCE)
                # The energy is exact to second order in the iteration's error, and the flux only
                # to first order. For the exact flow the two are equal, so scale it to make them so.
                system.velocities(x)[:] *= outcome.energy / system.work(x)
                integrals = np.array([system.integral(x, along) for along in range(system.dim)])
            values = VoxelValues(
                self._sample,
                axis,
                np.eye(self._sample.dim)[axis],
                self._voxels,
                self._faces.of_voxel,
                self._element,
                moments,
                system.velocities(x),
                self._centred(system.pressures(x)),
                viscosity,
            )
        with phase("walls", self._timings, "Estimating the error of k"):
            with together(self._voxels.comm):
                sums = wall_sums(values)
            walls = walls_of(self._sample, total(self._voxels.comm, sums), outcome.energy)
        error = None if lower is None else _SHARE_OF_DIFFERENCE * abs(lower / outcome.energy - 1)
        volume = self._sample.inside * self._element.volume
        column = integrals / volume * self._sample.voxel.min() ** 2
        # The error is at most the residual over the least eigenvalue.
        bound = outcome.error / outcome.least_eigenvalue
        return Measurement(VoxelFlow(values, column, outcome.steps, bound), walls, error)

    def _centred(self, pressures: Array) -> Array:
        """Pressures with the mean zero in each region, if the sample is periodic."""
        if not self._sample.periodic:
            return pressures
        paths = self._sample.paths
        region = paths.regions.take(self._voxels.places)
        sums = total(self._voxels.comm, np.bincount(region, pressures, len(paths.sizes)))
        return pressures - sums[region] / paths.sizes[region]

    def _system(
        self, moments: Moments, axis: int, start: list[Array] | None, stack: ExitStack
    ) -> tuple[VoxelSystem, Vector]:
        """The system, and a first guess: the pressures and moments of a lower accuracy, or else
        Darcy's pressures."""
        with phase(f"{moments.accuracy} element", self._timings, "Computing the voxel matrices"):
            system = VoxelSystem(self._voxels, self._faces, self._element, moments, axis)
            x = stack.enter_context(closing(system)).new_vector()
            if start:
                system.pressures(x)[:] = start[0]
                system.velocities(x)[:, : start[1].shape[1]] = start[1]
                system.complete(x, start[1].shape[1])
            else:
                system.pressures(x)[:] = self._darcy_pressures(axis)
        return system, x

    def _darcy_pressures(self, axis: int) -> Array:
        """Roughly, the pressures with which the force drives a Darcy flow without divergence."""
        darcy = self._multigrids.pressure.darcy
        faces = slice(2 * axis, 2 * axis + 2)
        # The force acts like a drop of pressure from centre to centre, or to an opening.
        drops = np.where(darcy.across[:, faces] == NONE, 0.5, 1) * self._element.spacing[axis]
        inflow, outflow = (darcy.weights[:, faces] * drops).T
        return darcy.solve(darcy.unit * (inflow - outflow), _GUESS, _MOST_STEPS_OF_GUESS)

    def _iterate(self, system: VoxelSystem, x: Vector, tolerance: float) -> Outcome:
        name = f"{system.moments.accuracy} flow"
        outcome = None
        with (
            phase(name, self._timings, "Iterating"),
            closing(VoxelPreconditioner(system, self._multigrids)) as block,
        ):
            if allows_single(self._sample, tolerance, self._multigrids.best_conductivity):
                with suppress(Stalled):  # Then double precision goes on from there.
                    outcome = minres(system, block, x, tolerance, name, dtype=np.float32)
            outcome = outcome or minres(system, block, x, tolerance, name)
        log.info(
            "  %d iterations for %s unknowns", outcome.steps, f"{x.comm.allreduce(len(x.owned)):,}"
        )
        return outcome

    def _without_eddies(self, system: VoxelSystem, x: Vector, tolerance: float) -> Outcome:
        """Iterate; and go on if the flow turns out to be far slower than open pores would allow."""
        outcome = self._iterate(system, x, tolerance)
        volume = self._voxels.comm.allreduce(len(self._voxels)) * self._element.volume
        contrast = self._multigrids.best_conductivity / (outcome.energy / volume)
        if outcome.error <= (tightened := residual_for_open_pores(tolerance, contrast)):
            return outcome
        further = self._iterate(system, x, tightened)
        return replace(further, steps=outcome.steps + further.steps)

    def _balance(self, system: VoxelSystem, x: Vector, reduction: float) -> None:
        """Take away the divergence that the iteration left, by subtracting a Darcy flow."""
        x.fetch_ghosts()
        outward = np.tile([-1.0, 1.0], system.dim) * self._element.areas
        velocities = system.velocities(x).reshape(-1)
        normals = np.arange(2 * system.dim) // 2
        parts = list(chunks(system.count, 2 * system.dim))
        normal_means = zeros(*system.faces.shape)
        for part in parts:
            normal_means[part] = velocities.take(system.per_face * system.faces[part] + normals)
        darcy = self._multigrids.pressure.darcy
        outflows = darcy.pressure_drops(normal_means @ outward, reduction)
        outflows *= darcy.weights
        outflows *= darcy.unit / outward
        normal_means -= outflows
        for part in parts:
            velocities[system.per_face * system.faces[part] + normals] = normal_means[part]
