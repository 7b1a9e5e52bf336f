"""The compact basis does not depend on the ranks, of which some may own no cube."""

import sys
from functools import partial
from pathlib import Path

import numpy as np

import lodstokes as ls
from tests.helpers.compact import compact, counted_patches, every_kind_of_side
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.ranks import WORLD, assert_close, compare, on_one_rank
from tests.helpers.solvers import mumps


def problem_on(cells, comm):
    dim = len(cells)
    grid = ls.box(cells, 5 - dim, periodic="z"[: dim - 2], comm=comm)
    return ls.StokesProblem(grid, rough, patchy, every_kind_of_side(dim), stress="gradient")


def flows(cells, folder, comm):
    dim, lod = len(cells), compact(problem_on(cells, comm), 0.03, first_edge=1)
    if comm is WORLD:
        lod.save(folder / "basis.h5")
    with mumps(comm is WORLD):
        loaded = ls.LOD.load(folder / "basis.h5", comm)
    return [
        *lod.solve_many([np.ones(dim), swirl(dim)]),
        lod.solve(swirl(dim), tolerance=1e-11),
        loaded.solve(np.ones(dim)),
        loaded.updated(lambda x: rough(x) + (x.sum(axis=0) < 0.2)).solve(),
        next(lod.evolve(np.ones(dim), 0.1, 1, swirl(dim))),
        lod.basis_function((1, 0.5, 0.5)[:dim], 0),
    ]


def further_numbers(cells, comm):
    lod, dim = compact(problem_on(cells, comm), 0.03, first_edge=1), len(cells)
    estimate = lod.solve().estimate_error()
    norms = [
        matrix.norm() for matrix in (lod.coarse_matrix, lod.divergence_matrix, lod.basis_matrix)
    ]
    return [
        np.array(norms),
        np.array([1 + estimate]),
        lod.solve(np.ones(dim)).probe(np.full((1, dim), 0.7)),
    ]


def check_that_the_patches_are_shared_out():
    def patches(comm):
        with counted_patches() as counter:
            compact(
                ls.StokesProblem(ls.box((1, 1), 5, comm=comm), rough, stress="gradient"),
                first_edge=2,
            )
        return counter.call_count

    own, every = patches(WORLD), on_one_rank(patches)
    assert WORLD.allreduce(own) == every
    assert own < 1.3 * every / WORLD.size


if __name__ == "__main__":
    for cells in ((3, 2), (1, 1), (2, 1, 2)):
        compare(partial(flows, cells, Path(sys.argv[1])))
        assert_close(further_numbers(cells, WORLD), on_one_rank(partial(further_numbers, cells)))
    check_that_the_patches_are_shared_out()
