"""What follows from a flow's fine fields: strain rate, stress, transport, and the drag's force."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..discrete.stokes import StokesProblem
from ..mesh.source import Name
from ..mesh.two_scale import TwoScaleMesh
from ..problem.sampling import Sites
from ..problem.tensor import as_matrices
from ..support.arrays import Array, chunks
from ..support.exceptions import InputError, unknown
from ..support.parallel import together, total
from ..support.progress import one_thread
from .fields import Fields

Obstacle = Name | Callable[[Array], Any]  # A region's name or tag, or a predicate of x.


def strain_rate(fields: Fields) -> Array:
    """ε(u), projected onto the polynomials of the pressure's degree. Not collective.

    It is given at the ``polynomials.nodes`` of the simplices, (cells, fine cells, nodes, d, d).
    """
    gradients = gradient(fields)
    return (gradients + gradients.mT) / 2


@one_thread()
def gradient(fields: Fields) -> Array:
    """∇u in the same form, with a row for each component."""
    matrices = fields.problem.matrices
    mesh = fields.problem.mesh
    gradients = matrices.apply(matrices.gradient_at_nodes, slice(None), fields.velocity)
    nodes = gradients.shape[2] // (mesh.pieces * mesh.dim**2)
    shape = (*fields.pressure.shape, mesh.pieces, nodes, mesh.dim, mesh.dim)
    return mesh.by_simplex(gradients.reshape(shape))


def stress(fields: Fields) -> Array:
    """2ν ε(u) - p I, in the same form."""
    mesh = fields.problem.mesh
    viscosity = mesh.by_simplex(fields.problem.viscosity[:, :, None])
    identity = np.eye(mesh.dim)
    viscous = 2 * viscosity[..., None, None, None] * strain_rate(fields)
    return viscous - fields.pressure_at_nodes()[..., None, None] * identity


TENSORS = {"strain_rate": strain_rate, "stress": stress}


def transported(fields: Fields) -> Fields:
    """Fields with the same fluxes, whose linear part has a continuous normal component."""
    matrices = fields.problem.matrices
    if matrices.element.conforming:
        return fields
    with one_thread():
        velocity = matrices.apply(matrices.to_raviart_thomas, slice(None), fields.velocity)
    return replace(fields, velocity=velocity)


def _fine_simplices_of(grid: TwoScaleMesh, region: Obstacle) -> Array:
    """Mark a region's owned fine simplices; for a predicate, by their midpoints. Collective."""
    inside = np.zeros((grid.owned_cells, grid.fine_per_cell), dtype=bool)
    if not callable(region):
        regions = grid.tessellation.regions
        if not isinstance(region, str | int | np.integer) or region not in regions:
            refusal = unknown("region", region, regions)
            raise InputError(f"{refusal} A predicate of x can choose any other.")
        inside[np.isin(np.arange(grid.cells.start, grid.cells.stop), regions[region])] = True
        return inside
    with together(grid.comm):
        for cells in chunks(grid.owned_cells, 3 * grid.fine_per_cell):
            answers = np.asarray(region(Sites.midpoints(grid).points(cells).reshape(3, -1)))
            if answers.dtype != bool or answers.shape != (inside[cells].size,):
                raise InputError(
                    "The predicate of a region must give True or False for each point of x, as "
                    "lambda x: x[0] < 0.5 does."
                )
            inside[cells] = answers.reshape(inside[cells].shape)
    return inside


def obstacle_cells(problem: StokesProblem, region: Obstacle) -> Array:
    """The share of each owned fine cell that lies in a region, which must have some drag.

    Collective.
    """
    inside = problem.mesh.by_cell(_fine_simplices_of(problem.grid, region)).mean(axis=2)
    if not any(problem.mesh.comm.allgather(bool(problem.drag[inside > 0].any()))):
        raise InputError(
            "The region has no drag, so nothing in it takes a force. Choose one around an obstacle "
            "made of drag, or for a wall of the mesh give its side."
        )
    return inside


@one_thread()
def drag_force(fields: Fields, inside: Array) -> Array:
    """∫σu over the :func:`obstacle_cells`, (d,). Collective."""
    problem = fields.problem
    mesh = fields.problem.mesh
    weighted = (mesh.fine_volumes[:, None] * inside)[..., None] * fields.mean_velocities()
    products = np.einsum("kfe,kfj->je", problem.drag_entries, weighted)
    return total(mesh.comm, np.einsum("jij->i", as_matrices(products, mesh.dim)))
