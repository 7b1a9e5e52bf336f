"""What the flows of all multiscale bases share: their distance from the fine solution."""

import math
from abc import abstractmethod
from functools import cached_property

from petsc4py import PETSc

from ..flow.field_flow import FieldFlow
from ..flow.mesh_flow import MeshFlow
from ..support.exceptions import InputError
from ..support.progress import one_thread
from . import iteration

_NOT_STEADY = (
    "A basis function has no error estimate. Estimate lod.solve(force) for a typical force instead."
)


class BasisFlow(MeshFlow):
    """A flow that a multiscale basis gave, perhaps with some iteration. All is collective."""

    @property
    def is_steady(self) -> bool:
        """Whether the flow stands for a steady fine solution, unlike a basis function."""
        return True

    @abstractmethod
    def iteration(self) -> iteration.Iteration:
        """The fine problem, with this flow as the start."""

    def iterated(self, tolerance: float) -> "BasisFlow":
        """The flow that an iteration reaches, to a relative energy error against the fine one."""
        return RefinedFlow(self, tolerance)

    @cached_property
    @one_thread()
    def _error(self) -> float:
        return iteration.estimate_error(self.iteration())

    def estimate_error(self) -> float:
        if not self.is_steady:
            raise InputError(_NOT_STEADY)
        return self._error

    def basis_error(self) -> float:
        return self._error if self.is_steady else 0.0

    def closer_to_fine(self, tolerance: float) -> MeshFlow:
        return self.iterated(tolerance) if self.basis_error() > tolerance else self


class RefinedFlow(BasisFlow, FieldFlow):
    """The flow that an iteration reaches from the ``start``, to a relative energy ``tolerance``."""

    @one_thread()
    def __init__(self, start: BasisFlow, tolerance: float) -> None:
        self._start = start
        self._reached, steps = iteration.refine(start.iteration(), tolerance)
        fields, body_force = self._reached.momentum_balance()
        super().__init__(fields, body_force, start.iterations + steps, error=math.nan)

    def iteration(self) -> iteration.Iteration:
        return self._reached

    def coefficient_vector(self) -> PETSc.Vec:
        """The coefficients of the flow from which the iteration started."""
        return self._start.coefficient_vector()
