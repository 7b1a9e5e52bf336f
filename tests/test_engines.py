"""The condensed engine against the paper's formulation on submeshes."""

import math

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.lod.basis import correctors
from lodstokes.lod.basis.patch_choice import Plan, SolverChoice
from lodstokes.lod.basis.submesh import SubmeshEngine
from tests.helpers.support import assert_same, patchy, rough, small_grid, swirl, without_correctors

import dolfinx


@pytest.mark.parametrize("kind", ["box", "unstructured"])
def test_engines_give_the_same_basis(dim, kind):
    problem = ls.StokesProblem(small_grid(dim, kind), rough, patchy)
    condensed = ls.LOD(problem, 1, "original")
    submesh = ls.LOD(problem, 1, "original", "submesh")
    assert ls.localization_error(condensed, submesh) < 1e-9
    assert_same(condensed.solve(swirl(dim)), submesh.solve(swirl(dim)))

    # Only traces pass from an engine to the basis, so compare with the patch solves themselves.
    space, cells = condensed._space, problem.grid.num_coarse_cells
    checked = 0
    for job, patch in SubmeshEngine(problem, space.unknowns, space.patches()[1]).solutions():
        for place, column in enumerate(job.generators):
            fields = space.flow(
                1.0 * (np.arange(space.basis.size) == column), np.zeros(cells)
            ).fields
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
    assert len(submesh._space.patches()[1].jobs(problem.grid)) > 2048
    assert_same(submesh.solve(swirl(2)), ls.LOD(problem, 1, "original").solve(swirl(2)))


@pytest.mark.parametrize("variant", ["original", "adaptive"])
def test_iterated_patches_equal_factorized_ones(dim, variant, monkeypatch):
    grid = ls.box((4, 4), 3) if dim == 2 else ls.box((2, 2, 1), 1)
    problem = ls.StokesProblem(grid, rough, patchy, {"xmin": ls.Slip(), "xmax": ls.Pressure(1)})
    monkeypatch.setattr(SolverChoice, "plan", lambda *_: None)
    factorized = ls.LOD(problem, 1, variant)
    monkeypatch.setattr(SolverChoice, "plan", lambda *_: Plan(3, 20, 1000))
    monkeypatch.setattr(correctors, "PatchFactors", None)  # Any fallback would call it.
    assert_same(ls.LOD(problem, 1, variant).solve(swirl(dim)), factorized.solve(swirl(dim)))


@pytest.mark.parametrize("variant", ["original", "stabilized", "adaptive"])
def test_basis_function_has_a_unit_mean_on_its_facet_alone(dim, variant):
    grid = small_grid(dim, "unstructured")
    mesh, lod = grid.coarse, ls.LOD(ls.StokesProblem(grid, rough), 1, variant)
    mesh.topology.create_connectivity(dim - 1, dim)
    facets = np.arange(mesh.topology.index_map(dim - 1).size_local, dtype=np.int32)
    inner = np.setdiff1d(facets, dolfinx.mesh.exterior_facet_indices(mesh.topology))
    function = lod.basis_function(int(inner[5]), 1)

    # The midpoints of the fine facets in a coarse one, where both sides agree on the velocity.
    weights = np.array([[7, 1], [5, 3], [3, 5], [1, 7]]) / 8
    if dim == 3:
        weights = np.array([[4, 1, 1], [1, 4, 1], [1, 1, 4], [2, 2, 2]]) / 6
    corners = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, dim - 1, facets), :dim]
    means = function.probe((weights @ corners).reshape(-1, dim)).reshape(-1, 4, dim).mean(axis=1)
    expected = np.zeros(means.shape)
    expected[inner[5], 1] = 1
    assert np.abs(means - expected).max() < 1e-12
    assert_same(lod.basis_function(corners[inner[5]].mean(axis=0), 1), function)


@pytest.mark.parametrize("variant", ["original", "stabilized", "adaptive"])
def test_prototypical_method_has_the_fine_means_and_coarse_pressure(dim, variant):
    problem = ls.StokesProblem(small_grid(dim, "unstructured"), rough, patchy)
    ideal = without_correctors(ls.LOD(problem, math.inf, variant)).solve(swirl(dim))
    fine = ls.solve_fine(problem, swirl(dim))
    assert (
        np.abs(ideal._flow.means - fine._flow.means).max() < 1e-10 * np.abs(fine._flow.means).max()
    )
    assert ls.errors(ideal, fine).coarse_pressure < 1e-10 * fine.norms.coarse_pressure
    assert ls.errors(ideal, fine).energy > 1e-4 * fine.norms.energy
