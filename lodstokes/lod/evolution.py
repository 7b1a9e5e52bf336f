"""Unsteady flow, ∂u/∂t - div(ν∇u) + σu + ∇p = f, in the multiscale space.

The fine-scale space W is driven by f - ∂u/∂t. Without load correctors it follows that at once,
which overshoots when the flow changes faster than W relaxes. With them it follows with a lag.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..fine.fields import Fields
from ..fine.norms import widened
from ..mesh import polynomials
from ..problem.forces import CoarseForce, fine_force
from ..problem.stokes import StokesProblem
from ..support.arrays import Array, Sparse
from ..support.exceptions import InputError
from ..support.parallel import everywhere, together, total
from ..support.progress import phase
from .basis.functions import LocalBasis
from .coarse.data import owned_rows
from .coarse.galerkin import galerkin
from .coarse.solver import coarse_solver
from .flow import MultiscaleFlow
from .method import NOT_STEADY
from .space import Space
from .time_steps import StepSystem, time_steps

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


def momentum(space: Space, velocity: Any) -> Array:
    """(u₀, φ) for each column φ. u₀ is fine fields, or anything that a force may be. Collective."""
    system, matrices = space.system, space.system.problem.matrices
    if isinstance(velocity, Fields):
        values = widened(velocity.velocity, matrices.element.per_cell)
        load = system.condensed(values.__getitem__, matrices.from_fluxes.mT @ matrices.mass)
    else:
        field = fine_force(velocity, system.grid, matrices.element, "initial")
        load = system.condensed(field, matrices.load)
    return space.project(load.trace)


class StepFlow(MultiscaleFlow):
    """The flow at one time step, whose fine scales respond to f - ∂u/∂t.

    Args:
        space, coefficients, coarse_pressure: As for ``MultiscaleFlow``.
        force: f at this time.
        rate: The time derivative of the coefficients.
    """

    def __init__(
        self,
        space: Space,
        coefficients: Array,
        coarse_pressure: Array,
        force: CoarseForce,
        rate: Array,
    ) -> None:
        super().__init__(space, coefficients, coarse_pressure)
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

    def estimate_error(self) -> float:
        raise InputError(NOT_STEADY)


class LaggingFlow(StepFlow):
    """The flow at a time step, whose fine scales follow a ``force`` and a ``rate`` that lag.

    The pressure has no inertia, so it stays that of the ``prompt`` flow, which has no lag.
    """

    def __init__(self, prompt: StepFlow, force: CoarseForce, rate: Array) -> None:
        super().__init__(prompt.space, prompt.coefficients, prompt.coarse_pressure, force, rate)
        self._prompt = prompt

    def build_fields(self) -> Fields:
        lagging, prompt = (
            self.system.fields(flow.trace, flow.coarse_pressure, flow.load)
            for flow in (self, self._prompt)
        )
        return replace(lagging, pressure=prompt.pressure)

    def momentum_balance(self) -> tuple[Fields, Array | None]:
        load = self._prompt.load
        return self.fields, None if load is None else load.on_sides


class Stepper(StepSystem):
    """Time steps of the length ``dt``. ``mass`` is the :func:`mass_matrix`. Collective."""

    def __init__(self, space: Space, mass: Sparse, dt: float) -> None:
        self.dt = dt
        self._space, self._mass = space, mass
        self._lag_ratio = dt / relaxation_time(space.system.problem)
        self._first = int(space.unknowns.offsets[space.system.grid.faces.start])
        self._diagonal = mass.diagonal(self._first)
        with phase("time step factorization", space.timings):
            matrix = space.coarse.stiffness + self.rate * mass
            self._solver = coarse_solver(
                space.system.problem, space.unknowns, matrix, space.settings
            )

    def momentum(self, coefficients: Array) -> Array:
        """M c on every rank, from each rank's rows of the upper triangle."""
        rows = slice(self._first, self._first + self._mass.shape[0])
        result = self._mass.T @ coefficients[rows]
        result[rows] += self._mass @ coefficients - self._diagonal * coefficients[rows]
        return total(self._space.system.grid.comm, result)

    def implicit(self, force: CoarseForce, history: Array) -> tuple[Array, Array]:
        load = self._space.coarse.loads([force])[:, 0] + self._space.pressure_load
        coefficients, pressure = self._solver.solve((load + self.rate * history)[:, None])
        return coefficients[:, 0], pressure[:, 0]

    def run(
        self, force: Callable[[float], CoarseForce], steps: int, start: Array
    ) -> Iterator[StepFlow]:
        """The flows at dt, 2·dt, ..., from the momentum ``start`` at time 0."""
        force_lag, rate_lag = (_Lag(self._lag_ratio, from_rest=not start.any()) for _ in range(2))
        for step in time_steps(self, force, steps, start):
            flow = StepFlow(self._space, step.state, step.pressure, step.force, step.rate)
            if self._space.settings.order is None:
                yield flow
            else:
                lagging_force = replace(step.force, values=force_lag.step(step.force.values))
                yield LaggingFlow(flow, lagging_force, rate_lag.step(step.rate))
