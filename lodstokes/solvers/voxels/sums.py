"""Linear combinations of the flows through one sample. Everything is collective."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

from ...discrete.stokes import StokesProblem
from ...flow.sums import error_of_sum, flattened
from ...problem import boundary
from ...samples.sample import Box
from ...support.arrays import Array, weighted_sum
from ...support.exceptions import InputError
from ...support.parallel import Comm
from .flow import FlowOnVoxels
from .values import VoxelValues, combined


class VoxelSum(FlowOnVoxels):
    """The sum of some ``terms``, each a weight and a flow. Its unknowns are summed by pieces."""

    def __init__(self, terms: Iterable[tuple[float, FlowOnVoxels]]) -> None:
        self._terms = flattened(terms)
        self._weights = [weight for weight, _ in self._terms]
        self._flows = [flow for _, flow in self._terms]
        _require_one_problem(self._flows)
        self.sample = self._flows[0].sample
        self.axis = self._flows[0].axis
        self.viscosity = self._flows[0].viscosity
        self.column = self._sum(flow.column for flow in self._flows)
        self.iterations = max(flow.iterations for flow in self._flows)

    def summands(self) -> Sequence[tuple[float, Any]]:
        return self._terms

    def _sum(self, values: Iterable[Array]) -> Array:
        return weighted_sum(self._weights, values)

    def _combined(self, parts: Iterable[VoxelValues]) -> VoxelValues:
        return combined(self._weights, list(parts))

    @property
    def comm(self) -> Comm:
        return self._flows[0].comm

    @property
    def gradient(self) -> Array:
        return self._sum(flow.gradient for flow in self._flows)

    @property
    def description(self) -> str:
        return f"under the gradient {self.gradient.tolist()}, on voxels"

    @cached_property
    def problem(self) -> StokesProblem:  # type: ignore[override]
        """The problem of the terms, with this flow's pressure at the inlet."""
        problem = self._flows[0].problem
        scaled = boundary.combined([self.gradient[self.axis]], [problem.boundary])
        return problem.with_boundary(scaled)

    def pieces(self, box: Box | None = None) -> Iterator[VoxelValues]:
        return map(self._combined, zip(*(flow.pieces(box) for flow in self._flows), strict=True))

    def pieces_at(self, indices: Array) -> Iterator[tuple[VoxelValues, Array]]:
        of_terms = zip(*(flow.pieces_at(indices) for flow in self._flows), strict=True)
        return ((self._combined(piece for piece, _ in each), each[0][1]) for each in of_terms)

    def whole(self) -> VoxelValues:
        return self._combined(flow.whole() for flow in self._flows)

    def outflow(self, face: int) -> float:
        return sum(weight * flow.outflow(face) for weight, flow in self._terms)

    def estimate_error(self) -> float:
        return error_of_sum(self, lambda flow: flow.estimate_error())

    def discretization_error(self) -> float:
        return error_of_sum(self, lambda flow: flow.discretization_error())


def _require_one_problem(flows: list[FlowOnVoxels]) -> None:
    if not flows[0].sample.periodic and len({flow.axis for flow in flows}) > 1:
        raise InputError(
            "The flows along two axes have their openings on different sides, so their sum would "
            "solve no problem. For a gradient in any direction, give sides='periodic'."
        )
    if any(flow.sample is not flows[0].sample for flow in flows):
        raise InputError(
            "The two flows were solved on different samples. Add the solutions of one call of "
            "permeability, or else the arrays that probe or to_pyvista give."
        )
