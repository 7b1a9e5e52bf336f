"""Norms and the divergence of flows, from the element matrices. All are collective."""

from dataclasses import dataclass

import numpy as np

from ..mesh import polynomials
from ..support.parallel import total
from ..support.progress import one_thread
from .cell_sums import FineCells
from .fields import Fields


@dataclass(frozen=True)
class Norms:
    """The absolute norms of a flow, or of the difference of two flows.

    These are the norms of the shear flow u = (y, 0) with ν = 4:

    >>> mesh, lid = ls.box((2, 2), 1, periodic="x"), {"ymax": ls.Velocity((1, 0))}
    >>> norms = ls.solve_fine(ls.StokesProblem(mesh, 4, boundary=lid)).norms
    >>> round(norms.energy, 6), round(norms.h1, 6), round(norms.l2**2, 6)
    (2.0, 1.0, 0.333333)

    Attributes:
        energy: The energy norm √a(u, u), which is the root of ∫ ν|∇u|² + σ|u|². With the symmetric
            stress, 2ν|ε(u)|² takes the place of ν|∇u|².
        h1: The H¹ seminorm of the velocity, summed cell by cell.
        l2: The L² norm of the velocity.
        pressure: The L² norm of the pressure.
        coarse_pressure: The L² norm of the pressure's means on the coarse cells.
    """

    energy: float
    h1: float
    l2: float
    pressure: float
    coarse_pressure: float


@one_thread()
def norms(fields: Fields, minus: Fields | None = None) -> Norms:
    """The norms of ``fields - minus``, with the coefficients of ``minus`` if it is given.

    Both must have the same mesh and the same element.
    """
    problem = fields.problem if minus is None else minus.problem
    mesh = problem.mesh
    matrices = problem.matrices
    volumes = mesh.tessellation.volumes[mesh.cells]
    of_tilts = polynomials.mass(mesh.cell_type, 1)
    squares = np.zeros(5)
    for cells in problem.chunks:
        velocity = fields.velocity[cells]
        pressure = fields.pressure[cells]
        tilts = fields.tilts[cells]
        if minus is not None:
            velocity = velocity - minus.velocity[cells]
            pressure = pressure - minus.pressure[cells]
            tilts = tilts - minus.tilts[cells]
        on_cells = FineCells(matrices, cells, velocity)
        variances = np.vecdot(tilts @ of_tilts[: tilts.shape[2], : tilts.shape[2]], tilts)
        squares += [
            on_cells.energy(problem).sum(),
            on_cells.sum_of(matrices.gradient, centred=True).sum(),
            on_cells.sum_of(matrices.mass).sum(),
            float(volumes[cells] @ (np.square(pressure) + variances).mean(axis=1)),
            float(volumes[cells] @ np.square(pressure.mean(axis=1))),
        ]
    return Norms(*np.sqrt(np.maximum(total(mesh.comm, squares), 0)).tolist())


@one_thread()
def max_divergence(fields: Fields) -> float:
    """The largest absolute divergence on a fine cell."""
    mesh = fields.problem.mesh
    matrices = fields.problem.matrices
    volumes = mesh.tessellation.volumes[mesh.cells] / mesh.fine_per_cell
    largest = 0.0
    for cells in fields.problem.chunks:
        outflow = matrices.apply(matrices.outflow[:, None], cells, fields.velocity[cells])[:, :, 0]
        divergence = outflow / volumes[cells, None]
        in_chunk = np.abs(divergence).max()
        largest = max(largest, float(in_chunk))
    return float(max(mesh.comm.allgather(largest)))
