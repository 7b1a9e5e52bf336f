"""The warning for a flow that the fine mesh gets badly wrong, with the likely cause.

The estimate of ``discretization.py`` needs fine fields, which the coarse path must not build. So a
solver judges its first flow, and after that only the flows whose fine fields are built anyway. The
one failure that a later force brings on by itself, the leak of a constant force such as gravity,
is foreseen from coarse data. Everything here is collective.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

from ..elements.choice import TOO_STRETCHED
from ..problem.fields import is_uniform
from ..problem.stokes import StokesProblem
from ..support.arrays import Array
from ..support.exceptions import ElementWarning, warn
from ..support.parallel import total
from .leak import gradient_fit, leak_forms, leaked_energy
from .simplex_flow import SimplexFlow

# The η at which a flux may be 20 % off. MTW's estimate has less to spare than CR's.
_TOLERATED = {"CR": 0.48, "MTW": 0.33}
_TOLERATED_OF_DRAG = 0.21  # This is 2.5 % of a flux, all of which MTW would remove.
_EXPLAINS = 0.5  # The share of η² for which a cause must account.
_ESTIMATE_PER_LEAK = 1.7  # η² over the energy, for a flow that is all leak.
_LEFT_BY_LEAK = 0.2  # Any pressure leaks on a coarse mesh, so this cause must account for more.

_DRAG = (
    "The flow passes through cells in which the drag dominates (σh²/ν is near 1 or above), and "
    "the element CR overrates it there. Use element='MTW', which holds for any drag."
)
_STRETCHED = "The cells are too stretched for the element CR. Use element='MTW'."
_GRADIENT = (
    "The likely cause is a gradient in the force, such as gravity, which leaks into the velocity "
    "of the element CR. Use pressure_robust=True, or element='MTW'."
)
_COARSE = (
    "The likely cause is a mesh too coarse for the flow. Raise the refinements until the results "
    "that you need settle."
)


def is_tolerated(flow: SimplexFlow) -> bool:
    """Whether a flow's estimated error calls for no warning."""
    error = flow.mesh_error
    return error.relative(error.of_drag) <= _TOLERATED_OF_DRAG and not _is_large(flow)


def _is_large(flow: SimplexFlow) -> bool:
    return flow.mesh_error.relative(flow.mesh_error.regular) > _TOLERATED[flow.problem.element]


def _warn(error: float, cause: str) -> None:
    # One digit is all that the estimate has. It also lets Python show equal warnings only once.
    size = f"roughly {float(f'{100 * error:.1g}'):.0f} %" if error < 0.95 else "about all"
    warn(f"In the energy norm, {size} of this flow is error of the mesh. {cause}", ElementWarning)


def _cause(flow: SimplexFlow, has_force: bool) -> str:
    """The likely cause of a flow's error, with its remedy."""
    problem, grid, error = flow.problem, flow.problem.grid, flow.mesh_error
    if problem.layout.element.conforming:
        return _COARSE
    if not _is_large(flow) or error.of_drag > _EXPLAINS * error.regular:
        return _DRAG
    is_stretched = grid.triangulation.stretch[grid.cells] > TOO_STRETCHED
    if total(grid.comm, error.by_cell[is_stretched].sum()) > _EXPLAINS * error.regular:
        return _STRETCHED
    if not has_force or problem.pressure_robust:
        return _COARSE
    leak = leaked_energy(flow.fine_fields)
    rest = error.regular - _ESTIMATE_PER_LEAK * leak
    tolerated = _TOLERATED[problem.element] ** 2 * (error.energy - leak)
    would_pass = rest < min(tolerated, (1 - _LEFT_BY_LEAK) * error.regular)
    return _GRADIENT if would_pass or rest < _LEFT_BY_LEAK * error.regular else _COARSE


class Judge:
    """Warns of the flows of one solver. If it ``is_due``, it judges the first one that moves."""

    def __init__(self, problem: StokesProblem, is_due: bool = True) -> None:
        self._problem, self._is_due = problem, is_due
        self._may_leak = not (problem.layout.element.conforming or problem.pressure_robust)

    def see(self, flows: Sequence[SimplexFlow], forces: Sequence[Any]) -> None:
        """Take the new flows of some forces, which are as the user gave them."""
        for flow, force in zip(flows, forces, strict=True):
            flow.judgement = partial(_judge, has_force=force is not None)
            if flow.has_fields or self._is_due:
                flow.pass_judgement()
                self._is_due = self._is_due and not flow.mesh_error.energy
            elif self._may_leak and force is not None and is_uniform(force):
                self._foresee_leak(flow)

    @cached_property
    def _leak(self) -> tuple[Array, Array, Array]:
        """The leak's form on the whole domain, and the :func:`gradient_fit`."""
        grid = self._problem.grid
        form = total(grid.comm, leak_forms(self._problem).sum(axis=0))
        return form, *gradient_fit(grid.triangulation)

    def _foresee_leak(self, flow: SimplexFlow) -> None:
        """Warn if the pressure that balances a constant force leaks too much."""
        force, (form, fit, unseen) = flow.constant_force, self._leak
        if force is None or not force.any():
            return
        gradient = fit @ flow.coarse_pressure + unseen @ force
        if gradient @ gradient > force @ force:  # The rest is due to the boundary data.
            gradient *= math.sqrt((force @ force) / (gradient @ gradient))
        leak, energy = float(gradient @ form @ gradient), flow.coarse_energy()
        if leak > 0 and _ESTIMATE_PER_LEAK * leak > _TOLERATED[self._problem.element] ** 2 * energy:
            flow.judgement = None
            _warn(math.sqrt(_ESTIMATE_PER_LEAK * leak / max(leak, energy)), _GRADIENT)


def _judge(flow: SimplexFlow, has_force: bool) -> None:
    if not is_tolerated(flow):
        _warn(flow.mesh_error.relative(flow.mesh_error.squared), _cause(flow, has_force))
