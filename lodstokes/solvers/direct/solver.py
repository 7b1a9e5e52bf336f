"""The direct solver on the fine mesh: a factorization of the whole trace system."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...discrete.stokes import StokesProblem
from ...linalg.mumps import uses_mumps
from ...linalg.saddle.by_cells import CellMatrices, Consumer
from ...linalg.saddle.rates import RateSolver
from ...linalg.saddle.solver import Analysis, SaddleSolver
from ...mesh.skeleton import skeleton_of_means
from ...problem.boundary import Boundary, BoundaryType
from ...problem.forces import MOST_DEGREE, CoarseForce, coarse_force
from ...support.arrays import Array
from ...support.parallel import everywhere
from ...support.progress import one_thread, phase
from .flow import DirectFlow
from .traces import Load, TraceSystem

_ROUNDING = 1e-14  # The net outflow that a coarse cell may keep, against the largest flow.


def free_traces(problem: StokesProblem) -> Array:
    """Which trace values of all faces no boundary condition fixes, (faces, width)."""
    return problem.boundary.free[:, problem.layout.components]


class Structure:
    """What the direct solver needs of a problem that its coefficients do not change. Collective.

    Attributes:
        free: The places of the unknowns among the trace values of all faces.
        numbers: The unknown of each trace value, or -1, (faces, width).
        analysis: The pressures and the order of elimination.
    """

    def __init__(self, problem: StokesProblem) -> None:
        free = free_traces(problem)
        self.free = np.flatnonzero(free)
        self.numbers = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
        fluxes = self.numbers[:, problem.layout.fluxes]
        self.analysis = Analysis(skeleton_of_means(problem.mesh, free.sum(axis=1), fluxes))


@dataclass(frozen=True, eq=False)
class _Lift:
    """What a boundary's given velocity g does to the system.

    Attributes:
        traces: g on the faces of all ranks.
        load, outflow: S g on the unknowns, and the outflow of each cell.
    """

    traces: Array
    load: Array
    outflow: Array


class DirectSolver:
    """Factorizes once, then solves for any number of forces and boundary data. Collective.

    With ``by_mumps`` the trace system goes to PETSc and MUMPS, whatever the options say.

    Attributes:
        system, structure: As given.
        saddle: The factorized trace system.
        timings: Seconds spent on each phase, on this rank.
    """

    def __init__(
        self, system: TraceSystem, structure: Structure | None = None, by_mumps: bool = False
    ) -> None:
        by_mumps = by_mumps or uses_mumps(system.mesh.comm)
        problem = system.problem
        self.system = system
        self.timings = {"trace system": 0.0, "condensation": 0.0}
        with phase("trace system", self.timings, "Setting up the system on the coarse faces"):
            self.structure = structure = structure or Structure(problem)
            block = CellMatrices(self._eliminate)
            self.saddle = SaddleSolver(structure.analysis, block, by_mumps, _ROUNDING)
            if self.saddle.factors is None:  # Nothing is unknown, but the lifts need their rows.
                self._eliminate(lambda numbers, stiffness: None)
            self._own_lift = self._lift(problem.boundary)
            units = problem.boundary_data.unit_pressures()
            loads = np.reshape(
                list(map(self._pressure_load, units)), (len(units), len(structure.free))
            )
            self._solver = RateSolver(self.saddle, problem.boundary_data.rate_sides, loads.T)
        self.timings["trace system"] -= self.timings["condensation"]  # One ran within the other.

    def updated(self, problem: StokesProblem) -> "DirectSolver":
        """The solver of a problem with other coefficients."""
        return DirectSolver(TraceSystem(problem), self.structure)

    def _eliminate(self, consume: Consumer) -> None:
        """Pass on each S_K as soon as it is computed. Keep only its rows for given velocities."""
        system = self.system
        mesh = self.system.mesh
        width = self.system.width
        cell_faces = mesh.tessellation.cell_faces[mesh.cells]
        cells, sides = np.nonzero(
            system.problem.boundary.types[cell_faces] == BoundaryType.VELOCITY
        )
        self._given_cells = cells
        self._given_faces = cell_faces[cells, sides]
        self._given_rows = np.empty((len(cells), width, mesh.sides * width))

        def take(part: slice, stiffness: Array) -> None:
            consume(
                self.structure.numbers[cell_faces[part]].reshape(stiffness.shape[:2]), stiffness
            )
            start, stop, _ = part.indices(mesh.owned_cells)
            here = slice(*np.searchsorted(cells, [start, stop]))
            by_side = stiffness.reshape(stop - start, mesh.sides, *self._given_rows.shape[1:])
            self._given_rows[here] = by_side[cells[here] - start, sides[here]]

        with phase("condensation", self.timings, "Eliminating the interiors of the coarse cells"):
            system.hand_over(take)

    def _lift(self, boundary: Boundary) -> _Lift:
        system = self.system
        mesh = self.system.mesh
        traces = boundary.on(boundary.velocity, slice(None))
        of_faces = (traces[self._given_faces, None] @ self._given_rows)[:, 0]
        on_cells = np.zeros((mesh.owned_cells, of_faces.shape[1]))
        np.add.at(on_cells, self._given_cells, of_faces)
        load = everywhere(mesh.comm, system.assemble(on_cells)).reshape(-1)
        outflow = mesh.tessellation.outflow @ boundary.means[:, 0]
        return _Lift(traces, load[self.structure.free], outflow)

    def _lift_of(self, boundary: Boundary) -> _Lift:
        own = self.system.problem.boundary
        if boundary is own or not (boundary.velocity.any() or own.velocity.any()):
            return self._own_lift
        return self._lift(boundary)

    def _pressure_load(self, boundary: Boundary) -> Array:
        """The load of a boundary's pressures on the unknowns."""
        load = np.zeros(len(self.structure.free) + 1)  # The last stands for no unknown.
        load[self.structure.numbers[boundary.data_faces].ravel()] = boundary.load.ravel()
        return load[:-1]

    def solve(self, force: Any, boundary: Boundary | None = None) -> DirectFlow:
        """The flow for one force, which is condensed at once."""
        with phase("solve", self.timings, "Solving"):
            return self._flows(
                [self.system.load(force)], [boundary or self.system.problem.boundary]
            )[0]

    @one_thread()
    def solve_many(self, forces: Sequence[Any], boundaries: Sequence[Boundary]) -> list[DirectFlow]:
        """The flows for several forces. Polynomials on the coarse cells need no fine work."""
        system = self.system
        known = [
            coarse_force(f, system.problem.grid, MOST_DEGREE) or system.load(f) for f in forces
        ]
        return self._flows(known, boundaries)

    def _flows(
        self, forces: Sequence[CoarseForce | Load], boundaries: Sequence[Boundary]
    ) -> list[DirectFlow]:
        system = self.system
        free = self.structure.free
        data = self.system.problem.boundary_data
        loads = [f.trace if isinstance(f, Load) else system.coarse_load(f) for f in forces]
        right = everywhere(system.mesh.comm, np.stack(loads, axis=2)).reshape(-1, len(forces))[free]
        lifts = list(map(self._lift_of, boundaries))
        for column, boundary, lift in zip(right.T, boundaries, lifts, strict=True):
            if boundary.drives:
                column += self._pressure_load(boundary) - lift.load
        velocities, pressures, on_sides = self._solver.solve(
            right,
            np.array([lift.outflow for lift in lifts]).T,
            np.array([boundary.rates for boundary in boundaries]).T,
        )
        flows = []
        for index, (force, given, lift) in enumerate(zip(forces, boundaries, lifts, strict=True)):
            velocity = velocities[:, index].copy()
            pressure = pressures[:, index].copy()
            traces = lift.traces.copy()
            traces.reshape(-1)[free] = velocity
            boundary = data.with_pressures(given, on_sides[:, index])
            flows.append(DirectFlow(system, boundary, traces, pressure, force))
        return flows
