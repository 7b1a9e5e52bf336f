"""The voxel solver's failures, and PETSc's options for it."""

import pytest

import lodstokes as ls
from lodstokes.linalg.options import defaults
from tests.helpers.samples import k_along_x, rock


def test_failure_to_converge_raises(image):
    with (
        defaults("lodstokes_", {"ksp_max_it": 3}),
        pytest.raises(ls.SolverError, match="ksp_max_it"),
    ):
        k_along_x(image)
    with pytest.raises(ls.SolverError, match="raise the tolerance"):
        k_along_x(image, tolerance=1e-30)


def test_petsc_options_reach_the_multigrid(dim):
    image = rock((60, 60) if dim == 2 else (16, 16, 16))
    plain = ls.permeability(image, 1, axes="x")
    with defaults("lodstokes_", {"pressure_pc_type": "jacobi"}):
        weak = ls.permeability(image, 1, axes="x")
    assert weak.iterations["x"] > plain.iterations["x"]
    assert weak.permeability == pytest.approx(plain.permeability, rel=1e-2)
