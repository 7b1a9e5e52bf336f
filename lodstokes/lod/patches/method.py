"""The bases that are corrected on patches of simplices, as ``LOD`` uses them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...discrete.polynomial_data import CoarseBoundary, PolynomialData
from ...discrete.stokes import StokesProblem
from ...flow.mesh_flow import MeshFlow
from ...linalg.saddle.skeleton import Skeleton
from ...solvers.direct.traces import TraceSystem
from ...support.arrays import Array, Sparse
from ..basis.functions import BasisOnFaces
from ..basis_flow import BasisFlow
from ..coarse_solver import CoarseSolution, CoarseSolver
from ..matrices import CellFunctions
from ..method import Method
from ..settings import Settings
from . import flow
from .cost import require_space
from .space import Space
from .update import updated_space


class PatchMethod(Method):
    """The method of a ``space``. All work that does not depend on a force is done now."""

    def __init__(self, space: Space, is_tried: bool = False) -> None:
        super().__init__(space.system.problem, space.settings, space.timings, is_tried)
        self.space = space
        _ = space.solver

    @classmethod
    def built(cls, problem: StokesProblem, settings: Settings) -> "PatchMethod":
        """Build the basis, unless it cannot fit."""
        space = Space(TraceSystem(problem), settings)
        require_space(space)
        return cls(space)

    @property
    def skeleton(self) -> Skeleton:
        return self.space.skeleton

    @property
    def polynomials(self) -> PolynomialData:
        return self.space.unknowns.polynomials

    def solve_in_basis(
        self, forces: Sequence[Any], boundaries: Sequence[CoarseBoundary]
    ) -> Sequence[BasisFlow]:
        return flow.solve(self.space, forces, boundaries)

    @property
    def faces_with_functions(self) -> Array:
        return self.space.unknowns.free.any(axis=1)

    def basis_function(self, face: int, means: Array) -> MeshFlow:
        unknowns = self.space.unknowns
        coefficients = np.zeros(unknowns.columns)
        free = unknowns.free[face]
        coefficients[unknowns.numbers[face, : len(means)][free]] = means[free]
        pressure = np.zeros(self.skeleton.num_cells)
        boundary = self.problem.boundary_data.at_rest
        return flow.MultiscaleFlow(self.space, CoarseSolution(coefficients, pressure, boundary))

    def stiffness(self) -> Sparse:
        return self.space.coarse.stiffness

    def cell_functions(self) -> CellFunctions:
        system = self.space.system
        matrices = self.problem.matrices
        tree = system.tree
        basis = BasisOnFaces(system.mesh, self.space.basis)
        supports = [basis.support(faces) for faces in system.local_faces]

        @lru_cache(maxsize=1)
        def traces_on(cell: int) -> Array:
            return basis.dense(system.local_faces[cell], supports[cell])

        def velocities(cell: int, part: slice) -> Array:
            traces = traces_on(cell)[part]
            cells = np.full(len(traces), cell)
            fluxes, _ = tree.extend(cells, traces.reshape(len(traces), -1), None)
            return matrices.apply(matrices.from_fluxes, cells, fluxes)

        return CellFunctions([own[own < self.skeleton.size] for own in supports], velocities)

    def coarse_load(self, loads: Array) -> Array:
        matrices = self.problem.matrices
        load = self.space.system.condensed(
            lambda cells: matrices.apply(matrices.from_fluxes.mT, cells, loads[cells])
        )
        return self.space.project(load.trace)

    @property
    def coarse_solver(self) -> CoarseSolver:
        return self.space.solver

    def updated(self, problem: StokesProblem) -> "PatchMethod":
        return PatchMethod(updated_space(self.space, problem))
