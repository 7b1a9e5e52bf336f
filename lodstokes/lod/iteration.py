"""Conjugate gradients from a multiscale solution towards the fine one. All is collective.

The preconditioner is the coarse solve plus face-block Jacobi on W. Both give divergence-free
corrections, so the iteration never leaves that space. Each step lowers the squared energy error
by α·rᵀz, and the sum of these drops tends to the squared error of the start from below.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..fine.direct.flow import TraceFlow
from ..fine.direct.traces import Load, TraceSystem
from ..linalg.conjugate_gradients import conjugate_gradients
from ..support.arrays import Array
from ..support.exceptions import SolverError
from .space import Space

_MOST_STEPS = 2000
_LEAST_STEPS = 4
# The share of the squared error that may still be missing from a settled estimate.
_SETTLED = 0.02
_ROUNDING = 1e-15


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
    """The states of conjugate gradients on S u - Dᵀp = g, from a divergence-free trace vector."""
    system = space.system
    trace, pressure = trace.copy(), pressure.copy()
    start = (load.trace - system.apply(trace) + system.pressure_load(pressure)) * system.free

    def apply(direction: Array) -> Array:
        return system.apply(direction) * system.free

    def precondition(residual: Array) -> Array:
        coefficients, change = space.solver.solve(space.project(residual)[:, None], data=0.0)
        # Taking the pressure's share out of the residual keeps rounding errors from growing.
        pressure[:] += change[:, 0]
        residual += system.pressure_load(change[:, 0]) * system.free
        on_faces = space.respond_on_each_face(residual)
        return space.basis.expand(coefficients[:, 0]) + on_faces

    steps = conjugate_gradients(apply, precondition, system.dot, trace, start)
    for progress in islice(steps, _MOST_STEPS + 1):
        least = float(np.clip(progress.least_ritz_value(), _ROUNDING, 1.0))
        yield _State(trace, pressure, progress.drops, abs(progress.product) / least)


def _energy(system: TraceSystem, trace: Array, load: Load) -> float:
    """a(u, u) for a trace's extension plus the load's bubble, which are orthogonal in it."""
    return system.dot(trace, system.apply(trace)) + load.bubble_energy


def _noise(system: TraceSystem, flow: TraceFlow, load: Load) -> float:
    """The squared energy that rounding in the load, the pressure and S u can account for."""
    stiffness = system.assemble(np.diagonal(system.stiffness, axis1=1, axis2=2))
    forces = (np.abs(load.trace) + np.abs(system.pressure_load(flow.coarse_pressure))) * system.free
    scale = system.dot(forces, forces / stiffness) + system.dot(flow.trace, flow.trace * stiffness)
    return (_ROUNDING * 2**system.grid.refinements * 10) ** 2 * scale


def estimate_error(space: Space, flow: TraceFlow) -> float:
    """The relative energy error of ``flow`` against the fine solution."""
    system, load = space.system, flow.load
    assert load is not None
    # Bubbles that the flow leaves out are error too, and are known without any iteration.
    missing = 0.0 if flow.has_bubbles else load.bubble_energy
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


def refine(space: Space, flow: TraceFlow, tolerance: float) -> tuple[Array, Array, int]:
    """Iterate from ``flow`` to a relative energy error of at most ``tolerance``.

    Returns the trace vector, the coarse pressure and the number of steps.
    """
    system, load = space.system, flow.load
    assert load is not None
    trace, pressure, steps = flow.trace, flow.coarse_pressure, 0
    noise, best = _noise(system, flow, load), math.inf
    if _energy(system, trace, load) <= noise:
        return trace, pressure, 0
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
            return trace, pressure, steps
        if actual > best / 4:
            break
        best = actual
    reached = tolerance * math.sqrt(max(actual, state.remaining) / (4 * goal))
    raise SolverError(
        f"The iteration stopped at a relative error of about {reached:.1e} after {steps} steps, "
        f"short of tolerance={tolerance:g}. Ask for less, use more layers, or use solve_fine."
    )
