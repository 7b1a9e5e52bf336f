"""The warnings for a flow that the fine mesh, or a multiscale basis, gets badly wrong.

The estimate of ``discretization.py`` needs fine fields, which the coarse path must not build. So a
solver judges its first flow, and after that only the flows whose fine fields are built anyway.
Everything here is collective.
"""

from collections.abc import Sequence

from ..elements.choice import PAPERS_ELEMENT
from ..support.exceptions import ElementWarning, warn
from .discretization import MeshError
from .mesh_flow import LARGE_BASIS_ERROR, MeshFlow, percentage
from .rounding import rounding_of_flat_cells

# The η at which a flux may be 20 % off. CR's estimate has more to spare than the others'.
_TOLERATED = {"CR": 0.48, "MTW": 0.33, "quadratic": 0.33, "cube": 0.33}
_TOLERATED_OF_DRAG = 0.21  # This is 2.5 % of a flux, all of which another element would remove.
_TOLERATED_ROUNDING = 5e-3

_FLAT_CELLS = (
    "This flow crosses cells that are so flat that rounding may change it by a percent or more. "
    "Take cells that are at most 100 times as wide as they are long in the direction of the flow."
)
_COARSE = (
    "The mesh is too coarse for the flow or for its coefficients. Raise the refinements until the "
    "results that you need settle."
)
_PAPERS_ELEMENT = (
    "The element CR needs a far finer mesh than the default one, above all where a coefficient "
    "jumps or the drag dominates, on stretched cells, and under gravity. Leave out element='CR', "
    "or raise the refinements."
)


def _is_large(error: MeshError, element: str) -> bool:
    return (
        error.relative(error.regular) > _TOLERATED[element]
        or error.relative(error.of_drag) > _TOLERATED_OF_DRAG
    )


def _mesh_is_too_coarse(flow: MeshFlow) -> bool:
    """The error that a flow shows includes that of its basis. Telling them apart takes an
    iteration, which is left out unless the two together are large."""
    element = flow.problem.element
    return _is_large(flow.apparent_error, element) and _is_large(flow.mesh_error, element)


def _is_spoilt_by_rounding(flow: MeshFlow) -> bool:
    energy = flow.apparent_error.energy
    return 0 < _TOLERATED_ROUNDING * energy < rounding_of_flat_cells(flow.fine_fields)


def is_tolerated(flow: MeshFlow) -> bool:
    """Whether a flow's estimated errors call for no warning."""
    has_poor_basis = flow.least_basis_error() > LARGE_BASIS_ERROR
    return not (has_poor_basis or _is_spoilt_by_rounding(flow) or _mesh_is_too_coarse(flow))


def _judge_mesh(flow: MeshFlow) -> None:
    if _is_spoilt_by_rounding(flow):
        warn(_FLAT_CELLS, ElementWarning)
    elif _mesh_is_too_coarse(flow):
        size = percentage(flow.mesh_error.relative(flow.mesh_error.squared))
        cause = _PAPERS_ELEMENT if flow.problem.element == PAPERS_ELEMENT else _COARSE
        message = f"The mesh leaves an error of {size} in the energy norm. {cause}"
        warn(message, ElementWarning)


class Judge:
    """Estimates the errors of one solver's flows, and warns of large ones. While it ``is_due``, the
    first nonzero flow is estimated even if nobody asks for its fine fields.
    """

    def __init__(self, is_due: bool = True) -> None:
        self._is_due = is_due

    def see(self, flows: Sequence[MeshFlow]) -> None:
        """Take new flows."""
        for flow in flows:
            flow.judgement = _judge_mesh
            if flow.has_fields or self._is_due:
                flow.pass_judgement()
            if self._is_due:
                flow.judge_basis(flow.least_basis_error())
                self._is_due = not flow.apparent_error.energy
