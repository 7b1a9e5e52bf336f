"""The scheme in time for M ∂c/∂t + A c - Dᵀp = g. Everything here is collective.

It is BDF2. Its matrix is that of a backward Euler step of length 2·dt/3, so the start takes two of
those and averages them: second order, damped, and with a single factorization.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..problem.forces import CoarseForce
from ..support.arrays import Array
from ..support.progress import one_thread

_BDF2 = np.array([0.5, -2, 1.5])  # The weights of three steps in the derivative at the last.


class StepSystem(ABC):
    """The factorized system of the steps of one length ``dt``."""

    dt: float

    @property
    def rate(self) -> float:
        """The factor of M in the matrix."""
        return 1.5 / self.dt

    @abstractmethod
    def momentum(self, state: Array) -> Array:
        """M c."""

    @abstractmethod
    def implicit(self, force: CoarseForce, history: Array) -> tuple[Array, Array]:
        """The c and p that solve rate·(M c - history) + A c - Dᵀp = g."""


@dataclass(frozen=True, eq=False)
class Step:
    """The state c at one time, with its pressure, its force and its time derivative."""

    state: Array
    pressure: Array
    force: CoarseForce
    rate: Array


def _first_step(
    system: StepSystem, force: Callable[[float], CoarseForce], start: Array
) -> tuple[Array, Array, Array]:
    """The state and the pressure at dt, and the state at 0.

    All come from the straight line through backward Euler steps to 2·dt/3 and to 4·dt/3.
    """
    early, early_pressure = system.implicit(force(2 / 3 * system.dt), start)
    late, late_pressure = system.implicit(force(4 / 3 * system.dt), system.momentum(early))
    return (early + late) / 2, (early_pressure + late_pressure) / 2, 2 * early - late


def time_steps(
    system: StepSystem, force: Callable[[float], CoarseForce], count: int, start: Array
) -> Iterator[Step]:
    """The steps at dt, 2·dt, ..., from the momentum ``start`` at time 0."""
    older_momentum = old_momentum = start
    recent: deque[Array] = deque(maxlen=3)  # The states of the latest steps.
    for step in range(1, count + 1):
        now = force(step * system.dt)
        with one_thread():
            if step == 1:
                state, pressure, initial = _first_step(system, force, start)
                recent.extend([initial, state])
                rate = (state - initial) / system.dt
            else:
                state, pressure = system.implicit(now, (4 * old_momentum - older_momentum) / 3)
                recent.append(state)
                rate = _BDF2 @ recent / system.dt
            older_momentum, old_momentum = old_momentum, system.momentum(state)
        yield Step(state, pressure, now, rate)
