"""The flow on the fine mesh by MINRES, to a relative error in energy."""

import math
from contextlib import ExitStack
from typing import Any

from petsc4py import PETSc

from ...linalg.ghosted import Vector
from ...linalg.minres import minres
from ...problem.forces import fine_force
from ...problem.stokes import StokesProblem
from ...support.progress import log, phase
from .flow import IteratedFlow
from .preconditioner import Preconditioner
from .system import FineSystem

_SHARE_OF_ITERATION = 0.7  # Of the tolerance. The rest is for the balance of the fluxes.
_MOST_ROUNDS = 4


class IterativeSolver:
    """Sets up the matrices and the multigrids once, for any number of forces. Collective.

    Attributes:
        system: The saddle point system.
        preconditioner: Its preconditioner.
        timings: Seconds spent on each phase, on this rank.
    """

    def __init__(self, problem: StokesProblem, tolerance: float) -> None:
        self.timings: dict[str, float] = {}
        self._tolerance = tolerance
        PETSc.garbage_cleanup(problem.grid.comm)  # Solvers that Python has dropped wait for this.
        with phase("matrices", self.timings):
            self.system = FineSystem(problem)
        with phase("multigrid", self.timings):
            self.preconditioner = Preconditioner(self.system)

    def destroy(self) -> None:
        """Free PETSc's objects now, which on several ranks only a collective call can."""
        self.preconditioner.destroy()
        self.system.destroy()

    def solve(self, force: Any) -> IteratedFlow:
        """The flow for one force."""
        system = self.system
        with phase("load", self.timings):
            on_sides = system.take_force(fine_force(force, system.grid, system.element))
        with ExitStack() as stack:
            x = system.new_vector()
            stack.callback(x.destroy)
            steps, error = self._iterate(x)
            with phase("fields", self.timings):
                flow = IteratedFlow(system.fields(x), on_sides, steps, error)
        log.info("  %d steps for %s unknowns", steps, f"{system.size:,}")
        return flow

    def _iterate(self, x: Vector) -> tuple[int, float]:
        """Solve for ``x``, and return the steps and the estimated relative error in energy.

        MINRES leaves a small divergence, which a flux correction removes. The correction adds to
        the error, so if the sum exceeds the tolerance, MINRES goes on to a smaller goal.
        """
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
