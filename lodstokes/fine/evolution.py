"""Unsteady flow on the fine mesh. Everything is collective.

An implicit step is a steady problem with more drag, whose force also holds the earlier momentum.
A state is the velocity in the local basis, and a momentum its load on each fine cell. A stage's
pressure lists each fine cell's mean, and then its tilts.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..problem.boundary import Boundary
from ..problem.coefficients import Sampled
from ..problem.loads import KnownLoads, Loads, LocalVelocity, force_loads, momentum_loads
from ..problem.stokes import StokesProblem
from ..problem.tensor import unit_tensors
from ..support.arrays import Array
from ..support.parallel import together
from ..support.progress import one_thread
from .choice import ChosenSolver
from .fields import Fields
from .iterative.flow import IteratedFlow
from .sides import side_sums
from .simplex_flow import SimplexFlow
from .time_steps import Drive, Stage, Step, StepSystem, rate_for, time_steps


def _with_more_drag(problem: StokesProblem, added: float) -> StokesProblem:
    is_tensor = problem.drag.ndim > 2
    identity = np.trace(unit_tensors(problem.grid.dim), axis1=1, axis2=2) if is_tensor else 1
    return problem.changed(drag=Sampled(problem.drag + added * identity))


def _on_all_cells(problem: StokesProblem, loads: Loads) -> Array:
    result = np.empty((*problem.viscosity.shape, problem.layout.element.per_cell))
    with together(problem.grid.comm):
        for cells in problem.chunks:
            result[cells] = loads(cells)
    return result


@one_thread()
def sampled_force(problem: StokesProblem, force: Any, name: str) -> Array:
    """A user's force, as the steps take it."""
    return _on_all_cells(problem, force_loads(problem, force, name))


class FineSteps(StepSystem):
    """The steps of length ``dt`` for the problem and the method of a ``steady`` solver."""

    def __init__(self, steady: ChosenSolver, dt: float) -> None:
        self.dt, self._problem = dt, steady.problem
        self._solver = steady.updated(_with_more_drag(steady.problem, rate_for(dt)))
        self._iterations, self._error = 0, 0.0  # Of the latest solve.

    def _momentum(self, velocity: Any) -> Array:
        return _on_all_cells(self._problem, momentum_loads(self._problem, velocity))

    def implicit(self, force: Array, boundary: Boundary, history: Array) -> Stage:
        flow = self._solver.solve(KnownLoads(force + rate_for(self.dt) * history), boundary)
        self._iterations, self._error = flow.iterations, flow.estimate_error()
        velocity = flow.fields.velocity
        pressure = np.concatenate([flow.fields.pressure[:, :, None], flow.fields.tilts], axis=2)
        momentum = self._momentum(LocalVelocity(velocity))
        return Stage(velocity, momentum, pressure, flow.problem.boundary)

    def run(self, drive: Drive, count: int, initial: Any) -> Iterator[SimplexFlow]:
        """The flows at dt, 2·dt, ..., from a velocity that ``momentum_loads`` takes."""
        return map(self._flow, time_steps(self, drive, count, self._momentum(initial)))

    def _flow(self, step: Step) -> SimplexFlow:
        """The flow of a step, whose body force is f - ∂u/∂t."""
        problem, stage = self._problem, step.stage
        body_force = side_sums(
            problem.layout, step.force - self._momentum(LocalVelocity(step.rate))
        )
        means, tilts = stage.pressure[:, :, 0], stage.pressure[:, :, 1:]
        fields = Fields(problem.with_boundary(stage.boundary), stage.state, means, tilts)
        return IteratedFlow(fields, body_force, self._iterations, self._error)
