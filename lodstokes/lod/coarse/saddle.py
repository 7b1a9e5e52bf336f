"""The coarse saddle-point system (5.2), distributed over the ranks and factorized once."""

import numpy as np

from ...fine.pressures import Pressures
from ...linalg.balance import solve_balanced
from ...linalg.cholesky import IndefiniteError
from ...linalg.mumps import uses_mumps
from ...linalg.saddle import METIS, MINIMUM_DEGREE, MumpsFactors
from ...mesh.two_scale import TwoScaleMesh
from ...problem.stokes import StokesProblem
from ...support.arrays import Array, Sparse, dense_if_small, incidence
from ...support.parallel import Comm, everywhere
from ...support.progress import log
from ..basis.lifts import DATA, Unknowns
from ..settings import Settings
from .blocks import BlockFactors

# The block factorization shows every rank every row, which is too much for many ranks.
_MOST_RANKS = 16
_ROUNDING = 1e-13


def goes_to_mumps(comm: Comm, settings: Settings) -> bool:
    """Whether the coarse system is PETSc's and MUMPS's. Collective."""
    return uses_mumps(comm) or comm.size > _MOST_RANKS or settings.engine == "submesh"


def _factorize(
    grid: TwoScaleMesh, unknowns: Unknowns, rows: Sparse, hosts: Array, outflow: Sparse, mumps: bool
) -> BlockFactors | MumpsFactors:
    if not mumps:
        try:
            return BlockFactors(grid, unknowns, rows, hosts, outflow)
        except IndefiniteError:
            log.info("the contrast calls for pivoting: turning to MUMPS")
    # Minimum degree proves faster with adaptive modes, and METIS without.
    ordering = MINIMUM_DEGREE if unknowns.adaptive.any() else METIS
    square = rows[:, : unknowns.size]
    return MumpsFactors(grid.comm, grid.faces, unknowns.counts, square, hosts, outflow, ordering)


class CoarseSolver:
    """Solves A c - Dᵀp = g and D c = 0, where D gives the outflow of each cell. Collective.

    ``rows`` are this rank's rows of the upper triangle of A. Like the basis, A has a last column
    for the boundary data.
    """

    def __init__(
        self, problem: StokesProblem, unknowns: Unknowns, rows: Sparse, settings: Settings
    ) -> None:
        grid, size = problem.grid, unknowns.size
        self._pressures = Pressures(grid.triangulation, unknowns.free[:, 0])
        self._cells = np.flatnonzero(self._pressures.hosts >= 0)
        outflow = grid.triangulation.outflow[self._cells]
        self._data_load = everywhere(grid.comm, rows @ (np.arange(unknowns.columns) == size))
        self._data_outflow = outflow @ problem.boundary.means[:, 0]
        outflow = Sparse(outflow @ incidence(unknowns.numbers[:, :1], size))
        self._outflow, self._gross = dense_if_small(outflow), dense_if_small(abs(outflow))
        if size:
            hosts = self._pressures.hosts[self._cells]
            self._factors = _factorize(
                grid, unknowns, rows, hosts, outflow, goes_to_mumps(grid.comm, settings)
            )

    def _solve(self, loads: Array | float, outflow: Array) -> tuple[Array, Array]:
        """The c and p with A c - Dᵀp = ``loads`` and D c = -``outflow``."""
        factors = self._factors
        values = np.empty((sum(self._outflow.shape), outflow.shape[1]))
        values[factors.velocities], values[factors.pressures] = loads, outflow
        values = factors.solve(values)
        return values[factors.velocities], values[factors.pressures]

    def solve(self, loads: Array, data: float = 1.0) -> tuple[Array, Array]:
        """Coefficients (columns, k) and coarse pressures (cells, k) for loads (columns, k).

        ``data`` is the coefficient of the boundary data: 1 for a flow, 0 for a correction. Every
        rank passes and gets all rows.
        """
        coefficients = np.full(loads.shape, data)
        pressure = np.zeros((len(self._pressures.hosts), loads.shape[1]))
        if len(loads) == 1:  # There is nothing but the boundary data.
            return coefficients, pressure
        given = (data * self._data_outflow)[:, None].repeat(loads.shape[1], axis=1)

        def imbalance(velocity: Array) -> tuple[Array, Array]:
            largest_flux = (self._gross @ np.abs(velocity)).max(axis=0, initial=0)
            return self._outflow @ velocity + given, _ROUNDING * largest_flux

        right = loads[:DATA] - data * self._data_load[:, None]
        coefficients[:DATA], pressure[self._cells] = solve_balanced(
            self._solve, imbalance, right, given
        )
        return coefficients, self._pressures.centred(pressure)
