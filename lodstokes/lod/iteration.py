"""Conjugate gradients from a multiscale solution towards the fine one. All is collective.

The preconditioner is the coarse solve plus face-block Jacobi on W. Both give divergence-free
corrections, so the iteration never leaves that space. Each step lowers the squared energy error
by α·rᵀz, and the sum of these drops tends to the squared error of the start from below.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ..fine.direct.traces import Load, TraceSystem
from ..fine.flow import Flow
from ..linalg.conjugate_gradients import conjugate_gradients
from ..support.arrays import Array
from ..support.exceptions import SolverError
from .settings import Settings
from .space import Space

_MOST_STEPS = 2000
_LEAST_STEPS = 4
# Below this face eigenvalue, means alone leave the iteration on long plateaus.
_MEANS_SUFFICE = 5e-3
# The share of the squared error that may still be missing from a settled estimate.
_SETTLED = 0.02
_ROUNDING = 1e-15


def preconditioner_for(space: Space) -> Space:
    """``space`` if it makes the iteration converge steadily, or else an adaptive one."""
    least = min(space.system.grid.comm.allgather(space.modes.values.min(initial=1.0)))
    if space.settings.adaptive or least >= _MEANS_SUFFICE:
        return space
    return Space(space.system, Settings(min(space.settings.layers, 2), "adaptive"))


@dataclass(frozen=True, eq=False)
class _State:
    """An iterate, the drops that led to it, and an estimate of its squared error.

    Its arrays change as the iteration goes on.
    """

    trace: Array
    pressure: Array
    drops: list[float]
    remaining: float

    @property
    def recent(self) -> float:
        """The drop over the last quarter of the steps, which exposes slow convergence."""
        return sum(self.drops[-max(1, len(self.drops) // 4) :])


def _iterate(space: Space, trace: Array, pressure: Array, load: Load) -> Iterator[_State]:
    system, modes = space.system, space.modes
    trace, pressure = trace.copy(), pressure.copy()
    start = (load.trace - system.apply(trace) + system.pressure_load(pressure)) * system.free

    def apply(direction: Array) -> Array:
        return system.apply(direction) * system.free

    def precondition(residual: Array) -> Array:
        coefficients, change = space.solver.solve(space.project(residual)[:, None], data=0.0)
        # Taking the pressure's share out of the residual keeps rounding errors from growing.
        pressure[:] += change[:, 0]
        residual += system.pressure_load(change[:, 0]) * system.free
        on_faces = modes.jacobi(residual[:, :, None], system.grid.faces.start)[:, :, 0]
        return space.basis.expand(coefficients[:, 0]) + on_faces

    steps = conjugate_gradients(apply, precondition, system.dot, trace, start)
    for progress in islice(steps, _MOST_STEPS + 1):
        least = float(np.clip(progress.least_ritz_value(), _ROUNDING, 1.0))
        yield _State(trace, pressure, progress.drops, abs(progress.product) / least)


def _energy(system: TraceSystem, trace: Array, load: Load) -> float:
    return system.dot(trace, system.apply(trace)) + load.bubble_energy


def _noise(system: TraceSystem, flow: Flow, load: Load) -> float:
    """The squared energy that rounding in the load, the pressure and S u can account for."""
    stiffness = system.assemble(np.diagonal(system.stiffness, axis1=1, axis2=2))
    forces = (np.abs(load.trace) + np.abs(system.pressure_load(flow.coarse_pressure))) * system.free
    scale = system.dot(forces, forces / stiffness) + system.dot(flow.trace, flow.trace * stiffness)
    return (_ROUNDING * 2**system.grid.refinements * 10) ** 2 * scale


def estimate_error(space: Space, flow: Flow) -> float:
    """The relative energy error of ``flow`` against the fine solution."""
    system, load = space.system, flow.load
    assert load is not None
    missing = 0.0 if flow.bubbles else load.bubble_energy
    noise = _noise(system, flow, load)
    for state in _iterate(space, flow.trace, flow.coarse_pressure, load):
        found = sum(state.drops) + missing
        unseen = max(state.remaining, state.recent)
        if state.remaining <= noise or (
            len(state.drops) >= _LEAST_STEPS and unseen <= _SETTLED * found
        ):
            break
    else:
        if len(state.drops) >= _MOST_STEPS:
            raise SolverError(
                f"The error estimate has not settled in {_MOST_STEPS} steps, so the error is "
                "likely large. Use more layers, or solve_fine."
            )
    energy = _energy(system, state.trace, load)
    return math.sqrt(found / energy) if energy > noise else 0.0


def _refined(start: Flow, trace: Array, pressure: Array, load: Load) -> Flow:
    flow = Flow.from_trace(start.system, trace, pressure, load)
    return replace(flow, coefficients=start.coefficients)


def refine(space: Space, flow: Flow, tolerance: float) -> tuple[Flow, int]:
    """The flow with a relative energy error of at most ``tolerance``, and the steps taken."""
    system, load = space.system, flow.load
    assert load is not None
    trace, pressure, steps = flow.trace, flow.coarse_pressure, 0
    noise, best = _noise(system, flow, load), math.inf
    if _energy(system, trace, load) <= noise:
        return _refined(flow, trace, pressure, load), 0
    while steps < _MOST_STEPS:
        for state in _iterate(space, trace, pressure, load):
            goal = tolerance**2 * _energy(system, state.trace, load) / 4
            settled = len(state.drops) >= _LEAST_STEPS or state.remaining <= noise
            if settled and state.remaining <= max(goal, _ROUNDING**2 * noise):
                break
        trace, pressure, steps = state.trace, state.pressure, steps + len(state.drops)
        # The residual that the iteration updates drifts from the true one, so check with that.
        actual = next(_iterate(space, trace, pressure, load)).remaining
        if max(actual, state.remaining) <= 4 * goal:
            return _refined(flow, trace, pressure, load), steps
        if actual > best / 4:
            break
        best = actual
    reached = tolerance * math.sqrt(max(actual, state.remaining) / (4 * goal))
    raise SolverError(
        f"The iteration stopped at a relative error of about {reached:.1e} after {steps} steps, "
        f"short of tolerance={tolerance:g}. Ask for less, use more layers, or use solve_fine."
    )
