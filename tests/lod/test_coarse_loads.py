"""Forces on the coarse mesh, which are solved for without any fine work."""

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.solvers.direct.tree import Tree
from tests.helpers.comparisons import assert_same
from tests.helpers.fields import OPEN, linear, patchy, rough
from tests.helpers.grids import small_grid
from tests.helpers.monolithic import integral
from tests.helpers.solvers import VARIANTS

import dolfinx


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("variant", VARIANTS)
def test_coarse_path_equals_the_general_one(dim, variant, robust, monkeypatch):
    grid = small_grid(dim, "unstructured")
    lod = ls.LOD(ls.StokesProblem(grid, rough, patchy, OPEN, robust, stress="gradient"), 1, variant)
    forces = [np.arange(1.0, dim + 1)]
    for family in ("Lagrange", "DG"):
        forces.append(
            dolfinx.fem.Function(dolfinx.fem.functionspace(grid.coarse, (family, 1, (dim,))))
        )
        forces[-1].interpolate(linear(dim))
    lod.solve()  # The first flow is judged, which is fine work.
    with monkeypatch.context() as fine_work:
        fine_work.delattr(Tree, "condense")
        fine_work.delattr(Tree, "extend")
        batch = [*lod.solve_many(forces), lod.solve(forces[1])]
        results = [(s.flux(2), s.mean_velocity, s.coarse_pressure.x.array) for s in batch]
    assert "fine" not in vars(grid)
    forces[1].x.array[:] = 0  # A solution must not depend on what happens to its force later.

    general = lod.solve_many([lambda x: forces[0], *[linear(dim)] * 3])
    for solution, (flux, mean, pressure), expected in zip(batch, results, general, strict=True):
        assert_same(solution, expected)
        assert flux == pytest.approx(expected.flux(2), rel=1e-9)
        assert mean == pytest.approx([integral(part) for part in expected.velocity], rel=1e-9)
        assert pressure == pytest.approx(expected.coarse_pressure.x.array, rel=1e-9)
