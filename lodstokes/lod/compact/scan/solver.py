"""The multiscale solver of a sample: levels for each axis, whose results lie in one store."""

from typing import NamedTuple

from ....elements.forms import in_turn
from ....elements.voxel.moments import Moments
from ....elements.voxel.space import local_forms
from ....linalg import kernels
from ....mesh.box import AXES
from ....samples.sample import Sample
from ....solvers.voxels.window import element_of
from ....support.parallel import Comm, on_first_rank
from ....support.progress import phase
from ..blocks import Block
from ..building import build
from ..hierarchy import Hierarchy
from ..snapshots import Sampling
from ..storage.checkpoint import Checkpoint
from ..storage.store import Recent, Store
from .cost import ScanCost, level_count
from .flow import ScanFlow
from .leaves import KindTable
from .medium import VoxelMedium
from .top import solve_top


class _Loads(NamedTuple):
    """How the modes of one level are found.

    The numbers were chosen on 128³ voxels of Berea sandstone, on packed fibres and on mirrored
    cells of noise. They were checked on the other images of tests/api/test_public_images.py.

    Attributes:
        threshold: That of the singular values, over the tolerance.
        tractions: How many are drawn at first. With the forces, they fill whole registers.
        per_pore: In 3D, a wide face starts with so many for each of its pore voxels.
    """

    threshold: float
    tractions: int
    per_pore: float


_FIRST_LEVEL = _Loads(2.0, 21, 0.95)
_LATER_LEVELS = _Loads(1.0, 45, 0.0)
# Where the element ties its slopes, faces have few unknowns, and a threshold loses less.
_FIRST_LEVEL_IF_TIED = _Loads(3.0, 13, 0.5)
_LATER_LEVELS_IF_TIED = _Loads(1.0, 29, 0.0)
_PRESSURE_SHARE = 0.8
_LEAST_IN_SINGLE_PRECISION = 2e-3  # Of the threshold.
_STOUT = 2.0  # Up to this elongation, voxels are treated like cubes.


def _sampling(tolerance: float, level: int, table: KindTable, elongation: float) -> Sampling:
    """Between long voxels, a few random loads miss modes that matter, so more are drawn."""
    moments = table.moments
    loads = _FIRST_LEVEL if level == 1 else _LATER_LEVELS
    may_be_single = tolerance * loads.threshold >= _LEAST_IN_SINGLE_PRECISION
    if table.element.ties_slopes(moments) and moments.dim == 3 and elongation <= _STOUT:
        loads = _FIRST_LEVEL_IF_TIED if level == 1 else _LATER_LEVELS_IF_TIED
    per_pore = loads.per_pore * max(elongation / _STOUT, 1)
    per_unknown = per_pore / moments.per_face if moments.dim == 3 else 0
    threshold = tolerance * loads.threshold
    return Sampling(
        threshold,
        0,
        may_be_single,
        loads.tractions,
        _PRESSURE_SHARE,
        per_unknown,
    )


def _may_economize(sample: Sample, tolerance: float) -> bool:
    """Whether a ``VoxelMedium`` may. In 2D that gains little, and long voxels can lose more."""
    is_loose = _FIRST_LEVEL.threshold * tolerance >= _LEAST_IN_SINGLE_PRECISION
    return sample.dim == 3 and sample.elongation <= _STOUT and is_loose


class ScanSolver:
    """Solves along any axes of a sample. Everything is collective.

    Args:
        sample, comm: The sample, and the ranks.
        accuracy: That of the voxel element.
        tolerance: As for ``permeability``. The thresholds of the modes go with it.
        cost: The sample's cost at that accuracy.
        memory: The bytes that each rank may use.
        checkpoint: Where the results are kept, if anywhere.

    Attributes:
        store: The results of all axes so far.
        levels: The number of levels. It may be raised, to see what further ones would lose.
    """

    def __init__(
        self,
        sample: Sample,
        comm: Comm,
        accuracy: str,
        tolerance: float,
        cost: ScanCost,
        memory: float,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        in_turn(
            comm,
            lambda: (
                kernels.module(),
                kernels.single_module(),
                kernels.voxel_module(),
                local_forms(sample.dim),
            ),
        )
        self._sample = sample
        self._comm = comm
        self._tolerance = tolerance
        self._cost = cost
        self._table = KindTable(element_of(sample), Moments(sample.dim, accuracy))
        self._budgets = budgets = cost.budgets(memory)
        self.store = Store(budgets.store, checkpoint=checkpoint)
        self.levels = level_count(sample)
        self._recent = Recent[Block](budgets.blocks, lambda block: block.nbytes)

    def flows(self, axes: list[int], viscosity: float, timings: dict[str, float]) -> list[ScanFlow]:
        """The flow along one axis; or in a periodic sample, those along any."""
        sample = self._sample
        comm = self._comm
        samplings = [
            _sampling(self._tolerance, level, self._table, sample.elongation)
            for level in range(1, self.levels + 1)
        ]
        with phase("first blocks", timings, "Eliminating the interiors of the smallest blocks"):
            economizes = _may_economize(sample, self._tolerance)
            medium = VoxelMedium(sample, self._table, axes[0], self._cost, comm, economizes)
            hierarchy = Hierarchy(medium, samplings, self.store, self._recent)
        name = f"flow along {', '.join(AXES[axis] for axis in axes)}"
        at_hand = self._budgets.blocks / self._cost.block_bytes(medium.may_be_single)
        build(hierarchy, at_hand, timings, name)
        with phase("last level", timings, "Solving the coarsest level"):
            self.store.fetch(comm, hierarchy.keys[-1].ravel() if comm.rank == 0 else [])
            top = on_first_rank(comm, lambda: solve_top(hierarchy))
            self._recent.clear()
        return [ScanFlow(medium, hierarchy, top, axis, viscosity) for axis in axes]
