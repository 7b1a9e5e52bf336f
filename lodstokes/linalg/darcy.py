"""The pressure block of the iterative solver, for cells of any shape.

On a short scale the Schur complement B A⁻¹Bᵀ of Stokes flow is the mass matrix over ν. Along a
pore, or under a drag, it is Darcy's operator -div(φ∇p), with the local conductivity φ. The sum of
their inverses serves for all scales.
"""

import numpy as np

from ..support.arrays import Array
from ..support.parallel import Comm
from .multigrid import Multigrid, diffusion_matrix, on_groups

_SHIFT = 1e-12  # Relative to the diagonal. It fixes the level of the pressure in a closed part.
_BALANCE, _MOST_BALANCING_STEPS = 1e-8, 200


class PressureBlock:
    """An approximate inverse of the Schur complement. Collective.

    Args:
        comm: The ranks.
        neighbours: As for ``diffusion_matrix``.
        groups: As for ``on_groups``.
        conductances: φ·area/distance on each face of each cell; 0 where no flow crosses.
        inverse_mass: ν over the volume, with its weight beside Darcy's part; for all cells or each.
    """

    def __init__(
        self,
        comm: Comm,
        neighbours: Array,
        groups: Array,
        conductances: Array,
        inverse_mass: Array | float,
    ) -> None:
        matrix = diffusion_matrix(comm, neighbours, conductances, _SHIFT * conductances.sum(axis=1))
        self._darcy, self._inverse_mass = (
            Multigrid(matrix, on_groups(comm, groups), "pressure"),
            inverse_mass,
        )

    def apply(self, residual: Array, result: Array) -> None:
        """Set ``result`` to the block times this rank's ``residual``."""
        np.multiply(residual, self._inverse_mass, out=result)
        result += self._darcy.cycle(residual)

    def potential(self, outflow: Array) -> Array:
        """The pressure whose Darcy flow leaves each cell at the given rate."""
        return self._darcy.solve(outflow, _BALANCE, _MOST_BALANCING_STEPS)

    def destroy(self) -> None:
        """Free the multigrid now."""
        self._darcy.destroy()
