"""Time steps in the compact basis. All is collective.

The cubes are large, so the modes alone would leave their insides without inertia. The space of the
steps therefore also has each cube's bubbles for the polynomial forces. A state lists the coarse
coefficients, and then the amplitudes of the owned cubes' bubbles, which each step condenses.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....fine.time_steps import Stage, Step, rate_for
from ....mesh import polynomials
from ....problem.forces import CoarseForce, FineForce, fine_force
from ....problem.loads import LocalVelocity
from ....problem.polynomial_data import CoarseBoundary
from ....support.arrays import Array
from ....support.parallel import together
from ....support.progress import phase
from ...coarse.solver import CoarseSolution
from ...stepping import BasisSteps
from .flow import CompactFlow, polynomial_flows
from .space import CompactSpace

_LEAST_BUBBLE = 1e-4  # Of a cube's largest energy. A weaker bubble follows its force at once.


class Inertia:
    """The mass matrix of each owned cube, on its sides and its energy-orthonormal bubbles.

    Attributes:
        bubbles: Their parameters as columns, with zeros for those left out, (cubes, θ, bubbles).
        energies: The bubbles' products with those of all parameters, (cubes, bubbles, θ).
        of_sides, mixed, of_bubbles: The three blocks of the mass matrices.
    """

    def __init__(self, space: CompactSpace) -> None:
        coarse, forces, size = (
            space.coarse,
            space.medium.tables.parameters.forces,
            space.medium.parameters,
        )
        with phase("mass matrix", space.timings), together(space.comm):
            masses = space.interior.masses()
        products = -np.array([b.matrix[b.parameters, b.parameters] for b in coarse.blocks]).reshape(
            -1, size, size
        )
        values, vectors = np.linalg.eigh(products[:, forces, forces])
        is_kept = values > _LEAST_BUBBLE * values[:, -1:]
        self.bubbles = np.zeros((len(masses), size, forces.stop))
        kept_values: Array = np.where(is_kept, values, 1)
        scales: Array = is_kept / np.sqrt(kept_values)
        self.bubbles[:, forces] = vectors * scales[:, None]
        self.energies = self.bubbles.mT @ products
        self.of_sides = np.zeros((*coarse.numbers.shape, coarse.numbers.shape[1]))
        for target, mass in zip(self.of_sides, masses, strict=True):
            target[: len(mass) - size, : len(mass) - size] = mass[:-size, :-size]
        self.mixed = coarse.padded([mass[:-size, -size:] for mass in masses], size) @ self.bubbles
        corners = np.array([mass[-size:, -size:] for mass in masses]).reshape(-1, size, size)
        self.of_bubbles = self.bubbles.mT @ corners @ self.bubbles

    def momentum(self, space: CompactSpace, velocity: Any) -> Array:
        """That of a velocity that ``momentum_loads`` takes, as a state."""
        problem, tables, interior = space.problem, space.medium.tables, space.interior
        field: FineForce
        if isinstance(velocity, LocalVelocity):
            field, matrices = (
                velocity.values.__getitem__,
                tables.mass @ np.linalg.inv(tables.to_local),
            )
        else:
            field = fine_force(velocity, problem.grid, problem.layout.element, "initial")
            matrices = tables.plain_loads
        with together(space.comm):
            condensed = interior.condense(interior.loads(field, matrices), on_bubbles=True)
        works = np.array([each.load[-space.medium.parameters :] for each in condensed]).reshape(
            -1, space.medium.parameters, 1
        )
        return np.concatenate([interior.coarse_load(condensed), (self.bubbles.mT @ works).ravel()])


class CompactSteps(BasisSteps):
    """The system of the time steps of length ``dt``."""

    def __init__(self, space: CompactSpace, inertia: Inertia, dt: float) -> None:
        self.dt, self._space, self._inertia = dt, space, inertia
        coarse, rate = space.coarse, rate_for(self.dt)
        with phase("time step factorization", space.timings):
            self._inverse = np.linalg.inv(
                np.eye(inertia.of_bubbles.shape[1]) + rate * inertia.of_bubbles
            )
            added = (
                rate * inertia.of_sides - rate**2 * inertia.mixed @ self._inverse @ inertia.mixed.mT
            )
            matrices = [
                own + more[: len(own), : len(own)]
                for own, more in zip(coarse.stiffnesses, added, strict=True)
            ]
            self._solver = coarse.solver(coarse.upper_rows(matrices))

    def momentum_of(self, velocity: Any) -> Array:
        if velocity is None:
            return np.zeros(self._space.coarse.columns + self._inertia.of_bubbles[:, 0].size)
        return self._inertia.momentum(self._space, velocity)

    def _split(self, state: Array) -> tuple[Array, Array]:
        coefficients, amplitudes = np.split(state, [self._space.coarse.columns])
        return coefficients[:, None], amplitudes.reshape(*self._inertia.of_bubbles.shape[:2], 1)

    def _momentum(self, state: Array) -> Array:
        coarse, inertia = self._space.coarse, self._inertia
        coefficients, amplitudes = self._split(state)
        on_sides = coefficients[coarse.numbers]
        of_sides = coarse.summed(inertia.of_sides @ on_sides + inertia.mixed @ amplitudes)
        return np.append(of_sides, inertia.mixed.mT @ on_sides + inertia.of_bubbles @ amplitudes)

    def implicit(self, force: CoarseForce, boundary: CoarseBoundary, history: Array) -> Stage:
        coarse, inertia, rate = self._space.coarse, self._inertia, rate_for(self.dt)
        parameters, (of_sides, of_bubbles) = coarse.parameters([force]), self._split(rate * history)
        held_still = self._inverse @ (inertia.energies @ parameters + of_bubbles)
        loads = coarse.summed(coarse.cube_loads(parameters) - rate * inertia.mixed @ held_still)
        [found] = self._solver.solve(loads + of_sides, [boundary])
        on_sides = found.coefficients[coarse.numbers, None]
        amplitudes = held_still - rate * self._inverse @ (inertia.mixed.mT @ on_sides)
        state = np.append(found.coefficients, amplitudes)
        return Stage(state, self._momentum(state), found.pressure, found.boundary)

    def flows(self, from_rest: bool) -> Callable[[Step], CompactFlow]:
        return self._flow

    def _flow(self, step: Step) -> CompactFlow:
        """The flow of a step, as the steady flow of f - ∂u/∂t with the step's own bubbles."""
        space, coarse, inertia = self._space, self._space.coarse, self._inertia
        grid, where = space.problem.grid, space.medium.tables.parameters
        (coefficients, amplitudes), (changes, growth) = (
            self._split(step.stage.state),
            self._split(step.rate),
        )
        works = coarse.works(changes, inertia.bubbles @ growth, where.forces)
        mass = polynomials.mass(grid.dim, where.degree)
        acceleration = np.linalg.solve(mass, works.reshape(-1, len(mass), grid.dim)).reshape(
            works.shape
        )
        volumes = grid.triangulation.volumes[
            space.medium.cubes.cells[space.medium.own_cubes, :1], None
        ]
        parameters = coarse.parameters([step.force])
        parameters[:, where.forces] -= acceleration / volumes
        parameters += inertia.bubbles @ (amplitudes - inertia.energies @ parameters)
        solution = CoarseSolution(coefficients[:, 0], step.stage.pressure, step.stage.boundary)
        return polynomial_flows(space, [solution], [coarse.force(parameters[:, :, 0])], parameters)[
            0
        ]
