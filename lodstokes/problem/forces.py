"""Forces, as linear functions on the fine cells or, where that is exact, on the coarse cells.

Velocities are linear on a fine cell, so only a force's L² projection onto the linear functions
matters. It is computed exactly for forces up to degree 2.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

import basix
import dolfinx

from ..mesh import refinement
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array
from ..support.parallel import together, total
from .sampling import check_function, evaluate, quadrature, real_array, sample_function, values_at

_NAME = "force"


@dataclass(frozen=True, eq=False)
class CoarseForce:
    """A force that is linear on each coarse cell. Every rank holds all of it.

    ``values`` are those at the vertices, (vertices, d), or if the force may jump, at the corners
    of each cell, (cells, d + 1, d).
    """

    values: Array

    def at_corners(self, grid: TwoScaleMesh) -> Array:
        """The values at the corners of the owned cells, (cells, d + 1, d)."""
        if self.values.ndim == 2:
            return self.values[grid.mesh.cells[grid.cells]]
        return self.values[grid.cells]


def coarse_force(force: Any, grid: TwoScaleMesh) -> CoarseForce | None:
    """The force as a :class:`CoarseForce`, if it is constant or linear on ``grid.coarse``."""
    if isinstance(force, CoarseForce):
        return force
    if isinstance(force, dolfinx.fem.Function):
        check_function(_NAME, force, grid.dim)
        return _from_function(force, grid)
    if isinstance(force, dolfinx.fem.Constant):
        force = force.value
    if callable(force):
        return None
    given = np.zeros(grid.dim) if force is None else force
    value = evaluate(_NAME, given, np.zeros((3, 1)), grid.dim)[:, 0]
    return CoarseForce(np.broadcast_to(value, grid.mesh.points.shape))


@cache
def _linear_projection(dim: int, degree: int) -> tuple[Array, Array]:
    """Barycentric points, and the map from values there to the L² projection's corner values."""
    points, weights = quadrature(dim, degree)
    return points, np.linalg.solve(points.T * weights @ points, points.T * weights)


def projected_force(force: Any, grid: TwoScaleMesh, name: str = _NAME) -> CoarseForce:
    """Any force, projected onto the linear functions of each coarse cell. Collective."""
    exact = coarse_force(force, grid)
    if exact is not None:
        return exact
    barycentric, projection = _linear_projection(grid.dim, 5)
    corners = grid.mesh.points.T[:, grid.mesh.cells]
    points = np.zeros((3, grid.num_coarse_cells * len(barycentric)))
    points[: grid.dim] = (corners @ barycentric.T).reshape(grid.dim, -1)
    values = values_at(name, force, grid, points.T, grid.dim).T.reshape(-1, len(barycentric))
    return CoarseForce(np.moveaxis((values @ projection.T).reshape(corners.shape), 0, -1).copy())


def _from_function(function: dolfinx.fem.Function, grid: TwoScaleMesh) -> CoarseForce | None:
    space, dim = function.function_space, grid.dim
    element = space.ufl_element()
    if not (
        space.mesh is grid.coarse
        and space.dofmap.bs == dim
        and element.element_family == basix.ElementFamily.P
        and element.degree <= 1
    ):
        return None
    cells, vertices = grid.coarse_cell_map
    nodal = function.x.array.reshape(-1, dim)
    if element.discontinuous:
        owned = space.mesh.topology.index_map(dim).size_local
        corners = np.eye(dim + 1)[:, 1:]
        table = element.basix_element.tabulate(0, np.ascontiguousarray(corners))[0, :, :, 0]
        local = table @ nodal[space.dofmap.list[:owned]]
        order = np.argsort(vertices[:owned], axis=1)[:, :, None]
        values = np.zeros((grid.num_coarse_cells, dim + 1, dim))
        values[cells[:owned]] = np.take_along_axis(local, order, axis=1)
    else:
        vertex = np.empty(len(nodal), dtype=np.int64)
        vertex[space.dofmap.list] = vertices
        owned = space.dofmap.index_map.size_local
        values = np.zeros(grid.mesh.points.shape)
        values[vertex[:owned]] = nodal[:owned]
    return CoarseForce(real_array(_NAME, total(grid.comm, values)))


def fine_force(force: Any, grid: TwoScaleMesh, name: str = _NAME) -> Callable[[slice], Array]:
    """A function that gives the projected force on some owned cells. Collective.

    Its values are those at the midpoints of the fine faces, (cells, fine cells, (d + 1)·d).
    """
    dim = grid.dim
    shape = (-1, grid.fine_per_cell, (dim + 1) * dim)
    coarse = coarse_force(force, grid)
    if coarse is not None:
        cells = refinement.fine_cells(dim, grid.refinements)
        midpoints = (cells.sum(axis=1, keepdims=True) - cells) / (dim * 2**grid.refinements)
        corners = coarse.at_corners(grid)
        return lambda part: (midpoints.reshape(-1, dim + 1) @ corners[part]).reshape(shape)

    points, projection = _linear_projection(dim, 3)
    projection = np.kron((1 - np.eye(dim + 1)) / dim @ projection, np.eye(dim)).T
    if isinstance(force, dolfinx.fem.Function):
        samples = sample_function(name, force, grid, points)
        return lambda part: (samples[part].reshape(-1, len(projection)) @ projection).reshape(shape)

    def project(part: slice) -> Array:
        values = evaluate(name, force, grid.fine_points(points, part).reshape(3, -1), dim)
        return (values.T.reshape(-1, len(projection)) @ projection).reshape(shape)

    return project


def check_force(force: Any, grid: TwoScaleMesh) -> None:
    """Refuse a malformed force before the expensive work, by trying it on one cell. Collective."""
    if isinstance(force, dolfinx.fem.Function):
        check_function(_NAME, force, grid.dim)
        return
    project = fine_force(force, grid)
    with together(grid.comm):
        if grid.owned_cells:
            project(slice(0, 1))
