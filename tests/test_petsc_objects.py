"""The multiscale space as PETSc matrices. The checks against DOLFINx are in petsc_checks.py."""

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.linalg.cholesky import Cholesky
from tests.helpers.petsc_checks import check_matrices
from tests.helpers.support import VARIANTS, rough, small_grid, swirl


@pytest.mark.parametrize("variant", VARIANTS)
def test_matrices_agree_with_dolfinx(dim, variant):
    check_matrices(dim, variant)


def test_matrices_of_mtw(dim):
    """DOLFINx sees the linear part, which has the divergence but not all the energy."""
    check_matrices(dim, "adaptive", "MTW")
    lod = ls.LOD(ls.StokesProblem(small_grid(dim), rough, stress="symmetric"), 1, "original")
    for flow in (lod.solve(swirl(dim)), lod.basis_function([0.4] * dim, 0)):
        energy = flow.coefficients.dot(lod.coarse_matrix * flow.coefficients)
        assert energy == pytest.approx(flow.norms.energy**2, rel=1e-9)


def test_only_multiscale_solutions_have_coefficients():
    with pytest.raises(ls.InputError, match="LOD"):
        _ = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 1))).coefficients


def test_submesh_engine_leaves_all_sparse_solves_to_petsc(dim, monkeypatch):
    monkeypatch.delattr(Cholesky, "factorize")
    lod = ls.LOD(ls.StokesProblem(small_grid(dim), rough), 1, "original", "submesh")
    assert lod.updated(drag=1.0).solve(swirl(dim)).estimate_error() < 1
    assert next(lod.evolve(np.ones(dim), 0.1, 1)).max_divergence < 1e-10
