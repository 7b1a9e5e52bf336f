"""Norms and the divergence of flows, from the element matrices. All are collective."""

from dataclasses import dataclass

import numpy as np

from ..elements.simplex import Element
from ..problem.matrices import ElementMatrices
from ..problem.stokes import StokesProblem
from ..support.arrays import Array
from ..support.parallel import total
from ..support.progress import one_thread
from .flow import Flow


@dataclass(frozen=True)
class Norms:
    """Absolute norms of a flow, or of the difference of two.

    Those of the shear flow u = (y, 0) with ν = 4:

    >>> grid, lid = ls.box((2, 2), 1, periodic="x"), {"ymax": ls.Velocity((1, 0))}
    >>> norms = ls.solve_fine(ls.StokesProblem(grid, 4, boundary=lid)).norms
    >>> round(norms.energy, 6), round(norms.h1, 6), round(norms.l2**2, 6)
    (2.0, 1.0, 0.333333)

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


def _squares(matrices: ElementMatrices, form: Array, cells: slice, velocity: Array) -> Array:
    return np.vecdot(velocity, matrices.apply(form, cells, velocity))


def _varying(element: Element, velocity: Array) -> Array:
    """The velocity less a constant. That avoids cancellation in nearly uniform flow."""
    result = velocity.copy()
    result[:, :, : element.linear] -= np.tile(velocity[:, :, : element.dim], element.dim + 1)
    return result


def dissipations(
    problem: StokesProblem, matrices: ElementMatrices, cells: slice, velocity: Array
) -> tuple[Array, Array]:
    """The viscous part of a(u, u) and that of the drag, on each fine cell of some owned cells."""
    strain = _squares(matrices, matrices.viscous, cells, _varying(matrices.element, velocity))
    friction = np.zeros(strain.shape)
    for entry, masses in problem.frictions(cells, matrices):
        friction += problem.drag_entries[cells, :, entry] * _squares(
            matrices, masses, cells, velocity
        )
    return problem.viscosity[cells] * strain, friction


def widened(velocity: Array, size: int) -> Array:
    """A velocity in a local basis of another size, with bubbles added or left out."""
    missing = size - velocity.shape[2]
    return np.pad(velocity, [(0, 0), (0, 0), (0, missing)]) if missing > 0 else velocity[..., :size]


@one_thread()
def norms(flow: Flow, minus: Flow | None = None) -> Norms:
    """The norms of ``flow - minus``, with the coefficients of ``minus`` if it is given."""
    system = (minus or flow).system
    grid, problem, matrices = system.grid, system.problem, system.problem.matrices
    if flow.system.layout.element.per_cell > matrices.element.per_cell:
        matrices = ElementMatrices(grid, flow.system.layout.element, problem.stress)
    first, second, size = flow.fields, minus.fields if minus else None, matrices.element.per_cell
    volumes = grid.triangulation.volumes[grid.cells] / grid.fine_per_cell
    sums = np.zeros(4)
    for cells in system.chunks:
        velocity, pressure = widened(first.velocity[cells], size), first.pressure[cells]
        if second is not None:
            velocity = velocity - widened(second.velocity[cells], size)
            pressure = pressure - second.pressure[cells]
        sums += (
            sum(part.sum() for part in dissipations(problem, matrices, cells, velocity)),
            _squares(
                matrices, matrices.gradient, cells, _varying(matrices.element, velocity)
            ).sum(),
            _squares(matrices, matrices.mass, cells, velocity).sum(),
            volumes[cells] @ np.square(pressure).sum(axis=1),
        )
    coarse = flow.coarse_pressure - (minus.coarse_pressure if minus else 0.0)
    squares = [*total(grid.comm, sums), grid.triangulation.volumes @ coarse**2]
    return Norms(*(float(np.sqrt(max(square, 0.0))) for square in squares))


@one_thread()
def max_divergence(flow: Flow) -> float:
    """The largest absolute divergence on a fine cell."""
    grid, matrices = flow.system.grid, flow.system.problem.matrices
    velocity, volumes = (
        flow.fields.velocity,
        grid.triangulation.volumes[grid.cells] / grid.fine_per_cell,
    )
    largest = 0.0
    for cells in flow.system.chunks:
        outflow = matrices.apply(matrices.outflow[:, None], cells, velocity[cells])[:, :, 0]
        largest = max(largest, float(np.abs(outflow / volumes[cells, None]).max()))
    return float(max(grid.comm.allgather(largest)))
