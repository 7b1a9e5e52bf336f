"""The resolved solver."""

from typing import Any

from ..fine.cost import require_resolved
from ..fine.drag import drag_error, may_fail, warn_of_drag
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


def solve_fine(problem: StokesProblem, force: Any = None) -> Solution:
    """The solution on the fine mesh, by a direct method. Collective.

    For one force this is the cheapest way to a solution, and it has no multiscale error.
    """
    check_problem(problem)
    check_force(force, problem.grid)
    system = TraceSystem(problem)
    require_resolved(system)
    solution = resolved_solution(ResolvedSolver(system), force)
    if may_fail(problem):
        warn_of_drag(problem, drag_error(solution._flow))
    return solution
