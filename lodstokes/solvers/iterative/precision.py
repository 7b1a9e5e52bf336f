"""Whether the iteration on cubes can run in single precision, which halves its time and memory.

Rounding the matrix of a cube adds a false drag of about ε·ν/h² to it. That is harmless while it is
far weaker than the drag ν/L² with which the softest fluid holds a body, in a domain of the size L.
MINRES then starts again from the true residual each time that it has gained a few digits.
"""

import numpy as np

from ...discrete.stokes import StokesProblem
from ...support.arrays import Array

_MOST_FALSE_DRAG = 0.1  # Against the true one.
_RANGE = 1e15  # Products of two scales within it neither overflow nor vanish.


def precision_for(problem: StokesProblem, stiffness: Array) -> type:
    """The precision for a problem whose owned cubes have this ``stiffness``. Collective."""
    mesh = problem.mesh
    tessellation = problem.mesh.tessellation
    ends = mesh.comm.allgather((stiffness.min(initial=np.inf), stiffness.max(initial=0)))
    softest = min(least for least, _ in ends)
    stiffest = max(most for _, most in ends)
    volume = tessellation.volumes.min() / mesh.fine_per_cell
    width = volume ** (1 / mesh.dim) / tessellation.typical_stretch
    size = (tessellation.upper - tessellation.lower).max()
    false_drag = np.finfo(np.float32).eps * stiffest / softest * (size / width) ** 2

    # The sizes of A, of B and of the Schur complement.
    viscosities = np.array([softest, stiffest])
    scales = np.r_[viscosities * volume / width**2, volume / width, volume / viscosities]
    is_in_range = np.all((scales < _RANGE) & (scales > 1 / _RANGE))
    return np.float32 if is_in_range and false_drag < _MOST_FALSE_DRAG else np.float64
