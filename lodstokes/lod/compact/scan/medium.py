"""A sample's voxels as a lattice of first blocks.

The medium has every region that leads through the sample along any axis. So a block's key tells the
axis of the flow only if the block touches a side, and all other results serve all axes.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from mpi4py import MPI
from numpy.lib.stride_tricks import sliding_window_view

from ....linalg.fronts import Factors, Matrices, Plan
from ....samples.labels import SOLID
from ....samples.sample import Sample
from ....solvers.voxels.window import Window, side_code
from ....support.arrays import Array
from ....support.parallel import Comm, together
from ..blocks import DIAGONAL, Block
from ..keys import KEY, digests
from ..medium import PATCH_EDGE, Medium, Position
from ..storage.store import Recent
from .cost import ScanCost
from .leaves import BlockVoxels, KindTable, block_voxels

_VOXELS_AT_ONCE = 2**21  # While the blocks are named.
_BRICK = {2: 4, 3: 8}  # The blocks along a *brick*, whose voxels get their kinds together.
_BYTES_OF_BRICKS = 2**23


@dataclass(frozen=True, eq=False)
class _Brick:
    """The voxels of a brick.

    Attributes:
        kinds: Their distinct kinds.
        places: Each voxel's place among them, or -1, [x, y, z].
        rows, epoch: The kinds' rows in the table in that epoch, and then -1. If the table had no
            room for all, the epoch is -1.
    """

    kinds: Array
    places: Array
    rows: Array
    epoch: int


class VoxelMedium(Medium):
    """The voxels of a sample, with the sides of the flow along ``axis``.

    If it ``economizes``, its patches have a thinner ring, and those of its blocks that are
    well conditioned are in single precision.

    Attributes:
        sample, table, axis: As given.
        edge: The voxels along a first block. The last along an axis may have fewer.
        may_be_single: Whether the blocks that touch the solid are in single precision.
    """

    def __init__(
        self,
        sample: Sample,
        table: KindTable,
        axis: int,
        cost: ScanCost,
        comm: Comm,
        economizes: bool,
    ) -> None:
        self.sample = sample
        self.table = table
        self.axis = axis
        self.comm = comm
        self.edge = cost.edge
        self._dim = sample.dim
        self.counts = tuple((-(-sample.counts // self.edge)).tolist())
        self.periodic = (sample.periodic,) * sample.dim
        self.parameters = sample.dim
        self.integrals = 0
        self.joins_layers = False
        self._bricks = Recent[_Brick](_BYTES_OF_BRICKS, lambda b: b.kinds.nbytes + b.places.nbytes)
        self._cost = cost
        self._economizes = economizes
        self.may_be_single = economizes and not table.element.drags.any()

    def _window(self, lower: Array, upper: Array) -> Window:
        """The window of the blocks from one position up to another."""
        starts = self.edge * lower
        stops = np.minimum(self.edge * upper, self.sample.counts)
        box = list(map(slice, starts.tolist(), stops.tolist()))[::-1]
        return Window(self.sample, self.axis, self.sample.paths.through.any(axis=1), box)

    def keys(self) -> Array:
        """Each rank names the blocks in some of the slabs across the last axis."""
        keys = np.zeros(self.counts, KEY)
        counts = np.array(self.counts)
        step = max(1, _VOXELS_AT_ONCE // (self.edge**self._dim * int(counts[:-1].prod())))
        with together(self.comm):
            for start in range(self.comm.rank * step, self.counts[-1], self.comm.size * step):
                lower = np.append(0 * counts[:-1], start)
                window = self._window(lower, np.append(counts[:-1], start + step))
                positions, found = self._keys_in(window, lower)
                keys[tuple(positions.T)] = found
        for layer in keys:  # One message for all could be too long for MPI.
            self.comm.Allreduce(MPI.IN_PLACE, layer.view(np.uint64), MPI.BOR)
        return keys

    def _keys_in(self, window: Window, lower: Array) -> tuple[Array, Array]:
        """The positions and the keys of the blocks with flow in a window that starts at ``lower``.

        A key covers the phases in and around the block, its size, and the sides that it touches.
        """
        edge = self.edge
        sample = self.sample
        element = self.table.element
        has_flow = window.flowing
        for dimension, count in enumerate(has_flow.shape):
            has_flow = np.logical_or.reduceat(has_flow, np.arange(0, count, edge), dimension)
        index = np.nonzero(has_flow)
        positions = lower + np.column_stack(index[::-1])
        if not len(positions):
            return positions, np.zeros(0, KEY)
        missing = [(0, (2 * window.margin - count) % edge) for count in window.phases.shape]
        padded = np.pad(window.phases, missing, constant_values=SOLID)
        around = sliding_window_view(padded, (edge + 2 * window.margin,) * self._dim)
        codes = np.array([side_code(sample, self.axis, normal) for normal in range(self._dim)])
        places = np.hstack(
            [
                np.minimum(edge, sample.counts - edge * positions),
                codes * (positions == 0),
                codes * (positions + 1 == self.counts),
            ]
        )
        about = element.spacing.tobytes() + element.drags.tobytes()
        about += self.table.moments.accuracy.encode()
        about += b"smooth" * sample.is_smooth
        phases = around[tuple(edge * along for along in index)]
        return positions, digests(about, phases, places.astype(np.int8))

    def work(self, level: int) -> Array:
        return self._cost.work(level)

    def prepare(self, wanted: Array) -> None:
        """Every rank has the whole sample."""

    def _new_brick(self, brick: Position) -> _Brick:
        lower = _BRICK[self._dim] * np.array(brick)
        window = self._window(lower, lower + _BRICK[self._dim])
        flowing = window.flowing
        places = np.full(flowing.shape, -1, dtype=np.int32)
        kinds, places[flowing] = window.kinds(window.places_with_flow())
        if not self.table.has_room(len(kinds)):
            return _Brick(kinds, places.T, np.zeros(0, dtype=np.int32), -1)
        rows = np.append(self.table.rows_of(kinds), [-1])
        return _Brick(kinds, places.T, rows, self.table.epoch)

    def voxels(self, position: Position) -> BlockVoxels:
        """The voxels of a block that has flow. They hold until the next."""
        edge = self.edge
        per_brick = _BRICK[self._dim]
        place = tuple(index // per_brick for index in position)
        brick = self._bricks.get(repr(place).encode(), partial(self._new_brick, place))
        starts = [edge * (index % per_brick) for index in position]
        places = brick.places[tuple(slice(at, at + edge) for at in starts)]
        rows = brick.rows
        if brick.epoch != self.table.epoch:
            present = np.unique(places[places >= 0])
            rows = np.full(len(brick.kinds) + 1, -1)
            rows[present] = self.table.rows_of(brick.kinds[present])
        return block_voxels(self.table, rows[places])

    def _matrices(self, voxels: BlockVoxels) -> Matrices:
        return Matrices.from_table(self.table.matrices, voxels.rows[:, None])

    def factors(self, voxels: BlockVoxels) -> Factors:
        """The factors alone. They last until the next."""
        return Plan(voxels.leaves).factorize(self._matrices(voxels))

    def block(self, position: Position, scratch: str | None) -> tuple[Block, Factors]:
        voxels = self.voxels(position)
        table = self.table
        plan = Plan(voxels.leaves)
        # Away from the solid a uniform flow has no energy, but rounding would give it some.
        in_single = self.may_be_single and bool(table.touches_solid[voxels.rows].any())
        parts = len(plan.volumes)
        block = Block.empty(
            voxels.counts, self.parameters, parts, self.integrals, in_single=in_single
        )
        dtype = block.matrix.dtype.type
        factors = plan.factorize(self._matrices(voxels), block.matrix, None, scratch, dtype)
        block.near = voxels.near if self._economizes else None
        block.outflow[:] = plan.outflow
        block.volumes[:] = plan.volumes
        block.notes[:] = 0
        diagonal = np.empty(plan.size + 1)  # An unknown on a side is in one leaf only.
        diagonal[voxels.unknowns] = table.diagonals[voxels.rows]
        block.notes[:, DIAGONAL] = diagonal[: len(block.notes)]
        return block, factors

    def parameter_map(self, corner: Position) -> None:
        """A constant force is the same on all blocks."""

    def integral_map(self, axis: int, corner: Position) -> Array:
        return np.zeros((0, 0))

    def smooth_tractions(self) -> Array:
        """None: the pores of a rock are too few for a patch to have a smooth flow."""
        return np.zeros((*(PATCH_EDGE,) * self._dim, 2 * self._dim, 0, 0))

    def smooth_forces(self) -> Array:
        """The constant forces."""
        return np.broadcast_to(
            np.eye(self._dim), (*(PATCH_EDGE,) * self._dim, self._dim, self._dim)
        )

    def jumping_forces(self, count: int, seed: int) -> Array:
        return np.zeros((*(PATCH_EDGE,) * self._dim, self._dim, 0))
