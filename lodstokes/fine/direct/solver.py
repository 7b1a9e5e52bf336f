"""The direct resolved solver: the trace system with all its unknowns."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ...linalg.balance import solve_balanced
from ...linalg.mumps import uses_mumps
from ...mesh import refinement
from ...problem.forces import MOST_DEGREE, CoarseForce, coarse_force
from ...support.arrays import Array
from ...support.parallel import everywhere, total
from ...support.progress import one_thread, phase
from ..flow import Flow
from ..pressures import Pressures
from .distributed import DistributedFactors
from .factors import TraceFactors
from .traces import Load, TraceSystem

_ROUNDING = 2e-14


def free_traces(system: TraceSystem, solid: Array | None) -> Array:
    """Which trace values of all faces are unknown, (faces, trace). Collective."""
    grid, layout = system.grid, system.layout
    free = system.problem.boundary.free[:, layout.components]
    if solid is not None:
        beside = refinement.boundary_faces(grid.dim, grid.refinements).ravel() // (grid.dim + 1)
        touching = solid[:, np.repeat(beside, layout.element.per_face)].astype(np.float64)
        free &= everywhere(grid.comm, system.assemble(touching) == 0)
    return free


class DirectSolver:
    """Factorizes once, then solves for any number of forces. Collective.

    ``solid`` marks owned fine cells whose drag is so large that they stand still. Trace values
    that touch them are set to zero, which shrinks the system.
    """

    def __init__(self, system: TraceSystem, solid: Array | None = None) -> None:
        grid, boundary = system.grid, system.problem.boundary
        self.timings: dict[str, float] = {}
        self.system = system
        self._given = boundary.on(boundary.velocity, slice(None))
        with phase("trace system", self.timings):
            free = free_traces(system, solid)
            self._pressures = Pressures(
                grid.triangulation, free[:, system.layout.fluxes].any(axis=1)
            )
            kind = DistributedFactors if free.any() and uses_mumps(grid.comm) else TraceFactors
            self._factors = kind(grid, system.layout, free, self._pressures)
        with phase("condensation", self.timings):
            given = system.on_cells(self._given[grid.faces])
            moving, reactions = given.any(), np.zeros(given.shape)

            def take(cells: slice, stiffness: Array) -> None:
                self._factors.add(cells, stiffness)
                if moving:
                    reactions[cells] = (stiffness @ given[cells, :, None])[:, :, 0]

            system.hand_over(take)
            self._given_load = system.assemble(reactions)
        with phase("trace system", self.timings):
            self._factors.factorize()

    def solve(self, force: Any) -> Flow:
        """The flow for one force, which is condensed at once."""
        with phase("solve", self.timings):
            return self._flows([self.system.load(force)])[0]

    def solve_many(self, forces: Sequence[Any]) -> list[Flow]:
        """The flows for several forces. Polynomials on the coarse cells need no fine work."""
        system = self.system
        with one_thread():
            return self._flows(
                [
                    coarse_force(force, system.grid, MOST_DEGREE) or system.load(force)
                    for force in forces
                ]
            )

    def _flows(self, forces: Sequence[CoarseForce | Load]) -> list[Flow]:
        system, grid = self.system, self.system.grid
        loads = [f.trace if isinstance(f, Load) else system.coarse_load(f) for f in forces]
        right = everywhere(grid.comm, np.stack(loads, axis=2) - self._given_load[:, :, None])
        traces, pressures = self._solve(right)
        pressures = self._pressures.centred(pressures)
        return [
            self._flow(traces[:, :, index], pressures[:, index].copy(), force)
            for index, force in enumerate(forces)
        ]

    def _solve(self, loads: Array) -> tuple[Array, Array]:
        """The traces (faces, trace, k) and the pressures (cells, k) for loads on all faces."""
        triangulation, fluxes = self.system.grid.triangulation, self.system.layout.fluxes
        given, has_pressure = self._given[:, :, None], self._pressures.hosts[:, None] >= 0

        def solve(right: Array | float, outflow: Array) -> tuple[Array, Array]:
            momentum = np.broadcast_to(right, loads.shape).reshape(-1, loads.shape[2])
            solved = self._factors.solve(np.concatenate([momentum, outflow]))
            return solved[: len(momentum)].reshape(loads.shape), solved[len(momentum) :]

        def imbalance(unknown: Array) -> tuple[Array, Array]:
            traces = unknown + given
            largest_flux = (np.abs(traces).max(axis=1) * triangulation.areas[:, None]).max(axis=0)
            outflow = triangulation.outflow @ traces[:, fluxes].mean(axis=1)
            return outflow * has_pressure, _ROUNDING * largest_flux

        of_given = (triangulation.outflow @ given[:, fluxes].mean(axis=1)).repeat(
            loads.shape[2], axis=1
        )
        unknown, pressures = solve_balanced(solve, imbalance, loads, of_given)
        return unknown + given, pressures

    def _flow(self, traces: Array, pressure: Array, force: CoarseForce | Load) -> Flow:
        system, grid = self.system, self.system.grid
        trace, means = traces[grid.faces].copy(), system.layout.means(traces)
        if isinstance(force, Load):
            return Flow(system, means, pressure, lambda: trace, lambda: force)

        def integral() -> Array:
            loads, own = system.polynomial_loads(force.degree), force.columns(grid, force.degree)
            extended = np.einsum("kt,ktd->d", system.on_cells(trace), loads.integrals)
            return total(grid.comm, extended + np.einsum("kdh,kh->d", loads.bubble_integrals, own))

        load = cache(partial(system.load, force))
        return Flow(system, means, pressure, lambda: trace, load, make_integral=integral)
