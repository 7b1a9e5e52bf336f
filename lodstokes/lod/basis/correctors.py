"""The condensed engine: the patch problems (4.12) as positive definite systems on W.

For a lift L and seed cells K, the corrector solves S_ww c = Σ_K Wᵀ S_K L on the patch. A basis
function is its lift minus its correctors. For a load mode g, the right-hand side is -Wᵀg.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...fine.direct.traces import TraceSystem
from ...support.arrays import Array, chunks, positions, ranges
from ...support.parallel import Comm
from ...support.progress import counted
from ..settings import Settings
from .functions import Piece
from .lifts import Lifts, generator_traces
from .modes import FaceModes
from .patch_choice import SolverChoice
from .patch_solvers import Couplings, PatchFactors, solve_together
from .patches import Job, Patches

_MOST_VALUES = 2**23  # In the right-hand sides that are solved together.
_BATCH_COLUMNS = 36
_UNCOUPLED = 1e-12  # 1 - λ. Such a mode acts on other faces with a millionth of its energy norm.


def _coupled_modes(comm: Comm, modes: FaceModes, settings: Settings) -> int:
    """How many modes of a face enter the patch problems. Each of the others is solved on its own.

    On a wide face, most modes fade before they reach another one. Without adaptive modes, high
    contrast could amplify even that, so all are kept.
    """
    if not settings.adaptive:
        return int(modes.values.shape[1])
    return max(comm.allgather(int((modes.values < 1 - _UNCOUPLED).sum(axis=1).max(initial=0))))


class Correctors:
    """This rank's patch problems. Building it is collective; solving them is not."""

    def __init__(
        self,
        system: TraceSystem,
        modes: FaceModes,
        lifts: Lifts,
        patches: Patches,
        settings: Settings,
    ) -> None:
        self._system, self._lifts, self._weights = system, lifts, patches.weights
        grid, triangulation = system.grid, system.grid.triangulation
        self._jobs = patches.jobs(grid)
        owned = patches.owned(grid)
        cell_halo = grid.cell_halo(np.unique(patches.cells[owned].indices))
        seed_halo = grid.cell_halo(np.unique(patches.seeds[owned].indices))
        served = np.concatenate(cell_halo.served) + grid.cells.start
        self._faces = np.unique(triangulation.cell_faces[np.union1d(cell_halo.wanted, served)])
        halo = grid.face_halo(self._faces)
        self._fine = halo.compute(lambda faces: modes.fine_scale(faces, grid.faces.start))
        self._generators = halo.read(
            generator_traces(system.problem, modes, settings.stabilized, lifts.load_modes)
        )
        self._load_modes = halo.read(lifts.load_modes)
        self._coupled = _coupled_modes(grid.comm, modes, settings)
        self._couplings = Couplings(
            triangulation, cell_halo.wanted, cell_halo.compute(self._couple)
        )
        self._choice = SolverChoice(grid, modes, self._coupled)
        self._seeds, self._sources = seed_halo.wanted, seed_halo.compute(self._source)

    def _cells(self, cells: Array) -> Iterator[tuple[slice, Array, Array]]:
        """For chunks of owned cells: their faces' places, and S_K by pairs of faces."""
        grid, width = self._system.grid, self._system.width
        sides = grid.dim + 1
        for part in chunks(len(cells), (sides * width) ** 2):
            faces = np.searchsorted(
                self._faces, grid.triangulation.cell_faces[grid.cells][cells[part]]
            )
            blocks = self._system.stiffness[cells[part]].reshape(-1, sides, width, sides, width)
            yield part, faces, blocks.swapaxes(2, 3)

    def _couple(self, cells: Array) -> Array:
        dim, size = self._system.grid.dim, self._coupled
        blocks = np.empty((len(cells), dim + 1, dim, size, size))
        for part, faces, stiffness in self._cells(cells) if size else ():
            fine = self._fine[faces, :, :size]
            for i, j in zip(*np.triu_indices(dim + 1, 1), strict=True):
                blocks[part, j, i] = fine[:, i].mT @ stiffness[:, i, j] @ fine[:, j]
                blocks[part, i, j - 1] = blocks[part, j, i].mT
        return blocks

    def _source(self, cells: Array) -> Array:
        """WᵀS_K times the generators of each face, (cells, d + 1, n, d + 1, g).

        The axes are: cell, tested face, its mode of W, the generator's face, generator.
        """
        grid, boundary = self._system.grid, self._system.problem.boundary
        sides, size, count = grid.dim + 1, self._fine.shape[2], self._generators.shape[2]
        sources = np.zeros((len(cells), sides, size, sides, count))
        of_loads, of_lifts = (
            slice(self._load_modes.shape[2]),
            slice(self._load_modes.shape[2], None),
        )
        is_first = grid.triangulation.is_first[grid.cells][cells, :, None, None]
        for part, faces, stiffness in self._cells(cells) if size else ():
            tests = self._fine[faces].mT
            forces = stiffness @ self._generators[faces][:, None, :, :, of_lifts]
            sources[part, ..., of_lifts] = (tests[:, :, None] @ forces).swapaxes(2, 3)
            # A load mode g has the source -Wᵀg, on its own face, which only the first cell counts.
            loaded = -(tests @ self._load_modes[faces]) * is_first[part]
            for side in range(sides):
                sources[part, side, :, side, of_loads] = loaded[:, side]
            # The last generator is that of the boundary data, to which the openings' load belongs.
            for side in range(sides) if boundary.load.any() else ():
                load = boundary.on(boundary.load, self._faces[faces[:, side]])
                sources[part, side, :, side, -1] -= np.einsum("knt,kt->kn", tests[:, side], load)
        return sources

    def _selection(self, job: Job) -> Iterator[tuple[int, Array, Array]]:
        """For each seed that matters: its faces' places in the patch, and which generator of
        theirs is which of the job's, (d + 1, g, generators)."""
        faces = self._system.grid.triangulation.cell_faces[job.seeds]
        chosen = positions(job.generators, self._lifts.all_generators[faces])
        places = positions(job.faces, faces)
        for index in np.flatnonzero((chosen >= 0).any(axis=(1, 2))):
            choice = chosen[index, :, :, None] == np.arange(len(job.generators))
            yield job.seeds[index], places[index], choice.astype(np.float64)

    def _right(self, job: Job) -> Array:
        right = np.zeros((len(job.faces), self._fine.shape[2], len(job.generators)))
        for seed, places, choice in self._selection(job):
            source = self._sources[np.searchsorted(self._seeds, seed)]
            right[places[places >= 0]] += np.tensordot(source, choice, 2)[places >= 0]
        return right

    def _piece(self, job: Job, corrector: Array) -> Piece:
        triangulation, local = (
            self._system.grid.triangulation,
            np.searchsorted(self._faces, job.faces),
        )
        traces = np.empty((len(local), len(job.generators), self._system.width))
        for part in chunks(len(local), self._fine[0].size):
            traces[part] = -corrector[part].mT @ self._fine[local[part]].mT
        for seed, places, choice in self._selection(job):
            first = (places >= 0) & (
                triangulation.face_cells[triangulation.cell_faces[seed], 0] == seed
            )
            traces[places[first]] += choice[first].mT @ self._generators[local[places[first]]].mT
        starts = self._weights.indptr[job.generators]
        counts = self._weights.indptr[job.generators + 1] - starts
        entries = ranges(starts, counts)
        columns, places = np.unique(self._weights.indices[entries], return_inverse=True)
        weights = np.zeros((len(columns), len(job.generators)))
        weights[places, np.repeat(np.arange(len(counts)), counts)] = self._weights.data[entries]
        return Piece(job.faces, columns, weights @ traces)

    def _batches(self) -> list[list[Job]]:
        """Neighbouring jobs with enough columns between them for fast matrix products."""
        batches: list[list[Job]] = []
        columns = _BATCH_COLUMNS
        for job in self._jobs:
            near = (
                batches
                and len(np.intersect1d(job.faces, batches[-1][0].faces, True)) > len(job.faces) / 2
            )
            if not near or columns + len(job.generators) > _BATCH_COLUMNS:
                batches.append([])
                columns = 0
            batches[-1].append(job)
            columns += len(job.generators)
        return batches

    def _iterate(self, batch: list[Job]) -> list[Array] | None:
        """The correctors by conjugate gradients, if that promises and proves to be cheaper."""
        patches = [job.faces for job in batch]
        faces = len(np.unique(np.concatenate(patches)))
        columns = sum(len(job.generators) for job in batch)
        if faces * self._coupled * columns > _MOST_VALUES:
            return None
        plan = self._choice.plan(len(batch), faces, columns, *self._couplings.fill_in(patches[0]))
        if plan is None:
            return None
        rights = [self._right(job) for job in batch]
        solutions, steps = solve_together(
            self._couplings,
            plan.slow_modes,
            patches,
            [right[:, : self._coupled] for right in rights],
            plan.most_steps,
        )
        self._choice.learn(plan, steps)
        for right, solution in zip(rights, solutions or [], strict=False):
            right[:, : self._coupled] = solution
        return solutions and rights

    def pieces(self) -> Iterator[Piece]:
        """Solve the patch problems."""
        size, memory = self._coupled, None
        for batch in counted(self._batches(), "patches"):
            correctors = self._iterate(batch) if size else [self._right(job) for job in batch]
            if correctors is not None:
                yield from map(self._piece, batch, correctors)
                continue
            for job in batch:
                factors = PatchFactors(self._couplings, job.faces, size, memory)
                memory, step = (
                    factors.memory,
                    max(1, _MOST_VALUES // (len(job.faces) * self._system.width)),
                )
                for start in range(0, len(job.generators), step):
                    part = replace(job, generators=job.generators[start : start + step])
                    values = self._right(part)
                    values[:, :size] = factors.solve(values[:, :size])
                    yield self._piece(part, values)
