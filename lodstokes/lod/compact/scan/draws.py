"""Supercells of level 1 that are drawn where a flow dissipates its energy, or where it is fast.

A block's matrix gives both its dissipation and its mean velocity, so no voxel is rebuilt. A *draw*
is a number from 0 to 1. The blocks of the last level share that range by one of these two measures;
the members of each share its part in the same way; and so on down. Only the supercells on a draw's
way are eliminated again, and on the upper levels those at the sides, whose pressures are wanted
too.
"""

from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from ....support.arrays import Array
from ....support.parallel import on_first_rank
from ..blocks import Block
from ..hierarchy import Hierarchy
from ..medium import Position
from .top import TopFlows

BY_DISSIPATION = 0
BY_SPEED = 1

_GOLDEN_RATIO = (1 + 5**0.5) / 2
_MOST_BLOCKS_WITH_PRESSURES = 2**15  # In the whole lattice of their level.
_STILL = 1e-6  # Of the largest flux through a part.


@dataclass(frozen=True, eq=False)
class Hit:
    """A block with the flow on it, and the draws that fall into it.

    Attributes:
        position, values, pressures: The block, its unknowns, and the pressures of its parts.
        draws: For each measure, the places of its draws in the block's own range from 0 to 1.
        chances: For each measure, the chance that a draw falls here.
    """

    position: Position
    values: Array
    pressures: Array
    draws: list[Array]
    chances: Array


@dataclass(frozen=True, eq=False)
class Drawn:
    """What the way down has found.

    Attributes:
        hits: The blocks of level 1 into which any draws fall.
        level: The lowest level on which the blocks at the sides beside the flow have been visited.
        positions: Those of these blocks, (n, d).
        pressures: For each of them, the integral of the pressure over the parts that have flow,
            and the volume of these, (n, 2).
    """

    hits: list[Hit]
    level: int
    positions: Array
    pressures: Array


def even_draws(count: int) -> Array:
    """Numbers from 0 to 1. However few of the first ones are taken, they spread evenly."""
    return np.arange(1, count + 1) * _GOLDEN_RATIO % 1


def _measures(block: Block, values: Array) -> tuple[float, float]:
    """The dissipation in a block, and the length of ∫u over it."""
    sides = block.all_sides
    force = block.parameters
    of_sides = values[sides] @ block.matrix[sides, sides] @ values[sides]
    of_bubble = -values[force] @ block.matrix[force, force] @ values[force]
    return float(of_sides + of_bubble), float(np.linalg.norm(block.matrix[force] @ values))


def _share_out(
    hierarchy: Hierarchy, level: int, flows: dict[Position, tuple[Array, Array]], above: Hit
) -> list[Hit]:
    """Share the draws of a block among its members, given with their values and pressures."""
    measures = np.array([_measures(hierarchy.block(level, at), flows[at][0]) for at in flows])
    measures = np.maximum(measures, np.finfo(float).tiny)  # Rounding may have made one negative.
    shares = measures / measures.sum(axis=0)
    ends = np.vstack([np.zeros(2), np.cumsum(shares, axis=0)]).T
    chosen = [
        np.searchsorted(own[1:-1], draws) for own, draws in zip(ends, above.draws, strict=True)
    ]
    hits = []
    for index, (position, flow) in enumerate(flows.items()):
        draws = [
            np.interp(draws[members == index], own[index : index + 2], (0, 1))
            for draws, members, own in zip(above.draws, chosen, ends, strict=True)
        ]
        hits.append(Hit(position, *flow, draws, above.chances * shares[index]))
    return hits


def _one_level_down(hierarchy: Hierarchy, level: int, hits: list[Hit]) -> list[Hit]:
    """All members of some blocks of a level."""
    below = []
    for hit in hits:
        supercell = hierarchy.elimination(level, hit.position).supercell()
        inside = np.zeros((supercell.factors.plan.size, 1))
        inside[: len(hit.values), 0] = hit.values
        pressures = supercell.factors.extend_with_pressures(inside, hit.pressures[:, None])
        flows = {
            member.position_in(hit.position): (
                member.map.times(inside[member.unknowns])[:, 0],
                pressures[member.parts, 0],
            )
            for member in supercell.members
        }
        below += _share_out(hierarchy, level - 1, flows, hit)
    return below


def _outermost(hits: list[Hit], axis: int) -> list[Hit]:
    """The blocks in the first and the last layer across each axis but that of the flow."""
    across = np.delete([hit.position for hit in hits], axis, axis=1)
    is_outermost = (across == across.min(axis=0)) | (across == across.max(axis=0))
    return list(compress(hits, is_outermost.any(axis=1)))


def _pressure_sums(hierarchy: Hierarchy, level: int, hits: list[Hit]) -> Array:
    """``Drawn.pressures``. A part without flow may belong to the paths of another axis alone."""
    fluxes = []
    volumes = []
    for hit in hits:
        block = hierarchy.block(level, hit.position)
        fluxes.append(np.abs(block.outflow) @ np.abs(hit.values))
        volumes.append(block.volumes.copy())
    least = _STILL * np.concatenate(fluxes).max()
    moving = [volume * (flux > least) for volume, flux in zip(volumes, fluxes, strict=True)]
    return np.array(
        [(own @ hit.pressures, own.sum()) for own, hit in zip(moving, hits, strict=True)]
    )


def draw(hierarchy: Hierarchy, top: TopFlows, axis: int, counts: tuple[int, int]) -> Drawn:
    """Make so many draws by each measure, for the flow along an axis. Collective.

    The hierarchy must have a level above that of the first blocks. Rank 0 does the work.
    """
    comm = hierarchy.medium.comm
    levels = range(1, hierarchy.top + 1)
    visited = next(n for n in levels if hierarchy.keys[n].size <= _MOST_BLOCKS_WITH_PRESSURES)
    whole = Hit((), np.zeros(0), np.zeros(0), list(map(even_draws, counts)), np.ones(2))
    flows = {at: (top.values[at][:, axis], top.pressures[at][:, axis]) for at in top.values}
    hits = on_first_rank(comm, partial(_share_out, hierarchy, hierarchy.top, flows, whole))
    for level in reversed(levels):
        at_sides = _outermost(hits, axis) if level >= visited else []
        if level == visited:
            positions = np.array([hit.position for hit in at_sides])
            pressures = on_first_rank(comm, partial(_pressure_sums, hierarchy, level, at_sides))
        further = set(at_sides if level > visited else ())
        hits = [hit for hit in hits if hit in further or any(map(len, hit.draws))]
        if level > 1:
            supercells = np.zeros(hierarchy.keys[level].shape, dtype=bool)
            supercells[tuple(np.transpose([hit.position for hit in hits]))] = True
            needed = hierarchy.keys_to_eliminate(level, supercells)
            hierarchy.store.fetch(comm, needed if comm.rank == 0 else [])
            hits = on_first_rank(comm, partial(_one_level_down, hierarchy, level, hits))
    hierarchy.recent.clear()
    return Drawn(hits, visited, positions, pressures)
