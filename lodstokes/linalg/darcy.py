"""Darcy's operator -div(φ∇p) between neighbouring cells of any shape, and its two uses.

In the preconditioner: on a short scale the Schur complement B A⁻¹Bᵀ of Stokes flow is the mass
matrix over ν. Along a pore, or under a drag, it is Darcy's operator with the local conductivity φ.
The sum of their inverses serves for all scales.

As a flux correction: a Darcy flow removes the divergence that an iteration has left.
"""

import numpy as np

from ..support.arrays import Array
from ..support.parallel import total
from .diffusion import Diffusion, Neighbours

_SHIFT = 1e-12  # Relative to the diagonal. It fixes the level of the pressure in a closed part.
_MOST_STEPS = 200


class Darcy(Diffusion):
    """The operator with its multigrid. Collective.

    ``conductances`` has φ·area/distance on each face of each cell, and 0 where no flow crosses.
    """

    def __init__(self, neighbours: Neighbours, groups: Array, conductances: Array) -> None:
        shift = _SHIFT * conductances.sum(axis=1, dtype=float)
        super().__init__(neighbours, conductances, shift, groups, "pressure")

    def pressure_drops(self, outflow: Array, reduction: float) -> Array:
        """The flux correction: the Darcy flow that leaves each owned cell at a given net rate.

        Returns the drop of its pressure across each face, (cells, faces). Times the conductance,
        that is the flux out of the cell. Beyond an opening the pressure is 0. The flow's own
        residual is ``reduction`` times ``outflow``. But if there are openings, its sum is 0.
        """
        pressure = self.solve(outflow, reduction, _MOST_STEPS)
        # A constant pressure moves fluid through the openings alone, and so can set that sum.
        to_openings = self.unit * np.einsum("cf,cf->c", self.weights, self.across < 0, dtype=float)
        sums = np.array([outflow.sum() - to_openings @ pressure, to_openings.sum()])
        missing, conductance = total(self.neighbours.comm, sums)
        if conductance:
            pressure += missing / conductance
        drops = self.neighbours.across(pressure)
        return np.subtract(pressure[:, None], drops, out=drops)


class PressureBlock:
    """An approximate inverse of the Schur complement. Collective.

    Args:
        darcy: Darcy's operator, which the block takes over.
        inverse_mass: ν over the volume, with its weight beside Darcy's part; for all cells or each.
    """

    def __init__(self, darcy: Darcy, inverse_mass: Array | float) -> None:
        self.darcy = darcy
        self._inverse_mass = inverse_mass

    def apply(self, residual: Array, result: Array) -> None:
        """Set ``result`` to the block times this rank's ``residual``, of either precision."""
        by_darcy = self.darcy.cycle(residual.astype(float, copy=False))
        by_darcy /= self.darcy.unit
        np.multiply(residual, self._inverse_mass, out=result)
        result += by_darcy

    def destroy(self) -> None:
        """Free the multigrid now."""
        self.darcy.destroy()
