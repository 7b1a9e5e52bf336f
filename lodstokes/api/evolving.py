"""The arguments of ``evolve``, for ``LOD`` and ``FineSolver`` alike. Everything is collective."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import ufl

from ..fine.judge import Judge
from ..fine.norms import widened
from ..fine.simplex_flow import SimplexFlow
from ..problem.boundary import Boundary
from ..problem.conditions import Slip
from ..problem.loads import LocalVelocity
from ..problem.stokes import NewData, StokesProblem
from ..problem.watching import Watch, variables_in
from ..support.exceptions import InputError
from .solution import Solution

BoundaryInTime = Callable[[float], NewData] | NewData


class Schedule:
    """A user's force and boundary at each time. It follows their ``Constant``s and ``Function``s.

    ``sample`` turns a force and its name into what the solver takes.
    """

    def __init__(
        self,
        problem: StokesProblem,
        force: Any,
        boundary: BoundaryInTime,
        sample: Callable[[Any, str], Any],
    ) -> None:
        if not (callable(boundary) or isinstance(boundary, Mapping | Boundary | None)):
            raise InputError(
                "boundary must be a function of the time that returns a dict, such as "
                "lambda t: {'xmin': Pressure(sin(t))}."
            )
        comm = problem.grid.comm
        self._problem, self._force, self._boundary, self._sample = problem, force, boundary, sample
        self._is_unsteady = callable(force) and not isinstance(force, ufl.core.expr.Expr)
        self._force_watch = Watch(comm, [] if self._is_unsteady else variables_in(force))
        self._steady_force = None if self._is_unsteady else sample(force, "force")
        self._watches = {name: Watch(comm, found) for name, found in problem.variables.items()}
        self._live_sides = {
            side: condition
            for side, condition in problem.conditions.items()
            if not isinstance(condition, Slip) and variables_in(condition.value)
        }

    @property
    def changes_boundary(self) -> bool:
        """Whether the boundary data may differ from the problem's."""
        return bool(self._live_sides) or self._boundary is not None

    def __call__(self, time: float) -> tuple[Any, Boundary]:
        """The force and the boundary."""
        for name, watch in self._watches.items():
            if watch.has_changed():
                raise InputError(
                    f"A Constant or a Function in the {name} has changed between two steps, but "
                    f"the solver was set up for its old values. Take solver.updated({name}=...), "
                    "and evolve that with the last step as initial."
                )
        return self._force_at(time), self._boundary_at(time)

    def _force_at(self, time: float) -> Any:
        if self._is_unsteady:
            return self._sample(lambda x: self._force(x, time), "force(x, t)")
        if self._force_watch.has_changed():
            self._steady_force = self._sample(self._force, "force")
        return self._steady_force

    def _boundary_at(self, time: float) -> Boundary:
        given = self._boundary
        if callable(given):
            given = _called(given, time)
        if not self._live_sides or isinstance(given, Boundary):
            return self._problem.boundary_for(given)
        return self._problem.boundary_data.changed(given, self._live_sides)


def _called(boundary: Callable[[float], NewData], time: float) -> NewData:
    try:
        return boundary(time)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"boundary raised {error!r}. It is called with the time alone.") from error


def initial_velocity(problem: StokesProblem, initial: Any) -> Any:
    """The argument ``initial``, as ``momentum_loads`` takes it."""
    if not isinstance(initial, Solution):
        return initial
    if not all(problem.grid.comm.allgather(initial.grid.matches(problem.grid))):
        raise InputError("initial is a Solution on another grid. Pass its velocity instead.")
    return LocalVelocity(widened(initial.flow.fields.velocity, problem.layout.element.per_cell))


def judged_steps(
    flows: Iterator[SimplexFlow], judge: Judge, force: Any, dt: float
) -> Iterator[Solution]:
    """The solutions at dt, 2·dt, ..."""
    for step, flow in enumerate(flows, start=1):
        judge.see([flow], [force])
        yield Solution(flow, time=step * dt)
