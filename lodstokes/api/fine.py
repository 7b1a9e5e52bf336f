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
    """Solves a problem on its fine mesh, and keeps the set-up for further forces and boundary data.

    All methods are collective. The solver has the attributes ``problem``, ``grid`` and
    ``tolerance``. With the direct method, a force is especially cheap if it is a polynomial of
    degree 3 or less on each coarse cell, and is given as numbers, UFL or a ``Function`` on
    ``grid.coarse``.

    >>> solver = ls.FineSolver(ls.StokesProblem(ls.box((2, 2), 4, periodic="x")))
    >>> [round(12 * flow.flux("xmax"), 1) for flow in solver.solve_many([(1, 0), (2, 0)])]
    [1.0, 2.0]
    >>> solver.method
    'direct'

    Args:
        problem: A ``StokesProblem``.
        method: ``"direct"`` factorizes the system, and is exact to rounding. ``"iterative"`` needs
            time and memory in proportion to the fine cells. ``"auto"`` takes the direct method
            where that fits into the memory and is expected to be faster, or if the iteration fails.
        tolerance: The relative error in the energy norm at which the iteration stops.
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
        """The method in use: ``"direct"`` or ``"iterative"``."""
        return self.chosen.method

    @property
    def timings(self) -> dict[str, float]:
        """Seconds spent on each phase, on this rank."""
        return dict(self.chosen.active.timings)

    def solve(self, force: Any = None, boundary: NewData = None) -> Solution:
        """Return the ``Solution`` for a force. ``StokesProblem`` lists the forms that a force may
        have.

        ``boundary`` is a dict with new values for some sides. Each side must keep its kind of
        condition, and the other sides keep the problem's values.

        >>> ends = {"xmin": ls.Pressure(0), "xmax": ls.Pressure(0)}
        >>> solver = ls.FineSolver(ls.StokesProblem(ls.box((2, 2), 4), boundary=ends))
        >>> round(solver.solve(boundary={"xmin": ls.Pressure(24)}).flux("xmax"), 1)
        2.0
        """
        return self.solve_many([force], [boundary])[0]

    def solve_many(
        self, forces: Iterable[Any], boundaries: Iterable[NewData] | None = None
    ) -> list[Solution]:
        """Return a list of solutions for a list of forces. With the direct method this is faster
        than solving them one by one.

        ``boundaries`` is a list with one ``boundary`` dict, or ``None``, for each force.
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
        """Solve the unsteady equations, and yield a ``Solution`` for each time step.

        The arguments are those of ``LOD.evolve``. If the solver was built with a ``tolerance``
        below 1e-6, as by default, every step is solved on the fine mesh. With a larger one, most
        steps are combinations of a few solved flows, and stay within that tolerance.
        """
        return evolved(self._stepper, self._judge, force, dt, steps, initial, boundary)

    @one_thread()
    def updated(self, viscosity: Any = None, drag: Any = None) -> Self:
        """Return a solver for the same problem with another viscosity or drag.

        The new solver reuses the numbering and the order of elimination, and rescales the element
        matrices. The old solver stays valid.
        """
        other = copy.copy(self)
        FineSolver._take(other, self.chosen.updated(self.problem.changed(viscosity, drag)))
        return other


def solve_fine(
    problem: StokesProblem, force: Any = None, method: str = "auto", tolerance: float = TOLERANCE
) -> Solution:
    """Solve a problem on its fine mesh for one force, and return a ``Solution``. Collective.

    This is ``FineSolver(problem, method, tolerance).solve(force)``. A constant force in a closed
    box moves nothing, and only builds up a pressure:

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
