"""A flow that the iterative solver found on the fine cells."""

from ...support.arrays import Array
from ..field_flow import FieldFlow
from ..fields import Fields


class IteratedFlow(FieldFlow):
    """The flow that MINRES found. Building it is collective.

    Args:
        fields: The velocity and the pressure.
        body_force: The ``sides.side_sums`` of the force's load.
        iterations: The steps of MINRES.
        error: The relative energy error that they left.
    """

    def __init__(self, fields: Fields, body_force: Array, iterations: int, error: float) -> None:
        super().__init__(fields, iterations)
        self._body_force, self._error = body_force, error

    def momentum_balance(self) -> tuple[Fields, Array]:
        return self._found, self._body_force

    def estimate_error(self) -> float:
        return self._error
