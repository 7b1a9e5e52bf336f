"""Flows that must cross a microporous phase whose k is many decades below that of the pores."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.marks import slow
from tests.helpers.smooth_noise import rock

METHODS = ["iterative", "multiscale"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [1e-8, 1e-15, 1e-23])
def test_a_tight_layer_across_one_axis_and_along_the_other(dim, k, method):
    image = np.zeros((40, 64) if dim == 2 else (4, 6, 12), np.uint8)
    image[..., 5:7] = 2
    result = ls.permeability(image, None, 1, "xy", pore=0, porous={2: k}, method=method)
    length = image.shape[-1]
    assert result.permeability["x"] / (length / 2 * k) == pytest.approx(1, rel=1e-3)
    half_slits = (5**3 + (length - 7) ** 3) / 3 / length
    assert result.permeability["y"] == pytest.approx(half_slits, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_tightest_of_several_layers_decides(method):
    layers = np.broadcast_to(np.repeat([0, 2, 0, 3, 4, 0], 8), (40, 48))
    porous = {2: 1e-3, 3: 1e-18, 4: 3e-18}
    result = ls.permeability(layers, None, 1, "x", pore=0, porous=porous, method=method)
    assert result.permeability["x"] == pytest.approx(6 / (1e18 + 1e18 / 3), rel=1e-3, abs=0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [*slow(1e-7, 1e-11), 1e-20])
@pytest.mark.slow_in_3d
def test_vugs_in_a_tight_matrix_have_no_eddies(dim, k, method):
    """Once the matrix is tight, the pattern of the flow no longer depends on its k."""
    image = 2 * rock((48, 48) if dim == 2 else (12, 12, 12), 0, 0.08)
    image[..., 5:7] = 2
    points = np.indices(image.shape).reshape(dim, -1).T + 0.5

    def pattern(k, **options):
        result = ls.permeability(
            image, None, 1, "x", pore=0, porous={2: k}, keep_solutions=True, **options
        )
        flow = result.solutions["x"]
        assert flow.mean_velocity[0] / result.permeability["x"] == pytest.approx(1)
        return flow.probe(points) / k, result.tortuosity["x"]

    velocities, tortuosity = pattern(k, method=method)
    expected, expected_tortuosity = pattern(1e-6, tolerance=1e-7)
    assert tortuosity == pytest.approx(expected_tortuosity, rel=3e-3)
    assert np.linalg.norm(velocities - expected) < 0.05 * np.linalg.norm(expected)
