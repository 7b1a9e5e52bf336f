"""The solver on the fine mesh."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from typing import Any, Self

import ufl

from ..discrete.stokes import NewData, StokesProblem
from ..flow.judge import Judge
from ..problem.boundary import Boundary
from ..problem.forces import check_force
from ..results.solution import Solution
from ..solvers.choice import TOLERANCE, USUAL_LOADS, ChosenSolver, checked_tolerance
from ..solvers.unsteady.stepper import Stepper
from ..support.exceptions import InputError
from ..support.progress import one_thread
from .evolving import BoundaryInTime, evolved


def check_problem(problem: StokesProblem) -> None:
    """Refuse anything but a problem whose mesh is still where it was."""
    if not isinstance(problem, StokesProblem):
        raise InputError(
            f"problem must be a StokesProblem, not {type(problem).__name__}. "
            "Build one with StokesProblem(grid, ...)."
        )
    problem.grid.require_unmoved()


def listed_forces(forces: Iterable[Any]) -> list[Any]:
    """The argument of ``solve_many`` as a list."""
    if not isinstance(forces, Iterable) or isinstance(forces, ufl.core.expr.Expr | Mapping):
        raise InputError("solve_many takes a list of forces. For a single one use solve.")
    return list(forces)


def listed_boundaries(
    problem: StokesProblem, boundaries: Iterable[NewData] | None, count: int
) -> list[Boundary]:
    """The other argument of ``solve_many``, for so many forces. Collective."""
    problem.grid.require_unmoved(quickly=True)
    if boundaries is None:
        return [problem.boundary] * count
    is_list = isinstance(boundaries, Iterable) and not isinstance(boundaries, Mapping)
    batch = list(boundaries) if is_list else None
    if batch is None or len(batch) != count:
        raise InputError(
            f"boundaries must be a list with one dict, or None, for each of the {count} forces. "
            "For boundary data alone, give None for each force."
        )
    return list(map(problem.boundary_for, batch))


class FineSolver:
    """The solver on the fine mesh, set up once for any forces and boundary data. All is collective.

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
        self._take(ChosenSolver(problem, method, checked_tolerance(tolerance), USUAL_LOADS))

    def _take(self, chosen: ChosenSolver) -> None:
        self.chosen = chosen
        self.problem = chosen.problem
        self.grid = chosen.problem.grid
        self.tolerance = chosen.tolerance
        self._judge = Judge()
        self._stepper = Stepper(chosen.problem, chosen.requested, chosen.tolerance)

    @property
    def method(self) -> str:
        """``"direct"`` or ``"iterative"``."""
        return self.chosen.method

    @property
    def timings(self) -> dict[str, float]:
        """Seconds spent on each phase, on this rank."""
        return dict(self.chosen.active.timings)

    def solve(self, force: Any = None, boundary: NewData = None) -> Solution:
        """The flow for a force: any vector field, or a list of d coefficients.

        ``boundary`` gives some sides new values, each of the kind that the problem gave it.

        >>> ends = {"xmin": ls.Pressure(0), "xmax": ls.Pressure(0)}
        >>> solver = ls.FineSolver(ls.StokesProblem(ls.box((2, 2), 4), boundary=ends))
        >>> round(solver.solve(boundary={"xmin": ls.Pressure(24)}).flux("xmax"), 1)
        2.0
        """
        return self.solve_many([force], [boundary])[0]

    def solve_many(
        self, forces: Iterable[Any], boundaries: Iterable[NewData] | None = None
    ) -> list[Solution]:
        """The flows for several forces, each perhaps with a ``boundary`` of its own.

        With the direct method they take one pass through the factors.
        """
        batch = listed_forces(forces)
        flows = self.chosen.solve_many(
            batch, listed_boundaries(self.problem, boundaries, len(batch))
        )
        self._judge.see(flows)
        return [Solution(flow) for flow in flows]

    def evolve(
        self,
        force: Any,
        dt: float,
        steps: int,
        initial: Any = None,
        boundary: BoundaryInTime = None,
    ) -> Iterator[Solution]:
        """Yield the unsteady flow, as :meth:`LOD.evolve` does, with the ``tolerance`` as accuracy.

        Below a tolerance of 1e-6, as by default, each step is solved on the fine mesh.
        """
        return evolved(self._stepper, self._judge, force, dt, steps, initial, boundary)

    @one_thread()
    def updated(self, viscosity: Any = None, drag: Any = None) -> Self:
        """The solver for other coefficients. It shares all that does not depend on them."""
        other = copy.copy(self)
        FineSolver._take(other, self.chosen.updated(self.problem.changed(viscosity, drag)))
        return other


def solve_fine(
    problem: StokesProblem, force: Any = None, method: str = "auto", tolerance: float = TOLERANCE
) -> Solution:
    """The solution on the fine mesh for one force; see :class:`FineSolver`. Collective.

    A constant force in a closed box only builds up a pressure:

    >>> flow = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 2)), force=(0, -1))
    >>> round(flow.norms.l2, 12), round(flow.norms.pressure, 2)
    (0.0, 0.29)
    """
    check_problem(problem)
    check_force(force, problem.grid)
    with closing(ChosenSolver(problem, method, checked_tolerance(tolerance), loads=1)) as solver:
        flow = solver.solve(force)
    Judge().see([flow])
    return Solution(flow)
