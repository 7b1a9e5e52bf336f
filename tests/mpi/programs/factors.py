"""Block Cholesky shared between ranks, against LAPACK, MUMPS and one rank."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.random_matrices import check_factors, random_system
from tests.helpers.ranks import WORLD, compare
from tests.helpers.solvers import mumps


def check_random_matrices():
    for seed in range(12):
        check_factors(random_system(seed), WORLD)
    for node in (0, 40, 79):  # A wrong pivot, on one rank alone or between ranks.
        system = random_system(0, count=80)
        system.matrix[(np.flatnonzero(system.nodes == node)[0],) * 2] = -1
        with pytest.raises(ls.SolverError, match="definiteness"):
            check_factors(system, WORLD)


def check_flows():
    for cells, periodic in (((14, 11), "x"), ((7, 2, 2), "")):

        def solve(comm, cells=cells, periodic=periodic):
            grid = ls.box(cells, 1, periodic=periodic, comm=comm)
            problem = ls.StokesProblem(
                grid, rough, patchy, {"ymax": ls.Pressure(1)}, element="CR", stress="gradient"
            )
            force = swirl(grid.dim)
            with mumps(comm is WORLD):
                by_mumps = [ls.LOD(problem, 1).solve(force), ls.solve_fine(problem, force)]
            return [ls.solve_fine(problem, force), ls.LOD(problem, 1).solve(force), *by_mumps]

        compare(solve)


if __name__ == "__main__":
    check_random_matrices()
    check_flows()
