"""The direct solver and LOD on all ranks, against one rank and plain DOLFINx."""

import math
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid, unstructured
from tests.helpers.media import force as benchmark_force
from tests.helpers.monolithic import Monolithic, rotation_load
from tests.helpers.paths import DATA
from tests.helpers.random_problems import check_invariants, random_problem
from tests.helpers.ranks import WORLD, compare, on_one_rank
from tests.helpers.solvers import VARIANTS

import ufl
from dolfinx import fem

GRIDS = ((2, "unstructured"), (3, "box"))


def tour(dim, grid_type, comm):
    grid = small_grid(dim, grid_type, comm)
    inlet, outlet = ("xmin", "xmax") if grid_type == "box" else (1, 2)
    force = fem.Function(fem.functionspace(grid.coarse, ("Lagrange", 1, (dim,))))
    force.interpolate(lambda x: np.array(swirl(dim)(x)))
    foreign = fem.Function(fem.functionspace(unstructured(dim, 3, 1, comm)[0], ("Lagrange", 1)))
    foreign.interpolate(rough)
    drag = fem.Function(fem.functionspace(grid.fine, ("DG", 0)))
    drag.interpolate(patchy)
    boundary = {inlet: ls.Velocity(force), outlet: ls.Pressure(foreign)}
    problem = ls.StokesProblem(grid, foreign, drag, boundary, stress="gradient")
    lod = ls.LOD(problem, 1)
    closed = ls.LOD(
        ls.StokesProblem(grid, rough, patchy, boundary, stress="gradient"), 1, "original", "submesh"
    )
    face = next(n for n in range(99) if is_inner(closed, n))
    return [
        ls.solve_fine(problem, swirl(dim)),
        *lod.solve_many([force, swirl(dim)]),
        lod.solve(force, 1e-11),
        list(lod.evolve(lambda x, t: swirl(dim)(x * t), 0.1, 3, lod.solve()))[-1],
        lod.updated(drag=lambda x: patchy(x) + 1e3 * (x.sum(axis=0) < 0.4)).solve(force),
        ls.LOD(problem, math.inf, "stabilized").solve(force),
        closed.solve(swirl(dim)),
        closed.basis_function(face, 1),
    ]


def is_inner(lod, face):
    try:
        return bool(lod.basis_function(face, 0))
    except ls.InputError:
        return False


def check_every_feature():
    for dim, grid_type in GRIDS:
        compare(partial(tour, dim, grid_type))


def check_against_dolfinx():
    for dim, grid_type in GRIDS:
        grid = small_grid(dim, grid_type)
        ours = ls.solve_fine(
            ls.StokesProblem(grid, rough, element="CR", stress="gradient"), benchmark_force(dim)
        )
        theirs, _ = Monolithic(grid.fine, rough).solve(rotation_load)
        assert np.abs(ours.velocity.x.array - theirs.x.array).max() < 1e-12
        jumps = fem.assemble_scalar(
            fem.form(ufl.jump(ours.velocity[0]) * ufl.dS + theirs[0] * ufl.ds)
        )
        assert abs(WORLD.allreduce(jumps)) < 1e-12
        assert ours.problem.viscosity.size < 0.7 * grid.num_fine_cells


def check_fewer_cells_than_ranks(folder):
    def few_cells(comm):
        problem = ls.StokesProblem(ls.box((1, 1), 3, comm=comm), rough, stress="gradient")
        lods = [ls.LOD(problem), ls.LOD(problem, 1, "original", "submesh")]
        steps = [next(lods[0].updated(drag=1).evolve((1, 0), 0.1, 1))]
        return [
            ls.solve_fine(problem, swirl(2)),
            *(lod.solve(swirl(2), 1e-10) for lod in lods),
            *steps,
        ]

    compare(few_cells)
    few_cells(WORLD)[0].write(folder / "few.pvtu")


def check_random_problems():
    def solve(seed, comm):
        problem, force = random_problem(seed, comm=comm)
        return [check_invariants(problem, force, VARIANTS[seed % 3]).solve(force)]

    for seed in range(6):
        compare(partial(solve, seed))


def check_scalar_results():
    def scalars(comm):
        problem = ls.StokesProblem(
            ls.read_mesh(DATA / "plate_22_text.msh", 2, comm), {"all": rough}, stress="gradient"
        )
        solid = np.random.default_rng(0).uniform(size=(37, 41)) < 0.2
        return [
            ls.localization_error(ls.LOD(problem, 1, "original"), ls.LOD(problem, 3, "original")),
            ls.LOD(problem, 1, "original").solve(swirl(2)).estimate_error(),
            *ls.permeability(
                solid, 1, sides="periodic", comm=comm, tolerance=1e-10
            ).permeability.values(),
        ]

    assert scalars(WORLD) == pytest.approx(on_one_rank(scalars), rel=1e-9)


if __name__ == "__main__":
    check_every_feature()
    check_against_dolfinx()
    check_fewer_cells_than_ranks(Path(sys.argv[1]))
    check_random_problems()
    check_scalar_results()
