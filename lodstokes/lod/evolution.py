"""Unsteady flow, ∂u/∂t - div(ν∇u) + σu + ∇p = f, in the multiscale space.

The scheme is BDF2. Its matrix is that of a backward Euler step of length 2·dt/3, so the start
takes two of those and averages them: second order, damped, and with a single factorization.

The fine-scale space W is driven by f - ∂u/∂t. Without load correctors it follows that at once,
which overshoots when the flow changes faster than W relaxes. With them it follows with a lag.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..fine.flow import Flow
from ..fine.norms import widened
from ..mesh import polynomials
from ..problem.forces import CoarseForce, fine_force
from ..problem.stokes import StokesProblem
from ..support.arrays import Array, Sparse
from ..support.parallel import everywhere, together, total
from ..support.progress import one_thread, phase
from .basis.functions import LocalBasis
from .coarse.data import owned_rows
from .coarse.galerkin import galerkin
from .coarse.saddle import CoarseSolver
from .space import Space

# W's rate of decay, times |K|^(2/d)/ν. These gave the least error against time steps on the fine
# mesh, which a grid without refinements takes, for a rough ν from 0.01 to 1.
_DECAY = {2: 16.0, 3: 3.0}


def relaxation_time(problem: StokesProblem) -> float:
    """That of W, one for all cells so that a gradient still cancels between them. Collective."""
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
        old, lagged = self._before or (given, given * (not self._from_rest))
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
    """(u₀, φ) for each column φ, where u₀ is a flow or anything that a force may be. Collective."""
    system, matrices = space.system, space.system.problem.matrices
    if isinstance(velocity, Flow):
        values = widened(velocity.fields.velocity, matrices.element.per_cell)
        load = system.condensed(values.__getitem__, matrices.from_fluxes.mT @ matrices.mass)
    else:
        field = fine_force(velocity, system.grid, matrices.element, "initial")
        load = system.condensed(field, matrices.load)
    return space.project(load.trace)


class Stepper:
    """Steps of one length. Collective."""

    def __init__(self, space: Space, mass: Sparse, dt: float) -> None:
        self.dt = dt
        self._space, self._mass = space, mass
        self._lag_ratio = dt / relaxation_time(space.system.problem)
        self._first = int(space.unknowns.offsets[space.system.grid.faces.start])
        self._diagonal = mass.diagonal(self._first)
        with phase("time step factorization", space.timings):
            matrix = space.coarse.stiffness + (1.5 / dt) * mass
            self._solver = CoarseSolver(
                space.system.problem, space.unknowns, matrix, space.settings
            )

    def _momentum(self, coefficients: Array) -> Array:
        rows = slice(self._first, self._first + self._mass.shape[0])
        result = self._mass.T @ coefficients[rows]
        result[rows] += self._mass @ coefficients - self._diagonal * coefficients[rows]
        return total(self._space.system.grid.comm, result)

    def _implicit(self, force: CoarseForce, history: Array) -> tuple[Array, Array]:
        """Solve (3/(2·dt))·(M c - history) + A c - Dᵀp = load."""
        load = self._space.coarse.loads([force])[:, 0] + self._space.pressure_load
        coefficients, pressure = self._solver.solve((load + 1.5 / self.dt * history)[:, None])
        return coefficients[:, 0], pressure[:, 0]

    def run(
        self, force: Callable[[float], CoarseForce], steps: int, start: Array
    ) -> Iterator[Flow]:
        """The flows at dt, 2·dt, ..., from the momentum ``start`` at time 0."""
        older = old = start
        recent: deque[Array] = deque(maxlen=3)
        lags = [_Lag(self._lag_ratio, from_rest=not start.any()) for _ in range(2)]
        for step in range(1, steps + 1):
            now = force(step * self.dt)
            with one_thread():
                if step == 1:
                    early = self._implicit(force(2 / 3 * self.dt), start)
                    late = self._implicit(force(4 / 3 * self.dt), self._momentum(early[0]))
                    coefficients, pressure = ((a + b) / 2 for a, b in zip(early, late, strict=True))
                    recent.append(coefficients - 1.5 * (late[0] - early[0]))  # Continued to t = 0.
                else:
                    coefficients, pressure = self._implicit(now, (4 * old - older) / 3)
                recent.append(coefficients)
                rate = np.array([-1, 1] if step == 1 else [0.5, -2, 1.5]) @ recent / self.dt
                older, old = old, self._momentum(coefficients)
            flow = self._space.flow(coefficients, pressure, partial(self._unbalanced, now, rate))
            if self._space.settings.order is not None:
                # The pressure has no inertia, so it stays that of the flow without a lag.
                late_force = replace(now, values=lags[0].step(now.values))
                drive = partial(self._unbalanced, late_force, lags[1].step(rate))
                flow = self._space.flow(coefficients, pressure, drive).with_pressure_of(flow)
            yield flow

    def _unbalanced(self, force: CoarseForce, rate: Array) -> CoarseForce:
        """f - ∂u/∂t, projected onto the polynomials of each cell."""
        grid, degree = self._space.system.grid, self._space.settings.degree
        mass = polynomials.mass(grid.dim, degree)
        moments = (self._space.coarse.force_loads @ rate).reshape(
            grid.owned_cells, len(mass), grid.dim
        )
        inertia = (
            np.linalg.solve(mass, moments) / grid.triangulation.volumes[grid.cells, None, None]
        )
        return CoarseForce(everywhere(grid.comm, force.on_cells(grid, degree) - inertia), degree)
