"""The elimination of the cells' interiors: shared work, and rounding."""

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.solvers.direct.nodes import distinct_nodes
from tests.helpers.comparisons import assert_same
from tests.helpers.fields import rough, swirl
from tests.helpers.media import force as rotation
from tests.helpers.monolithic import Monolithic, rotation_load


@pytest.mark.parametrize("drag", [0.0, 32.0])
def test_nodes_that_differ_by_a_factor_are_one(dim, drag):
    """ν is constant on pixels of 4h, and so is σ/ν."""
    grid = ls.box((6, 6), 3) if dim == 2 else ls.box((2, 2, 1), 2)
    pixels = (12, 12) if dim == 2 else (2, 2, 1)

    def viscosity(x):
        centres = np.zeros(x.shape)
        centres[:dim] = (np.floor(x[:dim].T * pixels) / pixels).T
        return 10 ** rough(centres)

    problem = ls.StokesProblem(
        grid, viscosity, lambda x: drag * viscosity(x), element="CR", stress="gradient"
    )
    assert len(distinct_nodes(problem, slice(None))[0][2].parts) <= (4 if dim == 2 else 6)
    ours = ls.solve_fine(problem, rotation(dim))
    theirs = Monolithic(grid.fine, viscosity, lambda x: drag * viscosity(x)).solve(rotation_load)
    for mine, other in zip((ours.velocity, ours.pressure), theirs, strict=True):
        assert np.abs(mine.x.array - other.x.array).max() < 1e-9 * np.abs(other.x.array).max()
    lod = ls.LOD(problem, 1)
    assert_same(lod.solve(swirl(dim), 1e-11), ls.solve_fine(problem, swirl(dim)))


@pytest.mark.parametrize("seed", range(3))
def test_rounding_grows_only_with_the_contrast(seed):
    """Discs with ν = 1e7 are rigid already, so a contrast of 1e12 may change only by rounding."""
    centres = np.random.default_rng(seed).uniform(size=(25, 2))

    def norms(contrast):
        def viscosity(x):
            distances = np.linalg.norm(x[:2].T[:, None] - centres, axis=2)
            return np.where((distances < 0.07).any(axis=1), contrast, 1)

        found = ls.solve_fine(
            ls.StokesProblem(ls.box((8, 8), 3), viscosity, element="CR", stress="gradient"),
            rotation(2),
        ).norms
        return found.l2, found.pressure

    assert norms(1e12) == pytest.approx(norms(1e7), rel=50 * 1e12 * np.finfo(float).eps)
