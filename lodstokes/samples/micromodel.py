"""A 2D image as a layer between two plates: the flow averaged over its depth d.

With a parabola across the depth, the mean velocity u obeys Brinkman's equation

    -(6/5) ν Δu + (12 ν / d²) u + ∇p = 0.

The factor 6/5 is the parabola's mean square over its squared mean. It makes this a Galerkin method
for the flow in 3D, so k errs on the low side.
"""

import math

import numpy as np

from ..support.arrays import Array

THICKENING = 6 / 5
WIDE = 5  # In depths: channels from this width on are modelled well.


def drags_between_plates(permeabilities: Array, depth: float) -> Array:
    """σ over the thickened ν, of the fluid and then of each microporous phase.

    A microporous layer has Brinkman's exact k between plates, k (1 - tanh(a)/a) for a = d/(2√k).
    """
    a = np.maximum(depth / (2 * np.sqrt(permeabilities)), 1e-3)  # Below that it is the fluid's.
    between_plates = (depth / (2 * a)) ** 2 * (1 - np.tanh(a) / a)
    return np.concatenate([[12 / depth**2], 1 / between_plates]) / THICKENING


def wall_share(width: float) -> float:
    """The share of the term with Δu in the dissipation, in a channel so many depths wide."""
    a = math.sqrt(12 / THICKENING) * width / 2
    held_back = math.tanh(a) / a
    return (held_back - 1 / math.cosh(a) ** 2) / (2 * (1 - held_back))
