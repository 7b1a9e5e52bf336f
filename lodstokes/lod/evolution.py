"""Unsteady flow, ∂u/∂t - div(ν∇u) + σu + ∇p = f, in the multiscale space.

The scheme is BDF2. Its matrix is that of a backward Euler step of length 2·dt/3, so the start
takes two of those and averages them: second order, damped, and with a single factorization.
"""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..fine.flow import Flow
from ..fine.norms import widened
from ..problem.forces import CoarseForce, fine_force
from ..support.arrays import Array, Sparse
from ..support.parallel import together, total
from ..support.progress import one_thread, phase
from .basis import LocalBasis
from .coarse import owned_rows
from .galerkin import galerkin
from .saddle import CoarseSolver
from .space import Space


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
        self._first = int(space.unknowns.offsets[space.system.grid.faces.start])
        self._diagonal = mass.diagonal(self._first)
        with phase("time step factorization", space.timings):
            matrix = space.coarse.stiffness + (1.5 / dt) * mass
            self._solver = CoarseSolver(space.system.problem, space.unknowns, matrix)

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
            yield self._space.flow(coefficients, pressure, partial(self._unbalanced, now, rate))

    def _unbalanced(self, force: CoarseForce, rate: Array) -> CoarseForce:
        """f - ∂u/∂t, projected onto the linear functions of each cell: it drives the bubbles.

        Bubbles relax in a small fraction of H²/ν, so they are taken to follow it at once.
        """
        grid = self._space.system.grid
        sides = grid.dim + 1
        moments = (self._space.coarse.moments @ rate).reshape(grid.owned_cells, sides, grid.dim)
        inverse_mass = sides * ((sides + 1) * np.eye(sides) - 1)
        values = np.zeros((grid.num_coarse_cells, sides, grid.dim))
        inertia = inverse_mass @ moments / grid.mesh.volumes[grid.cells, None, None]
        values[grid.cells] = force.on_cells(grid, 1) - inertia
        return CoarseForce(total(grid.comm, values))
