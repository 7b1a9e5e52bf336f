"""The flow on some first blocks, rebuilt from the last level, supercell by supercell."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ....solvers.voxels.numbering import VoxelList
from ....solvers.voxels.values import VoxelValues
from ....support.arrays import Array, distinct
from ....support.progress import Progress, one_thread
from ....support.slabs import values_at
from ..hierarchy import Hierarchy
from ..keys import are_keys
from ..levels import on_blocks, over_supercells
from ..medium import Position
from ..passes import Passes, Reached
from ..shares import own_slab
from ..storage.factors import FactorCache
from .medium import VoxelMedium
from .top import TopFlows

_VOXELS_OF_PIECE = 2**17


@dataclass(frozen=True, eq=False)
class Rows:
    """Some voxels: their places in the flattened image, kinds, moments and excess pressures."""

    places: Array
    kinds: Array
    moments: Array
    excess: Array


class Rebuilder:
    """Rebuilds the flow along an axis from the last level of a hierarchy on a ``medium``."""

    def __init__(
        self, medium: VoxelMedium, hierarchy: Hierarchy, top: TopFlows, axis: int, viscosity: float
    ) -> None:
        self.medium = medium
        self._hierarchy = hierarchy
        self._top = top
        self._axis = axis
        self._viscosity = viscosity
        self._passes = Passes(hierarchy, FactorCache(0, 0))

    def rows(self, wanted: Array) -> Iterator[Rows]:
        """This rank's share of the voxels in the first blocks that are marked, in pieces.

        The call is collective, and going through the pieces is not.
        """
        hierarchy = self._hierarchy
        comm = self.medium.comm
        marks = [self._share(wanted & are_keys(hierarchy.keys[0]))]
        needed = []
        for level in range(1, hierarchy.top + 1):
            marks.append(over_supercells(np.logical_or, marks[-1]))
            needed.append(hierarchy.keys_to_eliminate(level, marks[-1]))
        if needed:
            hierarchy.store.fetch(comm, np.concatenate(needed))
        return self._pieces(self._reach(marks), int(marks[0].sum()))

    def rows_in(self, supercells: dict[Position, tuple[Array, Array]]) -> Iterator[Rows]:
        """The voxels of some blocks of level 1, which are given with their values and pressures."""
        hierarchy = self._hierarchy
        comm = self.medium.comm
        own = list(supercells)[comm.rank :: comm.size]
        marks = np.zeros(hierarchy.keys[1].shape, dtype=bool)
        for position in own:
            marks[position] = True
        hierarchy.store.fetch(comm, hierarchy.keys_to_eliminate(1, marks))
        blocks = on_blocks(marks, self.medium.counts) & are_keys(hierarchy.keys[0])
        reached = chain.from_iterable(
            self._passes.down(1, at, supercells[at][0][:, None], supercells[at][1][:, None])
            for at in own
        )
        return self._pieces(reached, int(blocks.sum()))

    def _share(self, wanted: Array) -> Array:
        """This rank's share of some first blocks. If they lie all over the sample, that is about
        the slab which it has built."""
        work = self.medium.work(1) * over_supercells(np.logical_or, wanted)
        supercells = np.zeros(work.shape, dtype=bool)
        supercells[tuple(own_slab(work, self.medium.comm).T)] = True
        return wanted & on_blocks(supercells, wanted.shape)

    def _pieces(self, all_reached: Iterator[Reached], blocks: int) -> Iterator[Rows]:
        """The voxels of so many first blocks, in pieces."""
        parts = []
        count = 0
        speaks = self.medium.comm.rank == 0
        with one_thread(), Progress("rebuilding the flow", blocks, speaks) as progress:
            for reached in all_reached:
                parts.append(self._in_block(reached))
                count += len(parts[-1].places)
                progress.advance(1)
                if count >= _VOXELS_OF_PIECE:
                    yield joined(parts)
                    parts = []
                    count = 0
            if parts:
                yield joined(parts)
        self._hierarchy.recent.clear()

    def _reach(self, marks: list[Array]) -> Iterator[Reached]:
        def is_wanted(level: int, position: Position) -> bool:
            return bool(marks[level][position])

        top = self._top
        level = self._hierarchy.top
        column = [self._axis]
        for position, values in top.values.items():
            if is_wanted(level, position):
                pressures = top.pressures[position][:, column]
                yield from self._passes.down(
                    level, position, values[:, column], pressures, wanted=is_wanted
                )

    def _in_block(self, reached: Reached) -> Rows:
        medium = self.medium
        shape = self.medium.sample.phases.shape
        voxels = medium.voxels(reached.position)
        factors = medium.factors(voxels)
        values = np.zeros((factors.plan.size + 1, 1))  # The last is that of no unknown.
        values[: factors.plan.kept] = reached.values
        pressures = factors.extend_with_pressures(values[:-1], reached.pressures)
        indices = medium.edge * np.array(reached.position) + voxels.corners
        return Rows(
            np.ravel_multi_index(tuple(indices.T[::-1]), shape),
            medium.table.kinds[voxels.rows],
            values[voxels.unknowns[:, : medium.table.moments.per_voxel], 0],
            pressures[:, 0],
        )

    def values(self, rows: Rows) -> VoxelValues:
        """The flow on those of some voxels that take part in it."""
        sample = self.medium.sample
        table = self.medium.table
        order = np.argsort(rows.places)
        regions = values_at(sample.paths.regions.reshape(-1), rows.places[order])
        order = order[sample.flowing_regions(self._axis)[regions]]
        member, kind = distinct(rows.kinds[order].T)
        kinds = rows.kinds[order[member]]
        sides = 2 * sample.dim
        return VoxelValues(
            sample,
            self._axis,
            np.eye(sample.dim)[self._axis],
            VoxelList(self.medium.comm, sample.phases.shape, rows.places[order], kinds, kind),
            np.arange(len(order) * sides).reshape(-1, sides),
            table.element,
            table.moments,
            rows.moments[order].reshape(-1, table.moments.per_face),
            rows.excess[order],
            self._viscosity,
        )

    def no_rows(self) -> Rows:
        """An empty list of voxels."""
        table = self.medium.table
        moments = np.zeros((0, table.moments.per_voxel))
        return Rows(np.zeros(0, dtype=np.int64), table.kinds[:0], moments, np.zeros(0))


def joined(parts: list[Rows]) -> Rows:
    """Several lists of voxels as one."""
    return Rows(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
