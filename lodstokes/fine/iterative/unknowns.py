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
    """A choice of unknowns on the fine faces, with the maps to and from the element's own.

    Attributes:
        copies: The matrix A is block diagonal, with so many equal blocks. Only one is stored.
        per_copy: How many of a face's m unknowns belong to each block.
    """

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
        """The loads on the unknowns for loads in flux coordinates, by the transposed map."""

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

    def _with_coefficients(
        self, cells: slice, viscous: Array, frictions: list[tuple[int, Array]]
    ) -> Array:
        """The form a on each fine cell: the matrices of its kind, times its ν and its σ."""
        kinds = self.problem.matrices.kinds(cells)
        result = self.problem.viscosity[cells, :, None, None] * viscous[kinds]
        for entry, masses in frictions:
            result += self.problem.drag_entries[cells, :, entry, None, None] * masses[kinds]
        return result


class Components(FineUnknowns):
    """The unknowns are the Cartesian components of the velocity's mean on a face.

    Where nothing couples the components, one scalar matrix serves them all.
    """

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
        return self._with_coefficients(cells, self.problem.matrices.viscous[first], frictions)


class FaceMoments(FineUnknowns):
    """The unknowns are the element's moments, in a frame on which both cells of a face agree.

    On a coarse face that is the coarse face's frame, and elsewhere that of the first fine cell.
    """

    copies = 1

    def _by_face(self, cells: slice) -> Array:
        """From each face's unknowns to flux coordinates, (cells, fine cells, d + 1, m, m)."""
        grid, matrices, size = self.problem.grid, self.problem.matrices, self.element.per_face
        is_second = refinement.inner_faces(grid.dim, grid.refinements)[1]
        # Inside a coarse cell the frames differ only in the sign of the normal.
        signs = np.where(is_second[:, :, None] & self.element.is_normal, -1.0, 1.0)
        maps = (matrices.areas[matrices.kinds(cells), :, None] * signs)[..., None] * np.eye(size)
        beside = refinement.boundary_faces(grid.dim, grid.refinements)
        maps.reshape(len(maps), -1, size, size)[:, beside] = matrices.frame_to_flux(cells)[
            :, :, None
        ]
        return maps

    def to_fluxes(self, cells: slice, values: Array) -> Array:
        maps = self._by_face(cells)
        return np.vecdot(maps, values.reshape(*maps.shape[:3], 1, -1)).reshape(values.shape)

    def loads(self, cells: slice, loads: Array) -> Array:
        maps = self._by_face(cells)
        return np.vecdot(maps.mT, loads.reshape(*maps.shape[:3], 1, -1)).reshape(loads.shape)

    def of_velocity(self, cells: slice, velocity: Array) -> Array:
        # A face's map to flux coordinates is its area times an orthogonal matrix. So its inverse
        # is its transpose, divided by the squared area.
        matrices = self.problem.matrices
        scaled = self.loads(cells, matrices.apply(matrices.to_fluxes, cells, velocity))
        areas = matrices.areas[matrices.kinds(cells)].repeat(self.element.per_face, axis=2)
        return scaled / areas**2

    @cached_property
    def _in_fluxes(self) -> tuple[Array, list[tuple[int, Array]]]:
        """The viscous matrices and the friction terms of all kinds, in flux coordinates."""
        convert = self.problem.matrices.in_flux_coordinates
        frictions = self.problem.frictions(slice(None))
        viscous = convert(self.problem.matrices.viscous)
        return viscous, [(entry, convert(masses)) for entry, masses in frictions]

    def stiffness(self, cells: slice) -> Array:
        # Tᵀ A T, where A is in flux coordinates and T has one block for each face.
        result = self._with_coefficients(cells, *self._in_fluxes)
        transposed = self._by_face(cells).mT
        for _ in range(2):  # Apply Tᵀ to the rows and transpose, twice.
            rows = result.reshape(*transposed.shape[:4], -1)
            result = (transposed @ rows).reshape(result.shape).mT
        return result


def has_separate_components(problem: StokesProblem) -> bool:
    """Whether nothing couples the velocity's components in A, as :class:`Components` needs."""
    return (
        not problem.layout.element.higher_moments
        and problem.stress == "gradient"
        and problem.drag.ndim == 2
        and not (problem.boundary.types == BoundaryType.SLIP).any()
    )


def unknowns_for(problem: StokesProblem) -> FineUnknowns:
    """The cheapest choice of unknowns that serves a problem."""
    return Components(problem) if has_separate_components(problem) else FaceMoments(problem)
