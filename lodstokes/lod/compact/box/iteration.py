"""The fine problem on the leaves, as conjugate gradients see it. All is collective."""

import numpy as np

from ....support.arrays import Array
from ....support.parallel import total
from ...iteration import Iteration
from .space import CompactSpace


class LeafIteration(Iteration):
    """The preconditioner is one pass up and down the levels, with the coarse solve at the top and
    the smoother on the way. ``loads`` is the force as a fine vector."""

    # A step costs as much as a flow with its fields, so the estimate may miss more than usual.
    settled = 0.2
    remedy = "Build the basis with a smaller accuracy, or use solve_fine."

    def __init__(self, space: CompactSpace, loads: Array, start: Array, pressure: Array) -> None:
        super().__init__(start, pressure, space.problem.grid.refinements)
        self._space, self._interior, self._loads = space, space.interior, loads.copy()
        self._interior.add_pressure_loads(self._loads)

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
        coefficients, on_cubes = self._space.solver.solve(
            interior.coarse_load(condensed)[:, None], data=0.0
        )
        solve_on_faces()
        correction, change = interior.extend(coefficients[:, 0], on_cubes[:, 0], condensed, amend)
        pressure += change
        residual += interior.pressure_loads(change)
        return correction

    def energy(self, velocity: Array) -> float:
        return self.dot(velocity, self.apply(velocity))

    def magnitude(self) -> float:
        diagonal = self._interior.diagonal()
        forces = np.abs(self._loads) + np.abs(self._interior.pressure_loads(self.pressure))
        return self.dot(forces, forces / diagonal) + self.dot(self.start, self.start * diagonal)
