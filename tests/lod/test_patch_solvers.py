"""Conjugate gradients on the patches against their factorization, and the rule between the two."""

import pytest

import lodstokes as ls
from lodstokes.lod.basis import patch_iteration
from tests.helpers.comparisons import assert_same
from tests.helpers.fields import patchy, rough, swirl


@pytest.fixture
def converged(monkeypatch):
    """Records, for each batch of patches that is iterated, whether the iteration converged."""
    outcomes, solve = [], patch_iteration.solve_together

    def recording(*arguments, **keywords):
        solutions = solve(*arguments, **keywords)
        outcomes.append(solutions is not None)
        return solutions

    monkeypatch.setattr(patch_iteration, "solve_together", recording)
    return outcomes


def channel(dim):
    grid = ls.box((4, 4), 4) if dim == 2 else ls.box((2, 2, 1), 1)
    return ls.StokesProblem(
        grid, rough, patchy, {"xmin": ls.Slip(), "xmax": ls.Pressure(1)}, stress="gradient"
    )


def solution(problem, variant, monkeypatch, iterate):
    monkeypatch.setattr(patch_iteration, "pays", lambda *_: iterate)
    return ls.LOD(problem, 1, variant).solve(swirl(problem.grid.dim))


@pytest.mark.parametrize("variant", ["original", "adaptive"])
def test_iterated_patches_equal_factorized_ones(dim, variant, converged, monkeypatch):
    problem = channel(dim)
    factorized = solution(problem, variant, monkeypatch, iterate=False)
    assert not converged
    # With few slow modes the preconditioner is far from exact, so the iteration has work to do.
    monkeypatch.setattr("lodstokes.lod.basis.correctors.slow_modes", lambda *_: 3)
    monkeypatch.setattr(patch_iteration, "_MOST_STEPS", 1000)
    assert_same(solution(problem, variant, monkeypatch, iterate=True), factorized)
    assert set(converged) == {True}


def test_patches_are_factorized_if_the_iteration_does_not_converge(converged, monkeypatch):
    problem = channel(2)
    factorized = solution(problem, "original", monkeypatch, iterate=False)
    monkeypatch.setattr(patch_iteration, "_MOST_STEPS", 2)
    assert_same(solution(problem, "original", monkeypatch, iterate=True), factorized)
    assert set(converged) == {False}


def test_iteration_converges_without_room_for_the_slow_modes(converged, monkeypatch):
    problem = channel(2)
    factorized = solution(problem, "adaptive", monkeypatch, iterate=False)
    monkeypatch.setattr(patch_iteration, "_MOST_ENTRIES", 0)
    assert_same(solution(problem, "adaptive", monkeypatch, iterate=True), factorized)
    assert set(converged) == {True}


@pytest.mark.parametrize(
    ("variant", "refinements", "outcomes"),
    [("original", 5, {True}), ("original", 4, set()), ("adaptive", 5, set())],
)
def test_only_wide_faces_with_few_generators_are_iterated(
    variant, refinements, outcomes, converged
):
    ls.LOD(
        ls.StokesProblem(ls.box((4, 4), refinements), rough, element="CR", stress="gradient"),
        1,
        variant,
    )
    assert set(converged) == outcomes
