"""The linear part of the pressure, from each fine cell's own balance of momentum.

The solvers find one pressure a cell, its mean. Like the paper's post-processed pressure, the rest
follows cell by cell; ``ElementMatrices.pressure_tilts`` has the equation. It is held as its
*tilts*: the pressure at the cell's corners less its mean, (cells, fine cells, d + 1). For an
element of first order, the last axis is empty. Nothing here communicates.
"""

import numpy as np

from ..discrete.stokes import StokesProblem
from ..support.arrays import Array


def zero_tilts(problem: StokesProblem) -> Array:
    """The tilts of a pressure that is constant on each owned fine cell."""
    element = problem.layout.element
    return np.zeros((*problem.viscosity.shape, element.dim + 1 if element.pressure_tests else 0))


def tilts_of_force(problem: StokesProblem, cells: slice, loads: Array) -> Array:
    """What a force adds on some owned cells, from its ``loads`` in flux coordinates."""
    matrices = problem.matrices
    if not matrices.element.pressure_tests:
        return loads[:, :, :0]
    return matrices.apply(matrices.pressure_tilts.of_load, cells, loads)


def tilts_of_velocity(problem: StokesProblem, cells: slice, velocity: Array) -> Array:
    """What the viscosity and the drag add, from a ``velocity`` in the local basis."""
    matrices = problem.matrices
    if not matrices.element.pressure_tests:
        return velocity[:, :, :0]
    maps = matrices.pressure_tilts
    tilts = problem.viscosity[cells, :, None] * matrices.apply(maps.of_viscosity, cells, velocity)
    for entry, masses in problem.frictions(cells):
        on_linear = matrices.apply(masses[:, : matrices.element.linear], cells, velocity)
        drag = problem.drag_entries[cells, :, entry, None]
        tilts -= drag * matrices.apply(maps.of_linear_load, cells, on_linear)
    return tilts
