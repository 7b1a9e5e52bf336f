"""A solution's velocity at points, against DOLFINx's evaluation."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import small_grid


def test_probe_evaluates_the_velocity_function(dim):
    solution = ls.solve_fine(ls.StokesProblem(small_grid(dim, "unstructured"), rough), swirl(dim))
    mesh = solution.grid.fine
    cells = np.arange(0, mesh.topology.index_map(dim).size_local, 7, dtype=np.int32)
    weights = np.random.default_rng(0).dirichlet(np.ones(dim + 1), len(cells))
    points = np.einsum("nk,nkd->nd", weights, mesh.geometry.x[mesh.geometry.dofmaps[0][cells]])
    assert solution.probe(points[:, :dim]) == pytest.approx(solution.velocity.eval(points, cells))
