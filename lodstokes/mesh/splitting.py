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
    """A kind of element in VTK's order of the corners. All ``faces`` run the same way round."""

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


def split(shape: str, elements: Array, ranks: Array, points: Array) -> Array:
    """The simplices of some elements (n, corners). The lowest vertex is that of the least rank."""
    if shape == "quad":
        is_flat = points.shape[1] == 2
        starts = _plane_diagonals(elements, ranks, points) if is_flat else ranks[elements].argmin(1)
        return _proper(np.concatenate(_halves(elements, starts)))
    return _cones(SHAPES[shape], elements, ranks, points) if SHAPES[shape].faces else elements


def _halves(quads: Array, starts: Array) -> list[Array]:
    """The two triangles on either side of the diagonal from the corner ``starts``."""
    turned = np.take_along_axis(quads, (starts[:, None] + np.arange(4)) % 4, axis=1)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _proper(simplices: Array) -> Array:
    """Without those that repeat a vertex, as in a brick that stands for a prism."""
    return simplices[np.diff(np.sort(simplices, axis=1), axis=1).all(axis=1)]


def _signed_volumes(simplices: Array, points: Array) -> Array:
    return np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]])


def _plane_diagonals(quads: Array, ranks: Array, points: Array) -> Array:
    """In the plane either diagonal suits the neighbours, so avoid one that leaves the cell."""
    starts = ranks[quads].argmin(axis=1)

    def leaves() -> Array:
        first, second = (_signed_volumes(half, points) for half in _halves(quads, starts))
        return first * second <= 1e-9 * (first + second) ** 2

    starts = starts + leaves()
    _refuse(quads[leaves() & np.diff(np.sort(quads), axis=1).all(axis=1)], points)
    return starts


def _cones(shape: Shape, cells: Array, ranks: Array, points: Array) -> Array:
    tips = np.take_along_axis(cells, ranks[cells].argmin(axis=1)[:, None], axis=1)
    triangles = []
    for face in shape.faces:
        corners = cells[:, face]
        triangles += (
            _halves(corners, ranks[corners].argmin(axis=1)) if len(face) == 4 else [corners]
        )
    cones = np.stack([np.hstack([tips, triangle]) for triangle in triangles], axis=1)

    # A cone over a face that holds the tip repeats a vertex. The others must all turn one way.
    is_proper = np.diff(np.sort(cones, axis=2), axis=2).all(axis=2)
    volumes = _signed_volumes(cones.reshape(-1, 4), points).reshape(is_proper.shape) * is_proper
    _refuse(cells[(is_proper & (volumes * volumes.sum(axis=1)[:, None] <= 0)).any(axis=1)], points)
    return cones[is_proper]


def _refuse(twisted: Array, points: Array) -> None:
    if len(twisted):
        raise InputError(
            f"The cell near {points[twisted[0]].mean(axis=0)} is too twisted to be cut into "
            "simplices. Smooth the mesh, or mesh with triangles or tetrahedra."
        )
