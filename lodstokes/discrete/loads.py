"""The load of a force on each fine cell, in flux coordinates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problem.forces import fine_force
from ..support.arrays import Array
from ..support.parallel import together
from .stokes import StokesProblem

Loads = Callable[[slice], Array]  # Gives those on some owned cells, (cells, fine cells, n).


@dataclass(frozen=True, eq=False)
class KnownLoads:
    """A force that is given by its loads on all owned cells."""

    values: Array


def force_loads(problem: StokesProblem, force: Any, name: str = "force") -> Loads:
    """Prepare to compute a force's loads. Collective."""
    if isinstance(force, KnownLoads):
        return lambda cells: force.values[cells].copy()
    field = fine_force(force, problem.grid, problem.layout.element, name)
    return lambda cells: problem.matrices.apply(problem.load_matrices, cells, field(cells))


def all_loads(problem: StokesProblem, loads: Loads) -> Array:
    """Some loads on all owned cells, computed chunk by chunk. Collective."""
    result = np.empty((*problem.viscosity.shape, problem.layout.element.per_cell))
    with together(problem.grid.comm):
        for cells in problem.chunks:
            result[cells] = loads(cells)
    return result


def momentum_loads(problem: StokesProblem, velocity: Array) -> Array:
    """The loads (u, v) of a velocity u in the local basis. Collective."""
    matrices = problem.matrices
    masses = matrices.from_fluxes.mT @ matrices.mass
    return all_loads(problem, lambda cells: matrices.apply(masses, cells, velocity[cells]))


def projected_velocity(problem: StokesProblem, field: Any, name: str) -> Array:
    """The L² projection of any vector field onto the local basis of each fine cell. Collective."""
    matrices = problem.matrices
    values = fine_force(field, problem.grid, matrices.element, name)
    projection = np.linalg.solve(matrices.from_fluxes.mT @ matrices.mass, matrices.load)
    return all_loads(problem, lambda cells: matrices.apply(projection, cells, values(cells)))
