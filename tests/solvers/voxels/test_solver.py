"""The voxel solver's estimate of its error, its failures, and PETSc's options for it."""

import math

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.linalg.minres import minres as true_minres
from lodstokes.linalg.options import defaults
from lodstokes.solvers.voxels import solver
from tests.helpers import smooth_noise
from tests.helpers.samples import k_along_x, rock


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
@pytest.mark.parametrize("is_smooth", [False, True])
@pytest.mark.slow_in_3d
def test_the_estimate_bounds_the_energy_error(image, is_smooth, tolerance):
    """For u free of divergence and the exact u*, ‖u - u*‖² = ‖u‖² - 2 (f, u) + ‖u*‖² in energy."""
    if is_smooth:
        image = smooth_noise.rock(image.shape, porosity=0.7, width=2.0)
    flow, exact = (
        ls.permeability(
            image, 1, axes="x", tolerance=goal, keep_solutions=True, sample="whole"
        ).solutions["x"]
        for goal in (tolerance, 1e-10)
    )
    work, size = flow.mean_velocity[0] * image.size, exact.norms.energy
    error = math.sqrt(flow.norms.energy**2 - 2 * work + size**2) / size
    assert error < flow.estimate_error() < 6 * error


def precisions_and_k(monkeypatch, image, **options):
    used = []

    def minres(*arguments, dtype=np.float64):
        used.append(np.dtype(dtype).name)
        return true_minres(*arguments, dtype=dtype)

    monkeypatch.setattr(solver, "minres", minres)
    return used, k_along_x(image, **options)


def test_single_precision_serves_only_where_the_tolerance_allows(monkeypatch, image):
    usual, k = precisions_and_k(monkeypatch, image, accuracy="standard")
    tight, exact = precisions_and_k(monkeypatch, image, accuracy="standard", tolerance=1e-10)
    assert (usual, tight) == (["float32"] * 2, ["float64"] * 2)
    assert k == pytest.approx(exact, rel=1e-4)


def test_double_precision_goes_on_where_single_stalls(monkeypatch, image):
    exact = k_along_x(image, tolerance=1e-11)
    monkeypatch.setattr(solver, "allows_single", lambda *_: True)
    used, k = precisions_and_k(monkeypatch, image, tolerance=1e-11)
    assert used[-2:] == ["float32", "float64"]
    assert k == pytest.approx(exact, rel=1e-12)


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
