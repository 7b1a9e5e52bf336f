"""The condensed engine against the paper's formulation on submeshes."""

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.linalg.cholesky import Cholesky
from lodstokes.lod.basis.submesh import SubmeshEngine
from lodstokes.lod.coarse.solver import CoarseSolution
from lodstokes.lod.flow import MultiscaleFlow
from tests.helpers.comparisons import assert_same, relative
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid


@pytest.mark.parametrize("grid_type", ["box", "unstructured"])
def test_engines_give_the_same_basis(dim, grid_type):
    problem = ls.StokesProblem(small_grid(dim, grid_type), rough, patchy)
    condensed = ls.LOD(problem, 1, "original")
    submesh = ls.LOD(problem, 1, "original", "submesh")
    assert ls.localization_error(condensed, submesh) < 1e-9
    assert_same(condensed.solve(swirl(dim)), submesh.solve(swirl(dim)))

    # Only traces pass from an engine to the basis, so compare with the patch solves themselves.
    space, cells = condensed.method.space, problem.grid.num_coarse_cells
    checked = 0
    for job, patch in SubmeshEngine(problem, space.unknowns, space.patches()[1]).solutions():
        for place, column in enumerate(job.generators):
            unit = 1.0 * (np.arange(space.basis.size) == column)
            solution = CoarseSolution(unit, np.zeros(cells), problem.boundary_data.at_rest)
            fields = MultiscaleFlow(space, solution).fields
            for ours, theirs in (
                (fields.velocity, patch.velocity),
                (fields.pressure, patch.pressure),
            ):
                expected = np.zeros(ours.shape)
                expected[job.cells] = theirs[..., place].reshape(ours[job.cells].shape)
                assert np.abs(ours - expected).max() < 1e-9 * np.abs(expected).max()
            checked += 1
    assert checked == condensed.num_unknowns


@pytest.mark.slow
def test_submesh_engine_outlasts_the_communicators():
    problem = ls.StokesProblem(ls.box((28, 28), 1), rough)
    submesh = ls.LOD(problem, 1, "original", "submesh")
    assert len(submesh.method.space.patches()[1].jobs(problem.grid)) > 2048
    assert_same(submesh.solve(swirl(2)), ls.LOD(problem, 1, "original").solve(swirl(2)))


def test_submesh_engine_leaves_all_sparse_solves_to_petsc(dim, monkeypatch):
    fine = ls.solve_fine(ls.StokesProblem(small_grid(dim), rough, 1.0), swirl(dim))
    monkeypatch.delattr(Cholesky, "factorize")
    lod = ls.LOD(ls.StokesProblem(small_grid(dim), rough), 1, "original", "submesh")
    flow = lod.updated(drag=1.0).solve(swirl(dim))
    assert flow.estimate_error() == pytest.approx(relative(flow, fine), rel=0.05)
    assert next(lod.evolve(np.ones(dim), 0.1, 1)).max_divergence < 1e-10
