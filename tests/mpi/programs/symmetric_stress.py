"""The symmetric stress, a tensor drag, UFL and rasters, through every solver."""

import sys
from pathlib import Path

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.fields import patchy
from tests.helpers.ranks import WORLD, compare

import ufl
from dolfinx import fem


def check_every_solver(folder):

    def flows(dim, comm):
        grid = ls.box((3, 2, 1)[:dim], 4 - dim, comm=comm)
        x = ufl.SpatialCoordinate(grid.fine)
        known = fem.Function(fem.functionspace(grid.coarse, ("Lagrange", 2)))
        known.interpolate(lambda x: x[0] * x[1])
        drag = ls.Tensor([[patchy if i == j else 0 for j in range(dim)] for i in range(dim)])
        sides = {"xmin": ls.Velocity([x[1], 0, 0][:dim]), "xmax": ls.Pressure(known.dx(0))}
        problem = ls.StokesProblem(grid, 1 + known, drag, sides, stress="symmetric")
        force = [x[1], ls.Raster(np.arange(2.0**dim).reshape((2,) * dim)), 1][:dim]
        lod = ls.LOD(problem, 1, order=2)
        path = folder / f"basis{comm.size}_{comm is not WORLD and WORLD.rank}.h5"
        lod.save(path)
        return [
            ls.solve_fine(problem, force),
            ls.LOD.load(path, comm).solve(force, 1e-11),
            next(lod.updated(drag=2).evolve(force, 0.1, 1, force)),
        ]

    for dim in (2, 3):
        compare(lambda comm, dim=dim: flows(dim, comm))


def check_the_warning_of_drag():
    ends = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
    with pytest.warns(ls.ElementWarning):
        ls.solve_fine(ls.StokesProblem(ls.box((1, 1), 2), 1, 1e6, ends, element="CR"))


if __name__ == "__main__":
    check_every_solver(Path(sys.argv[1]))
    check_the_warning_of_drag()
