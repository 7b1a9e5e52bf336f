"""The coarse saddle point system (5.2), with its boundary data, factorized once."""

import numpy as np

from ...linalg.mumps import uses_mumps
from ...linalg.saddle.by_rows import UpperRows
from ...linalg.saddle.distributed import METIS, MINIMUM_DEGREE
from ...linalg.saddle.solver import SaddleSolver, solution_energies
from ...mesh.skeleton import grid_skeleton
from ...problem.stokes import StokesProblem
from ...support.arrays import Array, Sparse
from ...support.parallel import Comm, everywhere
from ..basis.lifts import DATA, Unknowns
from ..settings import Settings

# The block factorization shows every rank every row, which is too much for many ranks.
_MOST_RANKS = 16
_ROUNDING = 1e-13  # The net outflow that a coarse cell may keep, against the largest flow.


def goes_to_mumps(comm: Comm, settings: Settings) -> bool:
    """Whether the coarse system is PETSc's and MUMPS's. Collective."""
    return uses_mumps(comm) or comm.size > _MOST_RANKS or settings.engine == "submesh"


class CoarseSolver:
    """Solves A c - Dᵀp = g and D c = 0, where D gives the outflow of each cell. Collective.

    ``rows`` are this rank's rows of the upper triangle of A. Like the basis, A has a last column
    for the boundary data, whose coefficient is known and moves to the right-hand side.

    Attributes:
        saddle: The solver for the other columns.
    """

    def __init__(
        self, problem: StokesProblem, unknowns: Unknowns, rows: Sparse, settings: Settings
    ) -> None:
        grid, is_data = problem.grid, np.arange(unknowns.columns) == unknowns.size
        self._data_load = everywhere(grid.comm, rows @ is_data)
        self._data_outflow = grid.triangulation.outflow @ problem.boundary.means[:, 0]
        # Minimum degree proves faster with adaptive modes, and METIS without.
        block = UpperRows(rows, MINIMUM_DEGREE if unknowns.adaptive.any() else METIS)
        skeleton = grid_skeleton(grid, unknowns.counts, unknowns.numbers[:, :1])
        self.saddle = SaddleSolver(skeleton, block, goes_to_mumps(grid.comm, settings), _ROUNDING)

    def solve(self, loads: Array, data: float = 1.0) -> tuple[Array, Array]:
        """Coefficients (columns, k) and coarse pressures (cells, k) for loads (columns, k).

        ``data`` is the coefficient of the boundary data: 1 for a flow, 0 for a correction. Every
        rank passes and gets all rows.
        """
        coefficients = np.full(loads.shape, data)
        right = loads[:DATA] - data * self._data_load[:, None]
        coefficients[:DATA], pressure = self.saddle.solve(right, data * self._data_outflow)
        return coefficients, pressure

    def energy(self, coefficients: Array, pressure: Array, load: Array) -> float:
        """cᵀA c for one flow of :meth:`solve`, less the energy of the boundary data's column."""
        columns = (
            coefficients[:DATA, None],
            pressure[:, None],
            (load[:DATA] - self._data_load)[:, None],
        )
        return float(solution_energies(*columns, self._data_load, self._data_outflow)[0])
