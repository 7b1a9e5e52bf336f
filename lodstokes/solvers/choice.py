"""The choice between the direct and the iterative solver on a mesh. All is collective."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ..discrete.stokes import StokesProblem
from ..flow.mesh_flow import MeshFlow
from ..problem.boundary import Boundary
from ..support.cost import Cost
from ..support.exceptions import InputError, SolverError, one_of, positive_number
from ..support.memory import job_memory
from ..support.parallel import Comm
from ..support.progress import log
from .cost import coarser_remedy
from .direct.cost import direct_cost
from .direct.solver import DirectSolver
from .direct.traces import TraceSystem
from .iterative.cost import iterative_cost, require_numbering
from .iterative.solver import IterativeSolver

METHODS = ("auto", "direct", "iterative")
TOLERANCE = 1e-8
USUAL_LOADS = 10  # For which a solver that is kept chooses its method.

_QUICK = 1.0  # Seconds. Below this, the direct solver's exactness is worth more than any time.


def checked_tolerance(tolerance: float) -> float:
    """A user's tolerance for an iterative solver, if it is one."""
    if positive_number("tolerance", tolerance) > 0.1:
        raise InputError(f"tolerance must be at most 0.1, such as 1e-6, not {tolerance!r}.")
    return float(tolerance)


def method_costs(problem: StokesProblem, tolerance: float = TOLERANCE) -> dict[str, Cost]:
    """The costs of the ``"direct"`` and the ``"iterative"`` method."""
    return {"direct": direct_cost(problem), "iterative": iterative_cost(problem, tolerance)}


def preferred(comm: Comm, costs: dict[str, Cost], loads: int) -> str:
    """The method that is expected to be faster for so many loads, among those that fit."""
    direct = costs["direct"]
    iterative = costs["iterative"]
    if max(direct.memory, iterative.memory) > job_memory(comm):
        return "direct" if direct.memory <= iterative.memory else "iterative"
    return "direct" if direct.seconds < max(_QUICK, loads * iterative.seconds) else "iterative"


def require_method(problem: StokesProblem, costs: dict[str, Cost], method: str) -> None:
    """Announce a method, and refuse it if it cannot fit."""
    cost = costs[method]
    others = [replace(costs[name], job=f"method={name!r}") for name in costs if name != method]
    cost.announce()
    cost.require(problem.mesh.comm, others, partial(coarser_remedy, problem, cost.memory))
    if method == "iterative":
        require_numbering(problem)


class ChosenSolver:
    """The solver of the given method; for ``"auto"``, the one that suits so many ``loads``.

    ``by_mumps`` is as for ``DirectSolver``.

    Attributes:
        problem, tolerance: As given.
        requested: The method that was given.
        method: ``"direct"`` or ``"iterative"``.
        active: The solver of that method.
    """

    active: DirectSolver | IterativeSolver

    def __init__(
        self,
        problem: StokesProblem,
        method: str,
        tolerance: float,
        loads: int,
        by_mumps: bool = False,
    ) -> None:
        self._by_mumps = by_mumps
        method = one_of("method", method, METHODS)
        self.requested = method
        self.problem = problem
        self.tolerance = tolerance
        self._costs = method_costs(problem, tolerance)
        if method == "auto":
            method = preferred(problem.mesh.comm, self._costs, loads)
            log.info("Using the %s solver, as chosen by method='auto'", method)
        self._set_up(method)

    def _set_up(self, method: str) -> None:
        require_method(self.problem, self._costs, method)
        self.method = method
        if method == "direct":
            self.active = DirectSolver(TraceSystem(self.problem), by_mumps=self._by_mumps)
        else:
            self.active = IterativeSolver(self.problem, self.tolerance)

    def updated(self, problem: StokesProblem) -> "ChosenSolver":
        """The solver of the same method for a problem with other coefficients."""
        other = copy.copy(self)
        other.problem = problem
        other.active = self.active.updated(problem)
        return other

    def close(self) -> None:
        """Free PETSc's objects now."""
        if isinstance(self.active, IterativeSolver):
            self.active.destroy()

    def solve(self, force: Any, boundary: Boundary | None = None) -> MeshFlow:
        """The flow for one force, without any preparation for further ones."""
        if isinstance(self.active, DirectSolver):
            return self.active.solve(force, boundary)
        try:
            return self.active.solve(force, boundary)
        except SolverError:
            limit = job_memory(self.problem.mesh.comm)
            if self.requested != "auto" or self._costs["direct"].memory > limit:
                raise
        log.info("The iteration does not converge, so the direct solver takes over")
        self.close()
        self._set_up("direct")
        return self.solve(force, boundary)

    def solve_many(self, forces: list[Any], boundaries: list[Boundary]) -> Sequence[MeshFlow]:
        """The flows for several forces."""
        if isinstance(self.active, DirectSolver) and forces:
            return self.active.solve_many(forces, boundaries)
        return list(map(self.solve, forces, boundaries))
