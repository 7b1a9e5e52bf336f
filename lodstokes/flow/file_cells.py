"""The fine simplices with a flow's values, as result files hold them. Nothing here communicates.

Each cell gets points of its own: its corners, and for a quadratic velocity also the midpoints of
its edges. Interpolation between these gives the velocity's polynomial part exactly.
"""

from collections.abc import Iterable

import numpy as np

from ..mesh import polynomials
from ..support.arrays import Array
from .derived import TENSORS
from .fields import Cells, Fields, velocity_at_nodes

# meshio's names by dimension and degree, and the edges in the order in which VTK lists midpoints.
_SHAPES = {(2, 1): "triangle", (2, 2): "triangle6", (3, 1): "tetra", (3, 2): "tetra10"}
_EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]


def simplex_cells(fields: Fields, tensors: Iterable[str] = ()) -> Cells:
    """This rank's fine cells with the flow, its coefficients and some of the ``TENSORS``.

    The pressure and the tensors have their means on the cells. Where they are linear on a cell,
    they also have values at its points.
    """
    problem = fields.problem
    dim = fields.problem.grid.dim
    degree = problem.layout.element.degree
    corners = np.moveaxis(problem.grid.fine_points(np.eye(dim + 1), slice(None)), 0, -1)
    edges = corners[:, :, 1:, :dim] - corners[:, :, :1, :dim]
    is_mirrored = np.linalg.det(edges).ravel() < 0

    # VTK's filters expect a positive orientation. So in mirrored cells two corners change places.
    points = np.eye(dim + 1)
    if degree == 2:
        points = np.vstack([points, points[_EDGES[: dim * (dim + 1) // 2]].mean(axis=1)])
    mirrored_points = points[:, [1, 0, *range(2, dim + 1)]]

    def at_points(at_nodes: Array, of_degree: int) -> Array:
        """From values (cells, fine cells, nodes, k) to (all fine cells, points, k)."""
        at_nodes = at_nodes.reshape(len(is_mirrored), *at_nodes.shape[2:])
        values = polynomials.lagrange(points, of_degree) @ at_nodes
        values[is_mirrored] = (
            polynomials.lagrange(mirrored_points, of_degree) @ at_nodes[is_mirrored]
        )
        return values

    velocity = velocity_at_nodes(problem, slice(None), fields.velocity)
    pressure = fields.pressure_at_nodes()
    of_points = {"velocity": at_points(_in_three_dimensions(velocity), degree)}
    of_cells: dict[str, Array] = {
        "pressure": pressure.mean(axis=2).ravel(),
        "viscosity": problem.mesh.by_simplex(problem.viscosity[:, :, None]).ravel(),
        "drag": problem.mesh.by_simplex(problem.mean_drag[:, :, None]).ravel(),
    }
    if degree == 2:
        of_points["pressure"] = at_points(pressure[..., None], 1)[..., 0]
    for name in tensors:
        tensor = _in_three_dimensions(_in_three_dimensions(TENSORS[name](fields)).mT).mT
        by_rows = tensor.reshape(*tensor.shape[:3], 9)
        of_cells[name] = by_rows.mean(axis=2).reshape(-1, 9)
        if degree == 2:
            of_points[name] = at_points(by_rows, 1)
    return Cells(_SHAPES[dim, degree], at_points(corners, 1), of_points, of_cells)


def _in_three_dimensions(vectors: Array) -> Array:
    """Pad the last axis with zeros."""
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])
