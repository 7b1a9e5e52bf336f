"""What the m unknowns on a fine face stand for, so that both of its cells agree.

Arrays of values have the shape (cells, fine cells, n), for a chunk of owned coarse cells. Nothing
here communicates.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ...mesh import refinement
from ...problem.boundary import BoundaryType
from ...problem.stokes import StokesProblem
from ...support.arrays import Array


class FineUnknowns(ABC):
    """The matrix A consists of ``copies`` equal blocks, each for m/copies unknowns of a face."""

    copies: int

    def __init__(self, problem: StokesProblem) -> None:
        self.problem, self.element = problem, problem.layout.element
        self.per_copy = self.element.per_face // self.copies

    @abstractmethod
    def of_velocity(self, cells: slice, velocity: Array) -> Array:
        """The unknowns of a velocity in the local basis."""

    @abstractmethod
    def to_fluxes(self, cells: slice, values: Array) -> Array:
        """The flux coordinates of a velocity with these unknowns."""

    @abstractmethod
    def loads(self, cells: slice, loads: Array) -> Array:
        """The transpose: from loads in flux coordinates to those on the unknowns."""

    @abstractmethod
    def stiffness(self, cells: slice) -> Array:
        """The form a on each fine cell, for one copy's unknowns."""

    def outflows(self, cells: slice) -> Array:
        """The flux out of each fine cell for each of its unknowns."""
        shape = (cells.stop - cells.start, self.problem.grid.fine_per_cell, self.element.per_cell)
        fluxes = np.zeros(shape)
        fluxes[:, :, self.element.fluxes] = 1
        return self.loads(cells, fluxes)

    def is_free(self, cells: slice) -> Array:
        """Which unknowns no boundary condition fixes, (cells, fine cells, d + 1, m)."""
        grid = self.problem.grid
        on_coarse = self.problem.boundary.free[grid.triangulation.cell_faces[grid.cells][cells]]
        shape = (len(on_coarse), grid.fine_per_cell * (grid.dim + 1), self.element.per_face)
        free = np.ones(shape, dtype=bool)
        beside = refinement.boundary_faces(grid.dim, grid.refinements)
        free[:, beside] = on_coarse[:, :, None, self.element.components]
        return free.reshape(len(free), grid.fine_per_cell, grid.dim + 1, -1)

    def _weighted(self, cells: slice, viscous: Array, frictions: list[tuple[int, Array]]) -> Array:
        kinds = self.problem.matrices.kinds(cells)
        result = self.problem.viscosity[cells, :, None, None] * viscous[kinds]
        for entry, masses in frictions:
            result += self.problem.drag_entries[cells, :, entry, None, None] * masses[kinds]
        return result


class Components(FineUnknowns):
    """The Cartesian means. Where nothing couples the components, one matrix serves them all."""

    def __init__(self, problem: StokesProblem) -> None:
        self.copies = problem.grid.dim
        super().__init__(problem)

    def of_velocity(self, cells: slice, velocity: Array) -> Array:
        return velocity

    def to_fluxes(self, cells: slice, values: Array) -> Array:
        return self.problem.matrices.apply(self.problem.matrices.to_fluxes, cells, values)

    def loads(self, cells: slice, loads: Array) -> Array:
        return self.problem.matrices.apply(self.problem.matrices.to_fluxes.mT, cells, loads)

    def stiffness(self, cells: slice) -> Array:
        first = np.s_[:, :: self.copies, :: self.copies]
        frictions = [(entry, masses[first]) for entry, masses in self.problem.frictions(cells)]
        return self._weighted(cells, self.problem.matrices.viscous[first], frictions)


class FaceMoments(FineUnknowns):
    """The element's moments: in the coarse face's frame, or else in that of the first fine cell."""

    copies = 1

    def _by_face(self, cells: slice) -> Array:
        """From each face's unknowns to flux coordinates, (cells, fine cells, d + 1, m, m)."""
        grid, matrices, size = self.problem.grid, self.problem.matrices, self.element.per_face
        is_second = refinement.inner_faces(grid.dim, grid.refinements)[1]
        signs = np.where(is_second[:, :, None] & self.element.is_normal, -1.0, 1.0)
        maps = (matrices.areas[matrices.kinds(cells), :, None] * signs)[..., None] * np.eye(size)
        beside = refinement.boundary_faces(grid.dim, grid.refinements)
        maps.reshape(len(maps), -1, size, size)[:, beside] = matrices.rotation(cells)[:, :, None]
        return maps

    def to_fluxes(self, cells: slice, values: Array) -> Array:
        maps = self._by_face(cells)
        return np.vecdot(maps, values.reshape(*maps.shape[:3], 1, -1)).reshape(values.shape)

    def loads(self, cells: slice, loads: Array) -> Array:
        maps = self._by_face(cells)
        return np.vecdot(maps.mT, loads.reshape(*maps.shape[:3], 1, -1)).reshape(loads.shape)

    def of_velocity(self, cells: slice, velocity: Array) -> Array:
        """A face's map is its area times an orthogonal one, so the transpose nearly undoes it."""
        matrices = self.problem.matrices
        scaled = self.loads(cells, matrices.apply(matrices.to_fluxes, cells, velocity))
        areas = matrices.areas[matrices.kinds(cells)].repeat(self.element.per_face, axis=2)
        return scaled / areas**2

    @cached_property
    def _in_fluxes(self) -> tuple[Array, list[tuple[int, Array]]]:
        convert = self.problem.matrices.in_flux_coordinates
        frictions = self.problem.frictions(slice(None))
        return convert(self.problem.matrices.viscous), [(e, convert(m)) for e, m in frictions]

    def stiffness(self, cells: slice) -> Array:
        result, transposed = self._weighted(cells, *self._in_fluxes), self._by_face(cells).mT
        for _ in range(2):  # The rows, and then the columns.
            rows = result.reshape(*transposed.shape[:4], -1)
            result = (transposed @ rows).reshape(result.shape).mT
        return result


def has_separate_components(problem: StokesProblem) -> bool:
    """Whether :class:`Components` can serve."""
    return (
        not problem.layout.element.higher_moments
        and problem.stress == "gradient"
        and problem.drag.ndim == 2
        and not (problem.boundary.types == BoundaryType.SLIP).any()
    )


def unknowns_for(problem: StokesProblem) -> FineUnknowns:
    """The cheapest kind that serves a problem."""
    return Components(problem) if has_separate_components(problem) else FaceMoments(problem)
