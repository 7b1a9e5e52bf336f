"""The warning for a flow that passes where drag dominates, with an element that fails there.

Crouzeix-Raviart velocities can slip between their cells, and so avoid a drag. A uniform flow comes
out about 8 %·σh²/ν too large, up to a little over twice its size. We weigh that error on each cell
by the share of the dissipation that the flow through the cell causes. In a solid that is next to
nothing, also where the fluid slides along it.
"""

from math import factorial

import numpy as np

from ..problem.stokes import StokesProblem
from ..problem.tensor import as_matrices
from ..support.arrays import Array
from ..support.exceptions import ElementWarning, warn
from ..support.parallel import total
from ..support.progress import one_thread
from .fields import Fields
from .norms import dissipations
from .simplex_flow import SimplexFlow

_ERROR_PER_DOMINANCE = 0.08
_LARGEST_WEIGHT = 0.5  # Of a flow that is twice too large, half is error.
_TOLERATED_ERROR = 0.025


def _volumes(problem: StokesProblem) -> Array:
    return problem.grid.triangulation.volumes[problem.grid.cells, None] / problem.grid.fine_per_cell


def _integrals(problem: StokesProblem) -> Array:
    """For each kind of cell, ∫u as the fluxes alone give it: Σ flux·(face's midpoint - centre)."""
    dim, corners = problem.grid.dim, problem.matrices.corners
    arms = (corners.mean(axis=1, keepdims=True) - corners) / dim
    fluxes = problem.matrices.outflow[:, None, : (dim + 1) * dim]
    result = np.zeros((len(corners), dim, problem.layout.element.per_cell))
    result[:, :, : fluxes.shape[2]] = np.repeat(arms.mT, dim, axis=2) * fluxes
    return result


def _local_errors(problem: StokesProblem) -> Array:
    dim = problem.grid.dim
    squared_edges = (factorial(dim) * _volumes(problem)) ** (2 / dim)
    return np.minimum(
        _ERROR_PER_DOMINANCE * squared_edges * problem.mean_drag / problem.viscosity,
        _LARGEST_WEIGHT,
    )


def may_fail(problem: StokesProblem) -> bool:
    """Whether any flow of a problem could call for the warning. Collective."""
    if problem.layout.element.conforming:
        return False
    at_risk = problem.drag.any() and _local_errors(problem).max() > _TOLERATED_ERROR
    return any(problem.grid.comm.allgather(bool(at_risk)))


@one_thread()
def drag_error(fields: Fields) -> float:
    """The estimated relative error that the drag causes in a flow. Collective."""
    problem, velocity, sums = fields.problem, fields.velocity, np.zeros(2)
    errors, volumes, to_integral = _local_errors(problem), _volumes(problem), _integrals(problem)
    for cells in problem.chunks:
        viscous, friction = dissipations(problem, problem.matrices, cells, velocity[cells])
        through = problem.matrices.apply(to_integral, cells, velocity[cells])
        drags = as_matrices(problem.drag_entries[cells], problem.grid.dim)
        passing = np.einsum("csa,csab,csb->cs", through, drags, through) / volumes[cells]
        sums += (
            np.vdot(errors[cells], np.minimum(passing, friction)),
            viscous.sum() + friction.sum(),
        )
    suspect, whole = total(problem.grid.comm, sums)
    return float(suspect / whole) if whole > 0 else 0.0


def warn_of_drag(problem: StokesProblem, error: float) -> None:
    """Give the warning, if a :func:`drag_error` calls for it."""
    if error > _TOLERATED_ERROR:
        warn(
            "The flow passes through cells in which the drag dominates (σh²/ν is near 1 or above). "
            f"The element {problem.element} overrates it there, and roughly "
            f"{100 * error:.0f} % of this flow is error. Use element='MTW', which holds for any "
            "drag.",
            ElementWarning,
        )


class DragCheck:
    """Checks a solver's first flow that moves for a drag that the element cannot carry."""

    def __init__(self, problem: StokesProblem) -> None:
        self._is_due = may_fail(problem)

    def see(self, flow: SimplexFlow) -> None:
        """Warn if this is that flow, and it calls for it. Collective."""
        if self._is_due and flow.means.any():
            self._is_due = False
            warn_of_drag(flow.problem, drag_error(flow.fields))
