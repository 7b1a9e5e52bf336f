"""The compact basis of a box, as ``LOD`` uses it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ....discrete.polynomial_data import CoarseBoundary, PolynomialData
from ....discrete.stokes import StokesProblem
from ....flow.mesh_flow import MeshFlow
from ....linalg.saddle.skeleton import Skeleton
from ....support.arrays import Array, Sparse
from ....support.parallel import together, total
from ....support.progress import log
from ... import matrices
from ...basis_flow import BasisFlow
from ...coarse_solver import CoarseSolution, CoarseSolver
from ...method import Method
from ...settings import Settings
from ..patch import KEEP_ALL
from . import flow
from .cost import require_compact
from .space import CompactSpace


class CompactMethod(Method):
    """The method of a ``space`` that is ready."""

    def __init__(self, space: CompactSpace, is_tried: bool = False) -> None:
        super().__init__(space.problem, space.settings, space.timings, is_tried)
        self.space = space

    @classmethod
    def built(
        cls, problem: StokesProblem, settings: Settings, earlier: CompactSpace | None = None
    ) -> "CompactMethod":
        """Build the basis, but for what an ``earlier`` one has already."""
        require_compact(problem, settings)
        space = CompactSpace(problem, settings, earlier)
        space.build()
        return cls(space)

    @property
    def skeleton(self) -> Skeleton:
        return self.space.coarse.skeleton

    @property
    def polynomials(self) -> PolynomialData:
        return self.space.medium.polynomials

    def solve_in_basis(
        self, forces: Sequence[Any], boundaries: Sequence[CoarseBoundary]
    ) -> list[BasisFlow]:
        return [self._served(each) for each in flow.solve(self.space, forces, boundaries)]

    def _served(self, found: flow.CompactFlow) -> BasisFlow:
        """A flow; but iterated to the accuracy if its force is rougher than the modes can serve."""
        accuracy = self.settings.accuracy
        assert accuracy is not None
        if not isinstance(found.force, flow.FineLoad) or accuracy < KEEP_ALL:
            return found
        if found.force.missed <= accuracy**2 * found.coarse_energy():
            return found
        log.info("The force varies quickly inside the coarse cells, so the flow is iterated")
        return found.iterated(accuracy)

    @property
    def faces_with_functions(self) -> Array:
        return self.space.coarse.is_on_cubes & self.problem.boundary.free.any(axis=1)

    def basis_function(self, face: int, means: Array) -> MeshFlow:
        """The combination of least energy of the modes on one side of a cube, which has the given
        means on one of its coarse faces and none on the other."""
        coarse = self.space.coarse
        tessellation = self.problem.mesh.tessellation

        # The cube's face that holds the coarse face, and the range of its modes.
        halves = np.stack([coarse.half_faces(side) for side in range(2 * tessellation.dim)], axis=1)
        cube, side, _ = np.argwhere(halves == tessellation.face_halves[face, 0])[0]
        own = slice(*self.skeleton.offsets[coarse.faces[cube, side] :][:2])

        # The modes' means on that side's coarse faces, (means, modes), and their energy.
        faces = tessellation.cell_faces.ravel()[halves[cube, side]]
        rows = (len(means) * faces[:, None] + np.arange(len(means))).ravel()
        integrals = total(self.space.comm, coarse.to_means[rows][:, own].toarray())
        energy = np.zeros((own.stop - own.start,) * 2)
        for numbers, matrix in zip(coarse.numbers, coarse.stiffnesses, strict=True):
            chosen = numbers[: len(matrix), None] == np.arange(own.start, own.stop)
            if chosen.any():
                energy += chosen.T @ matrix @ chosen

        # In coordinates in which the energy is a sum of squares, the least-squares solution.
        inverse = np.linalg.inv(np.linalg.cholesky(total(self.space.comm, energy))).T
        wanted = np.outer(faces == face, means).ravel()
        coefficients = np.zeros(coarse.columns)
        coefficients[own] = inverse @ np.linalg.lstsq(integrals @ inverse, wanted, rcond=1e-10)[0]
        pressure = np.zeros(self.skeleton.num_cells)
        boundary = self.problem.boundary_data.at_rest
        solution = CoarseSolution(coefficients, pressure, boundary)
        return flow.polynomial_flows(self.space, [solution], [None], coarse.parameters([None]))[0]

    def stiffness(self) -> Sparse:
        return self.space.coarse.upper_rows(self.space.coarse.stiffnesses)

    def cell_functions(self) -> matrices.CellFunctions:
        coarse = self.space.coarse
        per_cube = self.space.medium.cells_per_cube
        supports = [np.unique(numbers[numbers < coarse.size]) for numbers in coarse.numbers]

        def velocities(cell: int, part: slice) -> Array:
            cube = cell // per_cube
            on_sides = coarse.numbers[cube, :, None] == supports[cube][part]
            return self.space.interior.extensions(cube, on_sides.astype(float))[:, cell % per_cube]

        return matrices.CellFunctions(
            [support for support in supports for _ in range(per_cube)], velocities
        )

    def coarse_load(self, loads: Array) -> Array:
        interior = self.space.interior
        with together(self.space.comm):
            condensed = interior.condense(loads)
        return interior.coarse_load(condensed)

    @property
    def coarse_solver(self) -> CoarseSolver:
        return self.space.solver

    def updated(self, problem: StokesProblem) -> "CompactMethod":
        return self.built(problem, self.settings, self.space)
