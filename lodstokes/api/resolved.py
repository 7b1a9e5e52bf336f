"""The resolved solver."""

from collections.abc import Iterable, Mapping
from typing import Any

import ufl

from ..fine.cost import require_resolved
from ..fine.drag import drag_error, may_fail, warn_of_drag
from ..fine.flow import Flow
from ..fine.resolved import ResolvedSolver
from ..fine.traces import TraceSystem
from ..problem.forces import check_force
from ..problem.stokes import StokesProblem
from ..support.exceptions import InputError
from .solution import Solution


def check_problem(problem: StokesProblem) -> None:
    """Refuse anything but a problem."""
    if not isinstance(problem, StokesProblem):
        raise InputError(
            f"problem must be a StokesProblem, not {type(problem).__name__}. "
            "Build one with StokesProblem(grid, ...)."
        )


def resolved_solution(solver: ResolvedSolver, force: Any) -> Solution:
    """The fine solution, whose error against itself is zero."""
    return Solution(solver.solve(force), lambda _: 0.0)


def listed_forces(forces: Iterable[Any]) -> list[Any]:
    """The argument of ``solve_many`` as a list."""
    if not isinstance(forces, Iterable) or isinstance(forces, ufl.core.expr.Expr | Mapping):
        raise InputError("solve_many takes a list of forces. For a single one use solve.")
    return list(forces)


class FineSolver:
    """The solver on the fine mesh, set up once for any number of forces. All is collective.

    It has no multiscale error. A force that is a polynomial on the coarse cells, up to degree 3,
    costs one back-substitution on the coarse faces, and so do its fluxes and its mean.
    """

    def __init__(self, problem: StokesProblem) -> None:
        check_problem(problem)
        system = TraceSystem(problem)
        require_resolved(system)
        self.problem, self.grid = problem, problem.grid
        self._solver = ResolvedSolver(system)
        self._drag_unchecked = may_fail(problem)

    @property
    def timings(self) -> dict[str, float]:
        """Seconds spent on each phase of the set-up, on this rank."""
        return dict(self._solver.timings)

    def solve(self, force: Any = None) -> Solution:
        """The flow for a force: any vector field, or a list of d coefficients."""
        return self.solve_many([force])[0]

    def solve_many(self, forces: Iterable[Any]) -> list[Solution]:
        """The flows for several forces, by one pass through the factors."""
        batch = listed_forces(forces)
        return list(map(self._solution, self._solver.solve_many(batch))) if batch else []

    def _solution(self, flow: Flow) -> Solution:
        """The first flow that moves is checked for a drag that the element cannot carry."""
        if self._drag_unchecked and flow.means.any():
            self._drag_unchecked = False
            warn_of_drag(self.problem, drag_error(flow))
        return Solution(flow, lambda _: 0.0)


def solve_fine(problem: StokesProblem, force: Any = None) -> Solution:
    """The solution on the fine mesh for one force; see :class:`FineSolver`. Collective."""
    check_problem(problem)
    check_force(force, problem.grid)
    solver = FineSolver(problem)
    return solver._solution(solver._solver.solve(force))
