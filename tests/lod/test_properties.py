"""What must hold on any mesh, for any coefficient and boundary; and the corner cases."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lodstokes as ls
from tests.helpers.comparisons import assert_same, relative
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import CORNERS, one_cell
from tests.helpers.random_problems import SEEDS, check_invariants, random_problem
from tests.helpers.solvers import VARIANTS


@settings(max_examples=40)
@given(SEEDS, st.sampled_from(VARIANTS))
def test_divergence_flux_balance_and_convergence(seed, variant):
    problem, force = random_problem(seed)
    check_invariants(problem, force, variant)


@settings(max_examples=15)
@given(SEEDS, st.sampled_from(VARIANTS), st.floats(-3, 3))
def test_linearity(seed, variant, factor):
    problem, force = random_problem(seed)
    lod, other = ls.LOD(problem, 1, variant), swirl(problem.grid.dim)
    solutions = lod.solve_many(
        [force, other, None, lambda x: force(x) + factor * np.array(other(x))]
    )
    first, second, rest, both = (solution.velocity.x.array for solution in solutions)
    scale = np.abs([first, second, rest]).max()
    assert np.abs(both - first - factor * (second - rest)).max() <= 1e-9 * scale + 1e-14


@settings(max_examples=20)
@given(
    SEEDS,
    st.sampled_from(VARIANTS),
    st.sampled_from([1e-6, 3e-3, 700.0]),
    st.sampled_from([1e-3, 1e9]),
)
def test_independence_of_numbering_and_units(seed, variant, length, viscosity):
    problem, force = random_problem(seed)
    other, other_force = random_problem(seed, shuffle=seed + 1, length=length, viscosity=viscosity)
    plain, scaled = (
        ls.LOD(problem, 1, variant).solve(force),
        ls.LOD(other, 1, variant).solve(other_force),
    )
    points = np.random.default_rng(seed).uniform(size=(10, problem.grid.dim))
    expected = plain.probe(points)
    assert (
        np.abs(scaled.probe(length * points) - expected).max()
        <= 1e-7 * np.abs(expected).max() + 1e-14
    )
    unit = viscosity * length ** (problem.grid.dim / 2 - 1)
    assert scaled.norms.pressure / unit == pytest.approx(plain.norms.pressure, rel=1e-7)


@settings(max_examples=10)
@given(SEEDS)
def test_engines_agree(seed):
    problem, force = random_problem(seed, walls=True)
    condensed, submesh = (
        ls.LOD(problem, 1, "original", engine).solve(force) for engine in ("condensed", "submesh")
    )
    assert ls.errors(condensed, submesh).energy <= 1e-9 * submesh.norms.energy + 1e-14


@pytest.mark.slow_in_3d
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", CORNERS)
def test_corner_cases(dim, name, variant, tmp_path):
    problem = ls.StokesProblem(CORNERS[name](dim), rough, 1.0, stress="gradient")
    lod = check_invariants(problem, swirl(dim), variant)
    lod.save(tmp_path / "basis.h5")
    assert_same(
        ls.LOD.load(tmp_path / "basis.h5").updated().solve(swirl(dim)), lod.solve(swirl(dim))
    )
    assert next(lod.evolve(np.ones(dim), 0.1, 1)).max_divergence < 1e-9
    assert lod.solve().norms.energy == 0


def test_a_cell_without_unknowns_is_at_rest(dim):
    problem = ls.StokesProblem(ls.TwoScaleMesh(one_cell(dim).coarse, 0))
    for solution in (ls.solve_fine(problem, swirl(dim)), ls.LOD(problem).solve(swirl(dim), 1e-8)):
        assert solution.norms.energy == 0


@pytest.mark.slow_in_3d
@pytest.mark.parametrize("name", ["viscosity", "drag"])
@pytest.mark.parametrize("share", [0.3, 1.0], ids=["inclusions", "all solid"])
@pytest.mark.parametrize(("element", "rounding"), [("quadratic", 5e-3), ("CR", 1e-3)])
def test_contrast_1e10(dim, name, share, element, rounding):
    grid = ls.box((4, 4), 3) if dim == 2 else ls.box((2, 2, 1), 2)
    solid = np.random.default_rng(0).uniform(size=(8, 8) if dim == 2 else (2, 4, 4)) < share
    ends = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
    problem = ls.StokesProblem(
        grid,
        **{name: ls.Raster(np.where(solid, 1e10, 1))},
        boundary=ends,
        element=element,
        stress="gradient",
    )
    reference, ideal = ls.solve_fine(problem), ls.LOD(problem, math.inf).solve()
    assert relative(ideal, reference) < rounding
    for solution in (reference, ideal, ls.LOD(problem).solve()):
        assert solution.flux("xmax") == pytest.approx(-solution.flux("xmin"), rel=1e-9, abs=0)
        assert solution.max_divergence < 1e-9 * solution.norms.h1
        # The work of the pressure is dissipated.
        assert solution.norms.energy**2 == pytest.approx(solution.flux("xmax"), rounding, 0)
