"""The limit of ``permeability`` on subdivided voxels, against flows that we did not compute."""

import numpy as np
import pytest

from tests.helpers.extrapolation import (
    ACCURACIES,
    CORNER_ORDER,
    extrapolate,
    observed_order,
    richardson,
    subdivided_k,
)
from tests.helpers.samples import conforming_k, rock


def series_of(solid, finest):
    return {
        accuracy: {n: subdivided_k(solid, n, accuracy) for n in range(1, finest + 1)}
        for accuracy in ACCURACIES
    }


def duct_k(width, height):
    """The mean velocity in a rectangular duct, by its Fourier series."""
    odd = np.arange(1, 200, 2)
    terms = np.tanh(odd * np.pi * width / (2 * height)) / odd**5
    return height**2 / 12 * (1 - 192 * height / (np.pi**5 * width) * terms.sum())


def test_the_order_is_that_of_a_reentrant_corner():
    exponent = CORNER_ORDER / 2
    assert np.sin(1.5 * np.pi * exponent) == pytest.approx(exponent, abs=2e-4)


@pytest.mark.parametrize("order", [0.8, CORNER_ORDER, 4])
def test_a_power_law_gives_its_order_and_its_limit(order):
    series = {n: 3 + 0.2 * n**-order for n in (1, 2, 3, 5)}
    assert observed_order(series) == pytest.approx(order)
    assert richardson(series, order) == pytest.approx(3)


@pytest.mark.parametrize("values", [(3, 2), (3, 2, 2.5), (3, 2.9, 2), (3, 3, 3)])
def test_a_short_or_irregular_series_shows_no_order(values):
    assert observed_order(dict(enumerate(values, 1))) is None


@pytest.mark.parametrize("finest", [2, 4])
def test_the_limit_of_a_duct_is_its_fourier_series(finest):
    """A duct has no re-entrant corner, so the order is wrong. The uncertainty must cover that."""
    limit = extrapolate(series_of(np.zeros((2, 3, 2), dtype=bool), finest))
    error = abs(limit.k / duct_k(3, 2) - 1)
    assert error < 2e-4
    assert error < limit.uncertainty < 0.01


def test_the_limit_of_a_rough_sample_is_that_of_conforming_elements():
    """Conforming elements bound k from below, and rise to it at the order of the corners."""
    solid = rock((12, 12), 3)
    below = {n: conforming_k(solid, n, degree=4) for n in (2, 3)}
    exact = richardson(below)
    for finest in (2, 4):
        series = series_of(solid, finest)
        limit = extrapolate(series)
        error = abs(limit.k / exact - 1)
        assert below[3] < limit.k * (1 + limit.uncertainty)
        assert error < limit.uncertainty < 0.03
        assert error < (series["high"][finest] / exact - 1) / 2
