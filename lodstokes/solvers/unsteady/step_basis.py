"""A basis for the implicit steps of one length, which grows with them. Everything is collective.

An implicit step is linear in its force, its boundary data and its history. The first two seldom
have more than a few shapes, and are expanded exactly. The history would have a new shape at each
step, but the part of it that the old shapes miss soon becomes small enough to be dropped. This is
Lanczos's method for the step's operator. A step is then a combination of kept flows, and costs no
fine work.

What was small when it was dropped may not be so later, once the flow has died down. Then all steps
of the run are taken again within the basis, and drop less.

BDF2 makes a step a steady problem with the drag σ + r and the force f + r·h, where r = 3/(2·dt) and
the history h combines the two velocities before. The part δ of the history that the known shapes
miss is dropped if

    r·‖δ‖·√t ≤ ½ · accuracy · ‖u‖ₐ,

since the left side bounds the change in energy that a force r·δ can cause in the time t. The steady
multiscale basis would not serve: a step has boundary layers of thickness √(ν·dt), and its force is
no polynomial on the coarse cells.
"""

import math
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from ...flow.field_flow import FieldFlow
from ...flow.mesh_flow import MeshFlow
from ...problem.boundary import Boundary
from ...support.arrays import Array
from .combined import CombinedFlow, KeptFlows
from .scheme import Force, History, velocity_of
from .shapes import DataShapes, Shapes
from .solved_steps import SolvedSteps

# A dropped part may grow by this factor beside the flow, since little of it lasts.
_MOST_DECAY = 30
_ROUNDING = 1e-12  # Of a run's largest flow. A smaller error is not pursued.


@dataclass(eq=False)
class _Step:
    """An implicit step, with all that is needed to take it again.

    Velocities are given by their coordinates in the kept flows' basis.

    Attributes:
        of_data: The weights for its force and its boundary.
        given, earlier: Its history: a given velocity, plus a combination of earlier steps.
        weights, velocity, error: The result, and an estimate of its error.
    """

    time: float
    of_data: Array
    given: Array | float
    earlier: list[tuple[float, "_Step"]]
    weights: Array = field(init=False)
    velocity: Array = field(init=False)
    error: Array = field(init=False)


@dataclass(eq=False)
class _Course:
    """The steps of one run so far. All sizes are in the energy norm.

    Attributes:
        largest_flow: The size of its largest flow.
        largest_drop: The largest change that a dropped part may cause.
        most_drop: A limit for that, beside the relative one.
    """

    steps: list[_Step] = field(default_factory=list)
    largest_flow: float = 0.0
    largest_drop: float = 0.0
    most_drop: float = math.inf


class StepBasis:
    """Takes the implicit steps of a solver, to a relative energy ``tolerance``.

    Attributes:
        kept: The flows of its shapes, at most ``capacity``.
        steps: How many steps it has taken.
    """

    def __init__(self, solver: SolvedSteps, tolerance: float, capacity: int) -> None:
        self._solver = solver
        self._tolerance = tolerance
        self._at_rest = solver.problem.boundary_data.at_rest
        self.kept = KeptFlows(solver.problem, capacity)
        self.steps = 0
        self._data = DataShapes(solver, self.kept)
        self._history = Shapes(self.kept, self._solve_history, capacity)
        self._origins: WeakKeyDictionary[MeshFlow, tuple[_Course, _Step]] = WeakKeyDictionary()

    def step(self, force: Force, boundary: Boundary, history: History, time: float) -> CombinedFlow:
        """An ``ImplicitStep``; or else ``NoRoom`` is raised."""
        course, step = self._new_step(self._data.weights(force, boundary), history, time)
        if not len(self.kept):  # Nothing drives the flow, but a combination needs a flow.
            self.kept.append(self._solver.solve(None, self._at_rest, None))
        self._take(course, step)
        course.steps.append(step)
        if self._has_outgrown_tolerance(course, step):
            course.most_drop = self._tolerance * self.kept.velocities.size(step.velocity) / 3
            course.largest_drop = 0.0
            for each in course.steps:
                self._take(course, each)

        flow = CombinedFlow(self.kept, step.weights, boundary, step.error)
        self._origins[flow] = course, step
        self.steps += 1
        return flow

    def _new_step(self, of_data: Array, history: History, time: float) -> tuple[_Course, _Step]:
        """A step that is yet to be taken, and the run that its history belongs to."""
        course = _Course()
        step = _Step(time, of_data, given=0.0, earlier=[])
        for weight, state in history:
            if isinstance(state, CombinedFlow) and state in self._origins:
                course, before = self._origins[state]
                step.earlier.append((weight, before))
            else:
                self.kept.require_room()
                step.given += weight * self.kept.velocities.take(velocity_of(state))
        return course, step

    def _solve_history(self, coordinates: Array) -> FieldFlow:
        velocity = self.kept.velocities.span.basis.combination(coordinates)
        return self._solver.solve(None, self._at_rest, velocity)

    def _take(self, course: _Course, step: _Step) -> None:
        """Compute a step. What the shapes miss of its history is dropped, or joins them."""
        kept = self.kept
        history, error = np.zeros((2, kept.capacity))
        history += step.given
        for weight, before in step.earlier:
            history += weight * before.velocity
            error += weight * before.error

        of_history, rest = self._history.nearest(history)
        velocity = kept.coordinates.combination(step.of_data + of_history)
        size = kept.velocities.size(velocity)
        change = self._change_without(rest, velocity, size, step.time)
        if self._on_all_ranks(change <= min(self._tolerance * size, course.most_drop)):
            course.largest_drop = max(course.largest_drop, change)
            error += rest
        else:
            of_history = self._history.exactly(history)

        step.weights = step.of_data + of_history
        step.velocity = kept.coordinates.combination(step.weights)
        step.error = self._carried(error)
        course.largest_flow = max(course.largest_flow, size)

    def _change_without(self, rest: Array, velocity: Array, size: float, time: float) -> float:
        """About the most by which a flow of some size changes if its history lacks a ``rest``.

        Dropping that is like adding the force -rate·rest. A force g that acts for a time t changes
        the flow by at most about ‖g‖·√t in the energy norm, whatever the coefficients. For t we
        take at least the time ‖u‖²/a(u, u) in which the flow would decay. That also protects the
        pressure, and runs that go on from this one.
        """
        duration = max(time, velocity @ velocity / size**2) if size else time
        return self._solver.rate * float(np.linalg.norm(rest)) * math.sqrt(duration)

    def _has_outgrown_tolerance(self, course: _Course, step: _Step) -> bool:
        """Whether what the run has dropped may be too much for its latest flow."""
        allowed = self._tolerance * self.kept.velocities.size(step.velocity)
        left = max(self.kept.velocities.size(step.error), course.largest_drop / _MOST_DECAY)
        can_drop_less = _ROUNDING * course.largest_flow < allowed < course.most_drop
        return self._on_all_ranks(left > allowed and can_drop_less)

    def _on_all_ranks(self, holds: bool) -> bool:
        """All ranks compute alike, but must agree even if their processors round differently."""
        return all(self._solver.problem.mesh.comm.allgather(holds))

    def _carried(self, error: Array) -> Array:
        """What an error in a history leaves in its step, by Galerkin's method on all velocities."""
        velocities = self.kept.velocities
        rate = self._solver.rate
        count = len(velocities.span.basis)
        matrix = velocities.energies[:count, :count] + rate * np.eye(count)
        result = np.zeros(len(error))
        result[:count] = np.linalg.solve(matrix, rate * error[:count])
        return result
