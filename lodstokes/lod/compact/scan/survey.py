"""The sums over a flow's voxels from which its averages and its errors follow. All is collective.

A small sample is rebuilt whole. Of a large one, only some supercells that are drawn are rebuilt,
and each stands for as many as its chance to be drawn says.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....samples.sample import Sample
from ....solvers.voxels import averages
from ....solvers.voxels.values import VoxelValues
from ....solvers.voxels.walls import no_wall_sums, wall_sums
from ....support.arrays import Array
from ....support.parallel import everywhere, together, total
from ..hierarchy import Hierarchy
from .draws import BY_DISSIPATION, BY_SPEED, Drawn, draw, even_draws
from .medium import VoxelMedium
from .rebuilding import Rebuilder
from .top import TopFlows

_MOST_REBUILT_WHOLE = 2**17  # Pore voxels.
_DRAWS = {2: (32, 64), 3: (48, 128)}  # By dissipation and by speed, for up to 2²⁰ pore voxels.
_MOST_DRAWS = 8  # Times these. They grow with the root of the pore voxels.
_PLACES = 64


@dataclass(frozen=True, eq=False)
class Survey:
    """What is known of a flow's voxels.

    Attributes:
        averages: The sums of ``averages.sums_of``.
        walls: The sums of ``walls.wall_sums``.
        places: First blocks that are drawn by their dissipation, as places in their flattened
            lattice. The first few of them are a fair sample too.
    """

    averages: Array
    walls: Array
    places: Array

    @property
    def record(self) -> Array:
        """All its numbers, for a store."""
        return np.concatenate([self.averages.ravel(), self.walls, self.places])

    @classmethod
    def of_record(cls, record: Array) -> "Survey":
        """The survey that a :attr:`record` holds."""
        sums, walls, places = np.split(record, [-_PLACES - len(no_wall_sums()), -_PLACES])
        return cls(sums.reshape(-1, 2), walls, places.astype(np.int64))


def survey(rebuilder: Rebuilder, hierarchy: Hierarchy, top: TopFlows, axis: int) -> Survey:
    """Survey the flow along an axis."""
    medium = rebuilder.medium
    sample = medium.sample
    pores = int(medium.sample.paths.sizes.sum())
    weights = np.ones((*(-(-np.array(medium.counts) // 2)), 2), dtype=np.float32)
    if pores <= _MOST_REBUILT_WHOLE or hierarchy.top == 0:
        rows = rebuilder.rows(np.ones(medium.counts, dtype=bool))
        return _summed(medium, map(rebuilder.values, rows), weights)

    factor = np.clip(np.sqrt(pores / 2**20), 1, _MOST_DRAWS)
    by_dissipation, by_speed = (int(factor * count) for count in _DRAWS[sample.dim])
    drawn = draw(hierarchy, top, axis, (by_dissipation, by_speed))
    for hit in drawn.hits:
        shares = np.array(list(map(len, hit.draws))) / (by_dissipation, by_speed)
        weights[hit.position] = np.divide(shares, hit.chances, out=0 * shares, where=shares > 0)
    supercells = {hit.position: (hit.values, hit.pressures) for hit in drawn.hits}
    found = _summed(medium, map(rebuilder.values, rebuilder.rows_in(supercells)), weights)

    # The flux and the pressures are known better from the upper levels.
    share_of_material = 1 - sum(sample.inlets) / sample.counts[axis]
    flux = top.integrals[axis, axis] / medium.table.element.volume
    found.averages[axis, 1] = share_of_material * flux
    found.averages[sample.dim :] = _layer_sums(sample, axis, drawn, medium.edge << drawn.level)
    return found


def _summed(medium: VoxelMedium, pieces: Iterator[VoxelValues], weights: Array) -> Survey:
    """The survey of some voxels. Each supercell of level 1 has a weight for each measure."""
    sums = averages.no_sums(medium.sample)
    walls = no_wall_sums()
    places = [np.zeros(0, dtype=np.int64)]
    dissipations = [np.zeros(0)]
    with together(medium.comm):
        for piece in pieces:
            blocks = piece.indices().T // medium.edge
            own = weights[tuple(blocks // 2)].astype(float)
            sums += averages.sums_of(piece, own[:, BY_SPEED])
            walls += wall_sums(piece, own[:, BY_DISSIPATION])
            flat = np.ravel_multi_index(tuple(blocks), medium.counts)
            distinct, block = np.unique(flat, return_inverse=True)
            energies = own[:, BY_DISSIPATION] * piece.squares(piece.element.energies)
            places.append(distinct)
            dissipations.append(np.bincount(block, np.maximum(energies, 0)))
    all_places = everywhere(medium.comm, np.concatenate(places))
    order = np.argsort(all_places)
    ends = np.cumsum(everywhere(medium.comm, np.concatenate(dissipations))[order])
    chosen = order[np.searchsorted(ends, ends[-1] * even_draws(_PLACES))]
    return Survey(total(medium.comm, sums), total(medium.comm, walls), all_places[chosen])


def _layer_sums(sample: Sample, axis: int, drawn: Drawn, edge: int) -> Array:
    """The sums for the layers, if each block of so many voxels counts at its centre."""
    starts = edge * drawn.positions
    centres = (starts + np.minimum(starts + edge, sample.counts)) // 2
    pressures = drawn.pressures * averages.is_in_material(sample, axis, centres)[:, None]
    return averages.layer_sums(sample, centres, *pressures.T)
