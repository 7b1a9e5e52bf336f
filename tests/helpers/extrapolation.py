"""The exact permeability of a voxel geometry, by Richardson extrapolation from subdivided voxels.

With each voxel cut into n parts along every axis, the geometry stays the same and

    k_n = k + C n^-p + (terms of higher order).

The re-entrant corners of the solid set p. Beside a corner of angle 3π/2 the velocity behaves like
r^λ, where sin(3πλ/2) = λ, so λ = 0.5445. Since k is an energy, its error has the order p = 2λ.
In 3D the same holds across each re-entrant edge. The flow along an edge has λ = 2/3, so p = 4/3.
"""

from dataclasses import dataclass

import numpy as np
import scipy.optimize

import lodstokes as ls
from tests.helpers.samples import BOXES, subdivided

CORNER_ORDER = 2 * 0.5445
ACCURACIES = ("standard", "high")

_LOWEST_ORDER, _HIGHEST_ORDER = 0.5, 8.0  # Where an observed order is sought.

Series = dict[int, float]  # k_n by n.


@dataclass(frozen=True)
class Limit:
    """An extrapolated permeability.

    Attributes:
        k: The limit of the two finest solves at high accuracy, with the order of the corners.
        other_fits: The limits that other reasonable fits give, by their description.
    """

    k: float
    other_fits: dict[str, float]

    @property
    def uncertainty(self) -> float:
        """The largest relative distance of another fit from k. It is an estimate, not a bound."""
        return max(abs(other / self.k - 1) for other in self.other_fits.values())

    def __str__(self) -> str:
        return f"{self.k:.5g} ± {100 * self.uncertainty:.2g} %"


def subdivided_k(solid: np.ndarray, parts: int, accuracy: str, axis: str = "x") -> float:
    """k_n for n = ``parts``, between walls and in the areas of the whole voxels."""
    result = ls.permeability(
        subdivided(solid, parts), pore=0, axes=axis, accuracy=accuracy, **BOXES
    )
    return result.permeability[axis] / parts**2


def richardson(series: Series, order: float = CORNER_ORDER) -> float:
    """The k of k_n = k + C n^-order through the two finest solves."""
    coarse, fine = sorted(series)[-2:]
    return series[fine] + (series[fine] - series[coarse]) / ((fine / coarse) ** order - 1)


def observed_order(series: Series) -> float | None:
    """The p of k_n = k + C n^-p through the three finest solves, if they show one."""
    if len(series) < 3:
        return None
    coarser = {n: series[n] for n in sorted(series)[:-1]}

    def disagreement(order: float) -> float:
        return richardson(series, order) - richardson(coarser, order)

    if disagreement(_LOWEST_ORDER) * disagreement(_HIGHEST_ORDER) >= 0:
        return None
    return scipy.optimize.brentq(disagreement, _LOWEST_ORDER, _HIGHEST_ORDER)


def extrapolate(series: dict[str, Series]) -> Limit:
    """The limit, from a series of at least two solves for each of the ``ACCURACIES``.

    The two accuracies are different elements with the same limit, so each checks the other.
    """
    other_fits = {
        f"standard, p = {CORNER_ORDER:.2f}": richardson(series["standard"]),
        "high, p = 4/3": richardson(series["high"], 4 / 3),
    }
    for accuracy in ACCURACIES:
        order = observed_order(series[accuracy])
        if order is not None:
            other_fits[f"{accuracy}, observed p = {order:.2f}"] = richardson(
                series[accuracy], order
            )
    return Limit(richardson(series["high"]), other_fits)
