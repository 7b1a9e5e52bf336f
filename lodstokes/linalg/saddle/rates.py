"""Openings with given flow rates, whose uniform pressures λ are unknown.

Let the columns of L be the loads of the pressure 1 on each such side. Then Lᵀu are the inflows. A
flow is first found for λ = 0. The flows Z of the columns of L are known, so the λ that make up for
the missing inflows solve a small system with the *conductances* LᵀZ.
"""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array
from .solver import SaddleSolver


@dataclass(frozen=True, eq=False)
class RateSides:
    """The sides with flow rates, and the parts of the domain that have no other opening.

    Attributes:
        parts, parts_of_cells: The number of such a part for each side and for each cell, or -1.
        volumes: The volume of each cell.
    """

    parts: Array
    parts_of_cells: Array
    volumes: Array

    def resistances(self, conductances: Array) -> Array:
        """The map from the missing inflows to λ. In such a part, the first side keeps λ = 0."""
        is_free = np.ones(len(self.parts), dtype=bool)
        parts, first = np.unique(self.parts, return_index=True)
        is_free[first[parts >= 0]] = False
        result = np.zeros(conductances.shape)
        result[np.ix_(is_free, is_free)] = np.linalg.inv(conductances[np.ix_(is_free, is_free)])
        return result

    def centre(self, on_cells: Array, on_sides: Array) -> None:
        """Shift pressures (cells, ...) and (sides, ...) to the mean zero on each such part."""
        for part in set(self.parts.tolist()) - {-1}:
            cells = self.parts_of_cells == part
            mean = self.volumes[cells] @ on_cells[cells] / self.volumes[cells].sum()
            on_cells[cells] -= mean
            on_sides[self.parts == part] -= mean


class RateSolver:
    """A saddle point solver that also meets flow rates. ``loads`` is L. All is collective."""

    def __init__(self, saddle: SaddleSolver, sides: RateSides, loads: Array) -> None:
        self._saddle = saddle
        self._sides = sides
        self._loads = loads
        if len(sides.parts):
            no_outflow = np.zeros((len(sides.volumes), 1))
            self._velocities, self._pressures = saddle.solve(loads, no_outflow)
            self._resistances = sides.resistances(loads.T @ self._velocities)

    def solve(self, loads: Array, given_outflow: Array, rates: Array) -> tuple[Array, Array, Array]:
        """``SaddleSolver.solve`` for ``rates`` (sides, k), with λ as a third result.

        The load of λ is added to ``loads``.
        """
        velocities, pressures = self._saddle.solve(loads, given_outflow)
        if not len(rates):
            return velocities, pressures, rates
        on_sides = self._resistances @ (rates - self._loads.T @ velocities)
        velocities += self._velocities @ on_sides
        pressures += self._pressures @ on_sides
        self._sides.centre(pressures, on_sides)
        loads += self._loads @ on_sides
        return velocities, pressures, on_sides
