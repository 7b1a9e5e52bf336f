"""The coarse saddle point system (5.2), with its boundary data, factorized once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ..discrete.polynomial_data import CoarseBoundary, PolynomialData
from ..linalg.mumps import uses_mumps
from ..linalg.saddle.by_rows import UpperRows
from ..linalg.saddle.rates import RateSides, RateSolver
from ..linalg.saddle.skeleton import Skeleton
from ..linalg.saddle.solver import Analysis, SaddleSolver, solution_energy
from ..problem.boundary import Boundary, combined
from ..support.arrays import Array, Sparse, dense_if_small, weighted_sum
from ..support.parallel import Comm, stacked_rows
from .settings import Settings

# The block factorization shows every rank every row, which is too much for many ranks.
MOST_RANKS = 16
_ROUNDING = 1e-13  # The net outflow that a coarse cell may keep, against the largest flow.


def goes_to_mumps(comm: Comm, settings: Settings) -> bool:
    """Whether the coarse system is PETSc's and MUMPS's. Collective."""
    return uses_mumps(comm) or comm.size > MOST_RANKS or settings.engine == "submesh"


@dataclass(frozen=True, eq=False)
class DataColumns:
    """How a data vector enters a coarse system. Every rank holds all of this.

    The basis has *given* columns after those of the unknowns, whose coefficients are known.

    Attributes:
        polynomials: What a data vector stands for.
        values: The map from a data vector to these coefficients.
        outflow: The net outflow of the given columns from each cell.
        loads: The load of the pressures on the unknowns, (unknowns, data).
        rate_sides: The sides with flow rates, and the cells.
    """

    polynomials: PolynomialData
    values: Sparse
    outflow: Sparse
    loads: Sparse
    rate_sides: RateSides


@dataclass(frozen=True, eq=False)
class CoarseSolution:
    """One solution of a coarse system.

    Attributes:
        coefficients: Those of all columns.
        pressure: The mean on each of its cells.
        boundary: The data that it meets.
        load: The right-hand side that it answers; ``None`` for a basis function.
    """

    coefficients: Array
    pressure: Array
    boundary: Boundary
    load: Array | None = None


def combined_solution(
    weights: Sequence[float], solutions: Sequence[CoarseSolution]
) -> CoarseSolution:
    """A linear combination of solutions. It has a load if all of them do."""
    loads = [solution.load for solution in solutions if solution.load is not None]
    return CoarseSolution(
        weighted_sum(weights, (solution.coefficients for solution in solutions)),
        weighted_sum(weights, (solution.pressure for solution in solutions)),
        combined(weights, [solution.boundary for solution in solutions]),
        weighted_sum(weights, loads) if len(loads) == len(solutions) else None,
    )


class CoarseSolver:
    """Solves A c - Dᵀp = g and D c = 0, where D gives the outflow of each cell. Collective.

    The ``block`` A has the given columns too, which move to the right-hand side.

    Attributes:
        saddle: The solver for the other columns.
    """

    def __init__(
        self, skeleton: Skeleton, block: UpperRows, data: DataColumns, by_mumps: bool
    ) -> None:
        self._size = skeleton.size
        self._data = data
        self._couplings = stacked_rows(skeleton.comm, block.rows[:, skeleton.size :])
        effects = [
            data.loads - self._couplings @ data.values,
            data.outflow @ data.values,
            data.values,
        ]
        self._effects = dense_if_small(Sparse(scipy.sparse.vstack(effects)))
        self.saddle = SaddleSolver(Analysis(skeleton), block, by_mumps, _ROUNDING)
        polynomials = data.polynomials
        units = [polynomials.split(unit)[0].vector for unit in polynomials.data.unit_pressures()]
        loads = data.loads @ np.reshape(units, (len(units), polynomials.size)).T
        self._solver = RateSolver(self.saddle, data.rate_sides, loads)

    def solve(self, loads: Array, boundaries: Sequence[CoarseBoundary]) -> list[CoarseSolution]:
        """The solutions for the loads (columns, k) of k forces, which all ranks pass alike."""
        size = self._size
        data = self._data.polynomials.data
        cells = size + self._data.outflow.shape[0]
        effects = self._effects @ np.array([each.vector for each in boundaries]).T
        right = loads[:size] + effects[:size]
        rates = [each.boundary.rates for each in boundaries]
        found, pressures, on_sides = self._solver.solve(
            right, effects[size:cells], np.array(rates).T
        )
        coefficients = np.concatenate([found, effects[cells:]]).T.copy()
        return [
            CoarseSolution(own, pressure, data.with_pressures(given.boundary, more), load)
            for own, pressure, given, more, load in zip(
                coefficients, pressures.T.copy(), boundaries, on_sides.T, right.T, strict=True
            )
        ]

    def pressure_load(self, boundary: CoarseBoundary) -> Array:
        """The load of a boundary's pressures on the unknowns, which :meth:`solve` adds."""
        return self._data.loads @ boundary.vector

    def correction(self, load: Array) -> CoarseSolution:
        """The solution for one load, with no boundary data."""
        return self.solve(load[:, None], [self._data.polynomials.at_rest])[0]

    def energy(self, solution: CoarseSolution, given_block: Sparse) -> float:
        """cᵀA c, with the upper triangle of A on the given columns."""
        assert solution.load is not None
        found, given = np.split(solution.coefficients, [self._size])
        own = 2 * given @ (given_block @ given) - given_block.diagonal() @ given**2
        lifted = self._couplings @ given, self._data.outflow @ given
        return float(own) + solution_energy(found, solution.pressure, solution.load, *lifted)
