"""Implicit steps that are solved on the fine mesh. Everything is collective."""

from dataclasses import replace

import numpy as np

from ...discrete.loads import KnownLoads, all_loads, force_loads, momentum_loads
from ...discrete.stokes import StokesProblem
from ...flow.field_flow import FieldFlow
from ...flow.sides import side_sums
from ...problem.boundary import Boundary
from ...problem.coefficients import Sampled
from ...problem.tensor import unit_tensors
from ...support.arrays import Array, weighted_sum
from ..choice import USUAL_LOADS, ChosenSolver
from .scheme import Force, History, Initial, rate_for, velocity_of


def _with_more_drag(problem: StokesProblem, added: float) -> StokesProblem:
    is_tensor = problem.drag.ndim > 2
    identity = np.trace(unit_tensors(problem.mesh.dim), axis1=1, axis2=2) if is_tensor else 1
    return problem.changed(drag=Sampled(problem.drag + added * identity))


class SolvedSteps:
    """The solver for a problem's implicit steps of one length ``dt``.

    ``method``, ``tolerance`` and ``by_mumps`` are those of a ``ChosenSolver``.

    Attributes:
        problem, dt: As given.
        rate: The drag that a step adds.
    """

    def __init__(
        self, problem: StokesProblem, dt: float, method: str, tolerance: float, by_mumps: bool
    ) -> None:
        self.problem = problem
        self.dt = dt
        self.rate = rate_for(dt)
        with_inertia = _with_more_drag(problem, self.rate)
        self._solver = ChosenSolver(with_inertia, method, tolerance, USUAL_LOADS, by_mumps)

    def solve(
        self, force: Force | None, boundary: Boundary, history: Array | None, error: float = 0.0
    ) -> FieldFlow:
        """The flow of a step, for a history on the fine cells. ``None`` stands for zero.

        It is a steady flow of :attr:`problem` under the force f - ∂u/∂t. ``error`` is the relative
        one of the history.
        """
        problem = self.problem
        loads = all_loads(problem, force_loads(problem, force))
        if history is not None:
            loads += self.rate * momentum_loads(problem, history)
        flow = self._solver.solve(KnownLoads(loads), boundary)
        fields = replace(flow.fields, problem=problem.with_boundary(flow.problem.boundary))

        loads -= self.rate * momentum_loads(problem, fields.velocity)
        body_force = side_sums(problem.layout, loads)
        return FieldFlow(fields, body_force, flow.iterations, max(error, flow.estimate_error()))

    def step(self, force: Force, boundary: Boundary, history: History) -> FieldFlow:
        """:meth:`solve` for a history as the scheme gives it."""
        if not history:
            return self.solve(force, boundary, None)
        weights, states = zip(*history, strict=True)
        errors = [state.estimate_error() for state in states if not isinstance(state, Initial)]
        velocity = weighted_sum(weights, map(velocity_of, states))
        return self.solve(force, boundary, velocity, max(errors, default=0.0))
