"""Flows as DOLFINx functions. All functions here are collective."""

from typing import Any

import numpy as np

import dolfinx

from ..mesh.two_scale import TwoScaleMesh
from ..problem.stokes import StokesProblem
from ..support.arrays import Array
from ..support.communicators import require_communicators
from ..support.progress import one_thread
from .derived import TENSORS
from .fields import Fields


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


def _velocity_element(problem: StokesProblem) -> tuple[Any, ...]:
    return *problem.layout.element.plotted, (problem.grid.dim,)


def velocity_space(problem: StokesProblem) -> dolfinx.fem.FunctionSpace:
    """The space on the fine mesh that holds a velocity's linear part."""
    return problem.grid.function_space("fine", _velocity_element(problem))


def at_nodes(problem: StokesProblem, velocity: Array) -> Array:
    """A velocity in the local basis (..., n) at the nodes of :func:`velocity_space`.

    The shape is (..., (d + 1)·d).
    """
    dim, nodes = problem.grid.dim, velocity_space(problem).element.interpolation_points
    linear_part = velocity[..., : (dim + 1) * dim]
    # The local basis function of face i is 1 - d·λᵢ, with the barycentric coordinate λᵢ.
    basis_at_nodes = np.rint(1 - dim * np.column_stack([1 - nodes.sum(axis=1), nodes]))
    if np.array_equal(basis_at_nodes, np.eye(dim + 1)):
        return linear_part
    return linear_part @ np.kron(basis_at_nodes, np.eye(dim)).T


@one_thread()
def velocity_function(fields: Fields) -> dolfinx.fem.Function:
    """The velocity's linear part on the fine mesh."""
    problem, values = fields.problem, at_nodes(fields.problem, fields.velocity)
    return _fine_function(problem.grid, _velocity_element(problem), "velocity", values)


def pressure_function(fields: Fields) -> dolfinx.fem.Function:
    """The post-processed pressure, constant on each fine cell."""
    return _fine_function(fields.problem.grid, ("DG", 0), "pressure", fields.pressure)


def tensor_function(fields: Fields, name: str) -> dolfinx.fem.Function:
    """One of the ``derived.TENSORS``, constant on each fine cell."""
    grid = fields.problem.grid
    return _fine_function(grid, ("DG", 0, (grid.dim, grid.dim)), name, TENSORS[name](fields))


def transport_function(fields: Fields) -> dolfinx.fem.Function:
    """The velocity's interpolant with a continuous normal component, and the same fluxes."""
    family = "BDM" if fields.problem.layout.element.conforming else "RT"
    function = _new_function(fields.problem.grid, "fine", (family, 1), "transport_velocity")
    function.interpolate(velocity_function(fields))
    function.x.scatter_forward()
    return function


def coarse_pressure_function(grid: TwoScaleMesh, pressure: Array) -> dolfinx.fem.Function:
    """A pressure that is given on all coarse cells, as a function on the coarse mesh."""
    function = _new_function(grid, "coarse", ("DG", 0), "coarse_pressure")
    dofs = function.function_space.dofmap.list[:, 0]
    function.x.array[dofs] = pressure[grid.coarse_cell_map[0]]
    return function
