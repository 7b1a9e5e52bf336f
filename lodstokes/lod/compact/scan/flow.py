"""A flow through a scan. Its fluxes are at hand, and its voxels are rebuilt on request."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ....fine.voxels.flow import FlowOnVoxels
from ....fine.voxels.values import VoxelValues
from ....fine.voxels.walls import Walls, no_wall_sums, wall_sums, walls_of
from ....samples.sample import Box
from ....support.arrays import Array, ranges
from ....support.parallel import Comm, exchange, together, total
from ..hierarchy import Hierarchy
from ..levels import digest, on_blocks
from .dissipation import drawn_blocks
from .medium import VoxelMedium
from .rebuilding import Rebuilder, Rows, joined
from .top import TopFlows

# For the averages: so many pores are rebuilt. The mean tensor needs the pressures in the outer
# layers, and so at least a share of all. A periodic sample has none.
_PORES_REBUILT, _LEAST_SHARE = 2**19, 1 / 32
_DRAWS = 128  # Of first blocks, for the walls and for the sub-volumes.


class ScanFlow(FlowOnVoxels):
    """The flow along an axis, from the flows on the last level of a hierarchy on a ``medium``.

    Its errors are not known to it. Whoever estimates them sets them.
    """

    def __init__(
        self, medium: VoxelMedium, hierarchy: Hierarchy, top: TopFlows, axis: int, viscosity: float
    ) -> None:
        self.sample, self.axis, self.viscosity = medium.sample, axis, viscosity
        self.iterations, self.error = 0, np.nan
        self._medium, self._hierarchy, self._top = medium, hierarchy, top
        self._rebuilder = Rebuilder(medium, hierarchy, top, axis, viscosity)
        self._length = float(self.sample.voxel.min())
        volume = self.sample.inside * medium.table.element.volume
        self.column = top.integrals[:, axis] / volume * self._length**2

    @property
    def comm(self) -> Comm:
        return self._medium.comm

    def _outflow(self, face: int) -> float:
        unit = self._length ** (self.dim + 1) / self.viscosity
        return float(unit * self._top.outflows[face, self.axis])

    @cached_property
    def _drawn(self) -> tuple[Array, Array]:
        """First blocks that are drawn by their dissipation, and that dissipation. Collective."""
        values = {position: own[:, self.axis] for position, own in self._top.values.items()}
        return drawn_blocks(self._hierarchy, values, _DRAWS)

    def pores_by_dissipation(self, count: int) -> Array:
        """Pores that are drawn in proportion to the dissipation around them, as indices into the
        sample's phases, (count, d). Collective."""
        edge, pores = self._medium.edge, []
        for start in edge * self._drawn[0][:count, ::-1]:
            regions = self.sample.paths.regions[tuple(map(slice, start, start + edge))]
            on_paths = np.argwhere(regions)
            pores.append(start + on_paths[len(on_paths) // 2])
        return np.array(pores)

    def _rows_in(self, box: Box | None) -> Iterator[Rows]:
        edge, wanted = self._medium.edge, np.zeros(self._medium.counts, dtype=bool)
        wanted.T[tuple(slice(s.start // edge, -(-s.stop // edge)) for s in box or ())] = True
        return self._rebuilder.rows(wanted)

    def pieces(self, box: Box | None = None) -> Iterator[VoxelValues]:
        return map(self._rebuilder.values, self._rows_in(box))

    def _stored(self, name: bytes, compute: Callable[[], Array]) -> Array:
        """Some sums over this flow, which are computed unless the store has them."""
        hierarchy, comm = self._hierarchy, self.comm
        about = name, bytes([self.axis]), self.sample.segmentation.digest.encode()
        key = digest(*about, hierarchy.keys[-1].tobytes())
        if (holder := int(hierarchy.store.holders(comm, [key])[0])) >= 0:
            return comm.bcast(hierarchy.store[key] if comm.rank == holder else None, holder)
        sums = compute().ravel()
        with together(comm):
            if comm.rank == 0:
                hierarchy.store[key] = sums
        return sums

    def _sums_for_averages(self) -> Array:
        return self._stored(b"averages in the material", self._sampled_sums).reshape(-1, 2)

    def _sampled_sums(self) -> Array:
        """The sums for the averages. Those of a large sample are over cells drawn at random."""
        counts, pores = np.array(self._medium.counts), self.sample.paths.sizes.sum()
        share = max(_PORES_REBUILT / pores, 0 if self.sample.periodic else _LEAST_SHARE)
        is_drawn = np.random.default_rng(0).random((counts + 1) // 2) < share
        wanted = on_blocks(is_drawn, self._medium.counts)
        return self._sums_over(map(self._rebuilder.values, self._rebuilder.rows(wanted)))

    def walls(self) -> Walls:
        """What the shear on the walls says of k. Collective."""
        dissipation = float(self._top.integrals[self.axis, self.axis])
        return walls_of(self.sample, self._stored(b"walls", self._wall_sums), dissipation)

    def _wall_sums(self) -> Array:
        """The sums over the walls, estimated from blocks that are drawn by their dissipation.

        Each draw stands for an equal share of the whole dissipation.
        """
        positions, dissipations = self._drawn
        share = self._top.integrals[self.axis, self.axis] / len(positions)
        places = np.ravel_multi_index(tuple(positions.T), self._medium.counts)
        places, block = np.unique(places, return_inverse=True)
        weights = np.bincount(block, share / dissipations)
        wanted = np.zeros(self._medium.counts, dtype=bool)
        wanted.flat[places] = True
        pieces, sums = map(self._rebuilder.values, self._rebuilder.rows(wanted)), no_wall_sums()
        with together(self.comm):
            for piece in pieces:
                blocks = tuple(piece.indices().T // self._medium.edge)
                own = np.ravel_multi_index(blocks, self._medium.counts)
                sums += wall_sums(piece, weights[places.searchsorted(own)])
        return total(self.comm, sums)

    def whole(self) -> VoxelValues:
        comm, pieces = self.comm, self._rows_in(None)
        with together(comm):
            rows = joined([self._rebuilder.no_rows(), *pieces])
        owners = rows.places * comm.size // self.sample.phases.size
        shares = [
            Rows(*(column[owners == rank] for column in vars(rows).values()))
            for rank in range(comm.size)
        ]
        return self._rebuilder.values(joined(exchange(comm, shares)))

    def _pieces_at(self, indices: Array) -> Iterator[tuple[VoxelValues, Array]]:
        wanted = np.zeros(self._medium.counts, dtype=bool)
        wanted[tuple(indices.T // self._medium.edge)] = True
        places = np.ravel_multi_index(tuple(indices.T[::-1]), self.sample.phases.shape)
        order = np.argsort(places)
        places = places[order]

        def with_its_points(rows: Rows) -> tuple[VoxelValues, Array]:
            first, stop = (np.searchsorted(places, rows.places, end) for end in ("left", "right"))
            return self._rebuilder.values(rows), order[ranges(first, stop - first)]

        return map(with_its_points, self._rebuilder.rows(wanted))
