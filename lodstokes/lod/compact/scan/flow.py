"""A flow through a scan. Its fluxes are at hand, and its voxels are rebuilt on request."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ....samples.sample import Box
from ....solvers.voxels.flow import FlowOnVoxels
from ....solvers.voxels.values import VoxelValues
from ....solvers.voxels.walls import Walls, walls_of
from ....support.arrays import Array, ranges
from ....support.parallel import Comm, exchange, together
from ..hierarchy import Hierarchy
from ..keys import digest
from .medium import VoxelMedium
from .rebuilding import Rebuilder, Rows, joined
from .survey import Survey, survey
from .top import TopFlows


class ScanFlow(FlowOnVoxels):
    """The flow along an axis, from the flows on the last level of a hierarchy on a ``medium``.

    Its errors are not known to it. Whoever estimates them sets them.
    """

    def __init__(
        self, medium: VoxelMedium, hierarchy: Hierarchy, top: TopFlows, axis: int, viscosity: float
    ) -> None:
        self.sample = medium.sample
        self.axis = axis
        self.viscosity = viscosity
        self.iterations = 0
        self.error = np.nan
        self._medium = medium
        self._hierarchy = hierarchy
        self._top = top
        self._rebuilder = Rebuilder(medium, hierarchy, top, axis, viscosity)
        self._length = float(self.sample.voxel.min())
        volume = self.sample.inside * medium.table.element.volume
        self.column = top.integrals[:, axis] / volume * self._length**2

    @property
    def comm(self) -> Comm:
        return self._medium.comm

    def outflow(self, face: int) -> float:
        unit = self._length ** (self.dim + 1) / self.viscosity
        return float(unit * self._top.outflows[face, self.axis])

    @cached_property
    def _survey(self) -> Survey:
        """The sums over the voxels. The store keeps them for a later run. Collective."""
        hierarchy = self._hierarchy
        comm = self.comm
        about = repr(("survey", self.axis, self.sample.segmentation.digest, self.sample.inlets))
        key = digest(about.encode(), hierarchy.keys[-1].tobytes())
        if (holder := int(hierarchy.store.holders(comm, [key])[0])) >= 0:
            record = hierarchy.store[key] if comm.rank == holder else None
            return Survey.of_record(comm.bcast(record, holder))
        found = survey(self._rebuilder, hierarchy, self._top, self.axis)
        with together(comm):
            if comm.rank == 0:
                hierarchy.store[key] = found.record
        return found

    def _sums_for_averages(self) -> Array:
        return self._survey.averages

    def walls(self) -> Walls:
        """What the shear on the walls says of k. Collective."""
        dissipation = float(self._top.integrals[self.axis, self.axis])
        return walls_of(self.sample, self._survey.walls, dissipation)

    def pores_by_dissipation(self, count: int) -> Array:
        """Pores that are drawn in proportion to the dissipation around them, as indices into the
        sample's phases, (count, d). Collective."""
        edge = self._medium.edge
        pores = []
        blocks = np.unravel_index(self._survey.places[:count], self._medium.counts)
        for start in edge * np.column_stack(blocks[::-1]):
            regions = self.sample.paths.regions[tuple(map(slice, start, start + edge))]
            on_paths = np.argwhere(regions)
            pores.append(start + on_paths[len(on_paths) // 2])
        return np.array(pores)

    def _rows_in(self, box: Box | None) -> Iterator[Rows]:
        edge = self._medium.edge
        wanted = np.zeros(self._medium.counts, dtype=bool)
        wanted.T[tuple(slice(s.start // edge, -(-s.stop // edge)) for s in box or ())] = True
        return self._rebuilder.rows(wanted)

    def pieces(self, box: Box | None = None) -> Iterator[VoxelValues]:
        return map(self._rebuilder.values, self._rows_in(box))

    def whole(self) -> VoxelValues:
        comm = self.comm
        pieces = self._rows_in(None)
        with together(comm):
            rows = joined([self._rebuilder.no_rows(), *pieces])
        owners = rows.places * comm.size // self.sample.phases.size
        shares = [
            Rows(*(column[owners == rank] for column in vars(rows).values()))
            for rank in range(comm.size)
        ]
        return self._rebuilder.values(joined(exchange(comm, shares)))

    def pieces_at(self, indices: Array) -> Iterator[tuple[VoxelValues, Array]]:
        wanted = np.zeros(self._medium.counts, dtype=bool)
        wanted[tuple(indices.T // self._medium.edge)] = True
        places = np.ravel_multi_index(tuple(indices.T[::-1]), self.sample.phases.shape)
        order = np.argsort(places)
        places = places[order]

        def with_its_points(rows: Rows) -> tuple[VoxelValues, Array]:
            first, stop = (np.searchsorted(places, rows.places, end) for end in ("left", "right"))
            return self._rebuilder.values(rows), order[ranges(first, stop - first)]

        return map(with_its_points, self._rebuilder.rows(wanted))
