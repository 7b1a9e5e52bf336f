"""The inputs of an implicit step, expanded in orthonormal *shapes*. Everything is collective.

The flow that a shape drives on its own is solved once, on the fine mesh, and kept. So the flow of
an input is a combination of kept flows, and is given by their *weights*.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...discrete.loads import KnownLoads
from ...flow.field_flow import FieldFlow
from ...linalg.span import Span
from ...problem.boundary import Boundary
from ...problem.forces import MOST_DEGREE, CoarseForce
from ...support.arrays import Array
from ...support.parallel import everywhere
from .combined import KeptFlows, NoRoom
from .scheme import Force
from .solved_steps import SolvedSteps

# An input with more shapes than these is likely to have a new one at every step.
_MOST_SHAPES = 12
MOST_FINE_FORCES = 6

_ROUNDING = 1e-13  # The share of an input that needs no shape.


class Shapes:
    """The shapes of one input. ``solve`` gives the flow of a shape, which then joins ``kept``."""

    def __init__(
        self, kept: KeptFlows, solve: Callable[[Array], FieldFlow], capacity: int = _MOST_SHAPES
    ) -> None:
        self._kept = kept
        self._solve = solve
        self._span = Span(kept.problem.mesh.comm, capacity)
        self._flows: list[int] = []  # The number of each shape's flow among the kept ones.

    def _weights(self, coordinates: Array) -> Array:
        weights = np.zeros(self._kept.capacity)
        weights[self._flows] = coordinates[: len(self._flows)]
        return weights

    def nearest(self, values: Array) -> tuple[Array, Array]:
        """The weights for the part of an input that the shapes hold, and the rest of the input."""
        coordinates = self._span.products(values)
        held = self._span.basis.combination(coordinates) if self._flows else 0
        return self._weights(coordinates), values - held

    def exactly(self, values: Array) -> Array:
        """The weights for all of an input, which may take a new shape."""
        coordinates, shape = self._span.split(values, _ROUNDING)
        if shape is not None:
            if len(self._flows) == self._span.basis.capacity:
                raise NoRoom
            self._kept.require_room()
            self._kept.append(self._solve(shape))
            self._span.basis.append(shape)
            self._flows.append(len(self._kept) - 1)
        return self._weights(coordinates)


class DataShapes:
    """The shapes of the force, of the given pressures, and of the given velocities and rates."""

    def __init__(self, solver: SolvedSteps, kept: KeptFlows) -> None:
        self._solver = solver
        self._mesh = solver.problem.mesh
        self._at_rest = solver.problem.boundary_data.at_rest
        self._areas = self._mesh.tessellation.areas[self._at_rest.data_faces, None, None]
        self._coarse_force = Shapes(kept, self._solve_coarse_force)
        self._fine_force = Shapes(kept, self._solve_fine_force, MOST_FINE_FORCES)
        self._pressures = Shapes(kept, self._solve_pressures)
        self._fluxes = Shapes(kept, self._solve_fluxes)
        self._latest_force: tuple[Force, Array] | None = None

    def weights(self, force: Force, boundary: Boundary) -> Array:
        """The weights of the flow that a step's data drive without a history."""
        boundary = boundary.listing(self._at_rest.data_faces)
        # Velocities and rates balance each other, and so are one input, in one unit.
        fluxes = np.append(boundary.velocity * self._areas, boundary.rates)
        of_boundary = self._pressures.exactly(boundary.load) + self._fluxes.exactly(fluxes)
        return self._weights_of_force(force) + of_boundary

    def _weights_of_force(self, force: Force) -> Array:
        if self._latest_force is None or self._latest_force[0] is not force:
            if isinstance(force, KnownLoads):
                weights = self._fine_force.exactly(force.values)
            else:
                weights = self._coarse_force.exactly(force.on_simplices(self._mesh, MOST_DEGREE))
            self._latest_force = force, weights
        return self._latest_force[1]

    def _solve_coarse_force(self, on_own_cells: Array) -> FieldFlow:
        force = CoarseForce(everywhere(self._mesh.comm, on_own_cells), MOST_DEGREE)
        return self._solver.solve(force, self._at_rest, None)

    def _solve_fine_force(self, loads: Array) -> FieldFlow:
        return self._solver.solve(KnownLoads(loads), self._at_rest, None)

    def _solve_pressures(self, load: Array) -> FieldFlow:
        return self._solver.solve(None, replace(self._at_rest, load=load), None)

    def _solve_fluxes(self, fluxes: Array) -> FieldFlow:
        at_rest = self._at_rest
        moments, rates = np.split(fluxes.copy(), [at_rest.velocity.size])
        velocity = moments.reshape(at_rest.velocity.shape) / self._areas
        boundary = replace(at_rest, velocity=velocity, rates=rates)
        # A new shape is scaled up from what the others miss, and so is its rounding.
        self._solver.problem.boundary_data.closed_parts.remove_net_flux(boundary)
        return self._solver.solve(None, boundary, None)
