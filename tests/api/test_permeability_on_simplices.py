"""Permeability by the elements CR and MTW, against known values and plain DOLFINx."""

import logging
import re

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.pore_mesh import permeability_on_pores, smoothed_noise
from tests.helpers.samples import ball, k_along_x, rock


@pytest.mark.parametrize(("fraction", "resistance"), [(0.1, 24.83), (0.3, 102.90), (0.5, 532.55)])
def test_square_array_of_cylinders(fraction, resistance):
    """Sangani and Acrivos (1982)."""
    result = ls.permeability(ball(256, 2, fraction), 1, 1 / 256, sides="periodic", element="CR")
    assert result.tensor * resistance == pytest.approx(np.eye(2), abs=0.01)


@pytest.mark.slow
def test_cubic_array_of_spheres():
    """Zick and Homsy (1982)."""
    found = k_along_x(ball(24, 3, 0.216), voxel_size=1 / 24, sides="periodic", element="CR")
    assert found == pytest.approx(0.01915, rel=0.07)


def test_square_duct():
    result = ls.permeability(np.zeros((4, 16, 16)), 1, 1 / 16, "z", element="CR")
    assert result.permeability["z"] == pytest.approx(0.0351442537, rel=0.02)


def test_agrees_with_plain_dolfinx_on_the_pores():
    pores = smoothed_noise(7)
    expected = permeability_on_pores(pores)
    result = ls.permeability(pores, 0, axes="x", element="CR")
    assert result.permeability["x"] == pytest.approx(expected, rel=1e-5)
    assert result.flux_balance["x"] < 1e-10
    multiscale = ls.permeability(pores, 0, axes="x", layers=2, element="CR")
    assert multiscale.permeability["x"] == pytest.approx(expected, rel=1e-3)
    assert 0 < multiscale.estimated_error["x"] < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("layers", [None, 1])
@pytest.mark.parametrize("sides", ["wall", "slip", "periodic"])
def test_units_do_not_matter(dim, sides, layers):
    shape = (37, 23) if dim == 2 else (4, 5, 7)
    solid = np.random.default_rng(0).uniform(size=shape) < 0.15
    plain, scaled = (
        ls.permeability(solid, 1, voxel, "x", sides, layers, viscosity=viscosity).permeability["x"]
        for voxel, viscosity in ((1, 1), (3e-6, 1e-3))
    )
    assert scaled / 9e-12 == pytest.approx(plain, rel=1e-7)


def test_tensor_of_slanted_channels():
    y, x = np.indices((32, 32))
    tensor = ls.permeability((x + y) % 16 < 6, 1, sides="periodic", element="CR").tensor
    # Row 0 is at the top, so these channels rise to the right.
    assert tensor == pytest.approx(np.full((2, 2), tensor[0, 0]), rel=0.02)
    assert tensor[0, 0] > 1


@pytest.mark.parametrize("stress", ["gradient", "symmetric"])
def test_permeability_with_mtw(dim, stress):
    image = rock((24, 24), 3, grain=2.5) if dim == 2 else rock((8, 8, 8), 3, 0.2, grain=2)
    exact = k_along_x(image, accuracy="high", sides="periodic")
    result = ls.permeability(image, 1, 1, "x", "periodic", element="MTW", stress=stress)
    error = abs(result.permeability["x"] / exact - 1)
    assert error < (0.1 if dim == 2 else 0.2)
    assert error <= result.discretization_error["x"] < error + 0.08


def test_mtw_is_the_default_with_layers_in_2d():
    image = rock((32, 32), 3, grain=2.5)
    assert k_along_x(image, layers=2) == pytest.approx(k_along_x(image, element="MTW"), rel=5e-3)


def test_cr_says_how_far_off_it_is(caplog):
    slit = np.array([[1], [0], [0], [1]]).repeat(16, axis=1)
    with caplog.at_level(logging.WARNING, "lodstokes"):
        result = ls.permeability(slit, 1, axes="x", element="CR")
    true_error = result.permeability["x"] / (2**3 / 12 / 4) - 1
    assert result.discretization_error["x"] == pytest.approx(true_error, rel=0.1)
    assert re.search("8[78] % too high", caplog.text)
