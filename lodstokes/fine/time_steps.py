"""The scheme in time for M ∂c/∂t + A c - Dᵀp = g. Everything here is collective.

It is BDF2. Its matrix is that of a backward Euler step of length 2·dt/3, so the start takes two of
those and averages them: second order, damped, and with a single factorization.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ..problem.boundary import Boundary, combined
from ..support.arrays import Array
from ..support.progress import one_thread
from .simplex_flow import SimplexFlow
from .sums import SumFlow

Drive = Callable[[float], tuple[Any, Boundary]]  # The force and the boundary at a time.


def rate_for(dt: float) -> float:
    """The factor of M in the matrix."""
    return 1.5 / dt


@dataclass(frozen=True, eq=False)
class Stage:
    """The result of one implicit solve.

    Attributes:
        state, momentum, pressure: c, M c and p.
        boundary: The data that it meets.
        beyond: A part of the flow that the state cannot hold. It counts in the momentum.
    """

    state: Array
    momentum: Array
    pressure: Array
    boundary: Boundary
    beyond: SimplexFlow | None = None


class StepSystem(ABC):
    """The factorized system of the steps of one length ``dt``."""

    dt: float

    @abstractmethod
    def implicit(self, force: Any, boundary: Boundary, history: Array) -> Stage:
        """Solve rate·(M c - history) + A c - Dᵀp = g, with the :func:`rate_for` the step."""


@dataclass(frozen=True, eq=False)
class Step:
    """The flow at one time, with its force and the time derivative of its state."""

    stage: Stage
    force: Any
    rate: Array


def _mean(first: Stage, second: Stage) -> Stage:
    beyond = [(0.5, stage.beyond) for stage in (first, second) if stage.beyond is not None]
    return Stage(
        (first.state + second.state) / 2,
        (first.momentum + second.momentum) / 2,
        (first.pressure + second.pressure) / 2,
        _combined([0.5, 0.5], [first.boundary, second.boundary]),
        SumFlow(beyond) if beyond else None,
    )


def _combined(weights: list[float], boundaries: list[Boundary]) -> Boundary:
    """A combination whose weights sum to 1. That of a steady boundary is this very one."""
    if all(boundary is boundaries[0] for boundary in boundaries):
        return boundaries[0]
    return combined(weights, boundaries)


def _first_step(
    system: StepSystem, drive: Drive, now: Boundary, start: Array
) -> tuple[Stage, Array]:
    """The stage at dt, and the state at 0.

    Both come from the straight line through backward Euler steps to 2·dt/3 and to 4·dt/3. Their
    boundary data are shifted alike, so that the line meets those of ``now`` exactly.
    """
    (early_force, before), (late_force, after) = (drive(n / 3 * system.dt) for n in (2, 4))
    with one_thread():
        data = [now, before, after]
        early = system.implicit(early_force, _combined([1, 0.5, -0.5], data), start)
        late = system.implicit(late_force, _combined([1, -0.5, 0.5], data), early.momentum)
    return _mean(early, late), 2 * early.state - late.state


def time_steps(system: StepSystem, drive: Drive, count: int, start: Array) -> Iterator[Step]:
    """The steps at dt, 2·dt, ..., from the momentum ``start`` at time 0."""
    older_momentum = old_momentum = start
    before: deque[Array] = deque(maxlen=2)  # The states of the two steps before.
    for step in range(1, count + 1):
        force, boundary = drive(step * system.dt)
        if step == 1:
            stage, initial = _first_step(system, drive, boundary, start)
            before.append(initial)
            rate = (stage.state - initial) / system.dt
        else:
            with one_thread():
                stage = system.implicit(force, boundary, (4 * old_momentum - older_momentum) / 3)
            rate = (1.5 * stage.state - 2 * before[1] + 0.5 * before[0]) / system.dt
        before.append(stage.state)
        older_momentum, old_momentum = old_momentum, stage.momentum
        yield Step(stage, force, rate)
