"""A basis for the implicit steps of one length, which grows with them. Everything is collective.

An implicit step is linear in its four *inputs*: the force, the given velocities and rates, the
given pressures, and the history. Each input is expanded in orthonormal *shapes*. The flow that a
shape drives on its own is solved once, on the fine mesh, and kept. A step is then a combination of
kept flows, and costs no fine work.

Forces and boundary data seldom have more than a few shapes, and are expanded exactly. The history
would have a new shape at each step, but the part of it that the old shapes miss soon becomes small
enough to be dropped. This is Lanczos's method for the step's operator.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...linalg.span import Span
from ...problem.boundary import Boundary
from ...problem.forces import MOST_DEGREE, CoarseForce
from ...problem.loads import KnownLoads
from ...support.arrays import Array
from ...support.parallel import everywhere
from ..iterative.flow import IteratedFlow
from .combined import CombinedFlow, KeptFlows
from .scheme import Force, History, velocity_of
from .solved_steps import SolvedSteps

# An input with more shapes than these is likely to have a new one at every step.
_MOST_SHAPES = 12
MOST_FINE_FORCES = 6

# The share of an input that counts as rounding. A new shape is scaled up from what the others miss,
# and so is its rounding, which for given velocities must not upset the balance of their fluxes.
_ROUNDING = 1e-13
_ROUNDING_OF_VELOCITIES = 1e-9


class NoRoom(Exception):
    """A step needs more flows than the basis may keep."""


class _Input:
    """The shapes of one input. ``solve`` gives the flow of a shape, for ``kept``."""

    def __init__(
        self,
        kept: KeptFlows,
        solve: Callable[[Array], IteratedFlow],
        capacity: int = _MOST_SHAPES,
        rounding: float = _ROUNDING,
    ) -> None:
        self._kept = kept
        self._solve = solve
        self._rounding = rounding
        self._shapes = Span(kept.problem.grid.comm, capacity)
        self._flows: list[int] = []  # The number of each shape's flow among the kept ones.

    def _weights(self, coordinates: Array) -> Array:
        weights = np.zeros(self._kept.coordinates.capacity)
        weights[self._flows] = coordinates[: len(self._flows)]
        return weights

    def nearest(self, values: Array) -> tuple[Array, Array]:
        """The weights of the kept flows for the part of an input that the shapes hold, and the
        rest of it."""
        coordinates = self._shapes.products(values)
        held = self._shapes.basis.combination(coordinates) if self._flows else 0
        return self._weights(coordinates), values - held

    def exactly(self, values: Array) -> Array:
        """The weights of the kept flows for all of an input, which may take one more solve."""
        coordinates, shape = self._shapes.split(values, self._rounding)
        if shape is not None:
            if len(self._flows) == self._shapes.basis.capacity:
                raise NoRoom
            _require_room(self._kept)
            self._kept.append(self._solve(shape))
            self._shapes.basis.append(shape)
            self._flows.append(len(self._kept) - 1)
        return self._weights(coordinates)


def _require_room(kept: KeptFlows) -> None:
    if max(len(kept), len(kept.velocities.span.basis)) == kept.coordinates.capacity:
        raise NoRoom


class StepBasis:
    """Takes the implicit steps of a solver, to a relative energy ``tolerance``.

    It keeps at most ``capacity`` flows.

    Attributes:
        kept: The flows of its shapes.
        steps: How many steps it has taken.
    """

    def __init__(self, solver: SolvedSteps, tolerance: float, capacity: int) -> None:
        self._solver = solver
        self._tolerance = tolerance
        self._problem = solver.problem
        self._at_rest = solver.problem.boundary_data.at_rest
        self.kept = kept = KeptFlows(solver.problem, capacity)
        self.steps = 0

        self._coarse_force = _Input(kept, self._solve_coarse_force)
        self._fine_force = _Input(kept, self._solve_fine_force, MOST_FINE_FORCES)
        self._pressures = _Input(kept, self._solve_pressures)
        self._velocities = _Input(kept, self._solve_velocities, rounding=_ROUNDING_OF_VELOCITIES)
        self._history = _Input(kept, self._solve_history, capacity)
        self._latest_force: tuple[Force, Array] | None = None

    def _solve_coarse_force(self, on_own_cells: Array) -> IteratedFlow:
        force = CoarseForce(everywhere(self._problem.grid.comm, on_own_cells), MOST_DEGREE)
        return self._solver.solve(force, self._at_rest, None)

    def _solve_fine_force(self, loads: Array) -> IteratedFlow:
        return self._solver.solve(KnownLoads(loads), self._at_rest, None)

    def _solve_pressures(self, load: Array) -> IteratedFlow:
        return self._solver.solve(None, replace(self._at_rest, load=load), None)

    def _solve_velocities(self, fluxes: Array) -> IteratedFlow:
        """The flow for a shape of :meth:`_as_fluxes`."""
        at_rest = self._at_rest
        moments, rates = np.split(fluxes, [at_rest.velocity.size])
        velocity = moments.reshape(at_rest.velocity.shape) / self._areas()
        boundary = replace(at_rest, velocity=velocity, rates=rates)
        self._problem.boundary_data.closed_parts.balance(boundary)
        return self._solver.solve(None, boundary, None)

    def _solve_history(self, coordinates: Array) -> IteratedFlow:
        velocity = self.kept.velocities.span.basis.combination(coordinates)
        return self._solver.solve(None, self._at_rest, velocity)

    def _areas(self) -> Array:
        return self._problem.grid.triangulation.areas[self._at_rest.data_faces, None, None]

    def _as_fluxes(self, boundary: Boundary) -> Array:
        """The given velocities and rates in one unit. They are one input, since they balance."""
        return np.append(boundary.velocity * self._areas(), boundary.rates)

    def _weights_for_force(self, force: Force) -> Array:
        if self._latest_force is None or self._latest_force[0] is not force:
            if isinstance(force, KnownLoads):
                weights = self._fine_force.exactly(force.values)
            else:
                weights = self._coarse_force.exactly(
                    force.on_cells(self._problem.grid, MOST_DEGREE)
                )
            self._latest_force = force, weights
        return self._latest_force[1]

    def _weights_for_boundary(self, boundary: Boundary) -> Array:
        boundary = boundary.listing(self._at_rest.data_faces)
        of_pressures = self._pressures.exactly(boundary.load)
        return of_pressures + self._velocities.exactly(self._as_fluxes(boundary))

    def _coordinates(self, history: History) -> tuple[Array, Array]:
        """The coordinates of a history, and those of the error that earlier steps left in it."""
        coordinates, error = np.zeros((2, self.kept.coordinates.capacity))
        for weight, state in history:
            if isinstance(state, CombinedFlow) and state.kept is self.kept:
                coordinates += weight * state.coordinates
                error += weight * state.error
            else:
                _require_room(self.kept)
                coordinates += weight * self.kept.velocities.take(velocity_of(state))
        return coordinates, error

    def _may_drop(self, rest: Array, weights: Array, time: float) -> bool:
        """Whether the flow with some weights is accurate without the ``rest`` of its history.

        Dropping that is like adding the force -rate·rest. A force g that acts for a time t changes
        the flow by at most about ‖g‖·√t in the energy norm, whatever the coefficients. For t we
        take at least the time ‖u‖²/a(u, u) in which the flow would decay. That also protects the
        pressure, and runs that go on from this one.
        """
        if not len(self.kept):
            return False
        velocity = self.kept.coordinates.combination(weights)
        energy = self.kept.velocities.energy(velocity)
        if not energy:
            return False
        duration = max(time, velocity @ velocity / energy)
        change = self._solver.rate * np.linalg.norm(rest) * math.sqrt(duration)
        is_small = change <= self._tolerance * math.sqrt(energy)
        return all(self._problem.grid.comm.allgather(is_small))

    def _carried(self, error: Array) -> Array:
        """What an error in the history leaves in the step, by Galerkin's method on the basis."""
        count, rate = len(self.kept.velocities.span.basis), self._solver.rate
        matrix = self.kept.velocities.energies[:count, :count] + rate * np.eye(count)
        result = np.zeros(len(error))
        result[:count] = np.linalg.solve(matrix, rate * error[:count])
        return result

    def step(self, force: Force, boundary: Boundary, history: History, time: float) -> CombinedFlow:
        """An ``ImplicitStep``; or else :class:`NoRoom` is raised."""
        of_data = self._weights_for_force(force) + self._weights_for_boundary(boundary)
        coordinates, error = self._coordinates(history)
        of_history, rest = self._history.nearest(coordinates)
        if self._may_drop(rest, of_data + of_history, time):
            error += rest
        else:
            of_history = self._history.exactly(coordinates)
        if not len(self.kept):  # Nothing has moved yet.
            self.kept.append(self._solver.solve(None, self._at_rest, None))
        self.steps += 1
        return CombinedFlow(self.kept, of_data + of_history, boundary, self._carried(error))
