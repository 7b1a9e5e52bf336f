"""Loads go up the levels, and flows come down. Each cell is on its own, so nothing communicates.

Both passes use the cells' factors. These are computed when they are first needed, and kept as far
as a budget goes. Vectors have the shape (unknowns, columns).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array
from .cells import Cell
from .hierarchy import Hierarchy
from .medium import Position
from .storage.factors import KeptFactors


@dataclass(frozen=True, eq=False)
class Condensed:
    """A load on a block, after the pass up.

    Attributes:
        load: The condensed load on the block's unknowns.
        inner: What the pass down needs to add the load's bubble; see ``Factors.condense``.
        members: The same for the blocks of which it consists.
    """

    load: Array
    inner: Array
    members: list["Condensed"]


@dataclass(frozen=True, eq=False)
class Reached:
    """A first block that the pass down has reached, with its values and its parts' pressures."""

    position: Position
    values: Array
    pressures: Array
    condensed: Condensed | None


Visit = Callable[[int, Position, Array], None]  # Gets a level, a position, and a block's vector.
Filter = Callable[[int, Position], bool]


class Passes:
    """The two passes through the cells of a hierarchy."""

    def __init__(self, hierarchy: Hierarchy, kept: KeptFactors) -> None:
        self._hierarchy = hierarchy
        self._kept = kept

    def cell(self, level: int, position: Position) -> Cell:
        """The cell that a block above level 0 is."""
        key = self._hierarchy.key(level, position)
        return self._kept.get(key, lambda: self._hierarchy.elimination(level, position).cell())

    def up(
        self,
        level: int,
        position: Position,
        first: Callable[[Position], Condensed],
        see: Visit | None = None,
    ) -> Condensed:
        """Condense a load, given a function that does so on the first blocks.

        ``see`` is shown the condensed load of each block below this one.
        """
        if level == 0:
            return first(position)
        cell = self.cell(level, position)
        members = []
        loads = None
        for member in cell.members:
            below = member.position_in(position)
            members.append(self.up(level - 1, below, first, see))
            if see is not None:
                see(level - 1, below, members[-1].load)
            if loads is None:
                loads = np.zeros((cell.factors.plan.size, members[-1].load.shape[1]))
            loads[member.unknowns] += member.map.transposed_times(members[-1].load)
        assert loads is not None
        cell.factors.condense(loads)
        return Condensed(loads[: cell.factors.plan.kept], loads, members)

    def down(
        self,
        level: int,
        position: Position,
        values: Array,
        pressures: Array,
        condensed: Condensed | None = None,
        amend: Visit | None = None,
        wanted: Filter | None = None,
    ) -> Iterator[Reached]:
        """Extend a block's values and pressures to its first blocks, with a load's bubbles.

        ``amend`` may change the values of each block below this one. Only the ``wanted`` blocks
        are entered, and their cells alone need factors.
        """
        if level == 0:
            yield Reached(position, values, pressures, condensed)
            return
        cell = self.cell(level, position)
        plan = cell.factors.plan
        inside = (
            np.zeros((plan.size, values.shape[1])) if condensed is None else condensed.inner.copy()
        )
        inside[: plan.kept] = values
        of_parts = cell.factors.extend_with_pressures(inside, pressures)
        for index, member in enumerate(cell.members):
            below = member.position_in(position)
            if wanted is None or wanted(level - 1, below):
                own = member.map.times(inside[member.unknowns])
                if amend is not None:
                    amend(level - 1, below, own)
                load = None if condensed is None else condensed.members[index]
                yield from self.down(
                    level - 1, below, own, of_parts[member.parts], load, amend, wanted
                )
