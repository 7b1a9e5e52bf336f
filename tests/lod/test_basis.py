"""The properties that define the basis functions and the prototypical method."""

import math

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.comparisons import assert_same
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.solvers import without_correctors

import dolfinx


@pytest.mark.parametrize("variant", ["original", "stabilized", "adaptive"])
def test_basis_function_has_a_unit_mean_on_its_facet_alone(dim, variant):
    grid = small_grid(dim, "unstructured")
    mesh, lod = (
        grid.coarse,
        ls.LOD(ls.StokesProblem(grid, rough, element="CR", stress="gradient"), 1, variant),
    )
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
    problem = ls.StokesProblem(small_grid(dim, "unstructured"), rough, patchy, stress="gradient")
    ideal = without_correctors(ls.LOD(problem, math.inf, variant)).solve(swirl(dim))
    fine = ls.solve_fine(problem, swirl(dim))
    assert np.abs(ideal.flow.means - fine.flow.means).max() < 1e-10 * np.abs(fine.flow.means).max()
    assert ls.errors(ideal, fine).coarse_pressure < 1e-10 * fine.norms.coarse_pressure
    assert ls.errors(ideal, fine).energy > 1e-4 * fine.norms.energy
