"""The order in which the levels are built, and by which rank. All is collective.

Level by level, each supercell has up to two jobs: to *solve* its patch, and to be *joined*, that
is, eliminated to a block of the next level. Jobs whose keys any store holds are left out.

The first blocks are too large to be held all at once. So each rank takes a slab of the lattice with
an equal share of the work, and sweeps it in narrow columns, the *tiles*. The blocks that
neighbouring patches share are then still at hand. For the same reason, a supercell is joined as
soon as all its faces have their modes.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...linalg.scratch import release_scratch
from ...support.arrays import Array
from ...support.memory import release_freed_memory
from ...support.parallel import Comm, together, total
from ...support.progress import Progress, phase
from .hierarchy import Hierarchy
from .keys import NO_KEY, are_keys, first_of_each
from .medium import Position
from .shares import in_tiles, own_slab

_SUPERCELL_PER_PATCH = 0.12  # The work of joining a supercell, divided by that of a patch.
_LAYERS_AT_HAND = 5  # The layers of blocks across a tile that its sweep needs at a time.
# The ranks meet this often, to tell each other of their progress and of any error. They wait there
# for up to one job, so a round lasts for several.
_SECONDS_OF_ROUND = 3.0
_JOBS_OF_ROUND = 60


@dataclass(frozen=True, eq=False)
class Jobs:
    """What no rank has yet on one level. Of equal patches or supercells, only the first is listed.

    Attributes:
        solves, joins: For each supercell, whether its patch is to be solved, and whether it is to
            be joined.
        work: That of all these, in the unit of ``Medium.work``.
    """

    solves: Array
    joins: Array
    work: float


def _work(hierarchy: Hierarchy, level: int, solves: Array, joins: Array) -> Array:
    return hierarchy.medium.work(level) * (solves + np.float32(_SUPERCELL_PER_PATCH) * joins)


def open_jobs(hierarchy: Hierarchy, level: int) -> Jobs:
    """What is left to do on a level."""
    lattice = hierarchy.lattice(level)

    def lacking(keys: Array, among: Array) -> Array:
        """A mask of one supercell ``among`` some for each of their ``keys`` that no rank holds."""
        keys = keys[among]
        result = np.zeros(lattice.counts, dtype=bool)
        first = first_of_each(keys)
        is_open = hierarchy.store.holders(hierarchy.medium.comm, keys[first]) < 0
        result.flat[np.flatnonzero(among)[first[is_open]]] = True
        return result

    joins = lacking(lattice.keys, are_keys(lattice.keys))
    solves = np.zeros(lattice.counts, bool)
    for side in lattice.sides:
        solves |= lacking(lattice.side_of(lattice.face_keys, side), lattice.served >> side & 1 > 0)
    return Jobs(solves, joins, float(_work(hierarchy, level, solves, joins).sum(dtype=float)))


class _Sweep:
    """One rank's way through its supercells of a level."""

    def __init__(self, hierarchy: Hierarchy, level: int) -> None:
        self._hierarchy = hierarchy
        self._level = level
        self._lattice = hierarchy.lattice(level)
        self.waiting: dict[bytes, list[Position]] = defaultdict(list)  # By a face that they lack.

    def _join_or_wait(self, supercell: Position) -> None:
        lattice = self._lattice
        store = self._hierarchy.store
        for side, key in enumerate(lattice.faces_of(supercell)):
            if key != NO_KEY and not lattice.is_boundary(supercell, side) and key not in store:
                self.waiting[key].append(supercell)
                return
        self._hierarchy.block(self._level, supercell)

    def steps(self, supercells: Array, jobs: Jobs, work: Array) -> Iterator[float]:
        """Solve the patches, and join the supercells that get ready. Each step yields its work."""
        for row in supercells:
            supercell = tuple(row.tolist())
            if jobs.solves[supercell]:
                self._hierarchy.solve_patch(self._level, supercell)
                for key in self._lattice.faces_of(supercell):
                    for other in self.waiting.pop(key, ()):
                        self._join_or_wait(other)
            if jobs.joins[supercell]:
                self._join_or_wait(supercell)
            yield float(work[supercell])

    def last_steps(self) -> Iterator[float]:
        """Join the supercells that waited for other ranks."""
        for supercell in sorted(
            supercell for supercells in self.waiting.values() for supercell in supercells
        ):
            self._hierarchy.block(self._level, supercell)
            yield 0.0


def _in_rounds(comm: Comm, steps: Iterator[float], progress: Progress) -> None:
    """Take each rank's steps, and add their work to the progress."""
    seconds = _SECONDS_OF_ROUND
    is_busy = True
    while is_busy:
        start = time.perf_counter()
        count = 0
        done = 0.0
        is_busy = False
        with together(comm):
            for work in steps:
                count = count + 1
                done = done + work
                if is_busy := time.perf_counter() - start > seconds:
                    break
        sums = total(comm, np.array([done, count, is_busy]))
        progress.advance(float(sums[0]))
        is_busy = bool(sums[2])
        if comm.size > 1 and is_busy:
            seconds = max(_SECONDS_OF_ROUND, seconds * _JOBS_OF_ROUND * sums[2] / sums[1])
            seconds = min(seconds, 20 * _SECONDS_OF_ROUND)


def _get_blocks(hierarchy: Hierarchy, level: int, supercells: Array) -> None:
    """Make the blocks below a level ready for the patches of some supercells."""
    lattice = hierarchy.lattice(level)
    marked = np.zeros(lattice.counts, dtype=bool)
    marked[tuple(supercells.T)] = True
    near = lattice.blocks_near(marked)
    if level == 1:
        hierarchy.medium.prepare(near)
    else:
        hierarchy.store.fetch(hierarchy.medium.comm, lattice.block_keys[near])


def build(
    hierarchy: Hierarchy, blocks_at_hand: float, timings: dict[str, float], name: str = "basis"
) -> None:
    """Compute the modes and the blocks of all levels, as far as no store has them.

    ``blocks_at_hand`` is how many first blocks ``hierarchy.recent`` can hold, which limits the
    width of a tile. ``name`` heads the progress bar.
    """
    comm = hierarchy.medium.comm
    dim = len(hierarchy.medium.counts)
    across = (blocks_at_hand / _LAYERS_AT_HAND) ** (1 / (dim - 1))
    tile = max(2, math.floor(across / 2) - 1)
    levels = {level: open_jobs(hierarchy, level) for level in range(1, hierarchy.top + 1)}
    with Progress(name, sum(jobs.work for jobs in levels.values()), comm.rank == 0) as progress:
        for level, jobs in levels.items():
            if not jobs.work:
                continue
            with phase(f"level {level}", timings, f"Solving the patch problems of level {level}"):
                work = _work(hierarchy, level, jobs.solves, jobs.joins)
                sweep = _Sweep(hierarchy, level)
                supercells = in_tiles(own_slab(work, comm), work.shape, tile)
                _get_blocks(hierarchy, level, supercells)
                _in_rounds(comm, sweep.steps(supercells, jobs, work), progress)
                waiting = [
                    supercell for supercells in sweep.waiting.values() for supercell in supercells
                ]
                faces = [
                    key
                    for supercell in waiting
                    for key in hierarchy.lattice(level).faces_of(supercell)
                ]
                hierarchy.store.fetch(comm, faces)
                _in_rounds(comm, sweep.last_steps(), progress)
            hierarchy.recent.clear()
            release_scratch()
            release_freed_memory()
