"""What goes into ``evolve`` and comes out, for ``LOD`` and ``FineSolver``. All is collective."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import ufl
from petsc4py import PETSc

from ..discrete.loads import KnownLoads, all_loads, force_loads, projected_velocity
from ..discrete.stokes import NewData, StokesProblem
from ..flow.conversion import in_element_of
from ..flow.fields import Fields
from ..flow.judge import Judge
from ..flow.sums import flattened
from ..io import results
from ..io.atomic import PathLike, as_path
from ..problem.boundary import Boundary
from ..problem.conditions import Slip
from ..problem.fields import is_uniform, uniform_result
from ..problem.forces import MOST_DEGREE, coarse_force
from ..problem.watching import Variable, Watch, sources_in
from ..results.solution import Extra, Solution
from ..solvers.unsteady.scheme import Force, Initial
from ..solvers.unsteady.stepper import Stepper
from ..support.exceptions import InputError, positive_number, whole_number
from ..support.progress import one_thread

BoundaryInTime = Callable[[float], NewData] | NewData


@dataclass(frozen=True)
class ForceInTime:
    """A force that is given by a function of the time, which returns any form of a steady one."""

    at: Callable[[float], Any]


@one_thread()
def sampled_force(problem: StokesProblem, force: Any, name: str = "force") -> Force:
    """A steady force as the steps take it: on the coarse cells if its form allows that."""
    if isinstance(force, Force):
        return force
    polynomial = coarse_force(force, problem.grid, MOST_DEGREE)
    return polynomial or KnownLoads(all_loads(problem, force_loads(problem, force, name)))


class _ForceSchedule:
    """A user's force at each time. Callables are called again, and variables are watched."""

    def __init__(self, problem: StokesProblem, force: Any) -> None:
        self._problem = problem
        self._force = force
        self._sources = list(sources_in(force))
        self._latest: tuple[Force, Watch] | None = None

    def at(self, time: float) -> Force:
        problem = self._problem
        force = self._force
        if isinstance(force, ForceInTime):
            return sampled_force(problem, force.at(time))
        if callable(force) and not isinstance(force, ufl.core.expr.Expr):

            def now(x: Any) -> Any:
                return force(x, time)

            return sampled_force(problem, uniform_result(now, problem.grid) or now, "force(x, t)")
        if is_uniform(force) or not all(isinstance(each, Variable) for each in self._sources):
            return sampled_force(problem, force)
        if self._latest is None or self._latest[1].has_changed():
            watch = Watch("force", self._sources, problem.grid)
            self._latest = sampled_force(problem, force), watch
        return self._latest[0]


class _BoundarySchedule:
    """A user's boundary at each time. The problem's own data are taken again if they may change."""

    def __init__(self, problem: StokesProblem, boundary: BoundaryInTime) -> None:
        if not (callable(boundary) or isinstance(boundary, Mapping | Boundary | None)):
            raise InputError(
                "boundary must be a function of the time that returns a dict, such as "
                "lambda t: {'xmin': Pressure(sin(t))}."
            )
        self._problem = problem
        self._boundary = boundary
        self._live_sides = {
            side: condition
            for side, condition in problem.conditions.items()
            if not isinstance(condition, Slip) and list(sources_in(condition.value))
        }

    def at(self, time: float) -> Boundary:
        given = _called(self._boundary, time) if callable(self._boundary) else self._boundary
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


def _require_unchanged(coefficients: dict[str, Watch]) -> None:
    for name, watch in coefficients.items():
        if watch.has_changed():
            raise InputError(
                f"The {name} has changed between two steps, but the solver was set up for its old "
                f"values. Take solver.updated({name}=...), and evolve that with the last step as "
                "initial."
            )


def _initial(problem: StokesProblem, initial: Any) -> Initial | None:
    """The argument ``initial``, on the fine cells."""
    if initial is None:
        return None
    if not isinstance(initial, Solution):
        return Initial(projected_velocity(problem, initial, "initial"))
    if not all(problem.grid.comm.allgather(initial.grid.matches(problem.grid))):
        raise InputError("initial is a Solution on another grid. Pass its velocity instead.")
    return Initial(in_element_of(problem, initial.flow.fields))


@one_thread()
def evolved(
    stepper: Stepper,
    judge: Judge,
    force: Any,
    dt: float,
    steps: int,
    initial: Any,
    boundary: BoundaryInTime,
    coefficients_of: Callable[[Fields], PETSc.Vec] | None = None,
) -> Iterator[Solution]:
    """The result of ``evolve``, for its arguments. Bad ones are refused at once.

    ``coefficients_of`` gives the coefficients of a step in a multiscale basis, if there is one.
    """
    problem = stepper.problem
    dt = positive_number("dt", dt)
    steps = whole_number("steps", steps, 0)
    forces = _ForceSchedule(problem, force)
    boundaries = _BoundarySchedule(problem, boundary)
    coefficients = {
        name: Watch(name, sources, problem.grid) for name, sources in problem.sources.items()
    }

    def drive(time: float) -> tuple[Force, Boundary]:
        problem.grid.require_unmoved(quickly=True)
        _require_unchanged(coefficients)
        return forces.at(time), boundaries.at(time)

    flows = stepper.run(drive, dt, steps, _initial(problem, initial))

    def solutions() -> Iterator[Solution]:
        for step, flow in enumerate(flows, start=1):
            for _, part in flattened([(1, flow)]):
                part.coefficients_of = coefficients_of
            judge.see([flow])
            yield Solution(flow, time=step * dt)

    return solutions()


def write_series(path: PathLike, solutions: Iterable[Solution], extra: Extra = ()) -> None:
    """Write the solutions that ``evolve`` yields as a ``.pvd`` time series for ParaView.
    Collective.

    ``extra`` names further fields, as for ``Solution.write``.

    >>> lod = ls.LOD(ls.StokesProblem(ls.box((2, 2), 2, periodic="x")))
    >>> ls.write_series("start.pvd", lod.evolve((1, 0), dt=0.1, steps=3))
    >>> from pathlib import Path
    >>> Path("start.pvd").read_text().count("timestep")
    3
    """
    results.write_series(
        ((step.time, step.flow) for step in solutions), as_path(path), results.extra_names(extra)
    )
