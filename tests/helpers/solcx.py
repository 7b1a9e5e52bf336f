"""SolCx, a flow across a jump of the viscosity, and its exact solution.

In the unit square with free slip, f = (0, sin πy · cos πx), and ν jumps at x = 1/2. The stream
function is ψ = Z(x)·sin πy, where ν·(d²/dx² - π²)² Z = -π·sin πx on each side (Zhong 1996).
"""

from typing import Any

import numpy as np

Array = Any
PI = np.pi


def force(x: Array) -> tuple[Any, Any]:
    """The buoyancy."""
    return 0, np.sin(PI * x[1]) * np.cos(PI * x[0])


def viscosity(x: Array, contrast: float = 1e6) -> Array:
    """1 on the left half, and ``contrast`` on the right."""
    return np.where(x[0] < 0.5, 1.0, contrast)


def _terms(x: Array, order: int) -> Array:
    """A derivative of the four free solutions, and of the forced one for ν = 1, (..., 5)."""
    free = [
        rate ** (order - 1) * factor * np.exp(rate * x)
        for rate in (PI, -PI)
        for factor in (rate + 0 * x, rate * x + order)
    ]
    return np.stack([*free, -(PI ** (order - 3)) / 4 * np.sin(PI * x + order * PI / 2)], axis=-1)


def _weights(contrast: float) -> Array:
    """The weights of the terms in ν·Z on each side, (2, 5)."""
    left, middle, right = ([_terms(np.array(x), order) for order in range(4)] for x in (0, 0.5, 1))
    nothing, shear, normal = (
        np.zeros(5),
        middle[2] + PI**2 * middle[0],
        middle[3] - 3 * PI**2 * middle[1],
    )
    rows = np.array(
        [
            *([left[order], nothing] for order in (0, 2)),
            *([nothing, right[order]] for order in (0, 2)),
            *([middle[order], -middle[order] / contrast] for order in (0, 1)),
            *([traction, -traction] for traction in (shear, normal)),
        ]
    )
    free = np.linalg.solve(rows[:, :, :4].reshape(8, 8), -rows[:, :, 4].sum(axis=1))
    return np.column_stack([free.reshape(2, 4), np.ones(2)])


def exact(x: Array, contrast: float = 1e6) -> tuple[Array, Array]:
    """The velocity (2, n) and the pressure at points."""
    weights = _weights(contrast)[(x[0] >= 0.5).astype(int)]
    value, slope, third = (np.vecdot(weights, _terms(x[0], order)) for order in (0, 1, 3))
    velocity = np.array([PI * value * np.cos(PI * x[1]), -slope * np.sin(PI * x[1])])
    pressure = (third - PI**2 * slope - np.cos(PI * x[0])) * np.cos(PI * x[1]) / PI
    return velocity / viscosity(x, contrast), pressure
