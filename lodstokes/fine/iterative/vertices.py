"""The first coarse level of the velocity's multigrid: linear fields, given at the vertices.

Both elements hold the continuous linear fields, which have a twelfth to a twenty-fourth of their
unknowns in 3D, and smoothing takes care of the rest. At a high contrast that is not enough: two
stiff cells that share only a vertex or an edge move freely against each other, and a common value
would weld them. So a vertex is split into *nodes*, one for each set of cells of like stiffness that
hang together by faces. Ranks do not share nodes either, which only makes the level richer.
"""

import numpy as np

from petsc4py import PETSc

from ...linalg.multigrid import Coarsening
from ...mesh.refinement import face_corners
from ...problem.motions import free_motions
from ...support.arrays import Array, connected
from .system import FineSystem

_ALIKE = 30.0  # The largest ratio of stiffness within a node.
_DRAG_AS_VISCOSITY = 0.1  # A drag σ is as stiff as the viscosity 0.1·σ·h², for cells of size h.


def on_vertices(system: FineSystem) -> Coarsening:
    """The level of the nodes, for one of the equal diagonal blocks of A. Collective."""
    nodes = _nodes(system)
    count, dim = int(nodes.max(initial=-1)) + 1, system.grid.dim
    components = dim // system.unknowns.copies
    first = system.comm.exscan(count) or 0

    # Row by row: a face's unknown depends on each component at each of the face's corners.
    values = _weights(system, components)
    columns = components * (first + nodes[:, None, :, None]) + np.arange(components)
    columns = np.broadcast_to(columns.astype(PETSc.IntType), values.shape)
    interpolation = PETSc.Mat().create(system.comm)
    sizes = system.viscous.sizes[0], (components * count, None)
    interpolation.setSizes(sizes, (system.unknowns.per_copy, components))
    interpolation.setType("aij")
    starts = np.arange(0, values.size + 1, dim * components, dtype=PETSc.IntType)
    interpolation.setPreallocationNNZ((dim * components, 0))
    interpolation.setValuesCSR(starts, columns.ravel(), values.ravel(), addv=True)
    interpolation.assemble()
    if components == 1:  # A scalar matrix has only the constants in its near null space.
        return Coarsening(interpolation)
    return Coarsening(interpolation, motions=_motions(system, nodes, count))


def _nodes(system: FineSystem) -> Array:
    """The node at each corner of each owned face, (faces, d), numbered from 0.

    Take a graph of all faces' corners and all cells' corners. Where a face follows a cell, their
    corners at the same vertex are joined. The nodes are the connected components.
    """
    dim, faces = system.grid.dim, system.faces
    of_cells = faces.of_cells.reshape(-1, dim + 1)
    corners = dim * len(faces.global_numbers)  # The cells' corners are numbered after the faces'.
    cells, sides = (index.astype(np.int32) for index in np.nonzero(_follows(system)))
    of_face = dim * of_cells[cells, sides, None] + np.arange(dim, dtype=np.int32)
    of_cell = corners + (dim + 1) * cells[:, None] + face_corners(dim).astype(np.int32)[sides]
    labels = connected(of_face, of_cell, corners + of_cells.size)[: dim * faces.owned]
    is_used = np.bincount(labels) > 0
    return (np.cumsum(is_used) - 1)[labels].reshape(-1, dim)


def _follows(system: FineSystem) -> Array:
    """Whether each face of each fine cell follows that cell, (all fine cells, d + 1).

    A face *follows* the stiffer of its cells, and the other one too if that is nearly as stiff.
    """
    problem, dim, faces = system.problem, system.grid.dim, system.faces
    of_cells = faces.of_cells.reshape(-1, dim + 1)
    drag = problem.mean_drag.ravel() * system.volumes ** (2 / dim)
    stiffness = problem.viscosity.ravel() + _DRAG_AS_VISCOSITY * drag
    of_faces = np.zeros(len(faces.global_numbers))
    np.maximum.at(of_faces, of_cells, stiffness[:, None])
    return of_faces[of_cells] <= _ALIKE * stiffness[:, None]


def _weights(system: FineSystem, components: int) -> Array:
    """The unknowns of each face for a unit value at a corner, (faces, unknowns, d, components)."""
    dim, element = system.grid.dim, system.element
    if components == 1:  # The mean over a face is the mean of the values at its corners.
        is_free = system.is_free()[:, :1, None, None]
        return np.repeat(is_free / dim, dim, axis=2)

    # Each face takes the unknowns of the hat functions of its first cell, at its own corners.
    result = np.empty((system.faces.owned, element.per_face, dim, dim))
    for cells in system.chunks:
        is_first = system.is_first(cells)
        owned = system.faces.of_cells[cells][is_first]
        shape = is_first.shape
        by_vertex = np.empty((*shape, element.per_face, dim + 1, dim))
        for vertex, axis in np.ndindex(dim + 1, dim):
            # A vertex's hat function is 1/d at the midpoints of the faces that touch it.
            field = np.zeros((*shape[:2], element.per_cell))
            field[..., axis : element.linear : dim] = (np.arange(dim + 1) != vertex) / dim
            unknowns = system.unknowns.of_velocity(cells, field)
            by_vertex[..., vertex, axis] = unknowns.reshape(*shape, -1)
        corners = face_corners(dim)[np.nonzero(is_first)[2], None, :, None]
        result[owned] = np.take_along_axis(by_vertex[is_first], corners, axis=2)
    return result * system.is_free()[:, :, None, None]


def _motions(system: FineSystem, nodes: Array, count: int) -> list[Array]:
    """The flows without viscous energy, as vectors on the nodes."""
    grid, dim = system.grid, system.grid.dim
    points = np.zeros((count, dim))
    for cells in system.chunks:
        vertices = np.moveaxis(grid.fine_points(np.eye(dim + 1), cells)[:dim], 0, -1)
        is_first = system.is_first(cells)
        owned = system.faces.of_cells[cells][is_first]
        points[nodes[owned]] = vertices[:, :, face_corners(dim)][is_first]
    centre = (grid.triangulation.lower + grid.triangulation.upper) / 2
    scaled = (points - centre) / (grid.triangulation.upper - centre).max()
    motions = free_motions(scaled, system.problem.stress == "symmetric")
    return list(motions.reshape(count * dim, motions.shape[2]).T)
