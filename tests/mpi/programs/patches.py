"""A patch, and errors against exact fields and across H, on several ranks against one."""

from dataclasses import astuple
from functools import partial

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.fields import rough, swirl
from tests.helpers.ranks import WORLD, on_one_rank


def figures(dim, comm):
    def problem(cells, refinements):
        grid = ls.box((cells,) * dim, refinements, periodic="y", comm=comm)
        return ls.StokesProblem(grid, rough, boundary={"xmin": ls.Slip()}, stress="gradient")

    lod = ls.LOD(problem(2, 1), 1, "original", "submesh")
    phi, xi, multipliers = lod.patch(np.full(dim, 0.3)).solve(0)
    flow, fine = lod.solve(swirl(dim)), ls.solve_fine(problem(4, 0), swirl(dim))
    coarser = ls.solve_fine(problem(2, 0), swirl(dim))
    pairs = (flow, fine), (flow, (swirl(dim), rough)), (flow, coarser), (coarser, flow)
    distances = [ls.errors(*pair) for pair in pairs]
    of_patch = [np.sort(phi.x.array), np.sort(xi.x.array), multipliers.ravel()]
    return np.concatenate([*of_patch, *map(astuple, distances)])


for dim in (2, 3):
    assert figures(dim, WORLD) == pytest.approx(on_one_rank(partial(figures, dim)), abs=1e-9)
