"""The weighted BFBT pressure block (Rudi, Stadler and Ghattas, SIAM J. Sci. Comput. 39, 2017).

    S⁻¹ ≈ (B C⁻¹Bᵀ)⁻¹ (B C⁻¹A C⁻¹Bᵀ) (B C⁻¹Bᵀ)⁻¹

C is the lumped mass matrix of the velocity, weighted by √ν. One multigrid cycle stands for each
inverse. It is here to be measured against the default block, which beats it.
"""

import numpy as np

from lodstokes.linalg.darcy import Darcy, PressureBlock
from lodstokes.linalg.ghosted import Vector
from lodstokes.solvers.iterative.solver import IterativeSolver
from lodstokes.support.arrays import Array


class WeightedBFBT:
    """Takes the place of a solver's pressure block."""

    def __init__(self, solver: IterativeSolver) -> None:
        system = self._system = solver.system
        sides = system.grid.dim + 1
        shares = np.sqrt(system.problem.viscosity.ravel()) * system.volumes / sides
        self._mass = system.faces.summed(np.repeat(shares, sides))
        normals = system.on_faces(system.operator.outflows)
        conductances = system.faces.on_cells((normals**2 / self._mass).sum(axis=1))
        # No groups: GAMG gets the cells themselves.
        alone = np.arange(system.cells, dtype=np.int32)
        self._poisson = PressureBlock(Darcy(system.neighbours, alone, conductances), 0.0)
        solver.preconditioner.pressure.destroy()
        solver.preconditioner.pressure = self

    def apply(self, residual: Array, result: Array) -> None:
        """Set ``result`` to the block times this rank's ``residual``."""
        system = self._system
        x = system.new_vector()
        self._poisson.apply(residual, system.pressures(x))
        for _ in range(2):  # Bᵀ, and then A.
            x = self._image(x)
            system.pressures(x)[:] = 0
            system.velocities(x)[:] /= self._mass
        inflows = system.pressures(self._image(x))
        system.remove_levels(inflows)
        self._poisson.apply(inflows, result)

    def _image(self, x: Vector) -> Vector:
        image = self._system.new_vector()
        self._system.add_product(1.0, x, image)
        return image

    def destroy(self) -> None:
        """Free PETSc's objects now."""
        self._poisson.destroy()
