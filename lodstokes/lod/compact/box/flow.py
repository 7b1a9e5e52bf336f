"""Solving in the compact basis, and the flows that this gives. Everything here is collective."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from petsc4py import PETSc

from ....discrete.polynomial_data import CoarseBoundary
from ....flow.field_flow import FieldFlow, face_means
from ....flow.fields import Fields, point_values
from ....mesh import refinement
from ....mesh.locate import locate
from ....problem.forces import CoarseForce, coarse_force, combined_force, fine_force
from ....support.arrays import Array, weighted_sum
from ....support.parallel import together
from ....support.progress import one_thread
from ... import iteration, matrices
from ...basis_flow import BasisFlow
from ...coarse_solver import CoarseSolution, combined_solution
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


class CompactFlow(BasisFlow):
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
        super().__init__(space.problem.with_boundary(solution.boundary), means, coarse_pressure)
        self.space, self.solution, self.force = space, solution, force

    @property
    def family(self) -> Hashable:
        return self.space, self.force is None, isinstance(self.force, FineLoad)

    @classmethod
    @one_thread()
    def merged(cls, weights: Sequence[float], flows: Sequence[Self]) -> Self:
        space, forces = flows[0].space, [flow.force for flow in flows]
        force: CoarseForce | FineLoad | None = None
        if polynomials := [each for each in forces if isinstance(each, CoarseForce)]:
            force = combined_force(space.problem.grid, weights, polynomials)
        elif rough := [each for each in forces if isinstance(each, FineLoad)]:
            loads = weighted_sum(weights, (each.loads for each in rough))
            missed = float(np.abs(weights) @ np.sqrt([each.missed for each in rough])) ** 2
            with together(space.comm):
                force = FineLoad(loads, space.interior.condense(loads), missed)
        return cls(
            space,
            combined_solution(weights, [flow.solution for flow in flows]),
            force,
            weighted_sum(weights, (flow.means for flow in flows)),
            weighted_sum(weights, (flow.coarse_pressure for flow in flows)),
        )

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
                self.solution.coefficients, self.solution.pressure, force, wanted=wanted
            )

    @one_thread()
    def build_fields(self) -> Fields:
        return replace(self.fields_of(*self.on_leaves()), problem=self.problem)

    def fields_of(
        self, velocity: Array, pressure: Array, blocks: list[Position] | None = None
    ) -> Fields:
        """Fine vectors that this flow's force drives, as fields; or only those in some blocks."""
        has_linear_pressure = self.problem.layout.element.pressure_tests
        loads = self.loads(blocks) if has_linear_pressure else None
        return self.space.interior.fields(velocity, pressure, loads, blocks)

    def means_on(self, faces: Array) -> Array:
        is_known = self.space.coarse.is_on_cubes[faces].all()
        return (self.means if is_known else face_means(self.fields))[faces]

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
        return point_values(self.fields_of(*found, blocks), points)

    @one_thread()
    def loads(self, blocks: list[Position] | None = None) -> Array:
        """The force as a fine vector, at least in some blocks."""
        if isinstance(self.force, FineLoad):
            return self.force.loads
        field = fine_force(self.force, self.problem.grid, self.problem.layout.element)
        return self.space.interior.loads(field, self.space.medium.tables.loads, blocks)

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
    def is_steady(self) -> bool:
        return self.solution.load is not None

    def iterated(self, tolerance: float) -> "IteratedCompactFlow":
        return IteratedCompactFlow(self, tolerance)

    def coarse_energy(self) -> float:
        """a(u, u) as far as the coarse system knows it: without the bubbles."""
        return self.space.solver.energy(self.solution, self.space.coarse.given_block)

    def iteration(self) -> LeafIteration:
        return LeafIteration(self.space, self.problem, self.loads(), *self.on_leaves())

    def coefficient_vector(self) -> PETSc.Vec:
        return matrices.coefficient_vector(self.space.coarse.skeleton, self.solution.coefficients)


def _own_blocks_at(space: CompactSpace, points: Array) -> list[Position]:
    """The owned first blocks in which ``point_values`` will look for some points."""
    grid, medium = space.problem.grid, space.medium
    cells, barycentric = locate(grid, points)
    here = (cells >= grid.cells.start) & (cells < grid.cells.stop)
    fine = refinement.descend(barycentric[here], grid.refinements)[0]
    centres = refinement.fine_cells(grid.dim, grid.refinements)[fine].mean(axis=1)
    holding = cells[here]
    vertices = grid.tessellation.cells[holding]
    corners = medium.cubes.vertices[vertices]
    on_lattice = np.einsum("nv,nvd->nd", centres, corners)
    return list(
        map(tuple, np.unique((on_lattice // medium.shape.edge).astype(int), axis=0).tolist())
    )


class IteratedCompactFlow(FieldFlow, BasisFlow):
    """The flow that the iteration reaches from a Galerkin solution, to a relative energy error."""

    @one_thread()
    def __init__(self, start: CompactFlow, tolerance: float) -> None:
        self._start, space = start, start.space
        fine = start.iteration()
        velocity, pressure, steps = iteration.refine(fine, tolerance)
        self._on_leaves = velocity, pressure
        problem = space.problem.with_boundary(fine.boundary_at(velocity, pressure))
        super().__init__(replace(start.fields_of(velocity, pressure), problem=problem), steps)

    def momentum_balance(self) -> tuple[Fields, Array | None]:
        return self.fields, self._start.body_force

    def iteration(self) -> LeafIteration:
        return LeafIteration(self._start.space, self.problem, self._start.loads(), *self._on_leaves)

    def iterated(self, tolerance: float) -> "IteratedCompactFlow":
        return IteratedCompactFlow(self._start, tolerance)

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
    on_cubes = np.column_stack([solution.pressure for solution in solutions])
    means = space.coarse.means(coefficients)
    pressures = space.coarse.cell_pressures(coefficients, parameters, on_cubes).T
    return [
        CompactFlow(space, *each) for each in zip(solutions, forces, means, pressures, strict=True)
    ]


def _general_flow(space: CompactSpace, force: Any, boundary: CoarseBoundary) -> CompactFlow:
    """The flow of any force. Its coarse pressures come from its fine fields."""
    problem, interior = space.problem, space.interior
    field = Roughness(problem, fine_force(force, problem.grid, problem.layout.element))
    with together(space.comm):
        loads = interior.loads(field, space.medium.tables.loads)
        condensed = interior.condense(loads)
    [solution] = space.solver.solve(interior.coarse_load(condensed)[:, None], [boundary])
    means = space.coarse.means(solution.coefficients[:, None])[0]
    flow = CompactFlow(
        space, solution, FineLoad(loads, condensed, field.missed_energy()), means, np.empty(0)
    )
    flow.coarse_pressure = flow.fields.coarse_pressure()
    return flow


@one_thread()
def solve(
    space: CompactSpace, forces: Sequence[Any], boundaries: Sequence[CoarseBoundary]
) -> list[CompactFlow]:
    """The Galerkin solutions. Polynomials of the space's degree cost no fine work."""
    known = [coarse_force(force, space.problem.grid, space.settings.degree) for force in forces]
    chosen = [index for index, force in enumerate(known) if force is not None]
    flows: dict[int, CompactFlow] = {}
    if chosen:
        polynomials = [known[index] for index in chosen]
        parameters = space.coarse.parameters(polynomials)
        loads = space.coarse.summed(space.coarse.cube_loads(parameters))
        solutions = space.solver.solve(loads, [boundaries[index] for index in chosen])
        flows = dict(
            zip(chosen, polynomial_flows(space, solutions, polynomials, parameters), strict=True)
        )
    return [
        flows.get(index) or _general_flow(space, force, boundaries[index])
        for index, force in enumerate(forces)
    ]
