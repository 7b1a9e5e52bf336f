"""Forces from rasters and by region."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.comparisons import assert_same
from tests.helpers.paths import DATA


@pytest.mark.parametrize("element", ["cube", "quadratic", "CR", "MTW"])
def test_buoyancy_from_a_raster(dim, element):
    density = np.random.default_rng(0).uniform(size=(4,) * dim)
    lod = ls.LOD(ls.StokesProblem(ls.box((2,) * dim, 1), element=element))
    up = [0, ls.Raster(density, "lower"), 0][:dim]

    def called(x):
        return [0, density[tuple((4 * x[dim - 1 :: -1]).astype(int))], 0][:dim]

    assert_same(ls.solve_fine(lod.problem, up), ls.solve_fine(lod.problem, called))
    assert_same(lod.solve(up), lod.solve(called))
    assert_same(next(lod.evolve(up, 1e9, 1)), ls.solve_fine(lod.problem, up), 1e-7)


def test_forces_by_region():
    problem = ls.StokesProblem(ls.read_mesh(DATA / "plate_41_text.msh", 1))
    expected = ls.solve_fine(problem, lambda x: (1, x[0]))
    assert_same(ls.solve_fine(problem, {"all": lambda x: (1, x[0])}), expected)
    assert_same(ls.solve_fine(problem, (1, {"all": lambda x: x[0]})), expected)
