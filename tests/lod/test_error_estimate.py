"""The error estimate, and the iteration towards the fine solution."""

import pytest

import lodstokes as ls
from tests.helpers.comparisons import assert_same, relative
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.solvers import VARIANTS


@pytest.mark.parametrize("variant", VARIANTS)
def test_estimate_and_tolerance(dim, variant):
    problem = ls.StokesProblem(small_grid(dim, "unstructured"), rough, patchy, stress="gradient")
    reference, lod = ls.solve_fine(problem, swirl(dim)), ls.LOD(problem, 1, variant)
    solution = lod.solve(swirl(dim))
    assert solution.iterations == 0
    assert solution.estimate_error() == pytest.approx(relative(solution, reference), rel=0.05)
    for tolerance in (1e-3, 1e-6):
        assert relative(lod.solve(swirl(dim), tolerance), reference) < tolerance
    assert_same(lod.solve(swirl(dim), 1e-11), reference)


def test_a_tolerance_below_rounding_is_an_error():
    lod = ls.LOD(ls.StokesProblem(small_grid(2), rough, stress="gradient"))
    with pytest.raises(ls.SolverError, match="short of tolerance"):
        lod.solve(swirl(2), tolerance=1e-19)


@pytest.mark.parametrize("force", [None, (1.0, 2.0)])
def test_fluid_at_rest_has_no_error(force):
    lod = ls.LOD(ls.StokesProblem(small_grid(2), rough, pressure_robust=True, stress="gradient"))
    assert lod.solve(force).estimate_error() == 0
    assert lod.solve(force, 1e-8).norms.energy < 1e-14
