"""The fine problem on the leaves, as conjugate gradients see it. All is collective."""

import numpy as np

from ....discrete.loads import Loads, all_loads, pressure_loads
from ....discrete.stokes import StokesProblem
from ....flow.fields import Fields, fields_of
from ....flow.sides import force_sums, stiffness_times
from ....support.arrays import Array
from ....support.parallel import total
from ...coarse_solver import CoarseSolution
from ...iteration import Iteration
from .space import CompactSpace


class LeafIteration(Iteration):
    """``lod/iteration.py`` explains the iteration and each method here.

    The preconditioner is one pass up and down the levels, with the coarse solve at the top and
    the smoother on the way. ``problem`` has the boundary data, and ``loads`` are those of the force
    on the local basis."""

    # A step costs as much as a flow with its fields, so the estimate may miss more than usual.
    settled = 0.2
    remedy = "Build the basis with a smaller accuracy, or use solve_fine."

    def __init__(
        self,
        space: CompactSpace,
        problem: StokesProblem,
        loads: Loads,
        start: Array,
        pressure: Array,
    ) -> None:
        super().__init__(start, pressure, problem)
        self._space = space
        self._of_force = loads
        matrices = problem.matrices
        of_pressures = pressure_loads(problem, problem.boundary)
        self._loads = all_loads(
            problem,
            lambda cells: (
                loads(cells) + matrices.apply(matrices.to_fluxes.mT, cells, of_pressures(cells))
            ),
        )

    def moved_to(self, velocity: Array, pressure: Array) -> "LeafIteration":
        problem = self.problem_at(velocity, pressure)
        return LeafIteration(self._space, problem, self._of_force, velocity, pressure)

    def momentum_balance(self) -> tuple[Fields, Array]:
        fields = fields_of(self.problem, self.start, self.pressure, self._of_force)
        return fields, force_sums(self.problem, self._of_force)

    def _pressure_loads(self, pressure: Array) -> Array:
        """Dᵀp for a pressure on the fine cells."""
        matrices = self.problem.matrices
        return matrices.apply(matrices.outflow[:, :, None], slice(None), pressure[:, :, None])

    def coarse_correction(self, residual: Array) -> CoarseSolution:
        interior = self._space.interior
        return self._space.solver.correction(interior.coarse_load(interior.condense(residual)))

    def residual(self, velocity: Array, pressure: Array) -> Array:
        return self._loads - self.apply(velocity) + self._pressure_loads(pressure)

    def apply(self, velocity: Array) -> Array:
        problem = self.problem
        return all_loads(problem, lambda cells: stiffness_times(problem, cells, velocity[cells]))

    def dot(self, first: Array, second: Array) -> float:
        return float(total(self._space.comm, float(np.vdot(first, second))))

    def precondition(self, residual: Array, pressure: Array) -> Array:
        interior = self._space.interior
        see, solve_on_faces, amend = self._space.smoother.steps()
        condensed = interior.condense(residual, see)
        found = self._space.solver.correction(interior.coarse_load(condensed))
        solve_on_faces()
        correction, change = interior.extend(found.coefficients, found.pressure, condensed, amend)
        pressure += change
        residual += self._pressure_loads(change)
        return correction

    def energy(self, velocity: Array) -> float:
        return self.dot(velocity, self.apply(velocity))

    def magnitude(self) -> float:
        problem = self.problem
        matrices = self.problem.matrices
        kinds = matrices.kinds(slice(None))
        diagonal = problem.viscosity[:, :, None] * np.einsum("kii->ki", matrices.viscous)[kinds]
        diagonal += problem.mean_drag[:, :, None] * np.einsum("kii->ki", matrices.mass)[kinds]
        forces = np.abs(self._loads) + np.abs(self._pressure_loads(self.pressure))
        return self.dot(forces, forces / diagonal) + self.dot(self.start, self.start * diagonal)
