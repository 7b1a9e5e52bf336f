"""The multiscale space as PETSc matrices, checked by helpers/petsc_checks.py."""

import pytest

import lodstokes as ls
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.petsc_checks import check_matrices
from tests.helpers.solvers import VARIANTS


@pytest.mark.parametrize("variant", VARIANTS)
def test_matrices_agree_with_dolfinx(dim, variant):
    check_matrices(dim, variant)


@pytest.mark.parametrize("element", ["quadratic", "MTW"])
def test_matrices_of_the_elements_with_bubbles(dim, element):
    """DOLFINx sees the linear part, which has the divergence but not all the energy."""
    check_matrices(dim, "adaptive", element)
    lod = ls.LOD(ls.StokesProblem(small_grid(dim), rough, stress="symmetric"), 1, "original")
    for flow in (lod.solve(swirl(dim)), lod.basis_function([0.4] * dim, 0)):
        energy = flow.coefficients.dot(lod.coarse_matrix * flow.coefficients)
        assert energy == pytest.approx(flow.norms.energy**2, rel=1e-9)


def test_only_multiscale_solutions_have_coefficients():
    with pytest.raises(ls.InputError, match="LOD"):
        _ = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 1))).coefficients
