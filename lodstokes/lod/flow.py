"""Solving in the multiscale space, and the flows that this gives. Everything here is collective."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from petsc4py import PETSc

from ..fine.direct.flow import TraceFlow
from ..fine.direct.traces import Load
from ..problem.forces import CoarseForce, coarse_force
from ..support.arrays import Array
from ..support.exceptions import InputError
from ..support.parallel import everywhere
from ..support.progress import one_thread
from . import iteration, matrices
from .basis.lifts import DATA
from .method import NOT_STEADY
from .space import Space
from .trace_iteration import TraceIteration


class MultiscaleFlow(TraceFlow):
    """The flow Φc, with as much of the force's response in W as the space's settings give.

    That response is what a combination of basis functions misses. Its part inside each cell is the
    cell's bubble, and its part on the faces comes from ``Space.respond``.

    Attributes:
        space: The space.
        coefficients: c, with a last entry for the boundary data.
    """

    def __init__(
        self,
        space: Space,
        coefficients: Array,
        coarse_pressure: Array,
        force: CoarseForce | Load | None = None,
        coarse_load: Array | None = None,
    ) -> None:
        numbers = space.unknowns.numbers[:, : space.system.grid.dim]
        given = coefficients[DATA] * space.system.problem.boundary.means
        means = np.where(numbers >= 0, coefficients[numbers], given)
        super().__init__(space.system, means, coarse_pressure)
        self.space, self.coefficients, self._force = space, coefficients, force
        self._coarse_load = coarse_load

    @property
    def constant_force(self) -> Array | None:
        return self._force.constant if isinstance(self._force, CoarseForce) else None

    def coarse_energy(self) -> float:
        assert self._coarse_load is not None
        solved = self.coefficients, self.coarse_pressure, self._coarse_load
        return self.space.data_energy + self.space.solver.energy(*solved)

    @property
    def force(self) -> CoarseForce | Load | None:
        """What drives the flow beside the boundary data; ``None`` for a basis function."""
        return self._force

    @property
    def has_bubbles(self) -> bool:
        return self.space.settings.cell_bubbles

    @cached_property
    def load(self) -> Load | None:
        return self.system.load(self.force) if isinstance(self.force, CoarseForce) else self.force

    @cached_property
    @one_thread()
    def trace(self) -> Array:
        trace = self.space.basis.expand(self.coefficients)
        if self.space.settings.face_responses and self.load is not None:
            # The response to given pressures is in the column of the boundary data already.
            boundary, faces = self.problem.boundary, self.problem.grid.faces
            trace += self.space.respond(self.load.trace - boundary.on(boundary.load, faces))
        return trace

    @one_thread()
    def integral(self) -> Array:
        """∫u over the domain; without fine work, unless the force needed that."""
        force = self.force if self.has_bubbles else None
        if isinstance(force, Load):
            return super().integral()
        return self.space.coarse.integral(self.coefficients, force)

    @one_thread()
    def estimate_error(self) -> float:
        if self.force is None:
            raise InputError(NOT_STEADY)
        return iteration.estimate_error(TraceIteration(self.space.preconditioner, self))

    def coefficient_vector(self) -> PETSc.Vec:
        return matrices.coefficient_vector(self.space.skeleton, self.coefficients)


class RefinedFlow(TraceFlow):
    """The flow that an iteration reaches from a multiscale one, to a relative energy error."""

    @one_thread()
    def __init__(self, start: MultiscaleFlow, tolerance: float) -> None:
        system, self._space, self._start = start.system, start.space, start.coefficients
        self._load = start.load
        self._trace, pressure, steps = iteration.refine(
            TraceIteration(self._space.preconditioner, start), tolerance
        )
        means = everywhere(system.grid.comm, system.layout.means(self._trace))
        super().__init__(system, means, pressure, steps)

    @property
    def trace(self) -> Array:
        return self._trace

    @property
    def load(self) -> Load | None:
        return self._load

    @one_thread()
    def estimate_error(self) -> float:
        return iteration.estimate_error(TraceIteration(self._space.preconditioner, self))

    def coefficient_vector(self) -> PETSc.Vec:
        """The coefficients of the flow from which the iteration started."""
        return matrices.coefficient_vector(self._space.skeleton, self._start)


@one_thread()
def solve(space: Space, forces: Sequence[Any], data: float = 1.0) -> list[MultiscaleFlow]:
    """The multiscale solutions (5.2). Polynomials of the space's degree cost no fine work.

    ``data`` is the factor of the boundary data; any but 1 serves polynomial forces only.
    """
    system, degree = space.system, space.settings.degree
    known: list[CoarseForce | Load] = [
        coarse_force(force, system.grid, degree) or system.load(force) for force in forces
    ]
    loads = _coarse_loads(space, known, data)
    coefficients, pressures = space.solver.solve(loads, data)
    solved = zip(coefficients.T.copy(), pressures.T.copy(), known, loads.T, strict=True)
    return [MultiscaleFlow(space, *each) for each in solved]


def _coarse_loads(space: Space, forces: list[CoarseForce | Load], data: float) -> Array:
    """Φᵀg for each force, (columns, forces). The polynomials among them are taken together."""
    loads = np.empty((space.unknowns.columns, len(forces)))
    polynomials = {i: force for i, force in enumerate(forces) if isinstance(force, CoarseForce)}
    if polynomials:
        of_polynomials = space.coarse.loads(list(polynomials.values()))
        loads[:, list(polynomials)] = of_polynomials + data * space.pressure_load[:, None]
    for index, force in enumerate(forces):
        if isinstance(force, Load):
            loads[:, index] = space.project(force.trace)
    return loads
