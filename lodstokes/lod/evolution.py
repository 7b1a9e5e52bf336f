"""Unsteady flow, ∂u/∂t - div(ν∇u) + σu + ∇p = f, in the multiscale space.

The fine-scale space W is driven by f - ∂u/∂t. Without load correctors it follows that at once,
which overshoots when the flow changes faster than W relaxes. With them it follows with a lag.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..fine.fields import Fields
from ..fine.time_steps import Stage, Step, rate_for
from ..mesh import polynomials
from ..problem.forces import CoarseForce
from ..problem.loads import momentum_loads
from ..problem.polynomial_data import CoarseBoundary
from ..problem.stokes import StokesProblem
from ..support.arrays import Array, Sparse
from ..support.parallel import everywhere, together, total
from ..support.progress import phase
from .basis.functions import LocalBasis
from .coarse.data import owned_rows
from .coarse.galerkin import galerkin
from .coarse.solver import CoarseSolution
from .flow import MultiscaleFlow
from .space import Space
from .stepping import BasisSteps

# W's rate of decay, times |K|^(2/d)/ν. These gave the least error against time steps on the fine
# mesh, which a grid without refinements takes, for a rough ν from 0.01 to 1.
_DECAY = {2: 16.0, 3: 3.0}


def relaxation_time(problem: StokesProblem) -> float:
    """The time in which a flow in W decays. Collective.

    All cells get the same one, so that the loads of a gradient still cancel between them.
    """
    grid = problem.grid
    volumes = grid.triangulation.volumes[grid.cells]
    rates = _DECAY[grid.dim] * problem.viscosity.mean(axis=1) / volumes ** (2 / grid.dim)
    rates += problem.mean_drag.mean(axis=1)
    return float(total(grid.comm, volumes @ (1 / rates)) / grid.triangulation.volumes.sum())


class _Lag:
    """Solves τ·y' + y = g exactly for a g that is linear between the steps; ``ratio`` is dt/τ."""

    def __init__(self, ratio: float, from_rest: bool) -> None:
        self._decay, self._mean_decay = math.exp(-ratio), -math.expm1(-ratio) / ratio
        self._from_rest = from_rest
        self._before: tuple[Array, Array] | None = None

    def step(self, given: Array) -> Array:
        """y at the next step."""
        if self._before is None:
            self._before = given, np.zeros(given.shape) if self._from_rest else given
        old, lagged = self._before
        lagged = given + self._decay * (lagged - old) - self._mean_decay * (given - old)
        self._before = given, lagged
        return lagged


def mass_matrix(space: Space) -> Sparse:
    """This rank's rows of the upper triangle of the reduced mass matrix. Collective."""
    system, matrices = space.system, space.system.problem.matrices
    tree, basis = system.tree, LocalBasis(system.grid, space.basis)
    with phase("mass matrix", space.timings):
        with together(system.grid.comm):
            cells = tree.restricted(matrices.in_flux_coordinates(matrices.mass))
            wanted = np.ones(space.basis.size, dtype=bool)
            share = galerkin(system, basis, wanted, cells, cells[:, :, :0])[0]
        return owned_rows(system.grid, space.unknowns, share)


class StepFlow(MultiscaleFlow):
    """The flow at one time step, whose fine scales respond to f - ∂u/∂t.

    Args:
        space, solution: As for ``MultiscaleFlow``.
        force: f at this time.
        rate: The time derivative of the coefficients.
    """

    def __init__(
        self, space: Space, solution: CoarseSolution, force: CoarseForce, rate: Array
    ) -> None:
        super().__init__(space, solution)
        self._applied, self._rate = force, rate

    @cached_property
    def force(self) -> CoarseForce:
        """f - ∂u/∂t, projected onto the polynomials of each cell."""
        grid, degree = self.problem.grid, self.space.settings.degree
        mass = polynomials.mass(grid.dim, degree)
        loads = self.space.coarse.force_loads @ self._rate
        inertia = np.linalg.solve(mass, loads.reshape(grid.owned_cells, len(mass), grid.dim))
        inertia /= grid.triangulation.volumes[grid.cells, None, None]
        unbalanced = self._applied.on_cells(grid, degree) - inertia
        return CoarseForce(everywhere(grid.comm, unbalanced), degree)

    @property
    def is_steady(self) -> bool:
        return False


class LaggingFlow(StepFlow):
    """The flow at a time step, whose fine scales follow a ``force`` and a ``rate`` that lag.

    The pressure has no inertia, so it stays that of the ``prompt`` flow, which has no lag.
    """

    def __init__(self, prompt: StepFlow, force: CoarseForce, rate: Array) -> None:
        super().__init__(prompt.space, prompt.solution, force, rate)
        self._prompt = prompt

    def build_fields(self) -> Fields:
        lagging, prompt = (flow.extension(flow.load) for flow in (self, self._prompt))
        return replace(lagging, pressure=prompt.pressure, tilts=prompt.tilts)

    def momentum_balance(self) -> tuple[Fields, Array | None]:
        load = self._prompt.load
        return self.fields, None if load is None else load.on_sides


class PatchSteps(BasisSteps):
    """Time steps of the length ``dt``. ``mass`` is the :func:`mass_matrix`. Collective."""

    def __init__(self, space: Space, mass: Sparse, dt: float) -> None:
        self.dt = dt
        self._space, self._mass = space, mass
        self._lag_ratio = dt / relaxation_time(space.system.problem)
        self._first = int(space.unknowns.offsets[space.system.grid.faces.start])
        self._diagonal = mass.diagonal(self._first)
        with phase("time step factorization", space.timings):
            self._solver = space.solver_for(space.coarse.stiffness + rate_for(dt) * mass)

    def momentum_of(self, velocity: Any) -> Array:
        space = self._space
        if velocity is None:
            return np.zeros(space.unknowns.columns)
        return space.project(
            space.system.condensed(momentum_loads(space.system.problem, velocity)).trace
        )

    def _momentum(self, coefficients: Array) -> Array:
        """M c on every rank, from each rank's rows of the upper triangle."""
        rows = slice(self._first, self._first + self._mass.shape[0])
        result = self._mass.T @ coefficients[rows]
        result[rows] += self._mass @ coefficients - self._diagonal * coefficients[rows]
        return total(self._space.system.grid.comm, result)

    def implicit(self, force: CoarseForce, boundary: CoarseBoundary, history: Array) -> Stage:
        loads = self._space.coarse.loads([force]) + rate_for(self.dt) * history[:, None]
        [found] = self._solver.solve(loads, [boundary])
        momentum = self._momentum(found.coefficients)
        return Stage(found.coefficients, momentum, found.pressure, found.boundary)

    def flows(self, from_rest: bool) -> Callable[[Step], StepFlow]:
        force_lag, rate_lag = (_Lag(self._lag_ratio, from_rest) for _ in range(2))

        def flow(step: Step) -> StepFlow:
            solution = CoarseSolution(step.stage.state, step.stage.pressure, step.stage.boundary)
            prompt = StepFlow(self._space, solution, step.force, step.rate)
            if self._space.settings.order is None:
                return prompt
            lagging_force = replace(step.force, values=force_lag.step(step.force.values))
            return LaggingFlow(prompt, lagging_force, rate_lag.step(step.rate))

        return flow
