"""Building the levels: what is left to do, who does it, and in which order. All is collective.

Each rank takes a slab of the lattice with an equal share of the work, and goes through it in narrow
columns, the *tiles*. So the blocks that neighbouring patches share are still at hand, and no rank
ever holds a whole level of first blocks. A cell is joined as soon as its faces have their modes.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...linalg.fronts import release_scratch
from ...support.arrays import Array
from ...support.parallel import together
from ...support.progress import Progress, phase
from .hierarchy import Hierarchy
from .levels import NO_KEY
from .medium import Position

_CELL_PER_PATCH = 0.12  # The work of joining a cell, beside that of a patch.
_LAYERS_AT_HAND = 5  # Of blocks across a tile, while it is swept.


@dataclass(frozen=True, slots=True)
class _Job:
    """What is to be done at one position for one of the hierarchies."""

    hierarchy: Hierarchy
    cell: Position
    solves_patch: bool
    joins_cell: bool


def _open_jobs(hierarchies: Sequence[Hierarchy], level: int) -> list[_Job]:
    """The first position of each patch and each cell whose results no rank has yet."""
    first: dict[bytes, tuple[int, Position, bool]] = {}
    for number, hierarchy in enumerate(hierarchies):
        lattice = hierarchy.lattice(level)
        for cell in lattice.cells():
            key = hierarchy.key(level, cell)
            if key != NO_KEY:
                first.setdefault(key, (number, cell, False))
                faces = lattice.faces_of(cell)
                for side in lattice.patch_sides(cell):
                    first.setdefault(faces[side], (number, cell, True))
    holders = hierarchies[0].store.holders(hierarchies[0].medium.comm, list(first))
    lacking = {
        job for job, holder in zip(first.values(), holders.tolist(), strict=True) if holder < 0
    }
    return [
        _Job(
            hierarchies[number],
            cell,
            (number, cell, True) in lacking,
            (number, cell, False) in lacking,
        )
        for cell, number in sorted({(cell, number) for number, cell, _ in lacking})
    ]


def _cell_sums(values: Array) -> Array:
    """The sum of a value over the blocks of each cell."""
    for axis, count in enumerate(values.shape):
        values = np.add.reduceat(values, np.arange(0, count, 2), axis)
    return values


def _share(
    jobs: list[_Job], sizes: Array, tile: int, rank: int, ranks: int
) -> tuple[list[_Job], Array]:
    """This rank's jobs in their order, and the work of each. ``sizes`` is as in the medium."""
    if not jobs:
        return [], np.zeros(0)
    cells = np.array([job.cell for job in jobs])
    work = np.array([job.solves_patch + _CELL_PER_PATCH * job.joins_cell for job in jobs])
    work *= (sizes[tuple(cells.T)] / sizes.max()) ** 1.5 + 0.02
    longest, *others = np.argsort(sizes.shape, kind="stable")[::-1]
    in_slabs = np.lexsort(cells.T[[*others, longest]])
    before = np.cumsum(work[in_slabs]) - work[in_slabs] / 2
    own = in_slabs[(before * ranks / work.sum()).astype(int) == rank]
    own = own[np.lexsort([*cells[own].T[[*others, longest]], *(cells[own].T[others] // tile)])]
    return [jobs[index] for index in own], work[own]


def _run(jobs: list[_Job], work: Array, level: int, progress: Progress) -> list[_Job]:
    """Solve the patches, and join the cells that get ready. Returns the jobs that still wait."""
    waiting: dict[bytes, list[_Job]] = defaultdict(list)

    def join_or_wait(job: _Job) -> None:
        lattice = job.hierarchy.lattice(level)
        for side, key in enumerate(lattice.faces_of(job.cell)):
            if (
                key != NO_KEY
                and key not in job.hierarchy.store
                and not lattice.is_boundary(job.cell, side)
            ):
                waiting[key].append(job)
                return
        job.hierarchy.block(level, job.cell)

    for job, done in zip(jobs, work.tolist(), strict=True):
        if job.solves_patch:
            job.hierarchy.solve_patch(level, job.cell)
            for key in job.hierarchy.lattice(level).faces_of(job.cell):
                for other in waiting.pop(key, ()):
                    join_or_wait(other)
        if job.joins_cell:
            join_or_wait(job)
        progress.advance(done)
    return [job for jobs in waiting.values() for job in jobs]


def _get_blocks(hierarchies: Sequence[Hierarchy], level: int, jobs: list[_Job]) -> None:
    """Make the blocks below a level ready for some jobs."""
    for hierarchy in hierarchies:
        lattice = hierarchy.lattice(level)
        cells = np.zeros(lattice.counts, dtype=bool)
        for job in jobs:
            cells[job.cell] |= job.hierarchy is hierarchy
        near = lattice.blocks_near(cells)
        if level == 1:
            hierarchy.medium.prepare(near)
        else:
            hierarchy.store.fetch(hierarchy.medium.comm, lattice.block_keys[near].tolist())


def build(
    hierarchies: Sequence[Hierarchy], blocks_at_hand: float, timings: dict[str, float]
) -> None:
    """Compute the modes and the blocks of all levels, for hierarchies that share a store.

    They must have lattices of one shape. ``blocks_at_hand`` is how many first blocks they can keep.
    """
    medium, store = hierarchies[0].medium, hierarchies[0].store
    comm, sizes = medium.comm, medium.sizes()
    across = (blocks_at_hand / _LAYERS_AT_HAND) ** (1 / (sizes.ndim - 1))
    tile = max(2, math.floor(across / 2) - 1)
    for level in range(1, hierarchies[0].top + 1):
        sizes = _cell_sums(sizes)
        with phase(f"level {level}", timings):
            jobs, work = _share(_open_jobs(hierarchies, level), sizes, tile, comm.rank, comm.size)
            _get_blocks(hierarchies, level, jobs)
            name = f"level {level} of {hierarchies[0].top}"
            with together(comm), Progress(name, work.sum(), comm.rank == 0) as progress:
                waiting = _run(jobs, work, level, progress)
            store.fetch(
                comm,
                [key for job in waiting for key in job.hierarchy.lattice(level).faces_of(job.cell)],
            )
            with together(comm):
                for job in sorted(waiting, key=lambda job: job.cell):
                    job.hierarchy.block(level, job.cell)
        hierarchies[0].recent.clear()
    release_scratch()
