"""Numbers computed with the MATLAB code of Hauck and Lozinski (Stokes_LOD_CR, commit 560124d)."""

import math
from functools import cache

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.studies.coefficients import reference_viscosity, rotation
from tests.helpers.paths import DATA

ERRORS = np.loadtxt(DATA / "authors_errors.csv", delimiter=",", skiprows=1).tolist()
NORMS = {
    5: (3.240638667075e-02, 3.550405675627e-03, 1.776400285138e-01),
    6: (4.020004076426e-02, 5.119157799984e-03, 2.006314374255e-01),
    7: (4.456362138171e-02, 6.338250067500e-03, 2.052152487378e-01),
}
LOCALIZATION = {
    2: (2.4616158395e00, 5.1266096394e-01, 8.6564611697e-02),
    3: (1.4691620415e00, 3.1201705120e-01, 6.9962090569e-02),
}


@cache
def fine_solution(fine, coarse):
    grid = ls.box((2**coarse,) * 2, fine - coarse)
    return ls.solve_fine(
        ls.StokesProblem(grid, reference_viscosity(fine - 2), element="CR", stress="gradient"),
        rotation,
    )


@pytest.mark.parametrize("fine", NORMS)
def test_norms_of_the_fine_solution(fine):
    norms = fine_solution(fine, 4).norms
    assert (norms.energy, norms.l2, norms.pressure) == pytest.approx(NORMS[fine], rel=1e-9, abs=0)


@pytest.mark.parametrize("row", ERRORS, ids=lambda row: "h{:.0f}-H{:.0f}-l{:.0f}".format(*row))
def test_errors_of_the_original_variant(row):
    fine, coarse, layers = map(int, row[:3])
    reference = fine_solution(fine, coarse)
    solution = ls.LOD(reference.problem, layers, "original").solve(rotation)
    found = ls.errors(solution, reference)
    values = [found.energy, found.l2, found.pressure, found.coarse_pressure]
    assert values == pytest.approx(row[3:], rel=1e-7, abs=1e-13)
    assert solution.max_divergence < 1e-13


@pytest.mark.parametrize("coarse", LOCALIZATION)
def test_localization_error(coarse):
    problem = fine_solution(5, coarse).problem
    ideal = ls.LOD(problem, math.inf, "original")
    found = [ls.localization_error(ls.LOD(problem, n, "original"), ideal) for n in (1, 2, 3)]
    assert found == pytest.approx(LOCALIZATION[coarse], rel=1e-7)
