"""The two passes through the levels, which solve for a load on the fine cells. Not collective.

**Up:** each supercell sums the condensed loads of its blocks, restricts them to its modes, and
condenses them to its own unknowns. The last level's loads are those of the coarse system.

**Down:** given the velocities on its sides, each supercell finds those on the faces between its
blocks, and the pressures of its blocks. That ends at the first blocks.

Both passes use the factors of the supercells' eliminations. These are computed when they are first
needed, and kept as far as a budget goes. Vectors have the shape (unknowns, columns).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array
from .hierarchy import Hierarchy
from .medium import Position
from .storage.factors import FactorCache
from .supercells import Supercell


@dataclass(frozen=True, eq=False)
class Condensed:
    """A load on a block, after the pass up.

    Attributes:
        load: The condensed load on the block's unknowns.
        inner: The whole vector that ``Factors.condense`` leaves, which begins with that load. From
            the rest, the pass down adds the flow that the load drives inside the block.
        members: The condensed loads of the blocks of which this one consists.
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
    """The two passes through the supercells of a hierarchy."""

    def __init__(self, hierarchy: Hierarchy, factor_cache: FactorCache) -> None:
        self._hierarchy = hierarchy
        self._factor_cache = factor_cache

    def supercell(self, level: int, position: Position) -> Supercell:
        """The supercell that a block above level 0 is."""
        key = self._hierarchy.key(level, position)
        return self._factor_cache.get(
            key, lambda: self._hierarchy.elimination(level, position).supercell()
        )

    def up(
        self,
        level: int,
        position: Position,
        first: Callable[[Position], Condensed],
        see: Visit | None = None,
    ) -> Condensed:
        """Condense a load on the block at a ``position`` of a ``level``.

        ``first`` gives the condensed load of a first block. If there is a function ``see``, it is
        called with the condensed load of each block below this one.
        """
        if level == 0:
            return first(position)
        supercell = self.supercell(level, position)
        members = []
        loads = None
        for member in supercell.members:
            below = member.position_in(position)
            members.append(self.up(level - 1, below, first, see))
            if see is not None:
                see(level - 1, below, members[-1].load)
            if loads is None:
                loads = np.zeros((supercell.factors.plan.size, members[-1].load.shape[1]))
            loads[member.unknowns] += member.map.transposed_times(members[-1].load)
        assert loads is not None
        supercell.factors.condense(loads)
        return Condensed(loads[: supercell.factors.plan.kept], loads, members)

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
        """Extend a flow from the block at a ``position`` of a ``level`` to its first blocks.

        Args:
            level, position: The block.
            values, pressures: Its unknowns, and the pressures of its parts.
            condensed: The result of :meth:`up`, unless the block's parameters are the only force.
            amend: A function that may change the values of each block below this one, in place.
            wanted: A function that says which blocks to enter. The others cost no work.
        """
        if level == 0:
            yield Reached(position, values, pressures, condensed)
            return
        supercell = self.supercell(level, position)
        plan = supercell.factors.plan
        inside = (
            np.zeros((plan.size, values.shape[1])) if condensed is None else condensed.inner.copy()
        )
        inside[: plan.kept] = values
        of_parts = supercell.factors.extend_with_pressures(inside, pressures)
        for index, member in enumerate(supercell.members):
            below = member.position_in(position)
            if wanted is None or wanted(level - 1, below):
                own = member.map.times(inside[member.unknowns])
                if amend is not None:
                    amend(level - 1, below, own)
                load = None if condensed is None else condensed.members[index]
                yield from self.down(
                    level - 1, below, own, of_parts[member.parts], load, amend, wanted
                )
