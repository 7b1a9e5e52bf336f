"""Linear combinations of the flows through one sample. Everything is collective."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

from ...discrete.stokes import StokesProblem
from ...problem import boundary
from ...samples.sample import Box
from ...support.arrays import Array, weighted_sum
from ...support.exceptions import InputError
from ...support.parallel import Comm
from .flow import FlowOnVoxels
from .values import VoxelValues, combined


class VoxelSum(FlowOnVoxels):
    """The sum of some ``terms``, each a weight and a flow. Its unknowns are summed piece by piece.

    Attributes:
        weights: The weight of each distinct flow that a solver has found; at most one for an axis.
    """

    def __init__(self, terms: Iterable[tuple[float, FlowOnVoxels]]) -> None:
        self.weights: dict[FlowOnVoxels, float] = {}
        for weight, flow in terms:
            for part, factor in (flow.weights if isinstance(flow, VoxelSum) else {flow: 1}).items():
                self.weights[part] = self.weights.get(part, 0.0) + weight * factor
        self._first = next(iter(self.weights))
        self.sample = self._first.sample
        self.axis = self._first.axis
        self.viscosity = self._first.viscosity
        _require_one_problem(list(self.weights))
        self.column = self._sum(flow.column for flow in self.weights)
        self.iterations = max(flow.iterations for flow in self.weights)

    def _sum(self, values: Iterable[Array]) -> Array:
        return weighted_sum(self.weights.values(), values)

    def _combined(self, parts: Iterable[VoxelValues]) -> VoxelValues:
        return combined(list(self.weights.values()), list(parts))

    @property
    def comm(self) -> Comm:
        return self._first.comm

    @property
    def gradient(self) -> Array:
        return self._sum(flow.gradient for flow in self.weights)

    @property
    def description(self) -> str:
        return f"under the gradient {self.gradient.tolist()}, on voxels"

    @cached_property
    def problem(self) -> StokesProblem:  # type: ignore[override]
        """That of the terms, with this flow's pressure at the inlet."""
        problem = self._first.problem
        scaled = boundary.combined([self.gradient[self.axis]], [problem.boundary])
        return problem.with_boundary(scaled)

    def pieces(self, box: Box | None = None) -> Iterator[VoxelValues]:
        return map(self._combined, zip(*(flow.pieces(box) for flow in self.weights), strict=True))

    def pieces_at(self, indices: Array) -> Iterator[tuple[VoxelValues, Array]]:
        of_terms = zip(*(flow.pieces_at(indices) for flow in self.weights), strict=True)
        return ((self._combined(piece for piece, _ in each), each[0][1]) for each in of_terms)

    def whole(self) -> VoxelValues:
        return self._combined(flow.whole() for flow in self.weights)

    def outflow(self, face: int) -> float:
        return sum(weight * flow.outflow(face) for flow, weight in self.weights.items())

    def estimate_error(self) -> float:
        return self._bound(lambda flow: flow.estimate_error())

    def discretization_error(self) -> float:
        return self._bound(lambda flow: flow.discretization_error())

    def _bound(self, error_of: Callable[[FlowOnVoxels], float]) -> float:
        """The sum of the terms' errors, which need not cancel where the flows do."""
        error = sum(
            abs(w) * error_of(flow) * flow.norms().energy for flow, w in self.weights.items()
        )
        energy = self.norms().energy
        if not energy:
            return math.inf if error else 0.0
        return error / energy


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
