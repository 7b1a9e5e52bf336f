"""The condensed engine: the patch problems (4.12) as positive definite systems on W.

The paper seeks a basis function φ that vanishes outside a patch, a pressure ξ with mean zero on
each coarse cell, and multipliers λ on the coarse faces, such that for all v, χ and μ

    a(φ, v) + b(v, ξ) + c(v, λ) = 0         (4.12a)
    b(φ, χ)                     = 0         (4.12b)  div φ is constant on each coarse cell
    c(φ, μ)                     = μ_F,j     (4.12c)  φ has given integrals over the coarse faces

We prescribe means along each face's normal and tangents, where the paper prescribes Cartesian
integrals. So our functions are rotated and scaled ones of the paper, and span the same space.

We build both constraints into the unknowns, so that ξ and λ are never solved for.

1. **The condensation removes ξ.** By (4.12b), φ lies in the space Z of (3.1), and for v in Z the
   term b(v, ξ) is zero. Inside each coarse cell K, φ is then the extension of least energy of its
   *trace* t, its fine values on the coarse faces; ``solvers/direct/merge.py`` shows why. On traces,
   the form a is the matrix S = Σ_K S_K.
2. **A change of basis removes λ.** On each face, a trace is its means plus a fluctuation of mean
   zero. Let the columns of the matrix W span the fluctuations on the faces inside the patch. They
   span the traces of the fine-scale space W of (3.3), on which c(v, λ) is zero. Let l be a
   *lift*: any trace that has the means of (4.12c). All traces with those means are t = l - W x.
3. **What remains** is (4.12a) for v in W, which reads WᵀS t = 0, or

       WᵀS W x = Σ_K WᵀS_K l.

   The matrix is positive definite, and has a block row for each face inside the patch. W x is the
   *corrector*, and the basis function is the lift minus its corrector. Its ξ appears when the
   trace is extended to the fine cells.

The cells K in the sum on the right are the *seeds*, from which the patch is grown. In the paper's
variant they are the two cells of the face F, outside which l is zero. The stabilized variants have
wider lifts. They split the sum among clusters of cells, solve for each cluster's share on that
cluster's patch, and subtract all these correctors. The adaptive variant also takes a few
fluctuations out of W and treats them as it does the means; see ``modes.py``.

The problem is linear in l, and the many lifts that meet a seed are combinations of a few traces,
the *generators* of ``lifts.py``. So the right-hand sides are those of the generators. In the
paper's variant, each lift is a generator. A *job* is one patch with all its right-hand sides.

The same matrix gives the correctors of loads, which ``responses.py`` explains. For a load g, take
l = -W Wᵀg and the right-hand side -Wᵀg; the load corrector is then l - W x.

The adaptive variant leaves out of the matrix the modes that hardly couple to other faces; see
``modes.coupled_modes``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...solvers.direct.traces import TraceSystem
from ...support.arrays import Array, chunks, positions
from ...support.progress import counted
from ..settings import Settings
from . import patch_iteration
from .cell_terms import coupling_blocks, face_bases, seed_sources
from .functions import Contribution, contribution_of
from .lifts import Lifts
from .modes import FaceModes, coupled_modes, slow_modes
from .patch_factors import Couplings, PatchFactors
from .patches import Job, Patches

_MOST_VALUES = 2**23  # In the right-hand sides that are solved with a patch's factors at once.


@dataclass(frozen=True, eq=False)
class _Seed:
    """A seed cell as a job sees it.

    Attributes:
        cell: Its number in the coarse mesh.
        places: Where its faces stand among the patch's, or -1, (d + 1,).
        choice: 1 where a generator of one of its faces is a generator of the job, and 0 elsewhere,
            (d + 1, generators of a face, generators of the job).
    """

    cell: int
    places: Array
    choice: Array


class Correctors:
    """This rank's patch problems.

    Building this is collective: it fetches what the patches need from cells and faces of other
    ranks. Solving is not.
    """

    def __init__(
        self,
        system: TraceSystem,
        modes: FaceModes,
        lifts: Lifts,
        patches: Patches,
        settings: Settings,
    ) -> None:
        mesh = system.mesh
        self._tessellation = mesh.tessellation
        self._width = system.width
        self._lifts = lifts
        self._weights = patches.weights
        self._jobs = patches.jobs(mesh)
        self._coupled = coupled_modes(mesh.comm, modes, settings.adaptive)
        self._slow = slow_modes(mesh.comm, modes)

        # Only a cell's owner has S_K. It computes the cell's terms for every rank that asks.
        owned = patches.owned(mesh)
        cell_halo = mesh.cell_halo(np.unique(patches.cells[owned].indices))
        seed_halo = mesh.cell_halo(np.unique(patches.seeds[owned].indices))
        served = np.concatenate(cell_halo.served) + mesh.cells.start
        cells = np.union1d(cell_halo.wanted, served)
        self._bases = face_bases(system, modes, lifts, settings.stabilized, cells)
        blocks = cell_halo.compute(partial(coupling_blocks, system, self._bases, self._coupled))
        self._couplings = Couplings(mesh.tessellation, cell_halo.wanted, blocks)
        self._source_cells = seed_halo.wanted
        self._sources = seed_halo.compute(partial(seed_sources, system, self._bases))

        self._spare_memory: Array | None = None  # The last factors leave it to the next ones.

    def contributions(self) -> Iterator[Contribution]:
        """Solve the patch problems, and yield what each adds to the basis."""
        for batch in counted(patch_iteration.batches(self._jobs), "patches"):
            if self._coupled == 0:  # WᵀS W is the identity.
                for job in batch:
                    yield self._contribution(job, self._right_hand_sides(job))
            elif patch_iteration.pays(batch, self._coupled, self._slow):
                yield from self._by_iteration(batch)
            else:
                yield from self._by_factorization(batch)

    def _by_factorization(self, jobs: list[Job]) -> Iterator[Contribution]:
        """Factorize each patch's matrix, and solve for as many generators at a time as fit."""
        coupled = self._coupled
        for job in jobs:
            factors = PatchFactors(self._couplings, job.faces, coupled, self._spare_memory)
            self._spare_memory = factors.memory
            step = max(1, _MOST_VALUES // (len(job.faces) * self._width))
            for start in range(0, len(job.generators), step):
                part = replace(job, generators=job.generators[start : start + step])
                values = self._right_hand_sides(part)
                # For the modes that are not coupled, the right-hand side is the solution.
                values[:, :coupled] = factors.solve(values[:, :coupled])
                yield self._contribution(part, values)

    def _by_iteration(self, jobs: list[Job]) -> Iterator[Contribution]:
        """Solve neighbouring patches together, or factorize them if that does not converge."""
        coupled = self._coupled
        rights = [self._right_hand_sides(job) for job in jobs]
        solutions = patch_iteration.solve_together(
            self._couplings,
            self._slow,
            patches=[job.faces for job in jobs],
            rights=[right[:, :coupled] for right in rights],
        )
        if solutions is None:
            yield from self._by_factorization(jobs)
            return
        for job, values, solution in zip(jobs, rights, solutions, strict=True):
            values[:, :coupled] = solution
            yield self._contribution(job, values)

    def _seeds(self, job: Job) -> Iterator[_Seed]:
        """The seeds of a job on whose faces any of its generators lives."""
        faces = self._tessellation.cell_faces[job.seeds]
        in_job = positions(job.generators, self._lifts.all_generators[faces])
        places = positions(job.faces, faces)
        for index in np.flatnonzero((in_job >= 0).any(axis=(1, 2))):
            choice = in_job[index, :, :, None] == np.arange(len(job.generators))
            yield _Seed(job.seeds[index], places[index], choice.astype(np.float64))

    def _right_hand_sides(self, job: Job) -> Array:
        """Σ_K WᵀS_K l over the seeds K for the generator l of a lift, and -Wᵀg for a load g.

        The shape is (faces, modes, generators).
        """
        right = np.zeros((len(job.faces), self._bases.fine_scale.shape[2], len(job.generators)))
        for seed in self._seeds(job):
            source = self._sources[np.searchsorted(self._source_cells, seed.cell)]
            for place, on_side in zip(
                seed.places, np.tensordot(source, seed.choice, 2), strict=True
            ):
                if place >= 0:
                    right[place] += on_side
        return right

    def _contribution(self, job: Job, solution: Array) -> Contribution:
        """What a job adds to the basis, given its solution x, (faces, modes, generators)."""
        return contribution_of(job, self._weights, self._corrected_generators(job, solution))

    def _corrected_generators(self, job: Job, solution: Array) -> Array:
        """A job's share of l - W x for each generator l, (faces, generators, trace).

        Several jobs may correct one generator. So that their sum holds l only once, its trace on
        a face is added by the job that has the face's first cell as a seed.
        """
        tessellation = self._tessellation
        bases = self._bases
        local = bases.places(job.faces)
        traces = np.empty((len(local), len(job.generators), self._width))
        for part in chunks(len(local), bases.fine_scale[0].size):
            traces[part] = -solution[part].mT @ bases.fine_scale[local[part]].mT
        for seed in self._seeds(job):
            sides = (seed.places >= 0) & tessellation.is_first[seed.cell]
            places = seed.places[sides]
            traces[places] += seed.choice[sides].mT @ bases.generator_traces[local[places]].mT
        return traces
