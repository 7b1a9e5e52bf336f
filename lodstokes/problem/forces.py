"""Forces, as polynomials on the fine cells or, where that is exact, on the coarse cells.

A force acts through its L² projection onto the element's force space, on each fine cell.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

import basix
import dolfinx

from ..elements.simplex import Element
from ..mesh import polynomials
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
    """A force that is a polynomial on each coarse cell. Every rank holds all of it.

    ``values`` are its coefficients in Bernstein's basis, (cells, polynomials, d). A continuous
    linear force has only those at the vertices, (vertices, d).
    """

    values: Array
    degree: int = 1

    @property
    def at_vertices(self) -> bool:
        """Whether the values are those at the vertices."""
        return self.values.ndim == 2

    def on_cells(self, grid: TwoScaleMesh, degree: int) -> Array:
        """The coefficients on the owned cells in the basis of a degree, (cells, polynomials, d)."""
        if self.at_vertices:
            own = self.values[grid.tessellation.cells[grid.cells]]
        else:
            own = self.values[grid.cells]
        if degree == self.degree:
            return own
        return polynomials.elevation(grid.dim, self.degree, degree) @ own

    def columns(self, grid: TwoScaleMesh, degree: int) -> Array:
        """The coefficients of :meth:`on_cells`, flattened to (cells, polynomials·d)."""
        size = polynomials.count(grid.dim, degree) * grid.dim
        return self.on_cells(grid, degree).reshape(grid.owned_cells, size)


def combined_force(
    grid: TwoScaleMesh, weights: Sequence[float], forces: Sequence[CoarseForce]
) -> CoarseForce:
    """A linear combination of forces. Collective."""
    degree = max(force.degree for force in forces)
    on_cells = weighted_sum(weights, (force.on_cells(grid, degree) for force in forces))
    return CoarseForce(everywhere(grid.comm, on_cells), degree)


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
    dofmap, dim = function.function_space.dofmap, grid.dim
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
    space, points, weights = element.force_space()
    values = polynomials.tabulate(space.basix_element, points)[:, :, 0]
    return points, polynomials.projection(values, weights)


@cache
def polynomial_forces(element: Element, degree: int) -> Array:
    """The Bernstein polynomials of a fine cell, in each direction, as forces in the columns."""
    points, projection = _projection(element)
    return np.kron(projection @ polynomials.bernstein(points, degree), np.eye(element.dim))


def fine_force(force: Any, grid: TwoScaleMesh, element: Element, name: str = _NAME) -> FineForce:
    """Prepare to project a force on the fine cells. Collective."""
    points, projection = _projection(element)
    sites = Sites(grid, points, grid.refinements)
    shape = (-1, grid.fine_per_cell, len(projection) * grid.dim)
    coarse = force if isinstance(force, CoarseForce) else coarse_force(force, grid, MOST_DEGREE)
    if coarse is not None:  # Project the coarse basis once, which serves every cell.
        basis = polynomials.bernstein(sites.in_coarse_cell, coarse.degree)
        projected = (projection @ basis.reshape(*sites.shape, -1)).reshape(-1, basis.shape[1])
        coefficients = coarse.on_cells(grid, coarse.degree)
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
