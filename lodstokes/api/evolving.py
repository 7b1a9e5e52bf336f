"""What goes into ``evolve`` and comes out, for ``LOD`` and ``FineSolver``. All is collective."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import ufl

from ..fine.conversion import in_element_of
from ..fine.judge import Judge
from ..fine.simplex_flow import SimplexFlow
from ..io import results
from ..io.atomic import PathLike, as_path
from ..problem.boundary import Boundary
from ..problem.conditions import Slip
from ..problem.loads import LocalVelocity
from ..problem.stokes import NewData, StokesProblem
from ..problem.watching import Watch, variables_in
from ..support.exceptions import InputError
from .solution import Extra, Solution

BoundaryInTime = Callable[[float], NewData] | NewData


class Schedule:
    """A user's force and boundary at each time. It follows their ``Constant``s and ``Function``s.

    ``sample`` turns a force and its name into what the solver takes. Bad data at the ``first_time``
    are refused at once.
    """

    def __init__(
        self,
        problem: StokesProblem,
        force: Any,
        boundary: BoundaryInTime,
        sample: Callable[[Any, str], Any],
        first_time: float,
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
        self(first_time)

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
    return LocalVelocity(in_element_of(problem, initial.flow.fields))


def judged_steps(flows: Iterator[SimplexFlow], judge: Judge, dt: float) -> Iterator[Solution]:
    """The solutions at dt, 2·dt, ..."""
    for step, flow in enumerate(flows, start=1):
        judge.see([flow])
        yield Solution(flow, time=step * dt)


def write_series(path: PathLike, solutions: Iterable[Solution], extra: Extra = ()) -> None:
    """Write the steps of ``evolve`` as a ``.pvd`` time series. Collective.

    ``extra`` is as for :meth:`Solution.write`.

    >>> lod = ls.LOD(ls.StokesProblem(ls.box((2, 2), 2, periodic="x")))
    >>> ls.write_series("start.pvd", lod.evolve((1, 0), dt=0.1, steps=3))
    >>> from pathlib import Path
    >>> Path("start.pvd").read_text().count("timestep")
    3
    """
    results.write_series(
        ((step.time, step.flow) for step in solutions), as_path(path), results.extra_names(extra)
    )
