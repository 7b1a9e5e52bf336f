"""The resolved solver: the trace system with all its unknowns."""

from typing import Any

import numpy as np

from ..mesh import refinement
from ..support.arrays import Array, require_finite
from ..support.parallel import everywhere
from ..support.progress import phase
from .dissection import Dissection
from .flow import Flow
from .pressures import Pressures
from .traces import TraceSystem

_MOST_CORRECTIONS = 3
_ROUNDING = 2e-14


def free_traces(system: TraceSystem, solid: Array | None) -> Array:
    """Which trace values of all faces are unknown, (faces, trace). Collective."""
    grid = system.grid
    free = system.problem.boundary.free[:, system.layout.components]
    if solid is not None:
        beside = refinement.boundary_faces(grid.dim, grid.refinements).ravel() // (grid.dim + 1)
        touching = system.assemble(
            solid[:, np.repeat(beside, system.layout.element.per_face)].astype(np.float64)
        )
        free &= everywhere(grid.comm, touching == 0)
    return free


class ResolvedSolver:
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
            self._pressures = Pressures(grid.mesh, free[:, system.layout.fluxes].any(axis=1))
            self._factors = Dissection(grid, system.layout, free, self._pressures)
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
        """The flow for one force."""
        system, grid = self.system, self.system.grid
        with phase("solve", self.timings):
            load = system.load(force)
            right = everywhere(grid.comm, load.trace - self._given_load).ravel()
            trace, pressure = self._given.copy(), np.zeros(grid.num_coarse_cells)
            # High contrast leaves a small imbalance of the fluxes, which further solves remove.
            for attempt in range(1 + _MOST_CORRECTIONS):
                outflow = grid.mesh.outflow @ trace[:, system.layout.fluxes].mean(axis=1)
                scale = (np.abs(trace).max(axis=1) * grid.mesh.areas).max()
                if (
                    attempt
                    and np.abs(outflow[self._pressures.hosts >= 0]).max(initial=0)
                    <= _ROUNDING * scale
                ):
                    break
                change = self._factors.solve(np.concatenate([right * (attempt == 0), outflow]))
                require_finite(change)
                trace += change[: trace.size].reshape(trace.shape)
                pressure += change[trace.size :]
            return Flow.from_trace(
                system, trace[grid.faces], self._pressures.centred(pressure), load
            )
