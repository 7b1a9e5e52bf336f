"""A few flows through one medium, and their combinations. Everything is collective.

A combination answers for its fluxes, its mean velocity and its probes without fine work.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from ...discrete.loads import all_loads
from ...discrete.stokes import StokesProblem
from ...flow.field_flow import FieldFlow
from ...flow.fields import Fields, values_at_points
from ...flow.mesh_flow import MeshFlow
from ...flow.sides import stiffness_times
from ...linalg.span import Span, Stack
from ...problem.boundary import Boundary, combined
from ...support.arrays import Array, weighted_sum
from ...support.progress import one_thread

_ROUNDING = 1e-14


class NoRoom(Exception):
    """A step needs more flows than may be kept."""


class Velocities:
    """A basis of velocities on the fine cells that is orthonormal in L².

    Attributes:
        span: That basis.
        energies: The form a on it, padded with zeros to the capacity.
    """

    def __init__(self, problem: StokesProblem, capacity: int) -> None:
        self._problem = problem
        self.span = Span(problem.mesh.comm, capacity, self._mass_times)
        self.energies = np.zeros((capacity, capacity))

    def _mass_times(self, velocity: Array) -> Array:
        problem = self._problem
        matrices = self._problem.matrices
        return all_loads(problem, lambda c: matrices.apply(matrices.mass, c, velocity[c]))

    def take(self, velocity: Array) -> Array:
        """The coordinates of a velocity. The basis grows to hold it, so it must have room."""
        coordinates, new = self.span.split(velocity, _ROUNDING)
        if new is not None:
            problem = self._problem
            index = len(self.span.basis)
            self.span.basis.append(new)
            image = all_loads(problem, lambda cells: stiffness_times(problem, cells, new[cells]))
            self.energies[index] = self.energies[:, index] = self.span.products(image)
        return coordinates[:-1]

    def size(self, coordinates: Array) -> float:
        """The energy norm of the velocity with some coordinates."""
        return math.sqrt(max(float(coordinates @ self.energies @ coordinates), 0.0))


class KeptFlows:
    """Up to ``capacity`` flows of a problem, with any forces and boundary data.

    Attributes:
        problem, capacity: As given.
        velocities: A basis that holds their velocities.
        coordinates: Each flow's velocity in that basis.
        pressures, tilts, coarse_pressures, means, integrals, body_forces, boundary_loads: The other
            values of each flow.
        solver_error: The largest relative error that the solver has left in one of them.
    """

    def __init__(self, problem: StokesProblem, capacity: int) -> None:
        self.problem = problem
        self.capacity = capacity
        self.velocities = Velocities(problem, capacity)
        self.coordinates = Stack(capacity)
        self.pressures = Stack(capacity)
        self.tilts = Stack(capacity)
        self.coarse_pressures = Stack(capacity)
        self.means = Stack(capacity)
        self.integrals = Stack(capacity)
        self.body_forces = Stack(capacity)
        self.boundary_loads = Stack(capacity)
        self.solver_error = 0.0

    def __len__(self) -> int:
        return len(self.coordinates)

    def require_room(self) -> None:
        """Raise :class:`NoRoom` unless one more flow or velocity fits."""
        if max(len(self), len(self.velocities.span.basis)) == self.capacity:
            raise NoRoom

    def append(self, flow: FieldFlow) -> None:
        """Keep one more flow."""
        fields, body_force = flow.momentum_balance()
        self.coordinates.append(self.velocities.take(fields.velocity))
        self.pressures.append(fields.pressure)
        self.tilts.append(fields.tilts)
        self.coarse_pressures.append(flow.coarse_pressure)
        self.means.append(flow.means)
        self.integrals.append(flow.integral())
        self.body_forces.append(body_force)
        self.boundary_loads.append(
            flow.problem.boundary.listing(self.problem.boundary_data.faces).load
        )
        self.solver_error = max(self.solver_error, flow.estimate_error())


class CombinedFlow(MeshFlow):
    """A combination of kept flows, of which there must be at least one.

    Args:
        kept, weights: The flows, and the weight of each.
        boundary: The data that the combination meets, but for the pressures of flow rates.
        error: Its estimated error, by its coordinates in ``kept.velocities``.

    Attributes:
        kept, weights, error: As given.
        coordinates: Those of its velocity.
    """

    def __init__(self, kept: KeptFlows, weights: Array, boundary: Boundary, error: Array) -> None:
        if len(boundary.rates):
            boundary = boundary.listing(kept.problem.boundary_data.faces)
            boundary = replace(boundary, load=kept.boundary_loads.combination(weights))
        means = np.where(boundary.free, kept.means.combination(weights), boundary.means)
        coarse_pressure = kept.coarse_pressures.combination(weights)
        super().__init__(kept.problem.with_boundary(boundary), means, coarse_pressure)
        self.kept = kept
        self.error = error
        self.coordinates = kept.coordinates.combination(weights)
        self.weights = weights

    @property
    def family(self) -> Hashable:
        return self.kept

    @classmethod
    def merged(cls, weights: Sequence[float], flows: Sequence[Self]) -> Self:
        return cls(
            flows[0].kept,
            weighted_sum(weights, (flow.weights for flow in flows)),
            combined(weights, [flow.problem.boundary for flow in flows]),
            weighted_sum(weights, (flow.error for flow in flows)),
        )

    def _on_cells(self, where: tuple[Array, ...] = ()) -> tuple[Array, Array, Array]:
        """The velocity, the pressure and its tilts, on the fine cells at an index or on all."""
        kept = self.kept
        pressure = kept.pressures.combination(self.weights, where)
        tilts = kept.tilts.combination(self.weights, where)
        if not len(kept.velocities.span.basis):  # All kept flows are at rest.
            return (
                np.zeros((*pressure.shape, self.problem.layout.element.per_cell)),
                pressure,
                tilts,
            )
        return kept.velocities.span.basis.combination(self.coordinates, where), pressure, tilts

    @one_thread()
    def build_fields(self) -> Fields:
        return Fields(self.problem, *self._on_cells())

    def point_values(self, points: Array) -> tuple[Array, Array]:
        return values_at_points(self.problem, self._on_cells, points)

    def momentum_balance(self) -> tuple[Fields, Array]:
        return self.fields, self.kept.body_forces.combination(self.weights)

    def integral(self) -> Array:
        return self.kept.integrals.combination(self.weights)

    def estimate_error(self) -> float:
        velocities = self.kept.velocities
        size = velocities.size(self.coordinates)
        share = velocities.size(self.error) / size if size else 0.0
        return math.hypot(share, self.kept.solver_error)
