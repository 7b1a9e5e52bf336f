"""The scheme in time, BDF2. Everything here is collective.

With rate = 3/(2·dt), it replaces ∂u/∂t by rate·(u - h). The *history* h is 4/3 of the last velocity
less 1/3 of the one before. So an *implicit step* is a steady problem with more drag:

    -div(ν∇u) + (σ + rate)·u + ∇p = f + rate·h.

That is also a backward Euler step of length 2·dt/3 from h. The first step takes two of those and
averages them. So it is of second order and damped too, and needs no other matrix.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ...discrete.loads import KnownLoads
from ...flow.mesh_flow import MeshFlow
from ...flow.sums import SumFlow
from ...problem.boundary import Boundary, combined
from ...problem.forces import CoarseForce
from ...support.arrays import Array
from ...support.progress import one_thread


@dataclass(frozen=True, eq=False)
class Initial:
    """The velocity at time 0 on the owned fine cells, in the element's local basis."""

    velocity: Array


Force = CoarseForce | KnownLoads
Drive = Callable[[float], tuple[Force, Boundary]]  # The force and the boundary at a time.

# A velocity as a weighted sum of the initial one and of those that implicit steps gave.
History = list[tuple[float, Initial | MeshFlow]]

# Gives the flow of an implicit step, from its force, its boundary, its history and its time.
ImplicitStep = Callable[[Force, Boundary, History, float], MeshFlow]


def rate_for(dt: float) -> float:
    """The drag that an implicit step adds."""
    return 1.5 / dt


def velocity_of(state: Initial | MeshFlow) -> Array:
    """A term of a history, on the fine cells."""
    return state.velocity if isinstance(state, Initial) else state.fields.velocity


def _scaled(factor: float, history: History) -> History:
    return [(factor * weight, state) for weight, state in history]


def _shifted(boundary: Boundary, plus: Boundary, minus: Boundary) -> Boundary:
    """A boundary plus half the difference of two others."""
    return boundary if plus is minus else combined([1, 0.5, -0.5], [boundary, plus, minus])


def _first_step(
    implicit: ImplicitStep, drive: Drive, dt: float, start: History
) -> tuple[MeshFlow, MeshFlow]:
    """The flows of backward Euler steps to 2·dt/3 and to 4·dt/3, whose mean is the flow at dt.

    Their boundary data are shifted alike, so that the mean meets those at dt exactly.
    """
    early_time = 2 / 3 * dt
    late_time = 4 / 3 * dt
    _, now = drive(dt)
    early_force, before = drive(early_time)
    late_force, after = drive(late_time)
    with one_thread():
        early = implicit(early_force, _shifted(now, before, after), start, early_time)
        late = implicit(late_force, _shifted(now, after, before), [(1.0, early)], late_time)
    return early, late


def time_steps(
    implicit: ImplicitStep, drive: Drive, dt: float, count: int, initial: Initial | None
) -> Iterator[MeshFlow]:
    """The flows at dt, 2·dt, ..., from an initial velocity or from rest."""
    if not count:
        return
    older: History = [] if initial is None else [(1.0, initial)]
    early, late = _first_step(implicit, drive, dt, older)
    old: History = [(0.5, early), (0.5, late)]
    yield SumFlow([(0.5, early), (0.5, late)])
    del early, late, initial  # Their fine fields are not to outlast the next two steps.

    for step in range(2, count + 1):
        force, boundary = drive(step * dt)
        history = _scaled(4 / 3, old) + _scaled(-1 / 3, older)
        with one_thread():
            flow = implicit(force, boundary, history, step * dt)
        older = old
        old = [(1.0, flow)]
        yield flow
