"""Which solver is cheaper for a batch of patches. Both give the same answer.

The times are fitted to one core, and only their ratios matter. To fit them again, time
``PatchFactors``, its ``solve`` and ``solve_together`` for faces of 8 to 256 modes, and solve for
the constants by least squares. ``python -m benchmarks.run reuse`` shows the effect, as "patches".
"""

from dataclasses import dataclass

import numpy as np

from ...mesh.two_scale import TwoScaleMesh
from ...support.parallel import everywhere
from .modes import FaceModes

# A mode couples to other faces with the strength √(1 - λ). With all modes above one of these
# strengths solved for directly, conjugate gradients take about so many steps.
_STEPS = {0.7: 23, 0.4: 14, 0.2: 10, 0.05: 7}
_MOST_ENTRIES = 2**26  # In the factors for the slow modes of one batch.

# Seconds for each entry of a block, each block, and each call; or operations in a second.
_FACTOR_FLOPS, _FACTOR_ENTRY, _FACTOR_BLOCK, _FACTOR_CALL = 33e9, 3e-9, 1.2e-6, 2.5e-4
_SOLVE_ENTRY, _SOLVE_ENTRY_AND_COLUMN, _SOLVE_BLOCK, _CALL = 8e-10, 7e-11, 2e-7, 5e-5
_PRODUCT_ENTRY, _PRODUCT_ENTRY_AND_COLUMN = 4e-10, 1 / 12e9
_VECTOR_ENTRY = 11e-9  # All of a step's sums and updates.
_SOLVE_IN_STEP = 1.6  # A solve with its gathering and scattering, over one without.

_COVERED_FACES = 0.95  # The share of the faces whose slow modes are all solved for directly.
_SMOOTHING = 0.8  # The weight of the earlier iterations in the expected number of steps.
_MOST_STEPS = 1000


@dataclass(frozen=True)
class Plan:
    """An iteration: the modes of a face to solve for directly, and steps to expect and allow."""

    slow_modes: int
    usual_steps: int
    most_steps: int


def _factor_seconds(blocks: float, operations: float, size: int) -> float:
    filling = blocks * (size**2 * _FACTOR_ENTRY + _FACTOR_BLOCK)
    return operations * size**3 / _FACTOR_FLOPS + filling + _FACTOR_CALL


def _solve_seconds(blocks: float, size: int, columns: float) -> float:
    per_entry = _SOLVE_ENTRY + _SOLVE_ENTRY_AND_COLUMN * columns
    return blocks * (size**2 * per_entry + _SOLVE_BLOCK) + _CALL


class SolverChoice:
    """Plans for this rank's patches, which learn from the steps taken. Building is collective.

    ``size`` is the number of modes on a face that are solved for.
    """

    def __init__(self, grid: TwoScaleMesh, modes: FaceModes, size: int) -> None:
        self._neighbours, self._size = 2 * grid.dim, size
        stronger = (modes.values[:, :, None] < 1 - np.square(list(_STEPS))).sum(axis=1)
        slow = np.quantile(everywhere(grid.comm, stronger), _COVERED_FACES, axis=0).astype(int)
        self._options = list(zip(slow.tolist(), _STEPS.values(), strict=True))
        self._delay = 1.0

    def plan(
        self, patches: int, faces: int, columns: int, blocks: float, operations: float
    ) -> Plan | None:
        """The cheapest iteration, or ``None`` to factorize.

        The patches have ``faces`` and ``columns`` between them. One's factor has ``blocks``, and
        takes ``operations``.
        """
        size, each = self._size, columns / patches
        direct = _factor_seconds(blocks, operations, size) + _solve_seconds(blocks, size, each)
        per_entry = _PRODUCT_ENTRY + _PRODUCT_ENTRY_AND_COLUMN * columns
        per_unknown = self._neighbours * size * per_entry + columns * _VECTOR_ENTRY
        product = (faces * size * per_unknown + _CALL) / patches
        best, cheapest = None, direct
        for slow, steps in self._options:
            step = product + _SOLVE_IN_STEP * _solve_seconds(blocks, slow, each)
            seconds = _factor_seconds(blocks, operations, slow) + self._delay * steps * step
            if seconds < cheapest and patches * blocks * slow**2 <= _MOST_ENTRIES:
                # It may take twice as long as the factorization before that takes over.
                most_steps = int(min(2 * direct / step, _MOST_STEPS))
                best, cheapest = Plan(slow, steps, most_steps), seconds
        return best

    def learn(self, plan: Plan, steps: int) -> None:
        """Note the steps that an iteration took."""
        self._delay = _SMOOTHING * self._delay + (1 - _SMOOTHING) * steps / plan.usual_steps
