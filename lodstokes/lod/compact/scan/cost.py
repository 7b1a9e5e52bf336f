"""The memory and the disk that a scan takes, its shares of work, and the budgets of what it keeps.

All follows from the number of pores in each supercell. The constants are fitted to sandstone.
"""

import shutil
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ....elements.voxel.moments import Moments
from ....samples.sample import Sample
from ....support.arrays import Array, crossed
from ....support.cost import Cost
from ....support.disks import temporary_files_take_memory
from ....support.memory import GIB, INTERPRETER, gibibytes, node_memory
from ....support.parallel import Comm
from ....support.slabs import release
from ..levels import over_supercells

FIRST_EDGE = {2: 32, 3: 4}  # Voxels along a first block.

# The entries in the workspaces of a first patch whose voxels are all pores, at standard accuracy.
_FULL_ENTRIES = {2: 4e6, 3: 3e7}
# Beside such a patch, another's work goes with a power of its porosity, plus Python's share.
_POWER = 1.6
_LEAST_WORK = 0.04
_LEVEL_RATIO = 0.06  # The work of a level, beside that of the one below.
# Wide pores have more modes. So in 3D, a pore's bytes go with the porosity of its patch; but the
# forecast never takes that as lower than the least on which it was checked.
_DISK_PER_PORE = {2: 20, 3: 3400}
_LEAST_POROSITY = 0.4
_PER_VOXEL = 0.8  # The keys and their index, on each rank in 3D.
_LEAST_BLOCKS = 40  # Full first blocks that must be at hand.
_BLOCKS, _STORE = 0.5, 0.05  # Shares of the memory that is left.
_MOST_BLOCKS = 0.6 * GIB
_MOST_STORE = GIB / 32
_VOXELS_AT_ONCE = 2**22


def level_count(sample: Sample) -> int:
    """The number of levels after which no more than 4^d supercells are left."""
    counts = -(-sample.counts // FIRST_EDGE[sample.dim])
    levels = 0
    while counts.prod() > 4**sample.dim:
        counts = (counts + 1) // 2
        levels = levels + 1
    return levels


@dataclass(frozen=True)
class ScanBudgets:
    """Bytes for each rank: for the blocks at hand, and for results before they go to a file."""

    blocks: float
    store: float


class ScanCost:
    """What the multiscale method takes for a sample at an accuracy. Nothing here communicates."""

    def __init__(self, sample: Sample, accuracy: str) -> None:
        self._sample = sample
        self._dim = sample.dim
        self.edge = FIRST_EDGE[sample.dim]
        per_face = Moments(sample.dim, accuracy).per_face
        self._growth = per_face / Moments(sample.dim, "standard").per_face
        self._full_block = 8.0 * (2 * self._dim * self.edge ** (self._dim - 1) * per_face) ** 2

    @cached_property
    def pores(self) -> Array:
        """The voxels on a path in each first block, [x, y, z]."""
        regions = self._sample.paths.regions
        parts = []
        step = self.edge * max(1, _VOXELS_AT_ONCE // (self.edge * regions[0].size))
        dtype = np.min_scalar_type(self.edge**self._dim)
        for start in range(0, len(regions), step):
            counts = regions[start : start + step] > 0
            for dimension, count in enumerate(counts.shape):
                counts = np.add.reduceat(counts, range(0, count, self.edge), dimension, dtype)
            parts.append(counts)
            release(regions)
        return np.concatenate(parts).T

    @cached_property
    def _porosities(self) -> Array:
        """The porosity of each first supercell's patch; 0 if the supercell itself has no pores."""
        sums = self.pores
        for axis, count in enumerate(sums.shape):
            widths = [(1, 2) if other == axis else (0, 0) for other in range(self._dim)]
            padded = np.moveaxis(np.pad(sums, widths), axis, 0)
            layers = [padded[start : start + count : 2] for start in range(4)]
            sums = np.moveaxis(np.sum(layers, axis=0, dtype=np.uint16), 0, axis)
        has_pores = over_supercells(np.maximum, self.pores) > 0
        return sums * has_pores * np.float32((4 * self.edge) ** -self._dim)

    def work(self, level: int) -> Array:
        """``Medium.work``, by which the ranks share the supercells and the progress is counted."""
        porosities = self._porosities
        work = self._growth**2 * porosities**_POWER + np.float32(_LEAST_WORK) * (porosities > 0)
        for _ in range(1, level):
            work = _LEVEL_RATIO * over_supercells(np.add, work)
        return work

    def block_bytes(self, in_single: bool) -> float:
        """The mean size of a first block where there are pores, the empty blocks included."""
        shares = np.bincount(self.pores[::3, ::3].ravel(), minlength=self.edge**self._dim + 1)
        sizes = self._full_block / (1 + in_single) * np.linspace(0, 1, len(shares)) ** 2
        share_of_supercells = np.count_nonzero(self._porosities) / self._porosities.size
        return max(float(shares @ sizes / shares.sum() / max(share_of_supercells, 0.5)), 1e4)

    @property
    def _fixed_memory(self) -> float:
        """What a rank needs beside its budgets."""
        fullest = float(self._porosities.max()) ** 2 * self._growth**2
        keys = _PER_VOXEL * 64 * self.pores.size
        return INTERPRETER + keys + 8 * _FULL_ENTRIES[self._dim] * fullest

    @property
    def least_memory(self) -> float:
        """The bytes that each rank needs."""
        fullest = float(self._porosities.max())
        return self._fixed_memory + _LEAST_BLOCKS * self._full_block * fullest

    def budgets(self, memory: float) -> ScanBudgets:
        """What a rank may keep, if it has so many bytes."""
        spare = max(memory - self._fixed_memory, 0)
        least = self.least_memory - self._fixed_memory
        blocks = min(_BLOCKS * spare, _MOST_BLOCKS * max(self._growth, 1) ** 2)
        return ScanBudgets(max(blocks, least), min(_STORE * spare, _MOST_STORE))

    def disk_bytes(self) -> float:
        """The size of all results, if no two patches are equal."""
        pores = over_supercells(np.add, self.pores)
        count = float(pores.sum())
        if self._dim == 3:
            count = max(float(np.vdot(pores, self._porosities)), _LEAST_POROSITY * count)
        return _DISK_PER_PORE[self._dim] * self._growth * count

    @property
    def summary(self) -> str:
        """The disk, for a message."""
        return f"about {gibibytes(self.disk_bytes())} of disk"

    def lacks_disk(self, checkpoint: Path | None) -> str:
        """A sentence that says so, if the results may not fit on their disk."""
        folder = (checkpoint or Path(tempfile.gettempdir())).absolute()
        free = shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free
        if checkpoint is None and temporary_files_take_memory():
            free = min(free, int(max(min(node_memory(), 2**62) - self.least_memory, 0)))
        if free >= self.disk_bytes():
            return ""
        return (
            f"The multiscale method may write {gibibytes(self.disk_bytes())} to {folder}, where "
            f"only {gibibytes(free)} are free. Give a --checkpoint on a larger disk."
        )

    def require_memory(self, comm: Comm) -> None:
        """Refuse a sample for which even this method is too large. Collective."""
        name = f"The multiscale method on {crossed(self._sample.counts)} voxels"
        remedy = "Use fewer ranks" if comm.size > 1 else "Use more memory"
        Cost(name, comm.size * self.least_memory).require(
            comm, (), lambda _: f"{remedy}, a lower --accuracy, or a crop (--region)."
        )
