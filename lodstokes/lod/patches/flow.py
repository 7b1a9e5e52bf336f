"""Solving in the multiscale space, and the flows that this gives. Everything here is collective."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from petsc4py import PETSc

from ...discrete.polynomial_data import CoarseBoundary
from ...problem.forces import CoarseForce, coarse_force
from ...solvers.direct.flow import TraceFlow
from ...solvers.direct.traces import Load
from ...support.arrays import Array
from ...support.progress import one_thread
from .. import iteration, matrices
from ..basis_flow import BasisFlow
from ..coarse_solver import CoarseSolution, combined_solution
from .iteration import TraceIteration
from .space import Space


class MultiscaleFlow(TraceFlow, BasisFlow):
    """The flow Φc, with as much of the force's response in W as the space's settings give.

    That response is what a combination of basis functions misses. Its part inside each cell is the
    cell's bubble, and its part on the faces comes from ``Space.respond``.

    Attributes:
        space, solution: The space, and the solution of its coarse system.
        force: What drives the flow beside the boundary data; ``None`` for a basis function.
    """

    def __init__(
        self, space: Space, solution: CoarseSolution, force: CoarseForce | Load | None = None
    ) -> None:
        numbers = space.unknowns.numbers[:, : space.system.mesh.dim]
        boundary = solution.boundary
        means = np.where(numbers >= 0, solution.coefficients[numbers], boundary.means)
        super().__init__(space.system, boundary, means, solution.pressure)
        self.space = space
        self.solution = solution
        self.force = force

    @property
    def family(self) -> Hashable:
        return self.space, self.is_steady

    @classmethod
    def merged(cls, weights: Sequence[float], flows: Sequence[Self]) -> Self:
        space = flows[0].space
        solution = combined_solution(weights, [flow.solution for flow in flows])
        forces = [flow.force for flow in flows if flow.force is not None]
        return cls(
            space, solution, space.system.combined_force(weights, forces) if forces else None
        )

    @property
    def has_bubbles(self) -> bool:
        return self.space.settings.cell_bubbles

    @cached_property
    def load(self) -> Load | None:
        return self.system.load(self.force) if isinstance(self.force, CoarseForce) else self.force

    @cached_property
    @one_thread()
    def trace(self) -> Array:
        trace = self.space.basis.expand(self.solution.coefficients)
        if self.space.settings.face_responses and self.load is not None:
            # The response to given pressures is in the columns of the boundary data already.
            trace += self.space.respond(self.load.trace)
        return trace

    @one_thread()
    def integral(self) -> Array:
        """∫u over the domain; without fine work, unless the force needed that."""
        force = self.force if self.has_bubbles else None
        if isinstance(force, Load):
            return super().integral()
        return self.space.coarse.integral(self.solution.coefficients, force)

    @property
    def is_steady(self) -> bool:
        return self.force is not None

    def iteration(self) -> TraceIteration:
        return self._iteration_in(self.space.preconditioner)

    def _iteration_in(self, space: Space) -> TraceIteration:
        assert self.load is not None
        found = TraceIteration(space, self.problem, self.load, self.trace, self.coarse_pressure)
        found.left_out = 0.0 if self.has_bubbles else self.load.bubble_energy
        return found

    @one_thread()
    def least_basis_error(self) -> float:
        """The space itself preconditions these steps, even where a better one would be built."""
        return iteration.least_error(self._iteration_in(self.space)) if self.is_steady else 0.0

    def coefficient_vector(self) -> PETSc.Vec:
        return matrices.coefficient_vector(self.space.skeleton, self.solution.coefficients)


@one_thread()
def solve(
    space: Space, forces: Sequence[Any], boundaries: Sequence[CoarseBoundary]
) -> list[MultiscaleFlow]:
    """The multiscale solutions (5.2). Polynomials of the space's degree cost no fine work."""
    system = space.system
    degree = space.settings.degree
    known: list[CoarseForce | Load] = [
        coarse_force(force, system.problem.grid, degree) or system.load(force) for force in forces
    ]
    solutions = space.solver.solve(_coarse_loads(space, known), boundaries)
    return [MultiscaleFlow(space, *each) for each in zip(solutions, known, strict=True)]


def _coarse_loads(space: Space, forces: list[CoarseForce | Load]) -> Array:
    """Φᵀg for each force, (columns, forces). The polynomials among them are taken together."""
    loads = np.empty((space.unknowns.columns, len(forces)))
    polynomials = {i: force for i, force in enumerate(forces) if isinstance(force, CoarseForce)}
    if polynomials:
        loads[:, list(polynomials)] = space.coarse.loads(list(polynomials.values()))
    for index, force in enumerate(forces):
        if isinstance(force, Load):
            loads[:, index] = space.project(force.trace)
    return loads
