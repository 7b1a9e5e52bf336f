"""Local changes of the coefficients, which rebuild only part of the basis."""

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.lod.basis.patches import Patches
from lodstokes.solvers.direct import traces
from tests.helpers.comparisons import assert_same
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.solvers import VARIANTS


@pytest.mark.slow_in_3d
@pytest.mark.parametrize("variant", VARIANTS)
def test_update_equals_a_fresh_build(dim, variant, monkeypatch):
    grid = ls.box((12, 8), 2, (1.5, 1)) if dim == 2 else ls.box((9, 2, 1), 1, (4.5, 1, 0.5))
    boundary = {"xmin": ls.Velocity(np.eye(dim)[0]), "xmax": ls.Pressure(0)}
    width = 1 / 8 if dim == 2 else 1 / 2
    lod = first = ls.LOD(
        ls.StokesProblem(grid, rough, patchy, boundary, element="CR", stress="gradient"), 1, variant
    )
    before = first.solve(swirl(dim))
    condense, jobs, sizes = traces.eliminate_interiors, Patches.jobs, []
    for corner, strength in ((0.0, 1e5), (1.0, 1e4), (1.0, 0.0)):

        def drag(x, corner=corner, strength=strength):
            inside = (
                (x[0] > corner) & (x[0] < corner + width) & (x[1] < x[0] - corner) & (x[2] < x[1])
            )
            return patchy(x) + strength * inside * (np.sin(90 * x[1]) > 0)

        with monkeypatch.context() as spy:
            spy.setattr(
                traces,
                "eliminate_interiors",
                lambda p, cells, take: sizes.append(len(cells)) or condense(p, cells, take),
            )
            spy.setattr(
                Patches, "jobs", lambda self, g: sizes.append(self.seeds.shape[0]) or jobs(self, g)
            )
            lod = lod.updated(drag=drag)
        fresh = ls.LOD(
            ls.StokesProblem(grid, rough, drag, boundary, element="CR", stress="gradient"),
            1,
            variant,
        )
        assert 1 <= sizes[-2] <= 2
        assert sizes[-1] < fresh.method.space.patches()[1].seeds.shape[0]
        assert_same(lod.solve(swirl(dim)), fresh.solve(swirl(dim)))
        means = [solver.solve(np.ones(dim)).mean_velocity for solver in (lod, fresh)]
        assert means[0] == pytest.approx(means[1], rel=1e-9, abs=1e-12)
    assert_same(first.solve(swirl(dim)), before, 1e-14)
    assert_same(first.updated().solve(swirl(dim)), before)
    everywhere = ls.LOD(ls.StokesProblem(grid, 2.0, patchy, boundary, element="CR"), 1, variant)
    assert_same(first.updated(viscosity=2.0).solve(swirl(dim)), everywhere.solve(swirl(dim)))
