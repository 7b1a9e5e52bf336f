"""Cutting quadrilaterals, hexahedra, prisms and pyramids into simplices, so that neighbours match.

Each cell is cut into cones from its lowest vertex, and each quadrilateral face along the diagonal
from its own lowest vertex. Both cells of a face see the same lowest vertex, and so cut it alike
(Dompierre, Labbé, Vallet and Camarero 1999). A brick becomes the six tetrahedra of ``box``.
"""

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array
from ..support.exceptions import InputError


@dataclass(frozen=True)
class Shape:
    """A cell's shape, with its corners in VTK's order. All ``faces`` run the same way round."""

    dim: int
    corners: int
    faces: tuple[tuple[int, ...], ...] = ()


SHAPES = {
    "vertex": Shape(0, 1),
    "line": Shape(1, 2),
    "triangle": Shape(2, 3),
    "quad": Shape(2, 4),
    "tetra": Shape(3, 4),
    "pyramid": Shape(3, 5, ((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4))),
    "wedge": Shape(3, 6, ((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5))),
    "hexahedron": Shape(
        3, 8, ((0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7))
    ),
}


def split(shape: str, elements: Array, order: Array, points: Array) -> Array:
    """The simplices into which cells (n, corners) of one shape are cut.

    ``order`` gives each point's position in the order that decides which vertex is the lowest.
    """
    if shape == "quad":
        if points.shape[1] == 2:
            starts = _plane_diagonals(elements, order, points)
        else:
            starts = order[elements].argmin(axis=1)
        triangles = np.concatenate(_halves(elements, starts))
        return triangles[_is_proper(triangles)]
    if SHAPES[shape].faces:
        return _cones(SHAPES[shape], elements, order, points)
    return elements


def _halves(quads: Array, starts: Array) -> list[Array]:
    """The two triangles on either side of the diagonal from the corner ``starts``."""
    turned = np.take_along_axis(quads, (starts[:, None] + np.arange(4)) % 4, axis=1)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _is_proper(cells: Array) -> Array:
    """Which cells (..., corners) repeat no vertex. A brick that stands for a prism does."""
    return np.diff(np.sort(cells, axis=-1), axis=-1).all(axis=-1)


def _signed_volumes(simplices: Array, points: Array) -> Array:
    return np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]])


def _plane_diagonals(quads: Array, order: Array, points: Array) -> Array:
    """The corner from which each quadrilateral in the plane is cut.

    There either diagonal suits the neighbours, so one that leaves the cell is avoided.
    """

    def leaves_cell(starts: Array) -> Array:
        first, second = (_signed_volumes(half, points) for half in _halves(quads, starts))
        return first * second <= 1e-9 * (first + second) ** 2

    lowest = order[quads].argmin(axis=1)
    starts = np.where(leaves_cell(lowest), lowest + 1, lowest)
    _refuse(quads[leaves_cell(starts) & _is_proper(quads)], points)
    return starts


def _cones(shape: Shape, cells: Array, order: Array, points: Array) -> Array:
    """The tetrahedra between each cell's lowest vertex and the triangles of its faces."""
    tips = np.take_along_axis(cells, order[cells].argmin(axis=1)[:, None], axis=1)
    triangles = []
    for face in shape.faces:
        corners = cells[:, face]
        if len(face) == 4:
            triangles += _halves(corners, order[corners].argmin(axis=1))
        else:
            triangles.append(corners)
    cones = np.stack([np.hstack([tips, triangle]) for triangle in triangles], axis=1)

    # A cone over a face that holds the tip repeats a vertex. The others must all turn one way.
    is_proper = _is_proper(cones)
    volumes = _signed_volumes(cones.reshape(-1, 4), points).reshape(is_proper.shape) * is_proper
    _refuse(cells[(is_proper & (volumes * volumes.sum(axis=1)[:, None] <= 0)).any(axis=1)], points)
    return cones[is_proper]


def _refuse(twisted: Array, points: Array) -> None:
    if len(twisted):
        raise InputError(
            f"The cell near {points[twisted[0]].mean(axis=0)} is too twisted to be cut into "
            "simplices. Smooth the mesh, or mesh with triangles or tetrahedra."
        )
