"""The coarse system by block Cholesky and by MUMPS, and the choice between them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lodstokes as ls
from lodstokes.linalg.cholesky import Cholesky
from lodstokes.linalg.saddle.distributed import MumpsFactors
from lodstokes.linalg.saddle.solver import PanelFactors
from tests.helpers.comparisons import assert_same
from tests.helpers.fields import rough, swirl
from tests.helpers.processes import python
from tests.helpers.random_problems import SEEDS, random_problem
from tests.helpers.solvers import VARIANTS, mumps


@settings(max_examples=12)
@given(SEEDS, st.sampled_from(VARIANTS))
def test_coarse_solution_equals_that_by_mumps(seed, variant):
    problem, force = random_problem(seed)
    ours = ls.LOD(problem, 1, variant)
    with mumps():
        theirs = ls.LOD(problem, 1, variant)
    classes = [type(lod.method.space.solver.saddle.factors) for lod in (ours, theirs)]
    assert classes == [PanelFactors, MumpsFactors]
    assert_same(ours.solve(force), theirs.solve(force))


def test_mumps_takes_over_where_pivoting_is_needed(monkeypatch):
    problem = ls.StokesProblem(ls.box((4, 4), 2), rough, stress="gradient")
    expected = ls.LOD(problem).solve(swirl(2))
    add = Cholesky.add_entries
    monkeypatch.setattr(Cholesky, "add_entries", lambda self, m, *numbers: add(self, -m, *numbers))
    lod = ls.LOD(problem)
    assert isinstance(lod.method.space.solver.saddle.factors, MumpsFactors)
    assert_same(lod.solve(swirl(2)), expected)


@pytest.mark.parametrize("options", ["-lodstokes_mumps", "-lodstokes_mat_mumps_icntl_14 50"])
def test_petsc_options_choose_mumps_and_count_as_used(options):
    program = (
        "import lodstokes as ls; lod = ls.LOD(ls.StokesProblem(ls.box((2, 2), 1)));"
        "print(type(lod.method.space.solver.saddle.factors).__name__)"
    )
    assert python("-c", program, env={"PETSC_OPTIONS": options}).stdout.strip() == "MumpsFactors"
