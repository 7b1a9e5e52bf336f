"""Which solver is cheaper for a batch of patches. Both give the same answer.

The times are fitted to one core. Only their ratios matter.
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


@dataclass(frozen=True)
class Plan:
    """An iteration: the modes of a face to solve for directly, and steps to expect and allow."""

    slow_modes: int
    usual_steps: int
    most_steps: int


def _factor_seconds(blocks: float, operations: float, size: int) -> float:
    return operations * size**3 / 33e9 + blocks * (size**2 * 3e-9 + 1.2e-6) + 2.5e-4


def _solve_seconds(blocks: float, size: int, columns: float) -> float:
    return blocks * (size**2 * (0.8 + 0.07 * columns) * 1e-9 + 2e-7) + 5e-5


class SolverChoice:
    """Plans for this rank's patches, which learn from the steps taken. Building is collective.

    ``size`` is the number of modes on a face that are solved for.
    """

    def __init__(self, grid: TwoScaleMesh, modes: FaceModes, size: int) -> None:
        self._neighbours, self._size = 2 * grid.dim, size
        stronger = (modes.values[:, :, None] < 1 - np.square(list(_STEPS))).sum(axis=1)
        slow = np.quantile(everywhere(grid.comm, stronger), 0.95, axis=0).astype(int)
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
        per_unknown = self._neighbours * size * (columns / 12e9 + 4e-10) + columns * 11e-9
        product = (faces * size * per_unknown + 5e-5) / patches
        best, cheapest = None, direct
        for slow, steps in self._options:
            step = product + 1.6 * _solve_seconds(blocks, slow, each)
            seconds = _factor_seconds(blocks, operations, slow) + self._delay * steps * step
            if seconds < cheapest and patches * blocks * slow**2 <= _MOST_ENTRIES:
                best, cheapest = Plan(slow, steps, int(min(2 * direct / step, 1000))), seconds
        return best

    def learn(self, plan: Plan, steps: int) -> None:
        """Note the steps that an iteration took."""
        self._delay = 0.8 * self._delay + 0.2 * steps / plan.usual_steps
