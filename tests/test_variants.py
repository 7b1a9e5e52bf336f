"""Stable localization, orders, contrast, the error estimate and the iteration."""

import math

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.studies.coefficients import reference_viscosity, rotation
from tests.helpers.media import obstacles
from tests.helpers.support import (
    VARIANTS,
    assert_same,
    orders,
    patchy,
    relative,
    rough,
    small_grid,
    swirl,
)


def paper_problem(fine, coarse, robust=False):
    grid = ls.box((2**coarse,) * 2, fine - coarse)
    return ls.StokesProblem(grid, reference_viscosity(fine - 2), pressure_robust=robust)


@pytest.mark.slow
def test_stabilized_error_falls_with_the_coarse_mesh():
    errors = []
    for coarse in (2, 3, 4, 5):
        problem = paper_problem(8, coarse)
        solution = ls.LOD(problem, 2, "stabilized").solve(rotation)
        errors.append(relative(solution, ls.solve_fine(problem, rotation)))
    assert (np.diff(errors) < 0).all(), errors


@pytest.mark.slow
def test_stabilized_localization_is_ten_times_closer():
    problem = paper_problem(7, 4)
    distances = [
        relative(*(ls.LOD(problem, layers, variant).solve(rotation) for layers in (2, math.inf)))
        for variant in ("original", "stabilized")
    ]
    assert distances[0] > 10 * distances[1], distances


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["original", "stabilized"])
def test_orders_in_the_coarse_mesh(variant):
    errors = []
    for coarse in (2, 3, 4):
        problem = paper_problem(8, coarse, robust=True)
        solution = ls.LOD(problem, math.inf, variant).solve(rotation)
        found = ls.errors(solution, ls.solve_fine(problem, rotation))
        errors.append((found.energy, found.l2, found.pressure))
    coarser, finer = orders(errors)
    assert (finer[:2] > coarser[:2]).all(), (coarser, finer)
    # Without bubbles the pressure's order is exactly 1 in the limit, and tends to it from below.
    assert (finer > (1.8, 2.75, 0.95 if variant == "original" else 1)).all(), finer


@pytest.mark.parametrize("variant", [*VARIANTS, "fine"])
def test_a_gradient_moves_only_the_pressure(dim, variant):
    def pushed(x):
        # The gradient of x³ + 2x²y - 3y² + xyz.
        gradient = (
            3 * x[0] ** 2 + 4 * x[0] * x[1] + x[1] * x[2],
            2 * x[0] ** 2 - 6 * x[1] + x[0] * x[2],
            x[0] * x[1],
        )
        return np.add(swirl(dim)(x), gradient[:dim])

    changes = []
    for robust in (True, False):
        problem = ls.StokesProblem(small_grid(dim, "unstructured"), rough, patchy, None, robust)
        lod = variant != "fine" and ls.LOD(problem, 1, variant)
        flows = [lod.solve(f) if lod else ls.solve_fine(problem, f) for f in (pushed, swirl(dim))]
        changes.append(relative(*flows))
    assert changes[0] < 1e-11
    assert changes[1] > 1e-2


@pytest.mark.slow
@pytest.mark.parametrize(("name", "value", "bound"), [("ν", 1e4, 0.02), ("σ", 1e8, 0.05)])
def test_high_contrast(name, value, bound):
    problem = obstacles(ls.box((16, 16), 3), name, value)
    reference = ls.solve_fine(problem, rotation)
    for variant in VARIANTS:
        lod = ls.LOD(problem, 2, variant)
        solution = lod.solve(rotation)
        error = relative(solution, reference)
        assert solution.estimate_error() == pytest.approx(error, rel=0.1)
        assert (error < bound) == (variant == "adaptive")
        refined = lod.solve(rotation, tolerance=1e-8)
        assert 0 < refined.iterations <= 30
        assert relative(refined, reference) < 1e-8
        assert relative(refined, reference, "pressure") < 1e-6


@pytest.mark.parametrize("variant", VARIANTS)
def test_estimate_and_tolerance(dim, variant):
    problem = ls.StokesProblem(small_grid(dim, "unstructured"), rough, patchy)
    reference, lod = ls.solve_fine(problem, swirl(dim)), ls.LOD(problem, 1, variant)
    solution = lod.solve(swirl(dim))
    assert solution.iterations == 0
    assert solution.estimate_error() == pytest.approx(relative(solution, reference), rel=0.05)
    for tolerance in (1e-3, 1e-6):
        assert relative(lod.solve(swirl(dim), tolerance), reference) < tolerance
    assert_same(lod.solve(swirl(dim), 1e-11), reference)
    assert reference.estimate_error() == 0


def test_a_tolerance_below_rounding_is_an_error():
    lod = ls.LOD(ls.StokesProblem(small_grid(2), rough))
    with pytest.raises(ls.SolverError, match="short of tolerance"):
        lod.solve(swirl(2), tolerance=1e-19)


@pytest.mark.parametrize("force", [None, (1.0, 2.0)])
def test_fluid_at_rest_has_no_error(force):
    lod = ls.LOD(ls.StokesProblem(small_grid(2), rough, pressure_robust=True))
    assert lod.solve(force).estimate_error() == 0
    assert lod.solve(force, 1e-8).norms.energy < 1e-14
