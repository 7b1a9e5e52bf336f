"""Linear combinations of flows through one medium. Everything is collective."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from petsc4py import PETSc

from ..problem.boundary import combined
from ..support.arrays import Array, weighted_sum
from ..support.exceptions import InputError
from .field_flow import FieldFlow
from .fields import Fields
from .flow import Flow
from .mesh_flow import MeshFlow

Term = tuple[float, MeshFlow]

_MOST_TERMS = 16


def flattened[F: Flow](terms: Iterable[tuple[float, F]]) -> list[tuple[float, F]]:
    """A weighted sum of flows, rewritten as one of distinct flows that are no sums themselves."""
    weights: dict[F, float] = {}
    for weight, flow in terms:
        for factor, part in flow.summands():
            weights[part] = weights.get(part, 0.0) + weight * factor
    return [(weight, flow) for flow, weight in weights.items()]


def error_of_sum(whole: Flow, error_of: Callable[[Flow], float]) -> float:
    """A bound: the sum of the terms' errors, which need not cancel where the flows do."""
    error = sum(abs(w) * error_of(flow) * flow.norms().energy for w, flow in whole.summands())
    energy = whole.norms().energy
    if not energy:
        return math.inf if error else 0.0
    return error / energy


class SumFlow(MeshFlow):
    """The sum of some ``terms``, each a weight and a flow. It does fine work only where they do."""

    def __init__(self, terms: Iterable[Term]) -> None:
        self.terms = flattened(terms)
        self._weights, self._flows = zip(*self.terms, strict=True)
        boundary = combined(self._weights, [flow.problem.boundary for flow in self._flows])
        super().__init__(
            self._flows[0].problem.with_boundary(boundary),
            self._sum(flow.means for flow in self._flows),
            self._sum(flow.coarse_pressure for flow in self._flows),
            max(flow.iterations for flow in self._flows),
        )

    def summands(self) -> Sequence[tuple[float, Any]]:
        return self.terms

    def _sum(self, values: Iterable[Array]) -> Array:
        return weighted_sum(self._weights, values)

    def _sum_of_fields(self, parts: Sequence[Fields]) -> Fields:
        velocity = self._sum(fields.velocity for fields in parts)
        pressure = self._sum(fields.pressure for fields in parts)
        return Fields(self.problem, velocity, pressure, self._sum(fields.tilts for fields in parts))

    def build_fields(self) -> Fields:
        return self._sum_of_fields([flow.fields for flow in self._flows])

    @cached_property
    def _balance(self) -> tuple[Fields, Array]:
        parts, forces = zip(*(flow.momentum_balance() for flow in self._flows), strict=True)
        mesh = self.problem.mesh
        no_force = np.zeros((mesh.owned_cells, mesh.sides, mesh.dim))
        body_force = self._sum(no_force if force is None else force for force in forces)
        return self._sum_of_fields(parts), body_force

    def momentum_balance(self) -> tuple[Fields, Array]:
        return self._balance

    def least_basis_error(self) -> float:
        """The basis error of the first term. The others are the flows of rough boundary data."""
        return self._flows[0].least_basis_error()

    def closer_to_fine(self, tolerance: float) -> MeshFlow:
        closer = [(weight, flow.closer_to_fine(tolerance)) for weight, flow in self.terms]
        return self if closer == self.terms else SumFlow(closer)

    def means_on(self, faces: Array) -> Array:
        return self._sum(flow.means_on(faces) for flow in self._flows)

    def integral(self) -> Array:
        return self._sum(flow.integral() for flow in self._flows)

    def point_values(self, points: Array) -> tuple[Array, Array]:
        if self.has_fields:
            return super().point_values(points)
        velocities, scalars = zip(*(flow.point_values(points) for flow in self._flows), strict=True)
        result = scalars[0].copy()
        result[:, 0] = self._sum(values[:, 0] for values in scalars)
        return self._sum(velocities), result

    def estimate_error(self) -> float:
        return error_of_sum(self, lambda flow: flow.estimate_error())

    def coefficient_vector(self) -> PETSc.Vec:
        result = self._flows[0].coefficient_vector()
        result.scale(self._weights[0])
        for weight, flow in self.terms[1:]:
            result.axpy(weight, flow.coefficient_vector())
        return result


def short_sum(terms: Iterable[Term]) -> SumFlow:
    """A sum that holds only a few flows, so that a running sum takes linear time and fixed memory.

    Where there are too many, those of each family are merged, which takes no fine work. If that is
    not enough, all give way to their fine fields.
    """
    terms = flattened(terms)
    if len(terms) <= _MOST_TERMS:
        return SumFlow(terms)
    families: dict[Hashable, list[Term]] = {}
    for weight, flow in terms:
        families.setdefault(flow.family, []).append((weight, flow))
    without_family = families.pop(None, [])
    shorter = [*map(_merged, families.values()), *without_family]
    if len(shorter) > _MOST_TERMS // 2:
        shorter = [(1.0, _SummedFields(SumFlow(shorter)))]
    return SumFlow(shorter)


def _merged(terms: list[Term]) -> Term:
    """The terms of one family as a single one."""
    weights, flows = zip(*terms, strict=True)
    merged = flows[0].merged(weights, flows)
    merged.coefficients_of = flows[0].coefficients_of
    merged.judgement = flows[-1].judgement
    return 1.0, merged


class _SummedFields(FieldFlow):
    """A sum by its fine fields, with its error and its coefficients, but without its terms."""

    def __init__(self, whole: SumFlow) -> None:
        super().__init__(*whole.momentum_balance(), whole.iterations, math.nan)
        self._fields = whole.fields  # The paper's own variant leaves the bubbles out of these.
        with suppress(InputError):  # A basis function has no estimate.
            self._known_error = whole.estimate_error()
        self._coefficients: PETSc.Vec | None = None
        with suppress(InputError):  # Only multiscale flows have any.
            self._coefficients = whole.coefficient_vector()

    def estimate_error(self) -> float:
        if math.isnan(self._known_error):
            raise InputError("A sum that holds a basis function has no error estimate.")
        return self._known_error

    def coefficient_vector(self) -> PETSc.Vec:
        if self._coefficients is None:
            return super().coefficient_vector()
        return self._coefficients.copy()
