"""The warning for a flow that passes where drag dominates, with an element that fails there.

Crouzeix-Raviart velocities can slip between their cells, and so avoid a drag. A uniform flow comes
out about 8 %·σh²/ν too large, up to a little over twice its size. We weigh that error on each cell
by the cell's share of the dissipation. A solid that carries no flow dissipates next to nothing.
"""

from math import factorial

import numpy as np

from ..problem.stokes import StokesProblem
from ..support.arrays import Array
from ..support.exceptions import ElementWarning, warn
from ..support.parallel import total
from .flow import Flow
from .norms import dissipations

_ERROR_PER_DOMINANCE = 0.08
_TOLERATED_ERROR = 0.025


def _local_errors(problem: StokesProblem) -> Array:
    grid = problem.grid
    volumes = grid.mesh.volumes[grid.cells, None] / grid.fine_per_cell
    squared_edges = (factorial(grid.dim) * volumes) ** (2 / grid.dim)
    return np.minimum(
        _ERROR_PER_DOMINANCE * squared_edges * problem.mean_drag / problem.viscosity, 1
    )


def may_fail(problem: StokesProblem) -> bool:
    """Whether any flow of a problem could call for the warning. Collective."""
    if problem.layout.element.conforming:
        return False
    at_risk = problem.drag.any() and _local_errors(problem).max() > _TOLERATED_ERROR
    return any(problem.grid.comm.allgather(bool(at_risk)))


def drag_error(flow: Flow) -> float:
    """The estimated relative error that the drag causes in a flow. Collective."""
    problem, velocity, sums = flow.system.problem, flow.fields.velocity, np.zeros(2)
    errors = _local_errors(problem)
    for cells in flow.system.chunks:
        viscous, friction = dissipations(problem, problem.matrices, cells, velocity[cells])
        sums += np.vdot(errors[cells], friction), viscous.sum() + friction.sum()
    suspect, whole = total(problem.grid.comm, sums)
    return float(suspect / whole) if whole > 0 else 0.0


def warn_of_drag(problem: StokesProblem, error: float) -> None:
    """Give the warning, if a :func:`drag_error` calls for it."""
    if error > _TOLERATED_ERROR:
        warn(
            "The flow passes through cells in which the drag dominates (σh²/ν is near 1 or above). "
            f"The element {problem.element} overrates it there, here by roughly "
            f"{100 * error:.0f} %. Use element='MTW', which holds for any drag.",
            ElementWarning,
        )
