"""The fine problem on the leaves, as conjugate gradients see it. All is collective."""

import numpy as np

from ....discrete.stokes import StokesProblem
from ....support.arrays import Array
from ....support.parallel import total
from ...coarse_solver import CoarseSolution
from ...iteration import Iteration
from .space import CompactSpace


class LeafIteration(Iteration):
    """The preconditioner is one pass up and down the levels, with the coarse solve at the top and
    the smoother on the way. ``problem`` has the boundary data, and ``loads`` is the force as a fine
    vector."""

    # A step costs as much as a flow with its fields, so the estimate may miss more than usual.
    settled = 0.2
    remedy = "Build the basis with a smaller accuracy, or use solve_fine."

    def __init__(
        self,
        space: CompactSpace,
        problem: StokesProblem,
        loads: Array,
        start: Array,
        pressure: Array,
    ) -> None:
        super().__init__(start, pressure, problem)
        self._space, self._interior, self._loads = space, space.interior, loads.copy()
        self._interior.add_pressure_loads(self._loads, self.boundary)

    def coarse_correction(self, residual: Array) -> CoarseSolution:
        interior = self._interior
        return self._space.solver.correction(interior.coarse_load(interior.condense(residual)))

    def residual(self, velocity: Array, pressure: Array) -> Array:
        return (
            self._loads - self._interior.apply(velocity) + self._interior.pressure_loads(pressure)
        )

    def apply(self, velocity: Array) -> Array:
        return self._interior.apply(velocity)

    def dot(self, first: Array, second: Array) -> float:
        return float(total(self._space.comm, float(np.vdot(first, second))))

    def precondition(self, residual: Array, pressure: Array) -> Array:
        interior, (see, solve_on_faces, amend) = self._interior, self._space.smoother.steps()
        condensed = interior.condense(residual, see)
        found = self._space.solver.correction(interior.coarse_load(condensed))
        solve_on_faces()
        correction, change = interior.extend(found.coefficients, found.pressure, condensed, amend)
        pressure += change
        residual += interior.pressure_loads(change)
        return correction

    def energy(self, velocity: Array) -> float:
        return self.dot(velocity, self.apply(velocity))

    def magnitude(self) -> float:
        diagonal = self._interior.diagonal()
        forces = np.abs(self._loads) + np.abs(self._interior.pressure_loads(self.pressure))
        return self.dot(forces, forces / diagonal) + self.dot(self.start, self.start * diagonal)
