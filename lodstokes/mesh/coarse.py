"""The coarse mesh as plain arrays, which every rank holds whole.

Vertices are numbered by their coordinates and cells along a Z-curve. So nothing depends on the
numbering of the input or on the number of ranks, and consecutive cells lie close together.

A *half-face* is a face seen from one of its cells, and has the number sides·cell + local face.
An inner face has two of them and a boundary face one. A face's *first* cell is the one with the
lower half-face, and the face's normal points out of it.
"""

from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..support.arrays import Array, Sparse, components, distinct, incidence, match_rows
from ..support.exceptions import InputError, unknown
from .cell_types import CellType, Simplex
from .ordering import coordinate_lattice, z_curve
from .predicates import Predicate, facets_where
from .source import MeshData, Name

Side = Name | Predicate


class Tessellation:
    """Topology and geometry of the coarse mesh, whose cells are simplices by default.

    Attributes:
        points: Coordinates, (vertices, d).
        cells: Vertices in ascending order, (cells, vertices of a cell).
        curve: Each cell's place on the Z-curve, ascending.
        vertex_of_source, cell_of_source: Our number of each vertex and cell of ``source``.
        vertex_class: A number that periodic images of a vertex share.
        cell_faces: The faces of each cell, (cells, sides). Faces are numbered in the order of
            their first half-faces.
        face_halves: The half-faces of each face, (faces, 2); the second is -1 on the boundary.
        cut_halves: The two half-faces of each cut facet, (cuts, 2). Each is a boundary face.
        sides: The half-faces of each named side. An inner facet has one, and a cut one both.
        regions: The cells of each named region.
    """

    def __init__(self, source: MeshData, cell_type: CellType | None = None) -> None:
        if cell_type is None:
            source.check()
        self.source = source
        self.dim = source.points.shape[1]
        self.cell_type = cell_type or Simplex(self.dim)
        self.lower = source.points.min(axis=0)
        self.upper = source.points.max(axis=0)
        self._renumber()
        self._check_cells()
        self._find_faces()
        self.sides = {
            name: self._half_faces_of(name, facets) for name, facets in source.sides.items()
        }
        self.regions = {name: self.cell_of_source[cells] for name, cells in source.regions.items()}

    def _renumber(self) -> None:
        """Sort the vertices by their coordinates, and the cells along the Z-curve."""
        lattice = coordinate_lattice(self.source.points)
        vertex_order = np.lexsort(lattice.T)
        self.points = self.source.points[vertex_order]
        self.vertex_of_source = np.argsort(vertex_order)

        # A cell stands on the curve where its lowest vertex does, and its vertices break ties.
        cells = np.sort(self.vertex_of_source[self.source.cells], axis=1)
        curve = z_curve(lattice[vertex_order] >> 10)  # The curve has room for the highest bits.
        cell_order = np.lexsort((*cells.T[::-1], curve[cells[:, 0]]))
        self.cells = cells[cell_order]
        self.curve = curve[self.cells[:, 0]]
        self.cell_of_source = np.argsort(cell_order)

    def _check_cells(self) -> None:
        edges = self.corners[:, 1:] - self.corners[:, :1]
        flat = self.volumes <= 1e-13 * np.linalg.norm(edges, axis=2).prod(axis=1)
        if flat.any():
            where = self.points[self.cells[np.argmax(flat)]].mean(axis=0)
            raise InputError(f"The mesh has a cell without volume near {where}. Repair the mesh.")
        if len(distinct(self.cells.T)[0]) < len(self.cells):
            raise InputError("The mesh holds a cell twice. Remove the copy.")

    def require_unfolded(self) -> None:
        """Refuse a mesh in which two cells lie on the same side of their common face."""
        inner = np.flatnonzero((self.face_halves[:, 1] >= 0) & ~self.wraps)
        # A face's normal points out of its first cell, and so towards the second one's far vertex.
        far_vertices = self.points[self.cells.ravel()[self.face_halves[inner, 1]]]
        corners = self.points[self.face_vertices[inner]]
        is_folded = np.vecdot(far_vertices - corners[:, 0], self.frames[inner, 0]) < 0
        if is_folded.any():
            where = corners[is_folded][0].mean(axis=0).round(12).tolist()
            raise InputError(
                f"The mesh is folded: at {is_folded.sum()} facets, the first near {where}, both "
                "cells lie on the same side and overlap. Move the nodes there back between their "
                "neighbours, or mesh the domain again."
            )

    def _find_faces(self) -> None:
        """Join into a face the half-faces that have the same vertices, up to periodicity."""
        keys, self.vertex_class = self._identify_periodic_sides()
        first, group = distinct(keys.T)
        if np.bincount(group).max() > 2:
            raise InputError("Three or more cells share a facet. The mesh must be conforming.")
        self.cut_halves = self._halves_of_cuts(first, group)
        group[self.cut_halves[:, 1]] = len(first) + np.arange(len(self.cut_halves))
        first = np.concatenate([first, self.cut_halves[:, 1]])
        face = np.argsort(np.argsort(first))[group]  # Numbered in the order of the first halves.
        self.cell_faces = face.reshape(len(self.cells), -1)
        self.face_halves = np.full((len(first), 2), -1)
        self.face_halves[:, 0] = np.sort(first)
        second = np.setdiff1d(np.arange(len(face)), first)
        self.face_halves[face[second], 1] = second

    def _halves_of_cuts(self, first: Array, group: Array) -> Array:
        """``cut_halves``, from the facet of each half-face and the first half-face of each."""
        if not len(self.source.cuts):
            return np.zeros((0, 2), dtype=np.int64)
        keys = np.sort(self.vertex_of_source[self.source.cuts], axis=1)
        is_cut = np.isin(group, group[match_rows(self.half_face_vertices, keys)])
        is_cut[first] = False
        return np.column_stack([first[group[is_cut]], np.flatnonzero(is_cut)])

    def with_twins(self, half_faces: Array) -> Array:
        """Some half-faces, and those that lie opposite them in a cut, ascending."""
        is_met = np.isin(self.cut_halves, half_faces).any(axis=1)
        return np.union1d(half_faces, self.cut_halves[is_met])

    def source_facets(self, half_faces: Array) -> Array:
        """The vertices of some half-faces in the numbering of the source, (n, d)."""
        return np.argsort(self.vertex_of_source)[self.half_face_vertices[half_faces]]

    def _identify_periodic_sides(self) -> tuple[Array, Array]:
        """The vertices of each half-face, or those of its periodic original; and vertex classes."""
        keys = self.half_face_vertices.copy()
        vertex_class = np.arange(len(self.points))
        for axis in self.source.periodic:
            # The vertices of a box's two opposite sides are in the same order.
            original = np.arange(len(self.points))
            high = self.points[:, axis] == self.upper[axis]
            original[high] = np.flatnonzero(self.points[:, axis] == self.lower[axis])
            wraps = high[keys].all(axis=1)
            keys[wraps] = original[keys[wraps]]
            vertex_class = original[vertex_class]
        if len(self.source.links):
            images, originals = self._linked_facets()
            keys[match_rows(self.half_face_vertices, images)] = originals
            pairs = np.column_stack([images.ravel(), originals.ravel()])
            vertex_class = components(pairs, len(self.points))
        return keys, vertex_class

    def _linked_facets(self) -> tuple[Array, Array]:
        """The periodic facets and their originals. A shift keeps the order of the vertices."""
        links = self.vertex_of_source[self.source.links]
        links = np.take_along_axis(links, np.argsort(links[:, :1], axis=2), axis=2)
        if (np.diff(links[:, 1], axis=1) <= 0).any():
            raise InputError(
                "The periodic sides are not exact copies of each other. Save the mesh with all "
                "digits of its coordinates, or move it slightly."
            )
        return links[:, 0], links[:, 1]

    def _half_faces_of(self, name: Name, facets: Array) -> Array:
        """The half-faces of a side whose ``facets`` are given by the source's vertices."""
        keys = np.sort(self.vertex_of_source[facets], axis=1)
        half_faces = match_rows(self.half_face_vertices, keys)
        if (half_faces < 0).any():
            raise InputError(f"The side {name!r} holds a facet that belongs to no cell.")
        return self.with_twins(half_faces)

    def side(self, side: Side) -> Array:
        """The half-faces of a named side, or those at whose vertices a predicate holds.

        A predicate picks outer facets; inner ones only if it holds on none of those.
        """
        if callable(side):
            groups = map(np.flatnonzero, (self.is_outer, ~self.is_outer & self.is_first.ravel()))
            return facets_where(side, self.points, self.half_face_vertices, groups)
        if not isinstance(side, str | int | np.integer) or side not in self.sides:
            raise unknown("side", side, self.sides)
        return self.sides[side]

    def name_side(self, name: Name, half_faces: Array) -> None:
        """Add a side, which is then stored with the mesh."""
        self.sides[name] = half_faces
        self.source.sides[name] = self.source_facets(half_faces)

    @cached_property
    def wraps(self) -> Array:
        """Which faces join two periodic sides."""
        second = self.face_halves[:, 1]
        return (second >= 0) & (self.half_face_vertices[second] != self.face_vertices).any(axis=1)

    @cached_property
    def is_outer(self) -> Array:
        """Which half-faces have an outward direction: on the boundary, or on a periodic side."""
        return ((self.face_halves[:, 1] < 0) | self.wraps)[self.cell_faces.ravel()]

    @property
    def outer_sides(self) -> list[Name]:
        """The names of the sides that lie wholly on the boundary or on periodic sides."""
        return [name for name, half_faces in self.sides.items() if self.is_outer[half_faces].all()]

    @cached_property
    def half_face_vertices(self) -> Array:
        """Vertices of each half-face in ascending order, (half-faces, vertices of a face)."""
        local = self.cell_type.face_vertices
        return self.cells[:, local].reshape(-1, local.shape[1])

    @cached_property
    def face_vertices(self) -> Array:
        """Vertices of each face in ascending order, (faces, vertices of a face)."""
        return self.half_face_vertices[self.face_halves[:, 0]]

    @cached_property
    def corners(self) -> Array:
        """The coordinates of each cell's corners, (cells, d + 1, d)."""
        return self.points[self.cells[:, self.cell_type.corner_vertices]]

    @cached_property
    def face_corners(self) -> Array:
        """The coordinates of each face's corners, (faces, d, d)."""
        return self.points[self.face_vertices[:, self.cell_type.face_type.corner_vertices]]

    @cached_property
    def face_ranks(self) -> Array:
        """Each face's place in the order of its vertices, which a translation keeps."""
        return np.argsort(np.lexsort(self.face_vertices.T[::-1]))

    @cached_property
    def face_cells(self) -> Array:
        """Cells of each face, (faces, 2); the second is -1 on the boundary."""
        return self.face_halves // self.cell_type.sides

    @cached_property
    def volumes(self) -> Array:
        """Volume of each cell."""
        edges = self.corners[:, 1:] - self.corners[:, :1]
        return np.abs(np.linalg.det(edges)) * self.cell_type.volume

    @cached_property
    def stretch(self) -> Array:
        """Each cell's diameter over its least height; 1 for a cube and for its simplices."""
        vertices = self.points[self.cells]
        cell_type = self.cell_type
        diameters = np.linalg.norm(vertices[:, :, None] - vertices[:, None], axis=3).max(
            axis=(1, 2)
        )
        largest_faces = self.areas[self.cell_faces].max(axis=1) / cell_type.face_type.volume
        least_heights = self.volumes / cell_type.volume / largest_faces
        in_unit_cube = np.sqrt(2 * self.dim if isinstance(cell_type, Simplex) else self.dim)
        return diameters / least_heights / in_unit_cube

    @cached_property
    def typical_stretch(self) -> float:
        """The median of :attr:`stretch`, by volume."""
        return float(np.quantile(self.stretch, 0.5, weights=self.volumes, method="inverted_cdf"))

    @cached_property
    def _face_geometry(self) -> tuple[Array, Array]:
        """The frames and the areas of the faces.

        Gram-Schmidt on a face's edges, and then on an edge to the opposite vertex of its first
        cell, gives the tangents and then the inward normal.
        """
        corners = self.face_corners
        cells, sides = np.divmod(self.face_halves[:, 0], self.cell_type.sides)
        opposite = self.points[self.cells[cells, self.cell_type.opposite_vertices[sides]]]
        edges = np.concatenate([corners[:, 1:], opposite[:, None]], axis=1) - corners[:, :1]
        axes, triangle = np.linalg.qr(edges.mT)
        lengths = np.diagonal(triangle, axis1=1, axis2=2)
        frames = np.roll((axes * np.sign(lengths)[:, None]).mT, 1, axis=1)
        frames[:, 0] *= -1
        return frames, np.abs(lengths[:, :-1]).prod(axis=1) * self.cell_type.face_type.volume

    @property
    def frames(self) -> Array:
        """Each face's unit normal, out of its first cell, then its tangents: (faces, d, d)."""
        return self._face_geometry[0]

    @property
    def areas(self) -> Array:
        """Length or area of each face."""
        return self._face_geometry[1]

    @cached_property
    def is_first(self) -> Array:
        """Whether a cell is the first one of each of its faces, (cells, sides)."""
        half_faces = np.arange(self.cell_faces.size).reshape(self.cell_faces.shape)
        return self.face_halves[self.cell_faces, 0] == half_faces

    @cached_property
    def signed_areas(self) -> Array:
        """The faces' areas, negative where the normal points into the cell, (cells, sides)."""
        return np.where(self.is_first, 1, -1) * self.areas[self.cell_faces]

    @cached_property
    def outflow(self) -> Sparse:
        """The flux out of each cell for a unit normal velocity on each face, (cells, faces)."""
        starts = self.cell_type.sides * np.arange(len(self.cells) + 1)
        parts = (self.signed_areas.flatten(), self.cell_faces.flatten(), starts)
        outflow = Sparse(parts, shape=(len(self.cells), len(self.face_halves)))
        outflow.sum_duplicates()  # A periodic face may have the same cube on both sides.
        return outflow

    @cached_property
    def neighbours(self) -> Sparse:
        """Which cells share a vertex, (cells, cells)."""
        touching = incidence(self.vertex_class[self.cells], len(self.points))
        return Sparse(touching @ touching.T).astype(bool)

    @cached_property
    def clusters(self) -> Array:
        """The first cell of each cluster, and then the number of cells.

        A *cluster* is the cells that have the same lowest vertex: in a box, a square or a cube.
        """
        changes = np.flatnonzero(np.diff(self.cells[:, 0])) + 1
        return np.concatenate([[0], changes, [len(self.cells)]])

    @cached_property
    def cluster_cells(self) -> Sparse:
        """Which cells each cluster holds, (clusters, cells)."""
        count = len(self.cells)
        return Sparse((np.ones(count, dtype=bool), np.arange(count), self.clusters))

    def parts(self, open_faces: Array) -> Array:
        """Label the cells by the part that they belong to, when only ``open_faces`` connect."""
        links = incidence(self.face_cells[open_faces], len(self.cells))
        return connected_components(links.T @ links, directed=False)[1]
