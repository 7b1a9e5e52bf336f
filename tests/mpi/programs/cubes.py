"""The element on cubes, with every solver and condensed variant, against one rank."""

import sys
from pathlib import Path

import lodstokes as ls
from tests.helpers.fields import swirl
from tests.helpers.random_problems import check_iterative, random_raster
from tests.helpers.ranks import compare


def check_every_solver(dim, folder):
    def solve(comm):
        grid = ls.box((3, 2, 1)[:dim], 4 - dim, periodic="y", comm=comm)
        layers = ls.Raster([[1, 5, 2]] if dim == 2 else [[[1, 5, 2]]])
        ends = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
        problem = ls.StokesProblem(grid, layers, 3.0, ends, stress="symmetric")
        assert problem.element == "cube"
        solvers = [ls.FineSolver(problem, method, 1e-11) for method in ("direct", "iterative")]
        solvers += [ls.LOD(problem, 1, name) for name in ("original", "stabilized", "adaptive")]
        flows = [solver.solve(swirl(dim)) for solver in solvers]
        ls.LOD(problem).save(folder / f"cubes_{dim}_{comm.size}.h5")
        loaded = ls.LOD.load(folder / f"cubes_{dim}_{comm.size}.h5", comm)
        return [*flows, loaded.solve(swirl(dim), 1e-11)]

    compare(solve, tolerance=1e-8)


if __name__ == "__main__":
    for dimension in (2, 3):
        check_every_solver(dimension, Path(sys.argv[1]))
    for seed in range(10):
        check_iterative(*random_raster(seed), 1e-6)
