"""The solver on the fine mesh."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from typing import Any

import ufl

from ..fine.choice import TOLERANCE, ChosenSolver, checked_tolerance
from ..fine.judge import Judge
from ..problem.forces import check_force
from ..problem.stokes import StokesProblem
from ..support.exceptions import InputError
from .solution import Solution

_USUAL_LOADS = 10  # For which a FineSolver chooses its method.


def check_problem(problem: StokesProblem) -> None:
    """Refuse anything but a problem."""
    if not isinstance(problem, StokesProblem):
        raise InputError(
            f"problem must be a StokesProblem, not {type(problem).__name__}. "
            "Build one with StokesProblem(grid, ...)."
        )


def listed_forces(forces: Iterable[Any]) -> list[Any]:
    """The argument of ``solve_many`` as a list."""
    if not isinstance(forces, Iterable) or isinstance(forces, ufl.core.expr.Expr | Mapping):
        raise InputError("solve_many takes a list of forces. For a single one use solve.")
    return list(forces)


class FineSolver:
    """The solver on the fine mesh, set up once for any number of forces. All is collective.

    It has no multiscale error. With the direct method, a force that is a polynomial on the coarse
    cells, up to degree 3, costs one back-substitution on the coarse faces.

    It has the attributes ``problem``, ``grid`` and ``tolerance``.

    >>> solver = ls.FineSolver(ls.StokesProblem(ls.box((2, 2), 4, periodic="x")))
    >>> [round(12 * flow.flux("xmax"), 1) for flow in solver.solve_many([(1, 0), (2, 0)])]
    [1.0, 2.0]
    >>> solver.method
    'direct'

    Args:
        problem: The problem.
        method: ``"direct"``; ``"iterative"``, whose cost is linear in the fine cells; or
            ``"auto"``, the direct one where that fits and is faster.
        tolerance: The relative energy error at which the iteration stops.
    """

    def __init__(
        self, problem: StokesProblem, method: str = "auto", tolerance: float = TOLERANCE
    ) -> None:
        check_problem(problem)
        self.problem, self.grid = problem, problem.grid
        self.tolerance = checked_tolerance(tolerance)
        self.chosen = ChosenSolver(problem, method, self.tolerance, _USUAL_LOADS)
        self._judge = Judge(problem)

    @property
    def method(self) -> str:
        """``"direct"`` or ``"iterative"``."""
        return self.chosen.method

    @property
    def timings(self) -> dict[str, float]:
        """Seconds spent on each phase, on this rank."""
        return dict(self.chosen.active.timings)

    def solve(self, force: Any = None) -> Solution:
        """The flow for a force: any vector field, or a list of d coefficients."""
        return self.solve_many([force])[0]

    def solve_many(self, forces: Iterable[Any]) -> list[Solution]:
        """The flows for several forces; with the direct method, by one pass through the factors."""
        batch = listed_forces(forces)
        flows = self.chosen.solve_many(batch)
        self._judge.see(flows, batch)
        return [Solution(flow) for flow in flows]


def solve_fine(
    problem: StokesProblem, force: Any = None, method: str = "auto", tolerance: float = TOLERANCE
) -> Solution:
    """The solution on the fine mesh for one force; see :class:`FineSolver`. Collective.

    A constant force in a closed box only builds up a pressure:

    >>> flow = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 2), element="MTW"), force=(0, -1))
    >>> round(flow.norms.l2, 12), round(flow.norms.pressure, 2)
    (0.0, 0.29)
    """
    check_problem(problem)
    check_force(force, problem.grid)
    with closing(ChosenSolver(problem, method, checked_tolerance(tolerance), loads=1)) as solver:
        flow = solver.solve(force)
    Judge(problem).see([flow], [force])
    return Solution(flow)
