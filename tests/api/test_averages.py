"""The tortuosity and the mean tensor, against tilted slits and laminates."""

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.lod.compact.scan import survey
from tests.helpers.marks import slow
from tests.helpers.smooth_noise import rock


def layers(count, period, run, dim=2):
    """Two phases in layers that rise by one in ``run`` along x; in 3D they rise along z."""
    y, x = np.mgrid[:count, :count] + 0.5
    plane = ((run * y - x + 0.01) % (run * period) < run * period / 2).astype("u1")
    return ls.Raster(plane if dim == 2 else np.repeat(plane[:, None], 2, axis=1), "lower")


@pytest.mark.parametrize("run", [1, 2, 3])
@pytest.mark.parametrize("method", ["iterative", "multiscale"])
@pytest.mark.slow_in_3d
def test_a_tilted_slit_has_the_tortuosity_of_its_slope(dim, run, method):
    image = layers(24 * run, 24, run, dim)
    result = ls.permeability(image, 1, np.ones(dim), "x", "periodic", method=method)
    assert result.tortuosity["x"] == pytest.approx(np.hypot(1, 1 / run), rel=3e-3)
    assert result.mean_tensor is None


def test_a_straight_slit_has_no_tortuosity_and_no_flow_across():
    slit = np.array([[1], [0], [0], [0], [1]]).repeat(8, axis=1)
    for surface in ("smooth", "voxels"):
        result = ls.permeability(slit, solid=1, surface=surface)
        assert result.tortuosity == pytest.approx({"x": 1}, abs=1e-5)
        assert result.mean_tensor == pytest.approx(np.diag([0.45, 0]), abs=1e-3)


def test_the_mean_tensor_has_no_rounding_along_an_axis_without_a_path():
    bent = layers(12, 12, 3, dim=2).array.copy()
    bent[[0, -1]] = 1
    result = ls.permeability(bent, solid=1)
    assert result.percolates == {"x": True, "y": False}
    assert result.mean_tensor[0, 0] > 0
    assert not result.mean_tensor[:, 1].any()


@pytest.mark.parametrize("sides", ["slip", "wall"])
def test_the_mean_tensor_of_a_tilted_laminate(sides):
    """The arithmetic mean along the layers, and the harmonic one across, at first order."""
    along, errors = np.array([2, 1]) / np.sqrt(5), []
    exact = 1.6e-3 * np.eye(2) + (2.5e-3 - 1.6e-3) * np.outer(along, along)
    for period in (8, 16):
        result = ls.permeability(
            layers(12 * period, period, 2), porous={0: 1e-3, 1: 4e-3}, sides=sides
        )
        errors.append(np.linalg.norm(result.mean_tensor - exact) / np.linalg.norm(exact))
        assert result.asymmetry < 2e-3
    assert errors[1] < min(0.03, 0.62 * errors[0])


@pytest.mark.parametrize("method", ["iterative", *slow("multiscale")])
@pytest.mark.slow_in_3d
def test_the_mean_tensor_meets_the_periodic_one(dim, method):
    image, options = (
        layers(48, 4, 1, dim),
        {"porous": {0: 1e-3, 1: 1e-2}, "voxel_size": np.ones(dim)},
    )
    periodic = ls.permeability(image, sides="periodic", **options).tensor
    mean = ls.permeability(image, sides="slip", method=method, **options).mean_tensor
    assert periodic[0, -1] > 0.15 * periodic[0, 0]
    assert mean == pytest.approx(periodic, abs=0.02 * periodic[0, 0])


def test_the_asymmetry_is_that_of_the_tensor(command, tmp_path):
    np.save(tmp_path / "v.npy", rock((40, 40), 2, 0.7))
    found, _ = command("permeability", tmp_path / "v.npy", "--solid", "1", "--voxel-size", "1um")
    (xx, xy), (yx, yy) = 1e12 * np.array(found["mean_tensor"])
    assert found["asymmetry"] == pytest.approx(
        abs(xy - yx) / np.sqrt(2 * xx**2 + 2 * yy**2 + (xy + yx) ** 2)
    )
    assert found["asymmetry"] > 1e-3 and min(found["tortuosity"].values()) > 1.1


@pytest.mark.slow
def test_the_averages_of_a_large_scan_are_sampled(dim, monkeypatch):
    image = rock((48, 48, 48), 0, 0.3) if dim == 3 else rock((768, 768), 0, 0.7)
    whole = ls.permeability(image, solid=1)
    monkeypatch.setattr(survey, "_MOST_REBUILT_WHOLE", 0)
    sampled = ls.permeability(image, solid=1, method="multiscale")
    assert sampled.tortuosity == pytest.approx(whole.tortuosity, rel=0.03)
    assert sampled.surface_sensitivity == pytest.approx(whole.surface_sensitivity, rel=0.1)
    assert sampled.discretization_error == pytest.approx(whole.discretization_error, rel=0.15)
    assert sampled.tortuosity != pytest.approx(whole.tortuosity, rel=1e-4)
    assert sampled.mean_tensor == pytest.approx(
        whole.mean_tensor, abs=0.1 * whole.mean_tensor.max()
    )
