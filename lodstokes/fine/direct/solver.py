"""The direct solver on the fine mesh: a factorization of the whole trace system."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...linalg.mumps import uses_mumps
from ...linalg.saddle.by_cells import CellMatrices, Consumer
from ...linalg.saddle.solver import SaddleSolver, solution_energies
from ...mesh import refinement
from ...mesh.skeleton import grid_skeleton
from ...problem.forces import MOST_DEGREE, CoarseForce, coarse_force
from ...problem.stokes import StokesProblem
from ...support.arrays import Array
from ...support.parallel import everywhere, total
from ...support.progress import one_thread, phase
from .flow import DirectFlow
from .traces import Load, TraceSystem

_ROUNDING = 1e-14  # The net outflow that a coarse cell may keep, against the largest flow.


def free_traces(problem: StokesProblem, solid: Array | None) -> Array:
    """Which trace values of all faces are unknown, (faces, width). Collective.

    A value is fixed by a boundary condition, or to zero by a ``solid`` fine cell beside it.
    """
    grid, layout = problem.grid, problem.layout
    free = problem.boundary.free[:, layout.components]
    if solid is not None:
        cells_beside = refinement.boundary_faces(grid.dim, grid.refinements) // (grid.dim + 1)
        solids_beside = np.zeros((len(free), layout.fine_faces))
        np.add.at(solids_beside, grid.triangulation.cell_faces[grid.cells], solid[:, cells_beside])
        free &= np.repeat(total(grid.comm, solids_beside) == 0, layout.element.per_face, axis=1)
    return free


class DirectSolver:
    """Factorizes once, then solves for any number of forces. Collective.

    ``solid`` marks owned fine cells whose drag is so large that they stand still. Trace values
    that touch them are set to zero, which shrinks the system.

    Attributes:
        saddle: The factorized trace system.
        timings: Seconds spent on each phase, on this rank.
    """

    def __init__(self, system: TraceSystem, solid: Array | None = None) -> None:
        grid, layout, boundary = system.grid, system.layout, system.problem.boundary
        self.system = system
        self.timings = {"trace system": 0.0, "condensation": 0.0}
        self._given = boundary.on(boundary.velocity, slice(None))
        self._given_outflow = grid.triangulation.outflow @ boundary.means[:, 0]
        self._given_load = np.zeros((grid.owned_faces, system.width))
        with phase("trace system", self.timings):
            free = free_traces(system.problem, solid)
            self._free = np.flatnonzero(free)
            numbers = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
            skeleton = grid_skeleton(grid, free.sum(axis=1), numbers[:, layout.fluxes])
            block = CellMatrices(lambda consume: self._eliminate(numbers, consume))
            self.saddle = SaddleSolver(skeleton, block, uses_mumps(grid.comm), _ROUNDING)
        self.timings["trace system"] -= self.timings["condensation"]  # One ran within the other.
        self._given_energy = system.dot(self._given[grid.faces], self._given_load)
        self._given_coupling = everywhere(grid.comm, self._given_load).reshape(-1)[self._free]

    def _eliminate(self, numbers: Array, consume: Consumer) -> None:
        """Pass on each S_K as soon as it is computed, and keep only S times the given velocity."""
        system, grid = self.system, self.system.grid
        cell_faces = grid.triangulation.cell_faces[grid.cells]
        given = system.on_cells(self._given[grid.faces])
        has_given, given_loads = given.any(), np.zeros(given.shape)

        def take(cells: slice, stiffness: Array) -> None:
            consume(numbers[cell_faces[cells]].reshape(stiffness.shape[:2]), stiffness)
            if has_given:
                given_loads[cells] = (stiffness @ given[cells, :, None])[:, :, 0]

        with phase("condensation", self.timings):
            system.hand_over(take)
        self._given_load = system.assemble(given_loads)

    def solve(self, force: Any) -> DirectFlow:
        """The flow for one force, which is condensed at once."""
        with phase("solve", self.timings):
            return self._flows([self.system.load(force)])[0]

    @one_thread()
    def solve_many(self, forces: Sequence[Any]) -> list[DirectFlow]:
        """The flows for several forces. Polynomials on the coarse cells need no fine work."""
        system = self.system
        return self._flows(
            [coarse_force(f, system.grid, MOST_DEGREE) or system.load(f) for f in forces]
        )

    def _flows(self, forces: Sequence[CoarseForce | Load]) -> list[DirectFlow]:
        system = self.system
        loads = [f.trace if isinstance(f, Load) else system.coarse_load(f) for f in forces]
        owned = np.stack(loads, axis=2) - self._given_load[:, :, None]
        right = everywhere(system.grid.comm, owned).reshape(-1, len(forces))[self._free]
        velocities, pressures = self.saddle.solve(right, self._given_outflow)
        energies = self._given_energy + solution_energies(
            velocities, pressures, right, self._given_coupling, self._given_outflow
        )
        flows = []
        for velocity, pressure, force, energy in zip(
            velocities.T, pressures.T, forces, energies, strict=True
        ):
            traces = self._given.copy()
            traces.reshape(-1)[self._free] = velocity
            flows.append(DirectFlow(system, traces, pressure.copy(), force, energy))
        return flows
