"""Users' DOLFINx functions, on the grid's meshes or on any other. All sampling is collective."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import dolfinx

from ..mesh import polynomials
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array
from ..support.exceptions import InputError
from ..support.parallel import exchange, together, total
from .fine_mesh import lives_on_fine_mesh, sample_on_fine_mesh
from .sampling import FaceSites, Sites, real_array

# Two meshes of one curved domain differ by less than this share of a cell's diameter.
_OVERHANG = 0.05


def check_function(name: str, function: dolfinx.fem.Function, size: int) -> None:
    """Refuse a function that does not have ``size`` components at every point."""
    if function.function_space.ufl_element().is_quadrature:
        raise InputError(f"{name} has values only at quadrature points. Use a DG space instead.")
    found = math.prod(function.ufl_shape)
    if found != size:
        raise InputError(f"{name} is a Function with {found} components, but needs {size}.")


def coarse_degree(function: dolfinx.fem.Function, grid: TwoScaleMesh) -> int | None:
    """A function's degree on the coarse cells, if it lives on ``grid.coarse``."""
    on_coarse = grid.is_coarse(function.function_space.mesh)
    return int(function.ufl_element().embedded_superdegree) if on_coarse else None


def coarse_polynomials(
    name: str, function: dolfinx.fem.Function, grid: TwoScaleMesh, degree: int
) -> Array:
    """A function on ``grid.coarse`` in Bernstein's basis, (all cells, polynomials, components)."""
    function.x.scatter_forward()
    nodes, to_basis = polynomials.interpolation(grid.dim, degree)
    owned = grid.coarse.topology.index_map(grid.dim).size_local
    cells = grid.coarse_cell_map[0][:owned]
    size = int(np.prod(function.ufl_shape))
    corners = grid.tessellation.points[grid.tessellation.cells[cells]]
    points = (nodes @ corners).reshape(-1, grid.dim)
    points = np.pad(points, ((0, 0), (0, 3 - grid.dim))).astype(grid.coarse.geometry.x.dtype)
    values = function.eval(points, np.arange(owned, dtype=np.int32).repeat(len(nodes)))
    result = np.zeros((grid.num_coarse_cells, len(nodes), size))
    result[cells] = to_basis @ np.reshape(values, (owned, len(nodes), size))
    return real_array(name, total(grid.comm, result))


def sample_function(
    name: str, function: dolfinx.fem.Function, sites: Sites
) -> Callable[[slice], Array]:
    """A function at the sites of some owned cells, (cells, parts of a cell, points, components)."""
    grid = sites.grid
    size = int(np.prod(function.ufl_shape))
    degree = coarse_degree(function, grid)
    if degree is not None:
        coefficients = coarse_polynomials(name, function, grid, degree)[grid.cells]
        basis = polynomials.bernstein(sites.in_coarse_cell, degree)
        return lambda cells: (basis @ coefficients[cells]).reshape(-1, *sites.shape, size)

    if lives_on_fine_mesh(function, sites):
        return sample_on_fine_mesh(name, function, sites)
    values = _function_at(name, function, grid, sites.points(slice(None)).reshape(3, -1).T)
    with together(grid.comm):
        checked = real_array(name, values)
    by_cell = checked.reshape(grid.owned_cells, *sites.shape, size)
    return lambda cells: by_cell[cells]


def function_on_faces(name: str, function: dolfinx.fem.Function, sites: FaceSites) -> Array:
    """A function on the boundary, (sites, components)."""
    grid = sites.grid
    cells, barycentric, fine = sites.cells()
    degree = coarse_degree(function, grid)
    if degree is not None:
        coefficients = coarse_polynomials(name, function, grid, degree)[cells]
        return np.einsum("np,npc->nc", polynomials.bernstein(barycentric, degree), coefficients)
    here = (cells >= grid.cells.start) & (cells < grid.cells.stop)
    values = np.zeros((len(cells), math.prod(function.ufl_shape)))
    if grid.is_fine(function.function_space.mesh):
        function.x.scatter_forward()
        own = (cells[here] - grid.cells.start) * grid.fine_per_cell + fine[here]
        found = function.eval(sites.points[here], own.astype(np.int32))
    else:
        found = _function_at(name, function, grid, sites.points[here])
    values[here] = np.reshape(found, values[here].shape)
    return real_array(name, total(grid.comm, values))


def _function_at(
    name: str, function: dolfinx.fem.Function, grid: TwoScaleMesh, points: Array
) -> Array:
    """A function on any mesh at this rank's ``points`` (n, 3), as (n, components). Collective."""
    mesh = function.function_space.mesh
    size = int(np.prod(function.ufl_shape))
    function.x.scatter_forward()
    found, scale = _find_points(name, mesh, grid, points)

    # Each rank evaluates the points that lie in its cells, and returns them to those who asked.
    values = np.reshape(function.eval(found.dest_points / scale, found.dest_cells), (-1, size))
    parts = exchange(mesh.comm, [values[found.dest_owner == r] for r in range(mesh.comm.size)])
    result = np.empty((len(points), size))
    result[np.argsort(found.src_owner, kind="stable")] = np.concatenate(parts)
    return result


def _find_points(
    name: str, mesh: dolfinx.mesh.Mesh, grid: TwoScaleMesh, points: Array
) -> tuple[Any, float]:
    """DOLFINx's ownership data for points that a mesh must cover, and their scale. Collective.

    DOLFINx's collision test has an absolute tolerance, which fails on micrometre cells. So the
    mesh and the points are scaled to unit size meanwhile, by a power of two, which is undone
    exactly. The points in the result are still scaled.
    """
    extent = (grid.tessellation.upper - grid.tessellation.lower).max()
    scale = np.exp2(-np.round(np.log2(extent)))
    mesh.geometry.x[:] *= scale
    try:
        scaled = np.ascontiguousarray(scale * points, dtype=mesh.geometry.x.dtype)
        found = dolfinx.geometry.determine_point_ownership(mesh, scaled, 1e-9)
        is_covered = (found.src_owner >= 0).all() and _are_inside(mesh, found)
    finally:
        mesh.geometry.x[:] /= scale
    with together(grid.comm):
        if not is_covered:
            raise InputError(
                f"{name} is a Function on a mesh that does not cover the grid. Define it on a "
                "larger mesh, or give a callable that says what holds beyond it."
            )
    return found, scale


def _are_inside(mesh: dolfinx.mesh.Mesh, found: Any) -> bool:
    """Whether the points lie in the cells that were found for them.

    For a point outside the mesh, DOLFINx takes the nearest cell whose bounding box holds it.
    """
    if not len(found.dest_cells):
        return True
    dim = mesh.topology.dim
    cells = np.asarray(found.dest_cells, dtype=np.int32)
    squares = dolfinx.geometry.squared_distance(mesh, dim, cells, found.dest_points)
    return bool((np.sqrt(squares) <= _OVERHANG * mesh.h(dim, cells)).all())
