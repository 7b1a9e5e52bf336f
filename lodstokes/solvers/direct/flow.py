"""Flows that are held as their traces on the coarse faces."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from ...flow.fields import Fields
from ...flow.mesh_flow import MeshFlow
from ...problem.boundary import Boundary, combined
from ...problem.forces import CoarseForce
from ...support.arrays import Array, weighted_sum
from ...support.parallel import everywhere, total
from ...support.progress import one_thread
from .traces import Load, TraceSystem


class TraceFlow(MeshFlow):
    """A flow whose values inside a coarse cell follow from its trace and from the force there.

    They are the trace's extension of least energy, plus the cell's *bubble*: the flow with zero
    trace that the force drives.

    Attributes:
        system: The trace system, which the flow solves exactly or approximately, with the data of
            its ``boundary``.
    """

    def __init__(
        self,
        system: TraceSystem,
        boundary: Boundary,
        means: Array,
        coarse_pressure: Array,
        iterations: int = 0,
    ) -> None:
        super().__init__(system.problem.with_boundary(boundary), means, coarse_pressure, iterations)
        self.system = system

    @property
    @abstractmethod
    def trace(self) -> Array:
        """The trace vector."""

    @property
    @abstractmethod
    def load(self) -> Load | None:
        """The condensed force, if there is one."""

    @property
    def has_bubbles(self) -> bool:
        """Whether the flow includes the cells' bubbles. The paper's own method leaves them out."""
        return True

    def build_fields(self) -> Fields:
        return self.extension(self.load if self.has_bubbles else None)

    def extension(self, bubbles: Load | None) -> Fields:
        """The fields of the trace, with the bubbles of a load."""
        fields = self.system.fields(self.trace, self.coarse_pressure, bubbles)
        return replace(fields, problem=self.problem)

    @cached_property
    def _fields_with_bubbles(self) -> Fields:
        return self.fields if self.has_bubbles else self.extension(self.load)

    def momentum_balance(self) -> tuple[Fields, Array | None]:
        return self._fields_with_bubbles, None if self.load is None else self.load.on_sides


class DirectFlow(TraceFlow):
    """The solution of the trace system, which is that of the fine system to rounding.

    Args:
        system, boundary: The trace system, and the flow's data.
        traces: The flow's traces on the faces of all ranks.
        coarse_pressure: The pressure on the coarse cells of all ranks.
        force: The force. A polynomial is condensed only if fine fields are asked for.
    """

    def __init__(
        self,
        system: TraceSystem,
        boundary: Boundary,
        traces: Array,
        coarse_pressure: Array,
        force: CoarseForce | Load,
    ) -> None:
        super().__init__(system, boundary, system.layout.means(traces), coarse_pressure)
        self._trace = traces[system.mesh.faces].copy()
        self.force = force

    @property
    def trace(self) -> Array:
        return self._trace

    @cached_property
    def load(self) -> Load:
        return self.force if isinstance(self.force, Load) else self.system.load(self.force)

    @one_thread()
    def integral(self) -> Array:
        """∫u over the domain; for a polynomial force, without fine work."""
        system = self.system
        force = self.force
        if isinstance(force, Load):
            return super().integral()
        loads = system.polynomial_loads(force.degree)
        coefficients = force.columns(system.mesh, force.degree)
        of_extensions = np.einsum("kt,ktd->d", system.on_cells(self.trace), loads.integrals)
        of_bubbles = np.einsum("kdh,kh->d", loads.bubble_integrals, coefficients)
        return total(self.comm, of_extensions + of_bubbles)

    @property
    def family(self) -> Hashable:
        return DirectFlow, self.system

    @classmethod
    def merged(cls, weights: Sequence[float], flows: Sequence[Self]) -> Self:
        system = flows[0].system
        return cls(
            system,
            combined(weights, [flow.problem.boundary for flow in flows]),
            everywhere(system.mesh.comm, weighted_sum(weights, (flow.trace for flow in flows))),
            weighted_sum(weights, (flow.coarse_pressure for flow in flows)),
            system.combined_force(weights, [flow.force for flow in flows]),
        )

    def estimate_error(self) -> float:
        return 0.0
