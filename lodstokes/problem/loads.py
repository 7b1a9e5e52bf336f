"""The load of a force on each fine cell, in flux coordinates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..support.arrays import Array
from .forces import fine_force
from .stokes import StokesProblem

Loads = Callable[[slice], Array]  # Gives those on some owned cells, (cells, fine cells, n).


@dataclass(frozen=True, eq=False)
class KnownLoads:
    """A force that is given by its loads on all owned cells."""

    values: Array


@dataclass(frozen=True, eq=False)
class LocalVelocity:
    """A velocity on all owned cells, in the local basis of the problem's element."""

    values: Array


def force_loads(problem: StokesProblem, force: Any, name: str = "force") -> Loads:
    """Prepare to compute a force's loads. Collective."""
    if isinstance(force, KnownLoads):
        return lambda cells: force.values[cells].copy()
    field = fine_force(force, problem.grid, problem.layout.element, name)
    return lambda cells: problem.matrices.apply(problem.load_matrices, cells, field(cells))


def momentum_loads(problem: StokesProblem, velocity: Any) -> Loads:
    """(u, v), for a velocity in the local basis or anything that a force may be. Collective."""
    matrices = problem.matrices
    if isinstance(velocity, LocalVelocity):
        masses = matrices.from_fluxes.mT @ matrices.mass
        return lambda cells: matrices.apply(masses, cells, velocity.values[cells])
    field = fine_force(velocity, problem.grid, matrices.element, "initial")
    return lambda cells: matrices.apply(matrices.load, cells, field(cells))
