"""The element matrices, computed once for each kind of fine cell.

A coarse cell holds at most d! shapes of fine cells, congruent coarse cells hold the same ones, and
the forms are linear in the cell-wise constant coefficients. So a few cells stand for all: a
*kind* is the fine cells of one shape in one class of congruent coarse cells.

A fine cell's velocity is given in the element's local basis, or in *flux coordinates*: face by
face, the area times the moments, along the outward normal and tangents that both sides share. In
those the divergence does not depend on the geometry.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..elements.element import Element, linear_functions
from ..elements.local_bases import LocalBases, interpolants_on_pieces
from ..mesh import polynomials, refinement
from ..mesh.cell_mesh import CellMesh
from ..mesh.cell_types import Simplex
from ..problem.motions import free_motions
from ..problem.tensor import unit_tensors
from ..support.arrays import Array, distinct


@dataclass(frozen=True, eq=False)
class TiltMaps:
    """Maps to the pressure at a cell's corners less its mean, each (kinds, d + 1, arguments).

    Attributes:
        of_linear_load: From a force's load on the linear functions of the local basis.
        of_load: From its load in flux coordinates.
        of_viscosity: From νu in the local basis.
    """

    of_linear_load: Array
    of_load: Array
    of_viscosity: Array


class ElementMatrices:
    """The matrices for this rank's kinds of fine cells, (kinds, n, n), in the local basis.

    Each is computed on first use, and nothing is collective. ``cells`` are the coarse cells to
    serve, by default the owned ones.

    Attributes:
        first_kind: For each owned coarse cell, the first of its consecutive kinds.
        shapes: The shapes of a coarse cell's kinds, as indices into ``CellType.fine_shapes``.
        fine_shapes: For each fine cell of a coarse cell, its kind, counted from that first one.
    """

    def __init__(
        self, mesh: CellMesh, element: Element, stress: str, cells: slice | None = None
    ) -> None:
        self.element = element
        self._stress = stress
        self._tessellation = mesh.tessellation
        self._owned = mesh.cells

        # Keep one coarse cell of each class that occurs on this rank, shrunk to the fine size.
        corners = mesh.tessellation.corners
        corners = (corners - corners[:, :1]) / 2**mesh.refinements
        member, group = _congruent(corners)
        needed, congruent = np.unique(group[cells or mesh.cells], return_inverse=True)
        if len(needed) == 0:  # A rank without cells still needs arrays of the right shapes.
            needed = np.array([0])
        self._shrunk = corners[member[needed]]
        self.shapes, self.fine_shapes = np.unique(
            refinement.shapes_of_cells(mesh.cell_type, mesh.refinements), return_inverse=True
        )
        self.first_kind = len(self.shapes) * congruent

    def kinds(self, cells: Array | slice) -> Array:
        """The kind of each fine cell in some owned coarse cells, (cells, fine cells)."""
        return self.first_kind[cells, None] + self.fine_shapes

    def apply(self, matrices: Array, cells: Array | slice, values: Array) -> Array:
        """Multiply ``values`` (cells, fine cells, n) by the matrix of each fine cell's kind."""
        first_kinds = self.first_kind[cells]
        if len(self.shapes) == 1 and len(first_kinds) and not np.ptp(first_kinds):
            rows = values.reshape(-1, values.shape[2]) @ matrices[first_kinds[0]].T
            return rows.reshape(*values.shape[:2], matrices.shape[1])
        result = np.empty((*values.shape[:2], matrices.shape[1]))
        for shape in range(len(self.shapes)):
            chosen = np.flatnonzero(self.fine_shapes == shape)
            matrix = matrices[first_kinds + shape]
            result[:, chosen] = values.take(chosen, axis=1) @ matrix.mT
        return result

    def in_flux_coordinates(self, matrices: Array, kinds: Array | slice = slice(None)) -> Array:
        """Bilinear forms of some kinds, for arguments in flux coordinates."""
        return self.from_fluxes[kinds].mT @ matrices @ self.from_fluxes[kinds]

    @cached_property
    def corners(self) -> Array:
        """The corners of a fine cell of each kind, (kinds, d + 1, d)."""
        corners = self.element.cell_type.fine_shapes[self.shapes] @ self._shrunk[:, None]
        return corners.reshape(-1, *corners.shape[2:])

    @cached_property
    def bases(self) -> LocalBases:
        """The local basis of each kind."""
        return LocalBases(self.element, self.corners)

    @cached_property
    def gradient(self) -> Array:
        """(∇u, ∇v)."""
        return self._viscous_form("gradient")

    @cached_property
    def viscous(self) -> Array:
        """The form a for (ν, σ) = (1, 0)."""
        if self._stress == "gradient":
            return self.gradient
        return self._viscous_form(self._stress)

    def _viscous_form(self, stress: str) -> Array:
        """The form of a stress, without the rounding errors that would resist a rigid motion.

        In a body of a high viscosity, these would be multiplied by the contrast.
        """
        matrices = self.bases.viscous(stress)
        dim = self.element.dim
        linear = self.element.linear
        centres = self.corners.mean(axis=1, keepdims=True)
        midpoints = (centres - self.corners) / dim
        motions = free_motions(midpoints, rotations=stress == "symmetric")
        rigid = np.linalg.qr(motions.reshape(len(matrices), linear, -1))[0]
        matrices[:, :linear] -= rigid @ (rigid.mT @ matrices[:, :linear])
        matrices[:, :, :linear] -= matrices[:, :, :linear] @ rigid @ rigid.mT
        return matrices

    @cached_property
    def mass(self) -> Array:
        """(u, v), which is the form a for (ν, σ) = (0, 1)."""
        return self.bases.friction(np.eye(self.element.dim))

    @cached_property
    def tensor_masses(self) -> list[Array]:
        """(σu, v) for each of the :func:`unit_tensors`, of which a tensor σ is a combination."""
        units = unit_tensors(self.element.dim)
        return [self.bases.friction(unit) for unit in units]

    @cached_property
    def _level_gradients(self) -> Array:
        """Each face's inward normal over the cell's height above it, (kinds, sides, d)."""
        levels = self.element.cell_type.levels
        return np.linalg.solve(self.bases.jacobians.mT, levels[1:] - levels[0]).mT

    @cached_property
    def heights(self) -> Array:
        """The height of each kind above each of its faces, (kinds, sides)."""
        return 1 / np.linalg.norm(self._level_gradients, axis=2)

    @cached_property
    def areas(self) -> Array:
        """The areas of each kind's faces, (kinds, sides)."""
        cell_type = self.element.cell_type
        return cell_type.face_type.volume / cell_type.volume * self.volumes[:, None] / self.heights

    @cached_property
    def frames(self) -> Array:
        """The outward unit normal and the tangents of each face, as rows, (kinds, sides, d, d)."""
        directions = refinement.face_directions(self.element.cell_type)[self.shapes]
        edges = directions @ self._shrunk[:, None, None]
        tangents = np.linalg.qr(edges.reshape(-1, *edges.shape[2:]).mT)[0].mT
        normals = -self.heights[..., None] * self._level_gradients
        return np.concatenate([normals[:, :, None], tangents], axis=2)

    @cached_property
    def to_fluxes(self) -> Array:
        """The map from the local basis to flux coordinates."""
        fluxes = self.bases.moments(self.frames)
        fluxes *= self.areas[:, :, None, None]
        return fluxes.reshape(len(fluxes), self.element.per_cell, -1)

    @cached_property
    def from_fluxes(self) -> Array:
        """The map from flux coordinates to the local basis."""
        return np.linalg.inv(self.to_fluxes)

    @cached_property
    def outflow(self) -> Array:
        """The integral of the divergence, (kinds, n)."""
        return self.to_fluxes[:, self.element.fluxes].sum(axis=1)

    @cached_property
    def load(self) -> Array:
        """(f, v) for a force in the element's force space. Rows are in flux coordinates."""
        return self.from_fluxes.mT @ self.bases.load()

    @cached_property
    def robust_load(self) -> Array:
        """The pressure-robust :attr:`load` (f, Πv), where Πv has a continuous normal component."""
        if self.element.conforming:
            return self.load
        return (self.to_raviart_thomas @ self.from_fluxes).mT @ self.bases.load()

    @cached_property
    def gradient_at_nodes(self) -> Array:
        """From the local basis to ∇u, projected onto the polynomials of the pressure's degree.

        The projection is that on each piece, and is given at its ``polynomials.nodes``, with a row
        for each component of u: (kinds, pieces·nodes·d·d, n).
        """
        element = self.element
        points, weights = Simplex(element.dim).quadrature(element.total_degree)
        to_nodes = polynomials.projection(polynomials.lagrange(points, element.degree - 1), weights)
        pieces = element.cell_type.pieces
        gradients = np.hstack([self.bases.gradients(points @ each, to_nodes) for each in pieces])
        return gradients.reshape(len(gradients), -1, element.per_cell)

    @cached_property
    def velocity_at_nodes(self) -> Array:
        """From the local basis to the velocity that users see, at the ``polynomials.nodes``.

        On each piece that is the interpolant of Brezzi, Douglas and Marini, which on a simplex is
        the polynomial part. The shape is (kinds, pieces·nodes·d, the first functions that count).
        """
        element = self.element
        nodes = polynomials.nodes(element.dim, element.degree)
        if isinstance(element.cell_type, Simplex):
            values = self.bases.values(nodes, element.polynomial)
        else:
            values = interpolants_on_pieces(self.bases, nodes)
        return values.reshape(len(values), -1, values.shape[-1])

    @cached_property
    def mean_of_linear(self) -> Array:
        """From the first functions of the local basis to the mean velocity, (d, linear)."""
        return linear_functions(self.element.cell_type.centre[None])[:, :, 0].T

    @cached_property
    def pressure_tilts(self) -> TiltMaps:
        """The linear part of a cell's pressure, from the cell's own balance of momentum.

        A pressure test t has no moments, so the neighbours do not act on it. That leaves
        ∇p·∫t = (f - σu, t) - (ν∇u, ∇t), in which f - σu is taken as linear.
        """
        dim = self.element.dim
        linear = self.element.linear
        with_linear = self.bases.friction(np.eye(dim), on_tests=True)[:, :, :linear]
        integrals = with_linear.reshape(-1, dim, dim + 1, dim).sum(axis=2)
        arms = self.corners - (self.element.cell_type.centre @ self.corners)[:, None]
        to_tilts = arms @ np.linalg.inv(integrals)
        linear_parts = np.linalg.solve(self.mass[:, :linear, :linear], with_linear.mT)
        of_linear_load = to_tilts @ linear_parts.mT
        return TiltMaps(
            of_linear_load,
            of_load=of_linear_load @ self.to_fluxes[:, :, :linear].mT,
            of_viscosity=-to_tilts @ self.bases.viscous(self._stress, on_tests=True),
        )

    @cached_property
    def volumes(self) -> Array:
        """The volume of each kind."""
        return self.element.cell_type.volume * np.abs(np.linalg.det(self.bases.jacobians))

    @cached_property
    def to_raviart_thomas(self) -> Array:
        """From the local basis to the linear function of Raviart and Thomas with the same fluxes.

        The one with the flux 1 through the face opposite the corner c is (x - c) / (d·|K|).
        """
        dim = self.element.dim
        corners = self.corners
        midpoints = (corners.sum(axis=1, keepdims=True) - corners) / dim
        units = (midpoints[..., None] - corners.mT[:, None]).reshape(len(corners), -1, dim + 1)
        return units @ self.to_fluxes[:, self.element.fluxes] / (dim * self.volumes[:, None, None])

    def frame_to_flux(self, cells: Array | slice) -> Array:
        """The maps from moments in a coarse face's frame to flux coordinates on its fine faces.

        There is one for each face of some owned coarse cells, (cells, sides, m, m).
        """
        tessellation = self._tessellation
        dim = self.element.dim
        kinds = self.first_kind[cells]  # These have the shape of the coarse cell itself.
        corners = self.element.cell_type.face_corners @ self.corners[kinds, None]
        faces = tessellation.cell_faces[self._owned][cells]
        frames = tessellation.frames[faces]

        # Both sets of fields are orthonormal and span the same space, so their products map one to
        # the other.
        shape = (*frames.shape[:2], self.element.per_face, self.element.weights_per_face * dim)
        fine = self.element.fields(self.frames[kinds], corners).reshape(shape)
        coarse = self.element.fields(frames, corners).reshape(shape)
        return self.areas[kinds, :, None, None] * (fine @ coarse.mT)


def element_matrices(mesh: CellMesh, element: Element, stress: str) -> ElementMatrices:
    """The matrices for the owned cells, which all problems on a mesh share."""
    if (element, stress) not in mesh.tables:
        mesh.tables[element, stress] = ElementMatrices(mesh, element, stress)
    return mesh.tables[element, stress]


def _congruent(corners: Array) -> tuple[Array, Array]:
    """Group cells whose edges agree to 44 bits, which rounding leaves intact.

    Returns the first cell of each group, and the group of each cell.
    """
    unit = np.exp2(np.floor(np.log2(1.01 * np.abs(corners).max(axis=1))) - 44)
    keys = np.concatenate([unit, np.rint(corners / unit[:, None]).reshape(len(unit), -1)], axis=1)
    return distinct(keys.T)
