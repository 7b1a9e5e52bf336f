"""The trace system S u - Dᵀp = g, as conjugate gradients see it. All is collective."""

from dataclasses import replace

import numpy as np

from ...discrete.stokes import StokesProblem
from ...flow.fields import Fields
from ...solvers.direct.traces import Load
from ...support.arrays import Array
from ..coarse_solver import CoarseSolution
from ..iteration import Iteration
from .space import Space


class TraceIteration(Iteration):
    """The iteration for a ``load``, preconditioned by a space's coarse solve and by block Jacobi
    on W."""

    remedy = "Use more layers, or solve_fine."

    def __init__(
        self, space: Space, problem: StokesProblem, load: Load, start: Array, pressure: Array
    ) -> None:
        super().__init__(start, pressure, problem)
        self._space = space
        self._system = space.system
        self._load = load
        boundary = problem.boundary
        self._right = load.trace + boundary.on(boundary.load, problem.mesh.faces)

    def moved_to(self, velocity: Array, pressure: Array) -> "TraceIteration":
        problem = self.problem_at(velocity, pressure)
        return TraceIteration(self._space, problem, self._load, velocity, pressure)

    def momentum_balance(self) -> tuple[Fields, Array]:
        fields = self._system.fields(self.start, self.pressure, self._load)
        return replace(fields, problem=self.problem), self._load.on_sides

    def residual(self, velocity: Array, pressure: Array) -> Array:
        system = self._system
        return (self._right - system.apply(velocity) + system.pressure_load(pressure)) * system.free

    def coarse_correction(self, residual: Array) -> CoarseSolution:
        return self._space.solver.correction(self._space.project(residual))

    def apply(self, velocity: Array) -> Array:
        return self._system.apply(velocity) * self._system.free

    def dot(self, first: Array, second: Array) -> float:
        return self._system.dot(first, second)

    def precondition(self, residual: Array, pressure: Array) -> Array:
        space = self._space
        system = self._system
        change = self.coarse_correction(residual)
        pressure += change.pressure
        residual += system.pressure_load(change.pressure) * system.free
        return space.basis.expand(change.coefficients) + space.respond_on_each_face(residual)

    def energy(self, velocity: Array) -> float:
        """The energy of a trace's extension plus the load's bubble, which are orthogonal in it."""
        return self.dot(velocity, self._system.apply(velocity)) + self._load.bubble_energy

    def magnitude(self) -> float:
        system = self._system
        diagonal = system.assemble(np.diagonal(system.stiffness, axis1=1, axis2=2))
        forces = (np.abs(self._right) + np.abs(system.pressure_load(self.pressure))) * system.free
        return self.dot(forces, forces / diagonal) + self.dot(self.start, self.start * diagonal)
