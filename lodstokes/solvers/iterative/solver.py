"""The flow on the fine mesh by MINRES, to a relative error in energy."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from petsc4py import PETSc

from ...discrete.loads import force_loads
from ...discrete.stokes import StokesProblem
from ...elements.forms import in_turn
from ...flow.field_flow import FieldFlow
from ...linalg import kernels
from ...linalg.ghosted import Vector
from ...linalg.minres import Stalled, minres
from ...problem.boundary import Boundary
from ...support.arrays import Array
from ...support.progress import log, phase
from .preconditioner import Preconditioner
from .rates import RateFlows
from .system import FineSystem
from .tuning import tuning_for

_ROOM = 0.8  # A further round aims at this share of the tolerance.
_MOST_ROUNDS = 4
_AT_REST = 1e-11  # What rounding leaves of a flow that is cancelled.


class IterativeSolver:
    """Sets up the matrices and the multigrids once, for any forces and boundary data. Collective.

    Attributes:
        system: The saddle point system.
        preconditioner: Its preconditioner.
        timings: Seconds spent on each phase, on this rank.
    """

    def __init__(
        self, problem: StokesProblem, tolerance: float, earlier: FineSystem | None = None
    ) -> None:
        self.timings: dict[str, float] = {}
        self._tolerance = tolerance
        PETSc.garbage_cleanup(problem.mesh.comm)  # Solvers that Python has dropped wait for this.
        in_turn(problem.mesh.comm, lambda: kernels.iterative_module(np.dtype(float)))
        with phase("matrices", self.timings, "Computing the element matrices"):
            self.system = FineSystem(problem, earlier)
        with phase("multigrid", self.timings, "Setting up the multigrid preconditioner"):
            self.preconditioner = Preconditioner(self.system)

    def updated(self, problem: StokesProblem) -> "IterativeSolver":
        """The solver of a problem with other coefficients."""
        return IterativeSolver(problem, self._tolerance, self.system)

    @cached_property
    def _rate_flows(self) -> RateFlows:
        return RateFlows(self.system, self._iterate)

    def destroy(self) -> None:
        """Free PETSc's objects now, which on several ranks only a collective call can."""
        self.preconditioner.destroy()
        self.system.destroy()

    def solve(self, force: Any, boundary: Boundary | None = None) -> FieldFlow:
        """The flow for one force."""
        system = self.system
        boundary = boundary or self.system.problem.boundary
        rate_flows = self._rate_flows if len(boundary.rates) else None
        with phase("load", self.timings, "Integrating the force"):
            on_sides = system.take_load(force_loads(system.problem, force), boundary)
        x = system.new_vector()
        steps, error = self._iterate(x)
        if rate_flows is not None:
            pressures, more, error = self._meet_rates(x, rate_flows, boundary.rates)
            steps += more
            boundary = system.problem.boundary_data.with_pressures(boundary, pressures)
        with phase("fields", self.timings, "Computing the velocity and the pressure"):
            flow = FieldFlow(system.fields(x, boundary), on_sides, steps, error)
        log.info("  %d iterations for %s unknowns", steps, f"{system.size:,}")
        return flow

    def _meet_rates(
        self, x: Vector, rate_flows: RateFlows, rates: Array
    ) -> tuple[Array, int, float]:
        """Give a solved flow its rates. Returns the sides' pressures, the steps and the error.

        The flows that are added may cancel most of x, but not its error. So their sum is iterated
        again, and the last change is then too small to matter.
        """
        energy_before = self.system.energy(x)
        pressures = rate_flows.meet(x, rates)
        try:
            steps, error = self._iterate(x)
        except Stalled:  # So it must be if they cancel all of x, as under gravity in a closed pipe.
            pressures = pressures + rate_flows.meet(x, rates)
            if self.system.energy(x) > _AT_REST**2 * energy_before:
                raise
            return pressures, 0, 0.0
        return pressures + rate_flows.meet(x, rates), steps, error

    def _iterate(self, x: Vector) -> tuple[int, float]:
        """Solve for ``x``, and return the steps and the estimated relative error in energy.

        MINRES leaves a small divergence, which a flux correction removes. The correction adds to
        the error, so if the sum exceeds the tolerance, MINRES goes on to a smaller goal.
        """
        system = self.system
        share = tuning_for(self.system).share
        steps = 0
        goal = share * self._tolerance
        least = 1.0
        for _ in range(_MOST_ROUNDS):
            with phase("iteration", self.timings, "Iterating"):
                outcome = minres(
                    system,
                    self.preconditioner,
                    x,
                    goal,
                    "flow",
                    least,
                    system.precision,
                    acceptable=self._tolerance,
                )
            steps = steps + outcome.steps
            least = outcome.least_eigenvalue
            if outcome.at_rest:
                return steps, 0.0
            with phase("balance of fluxes", self.timings, "Balancing the fluxes"):
                change = system.new_vector()
                self.preconditioner.balancing_flow(system.inflows(x), change)
                added = math.sqrt(system.energy(change) / outcome.energy)
                error = math.hypot(outcome.error, added)
                if error <= self._tolerance:
                    change.add_to(x, 1.0)
            if error <= self._tolerance:
                return steps, error
            goal = _ROOM * outcome.error * self._tolerance / error
        return steps, outcome.error  # Its divergence is within the tolerance without the balance.
