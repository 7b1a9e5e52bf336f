"""A solution's velocity at points, against DOLFINx's evaluation."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import small_grid


def test_probe_evaluates_the_velocity_function(dim):
    solution = ls.solve_fine(
        ls.StokesProblem(small_grid(dim, "unstructured"), rough, stress="gradient"), swirl(dim)
    )
    mesh = solution.grid.fine
    cells = np.arange(0, mesh.topology.index_map(dim).size_local, 7, dtype=np.int32)
    weights = np.random.default_rng(0).dirichlet(np.ones(dim + 1), len(cells))
    points = np.einsum("nk,nkd->nd", weights, mesh.geometry.x[mesh.geometry.dofmaps[0][cells]])
    assert solution.probe(points[:, :dim]) == pytest.approx(solution.velocity.eval(points, cells))
    pressures = solution.pressure.eval(points, cells)[:, 0]
    assert solution.probe(points[:, :dim], "pressure") == pytest.approx(pressures)


@pytest.mark.parametrize("field", ["velocity", "pressure", "transport_velocity"])
@pytest.mark.parametrize("variant", ["adaptive", "compact"])
def test_points_outside_are_refused_or_get_a_number(dim, variant, field):
    solution = ls.LOD(ls.StokesProblem(small_grid(dim)), variant=variant).solve(swirl(dim))
    points = np.array([[0.3] * dim, [1.5] * dim])
    with pytest.raises(ls.InputError, match=r"outside=np\.nan"):
        solution.probe(points, field)
    inside, beyond = solution.probe(points, field, outside=np.nan)
    assert inside == pytest.approx(solution.probe(points[:1], field)[0])
    assert np.isnan(beyond).all()
    assert not solution.probe(points, field, outside=0)[1].any()
