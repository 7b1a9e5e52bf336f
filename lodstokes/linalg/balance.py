"""Solving a factorized saddle-point system until its fluxes balance to rounding.

At a high contrast one solve leaves each cell a small net outflow. A further solve without any load
removes it.
"""

from collections.abc import Callable

import numpy as np

from ..support.arrays import Array, require_finite

_MOST_CORRECTIONS = 3


def solve_balanced(
    solve: Callable[[Array | float, Array], tuple[Array, Array]],
    imbalance: Callable[[Array], tuple[Array, Array]],
    loads: Array,
    outflow: Array,
) -> tuple[Array, Array]:
    """The u and p with A u - Dᵀp = ``loads`` and D u = -``outflow``, a column for each load.

    Args:
        solve: One pass through the factors, for loads and an outflow.
        imbalance: For u, the net outflow that is left, and how large rounding may leave it.
        loads: Those of the velocities.
        outflow: That of the given velocities.
    """
    velocity, pressure = solve(loads, outflow)
    for _ in range(_MOST_CORRECTIONS):
        require_finite(velocity)
        left, allowed = imbalance(velocity)
        if (np.abs(left) <= allowed).all():
            break
        change = solve(0.0, left)
        velocity, pressure = velocity + change[0], pressure + change[1]
    require_finite(pressure)
    return velocity, pressure
