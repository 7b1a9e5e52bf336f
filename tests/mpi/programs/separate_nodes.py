"""Ranks that share no memory turn to MUMPS. Run it where each rank is a node."""

from mpi4py import MPI

import lodstokes as ls
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.ranks import WORLD, compare


def check_mumps_takes_over():
    assert WORLD.Split_type(MPI.COMM_TYPE_SHARED).size == 1
    sides = {"xmin": ls.Velocity((1, 0)), "xmax": ls.Pressure(0)}

    def solve(comm):
        problem = ls.StokesProblem(
            small_grid(2, comm=comm), rough, patchy, sides, stress="gradient"
        )
        fine, lod = ls.FineSolver(problem), ls.LOD(problem, 1)
        by_mumps = [fine.chosen.active.saddle.factors, lod.method.space.solver.saddle.factors]
        names = [type(factors).__name__ for factors in by_mumps]
        assert (names == ["MumpsFactors"] * 2) == (comm is WORLD)
        return [*fine.solve_many([swirl(2), (1, 2)]), lod.solve(swirl(2))]

    compare(solve)


if __name__ == "__main__":
    check_mumps_takes_over()
