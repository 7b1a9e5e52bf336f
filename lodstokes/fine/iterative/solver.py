"""The flow on the fine mesh by MINRES, to a relative error in energy."""

import math
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from petsc4py import PETSc

from ...linalg.ghosted import Vector
from ...linalg.minres import minres
from ...problem.forces import fine_force
from ...support.arrays import Array
from ...support.parallel import everywhere, total
from ...support.progress import log, phase
from ..direct.traces import TraceSystem
from ..flow import Fields, Flow
from ..sides import side_sums
from .preconditioner import Preconditioner
from .system import FineSystem

_SHARE_OF_ITERATION = 0.7  # Of the tolerance. The rest is for the balance of the fluxes.
_MOST_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Iterated:
    """A flow, the steps that it took, and its estimated relative error in energy."""

    flow: Flow
    steps: int = 0
    error: float = 0.0


class IterativeSolver:
    """Sets up the matrices and the multigrids once, for any number of forces. Collective.

    Attributes:
        system: The saddle point system.
        preconditioner: Its preconditioner.
        timings: Seconds spent on each phase, on this rank.
    """

    def __init__(self, traces: TraceSystem, tolerance: float) -> None:
        self.timings: dict[str, float] = {}
        self._traces, self._tolerance, problem = traces, tolerance, traces.problem
        PETSc.garbage_cleanup(problem.grid.comm)  # Solvers that Python has dropped wait for this.
        with phase("matrices", self.timings):
            self.system = FineSystem(problem)
        with phase("multigrid", self.timings):
            self.preconditioner = Preconditioner(self.system)

    def destroy(self) -> None:
        """Free PETSc's objects now, which on several ranks only a collective call can."""
        self.preconditioner.destroy()
        self.system.destroy()

    def solve(self, force: Any) -> Iterated:
        """The flow for one force."""
        system = self.system
        with phase("load", self.timings):
            on_sides = system.take_force(fine_force(force, system.grid, system.element))
        with ExitStack() as stack:
            x = system.new_vector()
            stack.callback(x.destroy)
            steps, error = self._iterate(x)
            with phase("fields", self.timings):
                flow = self._flow(system.fields(x), on_sides)
        log.info("  %d steps for %s unknowns", steps, f"{system.size:,}")
        return Iterated(flow, steps, error)

    def _iterate(self, x: Vector) -> tuple[int, float]:
        """Iterate, and take away the divergence that is left. That adds to the error, so check."""
        system, steps, goal = self.system, 0, _SHARE_OF_ITERATION * self._tolerance
        for _ in range(_MOST_ROUNDS):
            with phase("iteration", self.timings):
                outcome = minres(system, self.preconditioner, x, goal, "flow", guarded=True)
            steps += outcome.steps
            if outcome.at_rest:
                return steps, 0.0
            with phase("balance of fluxes", self.timings):
                change = system.new_vector()
                self.preconditioner.balancing_flow(system.inflows(x), change)
                added = math.sqrt(system.energy(change) / outcome.energy)
                error = math.hypot(outcome.error, added)
                if error <= self._tolerance:
                    x.vec.axpy(1.0, change.vec)
                change.destroy()
            if error <= self._tolerance:
                return steps, error
            goal = _SHARE_OF_ITERATION * outcome.error * self._tolerance / error
        return steps, outcome.error  # Its divergence is within the tolerance without the balance.

    def _flow(self, fields: Fields, on_sides: Array) -> Flow:
        """Add what every rank knows of a flow: its means on coarse faces and coarse cells."""
        problem, grid = self.system.problem, self.system.grid
        matrices, dim = problem.matrices, grid.dim
        means = np.zeros((len(grid.triangulation.face_cells), dim))
        for cells in self.system.chunks:
            fluxes = matrices.apply(matrices.to_fluxes, cells, fields.velocity[cells])
            rotation = matrices.rotation(cells)[:, :, :dim, :dim]
            sums = np.linalg.solve(rotation, side_sums(problem.layout, fluxes)[..., None])[..., 0]
            is_first = grid.triangulation.is_first[grid.cells][cells]
            means[grid.triangulation.cell_faces[grid.cells][cells][is_first]] = (
                sums[is_first] / grid.fine_per_face
            )
        level = everywhere(grid.comm, fields.pressure.mean(axis=1))
        centred = self.system.coarse_pressures.centred(level)
        fields.pressure[:] += (centred - level)[grid.cells, None]
        return Flow.from_fields(self._traces, fields, total(grid.comm, means), on_sides)
