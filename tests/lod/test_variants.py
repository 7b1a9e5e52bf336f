"""The variants of LOD: localization, orders, pressure robustness and high contrast."""

import math

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.studies.coefficients import reference_viscosity, rotation
from tests.helpers.comparisons import orders, relative
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.media import obstacles
from tests.helpers.solvers import VARIANTS


def paper_problem(fine, coarse, robust=False):
    grid = ls.box((2**coarse,) * 2, fine - coarse)
    return ls.StokesProblem(
        grid, reference_viscosity(fine - 2), pressure_robust=robust, element="CR", stress="gradient"
    )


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
        problem = ls.StokesProblem(
            small_grid(dim, "unstructured"),
            rough,
            patchy,
            None,
            robust,
            element="CR",
            stress="gradient",
        )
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
