"""The weighted BFBT pressure block (Rudi, Stadler and Ghattas, SIAM J. Sci. Comput. 39, 2017).

    S⁻¹ ≈ (B C⁻¹Bᵀ)⁻¹ (B C⁻¹A C⁻¹Bᵀ) (B C⁻¹Bᵀ)⁻¹

C is the lumped mass matrix of the velocity, weighted by √ν. One multigrid cycle stands for each
inverse. It is here to be measured against the default block, which beats it.
"""

import numpy as np

from lodstokes.fine.iterative.solver import IterativeSolver
from lodstokes.linalg.darcy import Darcy, PressureBlock
from lodstokes.support.arrays import Array


class WeightedBFBT:
    """Takes the place of a solver's pressure block."""

    def __init__(self, solver: IterativeSolver) -> None:
        system = self._system = solver.system
        sides = system.grid.dim + 1
        shares = np.sqrt(system.problem.viscosity.ravel()) * system.volumes / sides
        self._mass = system.faces.summed([(slice(None), np.repeat(shares, sides))], 1)
        conductances = system.faces.on_cells((system.face_normals() ** 2 / self._mass).sum(axis=1))
        alone = np.arange(system.cells)  # No groups: GAMG gets the cells themselves.
        self._poisson = PressureBlock(
            Darcy(system.comm, system.neighbours, alone, conductances), 0.0
        )
        self._first, self._second = system.new_vector(), system.new_vector()
        solver.preconditioner.pressure.destroy()
        solver.preconditioner.pressure = self

    def apply(self, residual: Array, result: Array) -> None:
        """Set ``result`` to the block times this rank's ``residual``."""
        system, first, second = self._system, self._first, self._second
        self._poisson.apply(residual, system.pressures(first))
        with system.parts(first) as (p, u, [flow]), system.parts(second) as (q, v, [force]):
            system.divergence.multTranspose(p, u)
            system.by_face(system.velocities(first))[:] /= self._mass
            system.viscous.mult(flow, force)
            system.by_face(system.velocities(second))[:] /= self._mass
            system.divergence.mult(v, q)
        system.remove_levels(system.pressures(second))
        self._poisson.apply(system.pressures(second), result)

    def destroy(self) -> None:
        """Free PETSc's objects now."""
        for item in (self._poisson, self._first, self._second):
            item.destroy()
