"""First blocks that are drawn in proportion to the energy which a flow dissipates in them.

Each block's matrix gives its dissipation, so no voxel is rebuilt. A draw is a number from 0 to 1.
The blocks of the last level share that range by their dissipation; the members of each share its
part in the same way; and so on down. Only the cells on a draw's way are eliminated again.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ....support.arrays import Array
from ....support.parallel import on_first_rank
from ..blocks import Block
from ..hierarchy import Hierarchy
from ..medium import Position

_GOLDEN_RATIO = (1 + 5**0.5) / 2  # However few of its multiples one takes, they spread evenly.


@dataclass(frozen=True, eq=False)
class _Hit:
    """A block with the flow's values and its dissipation; the numbers of the draws in it; and their
    places in its own range from 0 to 1."""

    position: Position
    values: Array
    dissipation: float
    numbers: Array
    draws: Array


def dissipation(block: Block, values: Array) -> float:
    """That of the extension of the values on a block's sides, and that of the force's bubble."""
    sides, force = slice(block.parameters.start), block.parameters
    of_sides = values[sides] @ block.matrix[sides, sides] @ values[sides]
    return float(of_sides - values[force] @ block.matrix[force, force] @ values[force])


def _share_out(
    hierarchy: Hierarchy, level: int, values: dict[Position, Array], numbers: Array, draws: Array
) -> list[_Hit]:
    """Those of some blocks, given with their values, into which any draws fall."""
    energies = np.array([dissipation(hierarchy.block(level, at), values[at]) for at in values])
    energies = np.maximum(energies, np.finfo(float).tiny)  # Rounding may have made one negative.
    ends, hits = np.append(0, np.cumsum(energies)) / energies.sum(), []
    chosen = np.searchsorted(ends[1:-1], draws)
    for index, (position, own) in enumerate(values.items()):
        if (falls := chosen == index).any():
            within = np.interp(draws[falls], ends[index : index + 2], (0, 1))
            hits.append(_Hit(position, own, float(energies[index]), numbers[falls], within))
    return hits


def _one_level_down(hierarchy: Hierarchy, level: int, hits: list[_Hit]) -> list[_Hit]:
    below = []
    for hit in hits:
        cell = hierarchy.joining(level, hit.position).cell()
        inside = np.zeros((cell.factors.plan.size, 1))
        inside[: len(hit.values), 0] = hit.values
        cell.factors.extend(inside)
        values = {
            member.position_in(hit.position): member.map.times(inside[member.unknowns])[:, 0]
            for member in cell.members
        }
        below += _share_out(hierarchy, level - 1, values, hit.numbers, hit.draws)
    return below


def drawn_blocks(
    hierarchy: Hierarchy, values: dict[Position, Array], count: int
) -> tuple[Array, Array]:
    """The positions (count, d) and the dissipations of first blocks that are drawn. Collective.

    The flow has these ``values`` on the last level. The first few draws are a fair sample too.
    """
    comm, numbers = hierarchy.medium.comm, np.arange(count)
    draws = (numbers + 1) * _GOLDEN_RATIO % 1
    hits = on_first_rank(
        comm, partial(_share_out, hierarchy, hierarchy.top, values, numbers, draws)
    )
    for level in range(hierarchy.top, 0, -1):
        cells = np.zeros(hierarchy.keys[level].shape, dtype=bool)
        cells[tuple(np.transpose([hit.position for hit in hits]))] = True
        hierarchy.store.fetch(comm, hierarchy.keys_to_join(level, cells) if comm.rank == 0 else [])
        hits = on_first_rank(comm, partial(_one_level_down, hierarchy, level, hits))
    hierarchy.recent.clear()
    positions = np.empty((count, len(hierarchy.medium.counts)), dtype=np.int64)
    dissipations = np.empty(count)
    for hit in hits:
        positions[hit.numbers] = hit.position
        dissipations[hit.numbers] = hit.dissipation
    return positions, dissipations
