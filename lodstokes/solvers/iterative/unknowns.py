"""What the m unknowns on a fine face stand for, so that both of its cells agree.

The choice is the same for all fine cells of a *kind*, so that one matrix serves them. These kinds
may divide the element's further. Arrays of values have the shape (cells, fine cells, n), for a
chunk of owned coarse cells. Nothing here communicates.
"""

import numpy as np

from ...discrete.stokes import StokesProblem
from ...elements.choice import CUBE
from ...mesh import refinement
from ...mesh.cell_types import Cube
from ...problem.boundary import BoundaryType
from ...support.arrays import Array, distinct_in_order


def has_cube_loops(problem: StokesProblem) -> bool:
    """Whether the matrices have a cube's mirror symmetries, which a tensor of drag breaks."""
    return problem.element == CUBE and problem.drag.ndim == 2


def has_separate_components(problem: StokesProblem) -> bool:
    """Whether nothing couples the velocity's components in A."""
    return (
        not problem.layout.element.higher_moments
        and problem.stress == "gradient"
        and problem.drag.ndim == 2
        and not (problem.boundary.types == BoundaryType.SLIP).any()
    )


class FineUnknowns:
    """The cheapest choice of unknowns that serves a problem, with the maps to the element's own.

    Where nothing couples the components, they are the Cartesian components of the velocity's mean
    on a face, and one scalar matrix serves them all. Otherwise they are the element's moments in a
    frame that parallel faces share. A parallel face of a coarse simplex shares it too.

    Attributes:
        copies: The matrix A is block diagonal, with so many equal blocks.
        per_copy: How many of a face's m unknowns belong to each block.
        element_kinds: The element's kind for each of ours.
        to_fluxes: For each kind and face, the map from the unknowns to flux coordinates. It is the
            face's area times an orthogonal matrix, (kinds, sides, m, m).
    """

    def __init__(self, problem: StokesProblem) -> None:
        self.problem = problem
        self.element = problem.layout.element
        matrices = problem.matrices
        self.copies = problem.mesh.dim if has_separate_components(problem) else 1
        self.per_copy = self.element.per_face // self.copies
        self._is_cube = isinstance(self.element.cell_type, Cube)

        labels = [matrices.first_kind]
        if self.copies == 1 and not self._is_cube:
            # Congruent coarse cells differ in which of their faces' normals point out of them.
            labels += [*problem.mesh.tessellation.is_first[problem.mesh.cells].T.astype(int)]
        # Kinds follow the order of the cells. Where all differ, a loop then reads its tables in
        # order, which is three times as fast.
        member, group = distinct_in_order(labels)
        kinds = matrices.first_kind[member, None] + np.arange(len(matrices.shapes))
        self._first_kind = len(matrices.shapes) * group
        self.element_kinds = kinds.ravel()
        if self.copies == 1:
            self.to_fluxes = self._in_frames(member, kinds)
        else:
            self.to_fluxes = (matrices.areas[..., None, None] * matrices.frames)[self.element_kinds]

    def _in_frames(self, cells: Array, kinds: Array) -> Array:
        """:attr:`to_fluxes` for the moments, in some coarse cells with these element's kinds."""
        matrices = self.problem.matrices
        size = self.element.per_face
        sides, signs = (
            t[matrices.shapes] for t in refinement.face_orientations(self.element.cell_type)
        )
        parallel = matrices.frame_to_flux(cells)[:, sides]
        own = matrices.areas[kinds][..., None, None] * np.eye(size)
        maps = np.where((sides[..., None, None] < 0) | self._is_cube, own, parallel)
        maps *= np.where(self.element.is_normal, signs[..., None], 1)[..., None]
        return maps.reshape(-1, *maps.shape[2:])

    def kinds(self, cells: slice) -> Array:
        """The kind of each fine cell in some owned coarse cells, (cells, fine cells)."""
        return self._first_kind[cells, None] + self.problem.matrices.fine_shapes

    def on_cell(self, kinds: slice) -> Array:
        """:attr:`to_fluxes` for all unknowns of a cell, (kinds, n, n)."""
        size = self.element.per_cell
        faces = np.eye(self.element.cell_type.sides)
        return np.einsum("kfij,fg->kfigj", self.to_fluxes[kinds], faces).reshape(-1, size, size)

    def to_local(self, kinds: slice) -> Array:
        """The map from a cell's unknowns to the local basis, (kinds, n, n)."""
        return self.problem.matrices.from_fluxes[self.element_kinds[kinds]] @ self.on_cell(kinds)

    def of_hats(self) -> Array:
        """The unknowns of a face for the hat function of each of its vertices, in each direction.

        The shape is (kinds, sides, vertices of a face, d, m).
        """
        matrices = self.problem.matrices
        cell_type = self.element.cell_type
        points, to_means = self.element.face_quadrature(cell_type.face_type.dim)
        hats = to_means @ cell_type.face_type.hats(points)
        corners = cell_type.face_corners @ matrices.corners[:, None]
        moments = np.einsum("kfmwa,wv->kfvam", self.element.fields(matrices.frames, corners), hats)
        from_moments = self.to_fluxes / matrices.areas[self.element_kinds, :, None, None]
        return moments[self.element_kinds] @ from_moments[:, :, None]

    def is_free(self, cells: slice) -> Array:
        """Which unknowns no boundary condition fixes, (cells, fine cells, sides, m)."""
        mesh = self.problem.mesh
        on_coarse = self.problem.boundary.free[mesh.tessellation.cell_faces[mesh.cells][cells]]
        shape = (len(on_coarse), mesh.fine_per_cell * mesh.sides, self.element.per_face)
        free = np.ones(shape, dtype=bool)
        beside = mesh.boundary_faces
        free[:, beside] = on_coarse[:, :, None, self.element.components]
        return free.reshape(len(free), mesh.fine_per_cell, mesh.sides, -1)
