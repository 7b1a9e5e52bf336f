"""Forces, as polynomials on the fine cells or, where that is exact, on the coarse cells.

A force acts through its L² projection onto the element's force space, on each fine simplex. A
cube takes the forces of all its pieces, one after the other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

import basix
import dolfinx

from ..elements.element import Element
from ..mesh import polynomials
from ..mesh.cell_mesh import CellMesh
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array, weighted_sum
from ..support.parallel import everywhere, together, total
from .fields import is_uniform, polynomial_degree, sample, sampler, uniform_value
from .functions import check_function, coarse_degree, coarse_polynomials
from .sampling import Sites, real_array

_NAME = "force"
MOST_DEGREE = 3  # The highest degree at which a force is kept as polynomials on the coarse cells.

# Gives a force on some owned cells, in the force space: (cells, fine cells, functions·d).
FineForce = Callable[[slice], Array]


@dataclass(frozen=True, eq=False)
class CoarseForce:
    """A force that is a polynomial on each coarse simplex. Every rank holds all of it.

    ``values`` are its coefficients in Bernstein's basis, (cells, polynomials, d). A continuous
    linear force has only those at the vertices, (vertices, d).
    """

    values: Array
    degree: int = 1

    @property
    def at_vertices(self) -> bool:
        """Whether the values are those at the vertices."""
        return self.values.ndim == 2

    def on_simplices(self, mesh: CellMesh, degree: int) -> Array:
        """The coefficients on the owned simplices for a degree, (simplices, polynomials, d)."""
        grid = mesh.simplices
        if self.at_vertices:
            own = self.values[grid.tessellation.cells[grid.cells]]
        else:
            own = self.values[grid.cells]
        if degree == self.degree:
            return own
        return polynomials.elevation(grid.dim, self.degree, degree) @ own

    def columns(self, mesh: CellMesh, degree: int) -> Array:
        """The force's coefficients as a row for each owned cell, (cells,
        :func:`forces_per_cell`).
        """
        shape = mesh.owned_cells, forces_per_cell(mesh, degree)
        return self.on_simplices(mesh, degree).reshape(shape)


def forces_per_cell(mesh: CellMesh, degree: int) -> int:
    """The number of polynomials up to a degree on all pieces of a cell, in all directions."""
    return mesh.pieces * polynomials.count(mesh.dim, degree) * mesh.dim


def combined_force(
    mesh: CellMesh, weights: Sequence[float], forces: Sequence[CoarseForce]
) -> CoarseForce:
    """A linear combination of forces. Collective."""
    degree = max(force.degree for force in forces)
    on_cells = weighted_sum(weights, (force.on_simplices(mesh, degree) for force in forces))
    return CoarseForce(everywhere(mesh.comm, on_cells), degree)


def coarse_force(force: Any, grid: TwoScaleMesh, most: int = 1) -> CoarseForce | None:
    """The force as a :class:`CoarseForce`, if it is known to have a degree up to ``most``."""
    if isinstance(force, CoarseForce):
        return force if force.degree <= most else None
    if isinstance(force, dolfinx.fem.Function):
        check_function(_NAME, force, grid.dim)
        degree = coarse_degree(force, grid)
        if degree is None or degree > most:
            return None
        return _from_function(force, grid, degree)
    if is_uniform(force):
        given = np.zeros(grid.dim) if force is None else force
        value = uniform_value(_NAME, given, grid.dim)
        return CoarseForce(np.broadcast_to(value, grid.tessellation.points.shape))
    degree = polynomial_degree(force, grid)
    if degree is None or degree > most:
        return None
    nodes, to_basis = polynomials.interpolation(grid.dim, degree)
    values = sample(_NAME, force, Sites(grid, nodes, 0), grid.dim)[:, 0]
    return CoarseForce(everywhere(grid.comm, to_basis @ values), degree)


def _from_function(function: dolfinx.fem.Function, grid: TwoScaleMesh, degree: int) -> CoarseForce:
    """A function of a given degree on ``grid.coarse``, as a force. Collective."""
    space = function.function_space
    element = space.ufl_element()
    is_lagrange = space.dofmap.bs == grid.dim and element.element_family == basix.ElementFamily.P
    if is_lagrange and degree == 1 and not element.discontinuous:
        return CoarseForce(real_array(_NAME, _vertex_values(function, grid)))
    return CoarseForce(coarse_polynomials(_NAME, function, grid, degree), degree)


def _vertex_values(function: dolfinx.fem.Function, grid: TwoScaleMesh) -> Array:
    """A continuous linear vector function at all coarse vertices, (vertices, d). Collective."""
    dofmap = function.function_space.dofmap
    dim = grid.dim
    node_of_vertex = np.full(len(grid.tessellation.points), -1)
    node_of_vertex[grid.coarse_cell_map[1]] = dofmap.list
    nodal_values = function.x.array.reshape(-1, dim)
    if grid.comm.size == 1:
        return nodal_values[node_of_vertex]
    is_owned = (node_of_vertex >= 0) & (node_of_vertex < dofmap.index_map.size_local)
    values = np.zeros(grid.tessellation.points.shape)
    values[is_owned] = nodal_values[node_of_vertex[is_owned]]
    return total(grid.comm, values)


@cache
def _projection(element: Element) -> tuple[Array, Array]:
    """Barycentric points, and the map from values there to the force space."""
    degree, points, weights = element.force_space()
    return points, polynomials.projection(polynomials.bernstein(points, degree), weights)


@cache
def polynomial_forces(element: Element, degree: int) -> Array:
    """The Bernstein polynomials on each piece of a fine cell, in each direction, as forces in the
    columns."""
    points, projection = _projection(element)
    on_piece = np.kron(projection @ polynomials.bernstein(points, degree), np.eye(element.dim))
    return np.kron(np.eye(len(element.cell_type.pieces)), on_piece)


def constant_forces(element: Element) -> Array:
    """The unit vectors, as forces in the columns."""
    return polynomial_forces(element, 0) @ np.tile(
        np.eye(element.dim), (len(element.cell_type.pieces), 1)
    )


def force_on_simplices(force: Any, grid: TwoScaleMesh, element: Element, name: str) -> FineForce:
    """Prepare to project a force on the fine simplices. Collective."""
    points, projection = _projection(element)
    sites = Sites(grid, points, grid.refinements)
    shape = (-1, grid.fine_per_cell, len(projection) * grid.dim)
    coarse = force if isinstance(force, CoarseForce) else coarse_force(force, grid, MOST_DEGREE)
    if coarse is not None:  # Project the coarse basis once, which serves every cell.
        basis = polynomials.bernstein(sites.in_coarse_cell, coarse.degree)
        projected = (projection @ basis.reshape(*sites.shape, -1)).reshape(-1, basis.shape[1])
        coefficients = coarse.on_simplices(grid, coarse.degree)
        return lambda cells: (projected @ coefficients[cells]).reshape(shape)

    values_on = sampler(name, force, sites, grid.dim)
    of_vectors = np.kron(projection, np.eye(grid.dim)).T
    return lambda cells: (values_on(cells).reshape(-1, len(of_vectors)) @ of_vectors).reshape(shape)


def check_force(force: Any, grid: TwoScaleMesh) -> None:
    """Refuse a malformed force before the expensive work, by trying it on one cell. Collective."""
    if isinstance(force, dolfinx.fem.Function):
        check_function(_NAME, force, grid.dim)
    elif coarse_force(force, grid) is None:
        values_on = sampler(_NAME, force, Sites.midpoints(grid), grid.dim)
        with together(grid.comm):
            if grid.owned_cells:
                values_on(slice(0, 1))
