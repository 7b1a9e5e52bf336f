"""Solving in the compact basis, and the flows that this gives. Everything here is collective."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from petsc4py import PETSc

from ....discrete.loads import Loads, all_loads, fine_force, local_loads
from ....discrete.polynomial_data import CoarseBoundary
from ....flow.field_flow import face_means
from ....flow.fields import Fields, fields_of, point_values
from ....flow.sides import force_sums
from ....mesh import refinement
from ....mesh.locate import locate_fine
from ....problem.forces import CoarseForce, coarse_force, combined_force
from ....support.arrays import Array, weighted_sum
from ....support.parallel import together
from ....support.progress import one_thread
from ... import matrices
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
        loads: On the local basis of the fine cells.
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
        self.space = space
        self.solution = solution
        self.force = force

    @property
    def family(self) -> Hashable:
        return self.space, self.force is None, isinstance(self.force, FineLoad)

    @classmethod
    @one_thread()
    def merged(cls, weights: Sequence[float], flows: Sequence[Self]) -> Self:
        space = flows[0].space
        forces = [flow.force for flow in flows]
        force: CoarseForce | FineLoad | None = None
        if polynomials := [each for each in forces if isinstance(each, CoarseForce)]:
            force = combined_force(space.problem.mesh, weights, polynomials)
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
        """The velocity and the pressure on the fine cells, in the ``wanted`` blocks or in all."""
        force = self.force.condensed if isinstance(self.force, FineLoad) else self._parameters
        with together(self.comm):
            return self.space.interior.extend(
                self.solution.coefficients, self.solution.pressure, force, wanted=wanted
            )

    @one_thread()
    def build_fields(self) -> Fields:
        return fields_of(self.problem, *self.on_leaves(), self.loads)

    def means_on(self, faces: Array) -> Array:
        is_known = self.space.coarse.is_on_cubes[faces].all()
        return (self.means if is_known else face_means(self.fields))[faces]

    @one_thread()
    def point_values(self, points: Array) -> tuple[Array, Array]:
        """Unless there are fields already, only the blocks that hold a point are extended."""
        if self.has_fields:
            return super().point_values(points)
        cells, blocks = _own_blocks_at(self.space, points)
        wanted = {
            (level, tuple(index >> level for index in block))
            for block in blocks
            for level in range(self.space.hierarchy.top + 1)
        }
        found = self.on_leaves(lambda level, position: (level, position) in wanted)
        return point_values(fields_of(self.problem, *found, self.loads, cells), points)

    @cached_property
    def loads(self) -> Loads:
        """The loads of the force, on the local basis."""
        if isinstance(self.force, FineLoad):
            return self.force.loads.__getitem__
        return local_loads(self.problem, fine_force(self.problem, self.force))

    @cached_property
    @one_thread()
    def _body_force(self) -> Array:
        return force_sums(self.problem, self.loads)

    def momentum_balance(self) -> tuple[Fields, Array | None]:
        return self.fields, self._body_force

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

    def coarse_energy(self) -> float:
        """a(u, u) as far as the coarse system knows it: without the bubbles."""
        return self.space.solver.energy(self.solution, self.space.coarse.given_block)

    def iteration(self) -> LeafIteration:
        return LeafIteration(self.space, self.problem, self.loads, *self.on_leaves())

    def coefficient_vector(self) -> PETSc.Vec:
        return matrices.coefficient_vector(self.space.coarse.skeleton, self.solution.coefficients)


def _own_blocks_at(space: CompactSpace, points: Array) -> tuple[list[slice], list[Position]]:
    """The owned coarse cells and first blocks in which ``point_values`` will look for points."""
    mesh = space.problem.mesh
    medium = space.medium
    places = locate_fine(space.problem.grid, mesh, points)
    is_owned = (places.cells >= mesh.cells.start) & (places.cells < mesh.cells.stop)
    cells = places.cells[is_owned]
    fine_corners = refinement.fine_cells(mesh.cell_type, mesh.refinements)[places.fine[is_owned]]
    corners = mesh.tessellation.cells[cells][:, mesh.cell_type.corner_vertices]
    centres = mesh.cell_type.centre @ (fine_corners @ medium.cubes.vertex_positions[corners])
    blocks = np.unique((centres // medium.shape.edge).astype(int), axis=0)
    owned = (np.unique(cells) - mesh.cells.start).tolist()
    return [slice(cell, cell + 1) for cell in owned], list(map(tuple, blocks.tolist()))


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
    problem = space.problem
    interior = space.interior
    field = Roughness(problem, fine_force(problem, force))
    loads = all_loads(problem, local_loads(problem, field))
    with together(space.comm):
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
