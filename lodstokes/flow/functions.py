"""Flows as DOLFINx functions. All functions here are collective."""

from typing import Any

import dolfinx

from ..discrete.stokes import StokesProblem
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array
from ..support.communicators import require_communicators
from ..support.progress import one_thread
from .derived import TENSORS
from .fields import Fields, velocity_at_nodes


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
    """The space on the fine mesh that holds a velocity's polynomial part."""
    return problem.grid.function_space("fine", _velocity_element(problem))


def unknowns_of(problem: StokesProblem, cells: Array | slice, velocity: Array) -> Array:
    """A velocity in the local basis of some owned cells, as the unknowns of :func:`velocity_space`.

    The shape is (simplices, fine simplices, nodes, d).
    """
    if problem.layout.element.plotted[0] == "CR":  # Its unknowns are those of the local basis.
        return velocity.reshape(*velocity.shape[:2], problem.grid.dim + 1, problem.grid.dim)
    return velocity_at_nodes(problem, cells, velocity)


@one_thread()
def velocity_function(fields: Fields) -> dolfinx.fem.Function:
    """The velocity's polynomial part on the fine mesh."""
    problem = fields.problem
    values = unknowns_of(fields.problem, slice(None), fields.velocity)
    return _fine_function(problem.grid, _velocity_element(problem), "velocity", values)


def pressure_function(fields: Fields) -> dolfinx.fem.Function:
    """The post-processed pressure, which is constant or linear on each fine cell."""
    element = ("DG", fields.problem.layout.element.degree - 1)
    return _fine_function(fields.problem.grid, element, "pressure", fields.pressure_at_nodes())


def tensor_function(fields: Fields, name: str) -> dolfinx.fem.Function:
    """One of the ``derived.TENSORS``, with the degree of the pressure."""
    grid = fields.problem.grid
    element = ("DG", fields.problem.layout.element.degree - 1, (grid.dim, grid.dim))
    return _fine_function(grid, element, name, TENSORS[name](fields))


def transport_function(fields: Fields) -> dolfinx.fem.Function:
    """The velocity's interpolant with a continuous normal component, and the same fluxes."""
    element = fields.problem.layout.element
    space = ("BDM" if element.conforming else "RT", element.degree)
    function = _new_function(fields.problem.grid, "fine", space, "transport_velocity")
    function.interpolate(velocity_function(fields))
    function.x.scatter_forward()
    return function


def raised(grid: TwoScaleMesh, function: dolfinx.fem.Function, degree: int) -> dolfinx.fem.Function:
    """A function on the fine mesh, in the discontinuous Lagrange space of at least its degree."""
    element = ("DG", degree, function.ufl_shape) if function.ufl_shape else ("DG", degree)
    result = _new_function(grid, "fine", element, function.name)
    result.interpolate(function)
    return result


def coarse_pressure_function(problem: StokesProblem, pressure: Array) -> dolfinx.fem.Function:
    """A pressure that is given on all coarse cells, as a function on the coarse simplices."""
    grid = problem.grid
    function = _new_function(grid, "coarse", ("DG", 0), "coarse_pressure")
    dofs = function.function_space.dofmap.list[:, 0]
    function.x.array[dofs] = pressure[grid.coarse_cell_map[0] // problem.mesh.pieces]
    return function
