"""Darcy's operator -div(φ∇p) between neighbouring cells of any shape, and its two uses.

In the preconditioner: on a short scale the Schur complement B A⁻¹Bᵀ of Stokes flow is the mass
matrix over ν. Along a pore, or under a drag, it is Darcy's operator with the local conductivity φ.
The sum of their inverses serves for all scales.

As a flux correction: a Darcy flow removes the divergence that an iteration has left.
"""

import numpy as np

from ..support.arrays import Array, offsets_of
from ..support.parallel import Comm, Halo
from .multigrid import Multigrid, diffusion_matrix, on_groups

_SHIFT = 1e-12  # Relative to the diagonal. It fixes the level of the pressure in a closed part.
_MOST_STEPS = 200


def values_across(comm: Comm, neighbours: Array, values: Array) -> Array:
    """For each face of the owned cells, the value of the cell across it. Collective.

    ``neighbours`` (cells, faces) has the global numbers of those cells. Where it is negative there
    is no cell, and the value is 0. The ranks own consecutive ranges of cells.
    """
    offsets = offsets_of(comm.allgather(len(values)))
    local = neighbours - neighbours.dtype.type(offsets[comm.rank])
    is_ghost = (neighbours >= 0) & ((local < 0) | (local >= len(values)))
    ghosts, places = np.unique(neighbours[is_ghost], return_inverse=True)
    local[is_ghost] = len(values) + places
    local[neighbours < 0] = -1
    of_ghosts = Halo(comm, offsets, ghosts).read(values)
    return np.concatenate([values, of_ghosts, np.zeros(1, values.dtype)])[local]


class Darcy:
    """The operator with its multigrid. Collective.

    Args:
        comm: The ranks.
        neighbours: The global number of the cell across each face of the owned ones, or -1.
        groups: The owned cells that the first coarse level joins; see ``on_groups``.
        conductances: φ·area/distance on each face of each cell; 0 where no flow crosses.
    """

    def __init__(self, comm: Comm, neighbours: Array, groups: Array, conductances: Array) -> None:
        self._comm, self._neighbours = comm, neighbours
        matrix = diffusion_matrix(comm, neighbours, conductances, _SHIFT * conductances.sum(axis=1))
        self.multigrid = Multigrid(matrix, on_groups(comm, groups), "pressure")

    def pressure_drops(self, outflow: Array, reduction: float) -> Array:
        """The flux correction: the Darcy flow that leaves each owned cell at a given net rate.

        Returns the drop of its pressure across each face, (cells, faces). Times the conductance,
        that is the flux out of the cell. Beyond an opening the pressure is 0. The flow's own
        residual is ``reduction`` times ``outflow``.
        """
        pressure = self.multigrid.solve(outflow, reduction, _MOST_STEPS)
        return pressure[:, None] - values_across(self._comm, self._neighbours, pressure)

    def destroy(self) -> None:
        """Free the multigrid now."""
        self.multigrid.destroy()


class PressureBlock:
    """An approximate inverse of the Schur complement. Collective.

    Args:
        darcy: Darcy's operator, which the block takes over.
        inverse_mass: ν over the volume, with its weight beside Darcy's part; for all cells or each.
    """

    def __init__(self, darcy: Darcy, inverse_mass: Array | float) -> None:
        self.darcy, self._inverse_mass = darcy, inverse_mass

    def apply(self, residual: Array, result: Array) -> None:
        """Set ``result`` to the block times this rank's ``residual``."""
        np.multiply(residual, self._inverse_mass, out=result)
        result += self.darcy.multigrid.cycle(residual)

    def destroy(self) -> None:
        """Free the multigrid now."""
        self.darcy.destroy()
