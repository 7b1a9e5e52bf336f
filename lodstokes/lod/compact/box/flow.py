"""Solving in the compact basis, and the flows that this gives. Everything here is collective."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from petsc4py import PETSc

from ....fine.field_flow import FieldFlow
from ....fine.fields import Fields, point_values
from ....fine.simplex_flow import SimplexFlow
from ....mesh import refinement
from ....mesh.locate import locate
from ....problem.forces import CoarseForce, coarse_force, fine_force
from ....support.arrays import Array
from ....support.exceptions import InputError
from ....support.parallel import together
from ....support.progress import one_thread
from ... import iteration, matrices
from ...method import NOT_STEADY
from ..medium import Position
from ..passes import Condensed, Filter
from .iteration import LeafIteration
from .roughness import Roughness
from .space import CompactSpace


@dataclass(frozen=True, eq=False)
class FineLoad:
    """A force that is no polynomial on the coarse cells.

    Attributes:
        loads: As a fine vector.
        condensed: On each owned cube.
        missed: About how much of its flow's energy the modes may miss.
    """

    loads: Array
    condensed: list[Condensed]
    missed: float


@dataclass(frozen=True, eq=False)
class CoarseSolution:
    """One solution of the coarse system.

    Attributes:
        coefficients: With a last entry for the given velocities.
        on_cubes: The mean pressure on each cube.
        load: The load that it answers; ``None`` for a basis function or a time step.
    """

    coefficients: Array
    on_cubes: Array
    load: Array | None = None


class CompactFlow(SimplexFlow):
    """The Galerkin solution: the modes on the cubes' faces, extended through all levels, plus the
    force's exact bubble in each cell."""

    def __init__(
        self,
        space: CompactSpace,
        solution: CoarseSolution,
        force: CoarseForce | FineLoad | None,
        means: Array,
        coarse_pressure: Array,
    ) -> None:
        super().__init__(space.problem, means, coarse_pressure)
        self.space, self.solution, self.force = space, solution, force

    @cached_property
    def _parameters(self) -> Array:
        assert not isinstance(self.force, FineLoad)
        return self.space.coarse.parameters([self.force])[:, :, 0]

    @one_thread()
    def on_leaves(self, wanted: Filter | None = None) -> tuple[Array, Array]:
        """The velocity and the pressure as fine vectors, in the ``wanted`` blocks or in all."""
        force = self.force.condensed if isinstance(self.force, FineLoad) else self._parameters
        with together(self.comm):
            return self.space.interior.extend(
                self.solution.coefficients, self.solution.on_cubes, force, wanted=wanted
            )

    @one_thread()
    def build_fields(self) -> Fields:
        return self.space.interior.fields(*self.on_leaves())

    @one_thread()
    def point_values(self, points: Array) -> tuple[Array, Array]:
        """Unless there are fields already, only the blocks that hold a point are extended."""
        if self.has_fields:
            return super().point_values(points)
        blocks = _own_blocks_at(self.space, points)
        levels = range(self.space.hierarchy.top + 1)
        wanted = {
            (level, tuple(index >> level for index in block))
            for block in blocks
            for level in levels
        }
        found = self.on_leaves(lambda level, position: (level, position) in wanted)
        return point_values(self.space.interior.fields(*found, blocks), points)

    @one_thread()
    def loads(self) -> Array:
        """The force as a fine vector."""
        if isinstance(self.force, FineLoad):
            return self.force.loads
        field = fine_force(self.force, self.problem.grid, self.problem.layout.element)
        return self.space.interior.loads(field, self.space.medium.tables.loads)

    @cached_property
    def body_force(self) -> Array:
        """The ``sides.side_sums`` of the force."""
        return self.space.interior.side_sums(self.loads())

    def momentum_balance(self) -> tuple[Fields, Array | None]:
        return self.fields, self.body_force

    @property
    def fine_fields(self) -> Fields:
        return self.fields

    def integral(self) -> Array:
        """∫u over the domain; without fine work, unless the force needed that."""
        if isinstance(self.force, FineLoad):
            return super().integral()
        return self.space.coarse.integral(self.solution.coefficients, self._parameters)

    @property
    def constant_force(self) -> Array | None:
        is_steady = self.solution.load is not None
        return self.force.constant if is_steady and isinstance(self.force, CoarseForce) else None

    def coarse_energy(self) -> float:
        solution = self.solution
        assert solution.load is not None
        return self.space.coarse.data_energy + self.space.solver.energy(
            solution.coefficients, solution.on_cubes, solution.load
        )

    @one_thread()
    def estimate_error(self) -> float:
        if self.solution.load is None:
            raise InputError(NOT_STEADY)
        return iteration.estimate_error(LeafIteration(self.space, self.loads(), *self.on_leaves()))

    def coefficient_vector(self) -> PETSc.Vec:
        return matrices.coefficient_vector(self.space.coarse.skeleton, self.solution.coefficients)


def _own_blocks_at(space: CompactSpace, points: Array) -> list[Position]:
    """The owned first blocks in which ``point_values`` will look for some points."""
    grid, medium = space.problem.grid, space.medium
    cells, barycentric = locate(grid, points)
    here = (cells >= grid.cells.start) & (cells < grid.cells.stop)
    fine = refinement.descend(barycentric[here], grid.refinements)[0]
    centres = refinement.fine_cells(grid.dim, grid.refinements)[fine].mean(axis=1)
    on_lattice = np.einsum(
        "nv,nvd->nd", centres, medium.cubes.vertices[grid.triangulation.cells[cells[here]]]
    )
    return list(
        map(tuple, np.unique((on_lattice // medium.shape.edge).astype(int), axis=0).tolist())
    )


class IteratedCompactFlow(FieldFlow):
    """The flow that the iteration reaches from a Galerkin solution, to a relative energy error."""

    @one_thread()
    def __init__(self, start: CompactFlow, tolerance: float) -> None:
        self._start, space = start, start.space
        velocity, pressure, steps = iteration.refine(
            LeafIteration(space, start.loads(), *start.on_leaves()), tolerance
        )
        self._on_leaves = velocity, pressure
        super().__init__(space.interior.fields(*self._on_leaves), steps)

    def momentum_balance(self) -> tuple[Fields, Array | None]:
        return self.fields, self._start.body_force

    @one_thread()
    def estimate_error(self) -> float:
        return iteration.estimate_error(
            LeafIteration(self._start.space, self._start.loads(), *self._on_leaves)
        )

    def coefficient_vector(self) -> PETSc.Vec:
        """The coefficients of the flow from which the iteration started."""
        return self._start.coefficient_vector()


def polynomial_flows(
    space: CompactSpace,
    solutions: Sequence[CoarseSolution],
    forces: Sequence[CoarseForce | None],
    parameters: Array,
) -> list[CompactFlow]:
    """The flows of some coarse solutions, whose forces have the ``parameters`` (cubes, θ,
    flows)."""
    coefficients = np.column_stack([solution.coefficients for solution in solutions])
    on_cubes = np.column_stack([solution.on_cubes for solution in solutions])
    means = space.coarse.means(coefficients)
    pressures = space.coarse.cell_pressures(coefficients, parameters, on_cubes).T
    return [
        CompactFlow(space, *each) for each in zip(solutions, forces, means, pressures, strict=True)
    ]


def _coarse_solutions(space: CompactSpace, loads: Array, data: float) -> list[CoarseSolution]:
    loads = loads + data * space.coarse.pressure_load[:, None]
    coefficients, pressures = space.solver.solve(loads, data)
    return [
        CoarseSolution(*each) for each in zip(coefficients.T, pressures.T, loads.T, strict=True)
    ]


def _general_flow(space: CompactSpace, force: Any, data: float) -> CompactFlow:
    """The flow of any force. Its coarse pressures come from its fine fields."""
    problem, interior = space.problem, space.interior
    field = Roughness(problem, fine_force(force, problem.grid, problem.layout.element))
    with together(space.comm):
        loads = interior.loads(field, space.medium.tables.loads)
        condensed = interior.condense(loads)
    [solution] = _coarse_solutions(space, interior.coarse_load(condensed)[:, None], data)
    means = space.coarse.means(solution.coefficients[:, None])[0]
    flow = CompactFlow(
        space, solution, FineLoad(loads, condensed, field.missed_energy()), means, np.empty(0)
    )
    flow.coarse_pressure = flow.fields.coarse_pressure()
    return flow


@one_thread()
def solve(space: CompactSpace, forces: Sequence[Any], data: float = 1.0) -> list[CompactFlow]:
    """The Galerkin solutions. Polynomials of the space's degree cost no fine work.

    ``data`` is the factor of the boundary data.
    """
    known = [coarse_force(force, space.problem.grid, space.settings.degree) for force in forces]
    polynomials = [force for force in known if force is not None]
    flows: Iterator[CompactFlow] = iter(())
    if polynomials:
        parameters = space.coarse.parameters(list(polynomials))
        solutions = _coarse_solutions(
            space, space.coarse.summed(space.coarse.cube_loads(parameters)), data
        )
        flows = iter(polynomial_flows(space, solutions, polynomials, parameters))
    return [
        _general_flow(space, force, data) if found is None else next(flows)
        for force, found in zip(forces, known, strict=True)
    ]
