"""Norms and the divergence of flows, from the element matrices. All are collective."""

from dataclasses import dataclass

import numpy as np

from ..support.parallel import total
from .flow import Flow


@dataclass(frozen=True)
class Norms:
    """Absolute norms of a flow, or of the difference of two.

    Attributes:
        energy: √a(u, u).
        h1: The broken H¹ seminorm of the velocity.
        l2: The L² norm of the velocity.
        pressure: The L² norm of the post-processed pressure.
        coarse_pressure: The L² norm of its means on the coarse cells.
    """

    energy: float
    h1: float
    l2: float
    pressure: float
    coarse_pressure: float


def norms(flow: Flow, minus: Flow | None = None) -> Norms:
    """The norms of ``flow - minus``, with the coefficients of ``minus`` if it is given."""
    system = (minus or flow).system
    grid, problem, elements = system.grid, system.problem, system.problem.elements
    first, second = flow.fields, minus.fields if minus else None
    volumes = grid.mesh.volumes[grid.cells] / grid.fine_per_cell
    sums = np.zeros(4)
    for cells in system.chunks:
        velocity, pressure = first.velocity[cells], first.pressure[cells]
        if second is not None:
            velocity, pressure = (
                velocity - second.velocity[cells],
                pressure - second.pressure[cells],
            )
        # The gradient ignores a constant; removing it avoids cancellation in nearly uniform flow.
        varying = velocity - np.tile(velocity[:, :, : grid.dim], grid.dim + 1)
        h1 = np.vecdot(varying, elements.apply(elements.viscous, cells, varying))
        l2 = np.vecdot(velocity, elements.apply(elements.mass, cells, velocity))
        energy = np.vdot(problem.viscosity[cells], h1) + np.vdot(problem.drag[cells], l2)
        sums += energy, h1.sum(), l2.sum(), volumes[cells] @ np.square(pressure).sum(axis=1)
    coarse = flow.coarse_pressure - (minus.coarse_pressure if minus else 0.0)
    squares = [*total(grid.comm, sums), grid.mesh.volumes @ coarse**2]
    return Norms(*(float(np.sqrt(max(square, 0.0))) for square in squares))


def max_divergence(flow: Flow) -> float:
    """The largest absolute divergence on a fine cell."""
    grid, elements = flow.system.grid, flow.system.problem.elements
    velocity, volumes = flow.fields.velocity, grid.mesh.volumes[grid.cells] / grid.fine_per_cell
    largest = 0.0
    for cells in flow.system.chunks:
        outflow = elements.apply(elements.outflow[:, None], cells, velocity[cells])[:, :, 0]
        largest = max(largest, float(np.abs(outflow / volumes[cells, None]).max()))
    return float(max(grid.comm.allgather(largest)))
