"""What follows from a flow's fine fields: strain rate, stress, transport, and the drag's force."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..discrete.stokes import StokesProblem
from ..mesh.source import Name
from ..problem.sampling import Sites
from ..problem.tensor import as_matrices
from ..support.arrays import Array
from ..support.exceptions import InputError, unknown
from ..support.parallel import together, total
from ..support.progress import one_thread
from .fields import Fields

Obstacle = Name | Callable[[Array], Any]  # A region's name or tag, or a predicate of x.


@one_thread()
def strain_rate(fields: Fields) -> Array:
    """ε(u), projected onto the polynomials of the pressure's degree. Not collective.

    It is given at their ``polynomials.nodes``, (cells, fine cells, nodes, d, d).
    """
    matrices, dim = fields.problem.matrices, fields.problem.grid.dim
    gradients = matrices.apply(matrices.gradient_at_nodes, slice(None), fields.velocity)
    gradients = gradients.reshape(*fields.pressure.shape, gradients.shape[2] // dim**2, dim, dim)
    return (gradients + gradients.mT) / 2


def stress(fields: Fields) -> Array:
    """2ν ε(u) - p I, in the same form."""
    viscosity, identity = fields.problem.viscosity, np.eye(fields.problem.grid.dim)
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


def _fine_cells_of(problem: StokesProblem, region: Obstacle) -> Array:
    """Mark the owned fine cells of a region; for a predicate, by their midpoints. Collective."""
    grid, inside = problem.grid, np.zeros(problem.viscosity.shape, dtype=bool)
    if not callable(region):
        regions = grid.tessellation.regions
        if not isinstance(region, str | int | np.integer) or region not in regions:
            refusal = unknown("region", region, regions)
            raise InputError(f"{refusal} A predicate of x can choose any other.")
        inside[np.isin(np.arange(grid.cells.start, grid.cells.stop), regions[region])] = True
        return inside
    with together(grid.comm):
        for cells in problem.chunks:
            answers = np.asarray(region(Sites.midpoints(grid).points(cells).reshape(3, -1)))
            if answers.dtype != bool or answers.shape != (inside[cells].size,):
                raise InputError(
                    "The predicate of a region must give True or False for each point of x, as "
                    "lambda x: x[0] < 0.5 does."
                )
            inside[cells] = answers.reshape(inside[cells].shape)
    return inside


def obstacle_cells(problem: StokesProblem, region: Obstacle) -> Array:
    """Mark the owned fine cells of a region, which must have some drag. Collective."""
    inside = _fine_cells_of(problem, region)
    if not any(problem.grid.comm.allgather(bool(problem.drag[inside].any()))):
        raise InputError(
            "The region has no drag, so nothing in it takes a force. Choose one around an obstacle "
            "made of drag, or for a wall of the mesh give its side."
        )
    return inside


@one_thread()
def drag_force(fields: Fields, inside: Array) -> Array:
    """∫σu over the :func:`obstacle_cells`, (d,). Collective."""
    problem, grid = fields.problem, fields.problem.grid
    volumes = grid.tessellation.volumes[grid.cells, None] / grid.fine_per_cell
    weighted = (volumes * inside)[..., None] * fields.at_midpoints.mean(axis=2)
    products = np.einsum("kfe,kfj->je", problem.drag_entries, weighted)
    return total(grid.comm, np.einsum("jij->i", as_matrices(products, grid.dim)))
