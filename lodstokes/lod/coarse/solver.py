"""The coarse saddle point system (5.2), with its boundary data, factorized once."""

import numpy as np

from ...linalg.mumps import uses_mumps
from ...linalg.saddle.by_rows import UpperRows
from ...linalg.saddle.distributed import METIS, MINIMUM_DEGREE
from ...linalg.saddle.skeleton import Skeleton
from ...linalg.saddle.solver import SaddleSolver, solution_energies
from ...mesh.skeleton import grid_skeleton
from ...problem.stokes import StokesProblem
from ...support.arrays import Array, Sparse
from ...support.parallel import Comm, everywhere
from ..basis.lifts import DATA, Unknowns
from ..settings import Settings

# The block factorization shows every rank every row, which is too much for many ranks.
MOST_RANKS = 16
_ROUNDING = 1e-13  # The net outflow that a coarse cell may keep, against the largest flow.


def goes_to_mumps(comm: Comm, settings: Settings) -> bool:
    """Whether the coarse system is PETSc's and MUMPS's. Collective."""
    return uses_mumps(comm) or comm.size > MOST_RANKS or settings.engine == "submesh"


class CoarseSolver:
    """Solves A c - Dᵀp = g and D c = 0, where D gives the outflow of each cell. Collective.

    Like the basis, the ``block`` A has a last column for the boundary data, whose coefficient is
    known and moves to the right-hand side. ``data_outflow`` is that column's outflow.

    Attributes:
        saddle: The solver for the other columns.
    """

    def __init__(
        self, skeleton: Skeleton, block: UpperRows, data_outflow: Array, by_mumps: bool
    ) -> None:
        self._data_load = everywhere(
            skeleton.comm, block.rows @ (np.arange(skeleton.size + 1) == skeleton.size)
        )
        self._data_outflow = data_outflow
        self.saddle = SaddleSolver(skeleton, block, by_mumps, _ROUNDING)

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


def patch_skeleton(problem: StokesProblem, unknowns: Unknowns) -> Skeleton:
    """The skeleton of a basis on the coarse simplices."""
    return grid_skeleton(problem.grid, unknowns.counts, unknowns.numbers[:, :1])


def coarse_solver(
    problem: StokesProblem, unknowns: Unknowns, rows: Sparse, settings: Settings
) -> CoarseSolver:
    """The solver for such a basis, from this rank's ``rows`` of the upper triangle of A."""
    grid = problem.grid
    # Minimum degree proves faster with adaptive modes, and METIS without.
    block = UpperRows(rows, MINIMUM_DEGREE if unknowns.adaptive.any() else METIS)
    data_outflow = grid.triangulation.outflow @ problem.boundary.means[:, 0]
    return CoarseSolver(
        patch_skeleton(problem, unknowns), block, data_outflow, goes_to_mumps(grid.comm, settings)
    )
