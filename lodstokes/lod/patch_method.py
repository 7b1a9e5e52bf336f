"""The bases that are corrected on patches of simplices, as ``LOD`` uses them."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..fine.direct.traces import TraceSystem
from ..fine.simplex_flow import SimplexFlow
from ..linalg.saddle.skeleton import Skeleton
from ..problem.forces import CoarseForce
from ..problem.stokes import StokesProblem
from ..support.arrays import Array, Sparse
from . import evolution, flow
from .basis.functions import LocalBasis
from .cost import require_space
from .matrices import CellFunctions
from .method import Method
from .settings import Settings
from .space import Space
from .update import updated_space


class PatchMethod(Method):
    """The method of a ``space``. All work that does not depend on a force is done now."""

    _stepper: evolution.Stepper | None = None

    def __init__(self, space: Space, is_tried: bool = False) -> None:
        super().__init__(space.system.problem, space.settings, space.timings, is_tried)
        self.space, _ = space, space.solver

    @classmethod
    def built(cls, problem: StokesProblem, settings: Settings) -> "PatchMethod":
        """Build the basis, unless it cannot fit."""
        space = Space(TraceSystem(problem), settings)
        require_space(space, announce=True)
        return cls(space)

    @property
    def skeleton(self) -> Skeleton:
        return self.space.skeleton

    def solve(self, forces: Sequence[Any], data: float = 1.0) -> Sequence[SimplexFlow]:
        return flow.solve(self.space, forces, data)

    def refined(self, force: Any, tolerance: float) -> SimplexFlow:
        return flow.RefinedFlow(flow.solve(self.space, [force])[0], tolerance)

    @property
    def faces_with_functions(self) -> Array:
        return self.space.unknowns.free.any(axis=1)

    def basis_function(self, face: int, means: Array) -> SimplexFlow:
        unknowns = self.space.unknowns
        coefficients, free = np.zeros(unknowns.columns), unknowns.free[face]
        coefficients[unknowns.numbers[face, : len(means)][free]] = means[free]
        return flow.MultiscaleFlow(self.space, coefficients, np.zeros(self.skeleton.num_cells))

    def stiffness(self) -> Sparse:
        return self.space.coarse.stiffness

    def outflow(self) -> Sparse:
        return self.skeleton.outflow

    def cell_functions(self) -> CellFunctions:
        system, matrices = self.space.system, self.problem.matrices
        tree, basis = system.tree, LocalBasis(system.grid, self.space.basis)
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

    @cached_property
    def _mass(self) -> Sparse:
        return evolution.mass_matrix(self.space)

    def steps(
        self, force: Callable[[float], CoarseForce], dt: float, count: int, initial: Any
    ) -> Iterator[SimplexFlow]:
        start = (
            np.zeros(self.space.unknowns.columns)
            if initial is None
            else evolution.momentum(self.space, initial)
        )
        if self._stepper is None or self._stepper.dt != dt:
            self._stepper = evolution.Stepper(self.space, self._mass, dt)
        return self._stepper.run(force, count, start)

    def updated(self, problem: StokesProblem) -> "PatchMethod":
        return PatchMethod(updated_space(self.space, problem))
