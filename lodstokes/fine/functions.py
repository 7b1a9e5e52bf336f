"""Flows as DOLFINx functions, and their values at points. All functions are collective."""

from typing import Any

import numpy as np

import dolfinx

from ..mesh import refinement
from ..mesh.locate import locate
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array
from ..support.communicators import require_communicators
from ..support.parallel import total
from ..support.progress import one_thread
from .direct.traces import TraceSystem
from .flow import Flow


def _new_function(
    grid: TwoScaleMesh, level: str, element: tuple[Any, ...], name: str
) -> dolfinx.fem.Function:
    require_communicators(grid.comm)  # On several ranks, each function takes some.
    return dolfinx.fem.Function(grid.function_space(level, element), name=name)


def _fine_function(
    grid: TwoScaleMesh, element: tuple[Any, ...], name: str, values: Array
) -> dolfinx.fem.Function:
    function = _new_function(grid, "fine", element, name)
    space = function.function_space
    dofs = space.dofmap.list[: grid.owned_cells * grid.fine_per_cell]
    blocks = function.x.array.reshape(-1, space.dofmap.bs)
    for component, column in enumerate(values.reshape(-1, space.dofmap.bs).T):
        blocks[:, component][dofs.ravel()] = column
    function.x.scatter_forward()
    return function


def _velocity_element(system: TraceSystem) -> tuple[Any, ...]:
    return *system.layout.element.plotted, (system.grid.dim,)


def velocity_space(system: TraceSystem) -> dolfinx.fem.FunctionSpace:
    """The space on the fine mesh that holds a velocity's linear part."""
    return system.grid.function_space("fine", _velocity_element(system))


def at_nodes(system: TraceSystem, velocity: Array) -> Array:
    """From the local basis (..., n) to the values at that space's nodes, (..., (d + 1)·d)."""
    dim, nodes = system.grid.dim, velocity_space(system).element.interpolation_points
    weights = np.rint(1 - dim * np.column_stack([1 - nodes.sum(axis=1), nodes]))
    if np.array_equal(weights, np.eye(dim + 1)):
        return velocity[..., : (dim + 1) * dim]
    return velocity[..., : (dim + 1) * dim] @ np.kron(weights, np.eye(dim)).T


@one_thread()
def velocity_function(flow: Flow) -> dolfinx.fem.Function:
    """The velocity's linear part on the fine mesh."""
    system, values = flow.system, at_nodes(flow.system, flow.fields.velocity)
    return _fine_function(system.grid, _velocity_element(system), "velocity", values)


def pressure_function(flow: Flow) -> dolfinx.fem.Function:
    """The post-processed pressure, constant on each fine cell."""
    return _fine_function(flow.system.grid, ("DG", 0), "pressure", flow.fields.pressure)


def coarse_pressure_function(flow: Flow) -> dolfinx.fem.Function:
    """The pressure that is constant on each coarse cell."""
    grid = flow.system.grid
    function = _new_function(grid, "coarse", ("DG", 0), "coarse_pressure")
    space = function.function_space
    function.x.array[space.dofmap.list[:, 0]] = flow.coarse_pressure[grid.coarse_cell_map[0]]
    return function


@one_thread()
def sample(flow: Flow, points: Array) -> tuple[Array, Array]:
    """The velocity's linear part (n, d), and pressure, viscosity and drag (n, 3), at points (n, d).

    All ranks pass the same points and get all values; they are NaN outside the domain.
    """
    problem, fields = flow.system.problem, flow.fields
    grid, dim = problem.grid, problem.grid.dim
    cells, barycentric = locate(grid, points)
    here = np.flatnonzero((cells >= grid.cells.start) & (cells < grid.cells.stop))
    fine, local = refinement.descend(barycentric[here], grid.refinements)
    place = (cells[here] - grid.cells.start, fine)
    values = np.zeros((len(points), dim + 3))
    at_faces = fields.at_midpoints(dim)[place]
    values[here, :dim] = np.einsum("nf,nfd->nd", 1 - dim * local, at_faces)
    for column, scalar in enumerate((fields.pressure, problem.viscosity, problem.mean_drag), dim):
        values[here, column] = scalar[place]
    values = total(grid.comm, values)
    values[cells < 0] = np.nan
    return values[:, :dim], values[:, dim:]
