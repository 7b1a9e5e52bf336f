"""Conjugate gradients from a multiscale solution towards the fine one. All is collective.

The preconditioner is the coarse solve plus solves on single faces. Both give divergence-free
corrections, so the iteration never leaves that space. Each step lowers the squared energy error
by α·rᵀz, and the sum of these drops tends to the squared error of the start from below.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from ..discrete.stokes import StokesProblem
from ..flow.fields import Fields
from ..linalg.conjugate_gradients import conjugate_gradients
from ..problem.boundary import combined
from ..support.arrays import Array
from ..support.exceptions import SolverError
from .coarse_solver import CoarseSolution

_MOST_STEPS = 2000
_LEAST_STEPS = 4
_FEW_STEPS = 6
_ROUNDING = 1e-15


class Iteration(ABC):
    """The fine problem A u - Dᵀp = f in any unknowns, and a divergence-free flow to start from.

    Attributes:
        start, pressure: That flow.
        problem: The problem with that flow's boundary data.
        settled: The share of the squared error that may still be missing from an estimate.
        left_out: The energy of a part of the flow that the start lacks, and no step would add.
        remedy: What a user can do if the iteration stalls.
    """

    settled = 0.02
    left_out = 0.0
    remedy: str

    def __init__(self, start: Array, pressure: Array, problem: StokesProblem) -> None:
        self.start = start
        self.pressure = pressure
        self.problem = problem

    def problem_at(self, velocity: Array, pressure: Array) -> StokesProblem:
        """The problem of an iterate, with its own pressures on the sides with flow rates.

        The residual keeps the start's pressures there. What it has left over is their error.
        """
        boundary = self.problem.boundary
        if not len(boundary.rates):
            return self.problem
        change = self.coarse_correction(self.residual(velocity, pressure)).boundary
        return self.problem.with_boundary(combined([1, 1], [boundary, change]))

    @abstractmethod
    def moved_to(self, velocity: Array, pressure: Array) -> "Iteration":
        """The iteration that starts from an iterate, for the :meth:`problem_at` that."""

    @abstractmethod
    def momentum_balance(self) -> tuple[Fields, Array]:
        """``MeshFlow.momentum_balance`` for the flow from which the iteration starts."""

    @abstractmethod
    def coarse_correction(self, residual: Array) -> CoarseSolution:
        """The solution of the coarse system for a residual."""

    @abstractmethod
    def residual(self, velocity: Array, pressure: Array) -> Array:
        """f - A u + Dᵀp."""

    @abstractmethod
    def apply(self, velocity: Array) -> Array:
        """A u."""

    @abstractmethod
    def dot(self, first: Array, second: Array) -> float:
        """The product of a load and a velocity."""

    @abstractmethod
    def precondition(self, residual: Array, pressure: Array) -> Array:
        """The correction for a residual.

        The pressure that comes with it is added to ``pressure``, and its share is taken out of
        ``residual``. That keeps rounding errors from growing.
        """

    @abstractmethod
    def energy(self, velocity: Array) -> float:
        """a(u, u) of the whole flow."""

    @abstractmethod
    def magnitude(self) -> float:
        """The energy of the start's loads, pressure and velocity if nothing in them cancelled."""

    def noise(self) -> float:
        """The squared energy that rounding can account for."""
        return float((_ROUNDING * 2**self.problem.mesh.refinements * 10) ** 2 * self.magnitude())


@dataclass(frozen=True, eq=False)
class _State:
    """An iterate, the drops that led to it, and an estimate of its squared error.

    Its arrays change as the iteration goes on.
    """

    velocity: Array
    pressure: Array
    drops: list[float]
    remaining: float

    @property
    def recent(self) -> float:
        """The drop over the last quarter of the steps, which exposes slow convergence."""
        return sum(self.drops[-max(1, len(self.drops) // 4) :])


def _iterate(problem: Iteration, velocity: Array, pressure: Array) -> Iterator[_State]:
    velocity = velocity.copy()
    pressure = pressure.copy()
    residual = problem.residual(velocity, pressure)
    precondition = partial(problem.precondition, pressure=pressure)
    steps = conjugate_gradients(problem.apply, precondition, problem.dot, velocity, residual)
    for progress in islice(steps, _MOST_STEPS + 1):
        least = float(np.clip(progress.least_ritz_value(), _ROUNDING, 1.0))
        yield _State(velocity, pressure, progress.drops, abs(progress.product) / least)


def estimate_error(problem: Iteration) -> float:
    """The relative energy error of the start against the fine solution."""
    noise = problem.noise()
    for state in _iterate(problem, problem.start, problem.pressure):
        found = sum(state.drops) + problem.left_out
        unseen = max(state.remaining, state.recent)
        if state.remaining <= noise or (
            len(state.drops) >= _LEAST_STEPS and unseen <= problem.settled * found
        ):
            break
    else:
        if len(state.drops) >= _MOST_STEPS:
            raise SolverError(
                f"The error estimate has not settled in {_MOST_STEPS} steps, so the error is "
                f"likely large. {problem.remedy}"
            )
    energy = problem.energy(state.velocity)
    return math.sqrt(found / energy) if energy > noise else 0.0


def least_error(problem: Iteration) -> float:
    """A lower bound for :func:`estimate_error`, from a few steps."""
    noise = problem.noise()
    for state in islice(_iterate(problem, problem.start, problem.pressure), _FEW_STEPS + 1):
        if state.remaining <= noise:
            break
    energy = problem.energy(state.velocity)
    return math.sqrt((sum(state.drops) + problem.left_out) / energy) if energy > noise else 0.0


def refine(problem: Iteration, tolerance: float) -> tuple[Iteration, int]:
    """Iterate to a relative energy error of at most ``tolerance``.

    Returns the problem with the last iterate as its start, and the number of steps.
    """
    velocity = problem.start
    pressure = problem.pressure
    steps = 0
    noise = problem.noise()
    best = math.inf
    if problem.energy(velocity) <= noise:
        return problem.moved_to(velocity, pressure), 0
    while steps < _MOST_STEPS:
        for state in _iterate(problem, velocity, pressure):
            goal = tolerance**2 * problem.energy(state.velocity) / 4
            settled = len(state.drops) >= _LEAST_STEPS or state.remaining <= noise
            if settled and state.remaining <= max(goal, _ROUNDING**2 * noise):
                break
        velocity = state.velocity
        pressure = state.pressure
        steps = steps + len(state.drops)
        # The residual that the iteration updates drifts from the true one, so check with that.
        actual = next(_iterate(problem, velocity, pressure)).remaining
        if max(actual, state.remaining) <= 4 * goal:
            return problem.moved_to(velocity, pressure), steps
        if actual > best / 4:
            break
        best = actual
    reached = tolerance * math.sqrt(max(actual, state.remaining) / (4 * goal))
    raise SolverError(
        f"The iteration stopped at a relative error of about {reached:.1e} after {steps} steps, "
        f"short of tolerance={tolerance:g}. Ask for less. {problem.remedy}"
    )
