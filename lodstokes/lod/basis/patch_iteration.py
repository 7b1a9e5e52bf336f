"""Conjugate gradients for the patch systems where faces have many modes. Not collective.

With n modes on a face, factorizing a patch costs a multiple of n³, and a product with its matrix
a multiple of n² for each right-hand side. Only a few *slow* modes of a face, 20 to 40 in 2D, couple
strongly to other faces. The preconditioner solves for those directly. On the other, *fast* modes
the matrix is nearly the identity, so about eight steps suffice. Neighbouring patches share most of
their blocks, and are iterated together as a *batch*, by matrix products.

With 128 fine cells along a coarse face, this was three times as fast as factorizing each patch.
"""

import math
from itertools import islice

import numpy as np

from ...linalg.conjugate_gradients import conjugate_gradients
from ...support.arrays import Array, chunks, offsets_of
from .patch_factors import Couplings, PatchFactors
from .patches import Job

_LEAST_FAST_MODES = 32
_FAST_MODES_PER_COLUMN = 3

_TOLERANCE = 1e-11  # The relative residual at which a solution counts as exact.
_MOST_STEPS = 50

_BATCH_COLUMNS = 36  # Enough right-hand sides for fast matrix products.
_MOST_VALUES = 2**23  # In the right-hand sides of a batch.
_MOST_ENTRIES = 2**26  # In the factors for the slow modes of a batch.


def batches(jobs: list[Job]) -> list[list[Job]]:
    """Group consecutive jobs whose patches overlap, while their right-hand sides are few."""
    groups: list[list[Job]] = []
    for job in jobs:
        if groups and _may_join(groups[-1], job):
            groups[-1].append(job)
        else:
            groups.append([job])
    return groups


def _may_join(batch: list[Job], job: Job) -> bool:
    if _columns([*batch, job]) > _BATCH_COLUMNS:
        return False
    shared = np.intersect1d(job.faces, batch[0].faces, assume_unique=True)
    return len(shared) > len(job.faces) / 2


def _columns(batch: list[Job]) -> int:
    return sum(len(job.generators) for job in batch)


def pays(batch: list[Job], coupled: int, slow: int) -> bool:
    """Whether to iterate on a batch whose faces have ``coupled`` modes, ``slow`` of them slow.

    The iteration saves the factorization of the fast modes, but pays for each right-hand side. So
    it needs many fast modes, both outright and for each right-hand side of a patch. In 2D, that
    holds from five refinements for the paper's variant and from six for the stabilized one, where
    it is up to 15 times as fast. The adaptive variant has too many right-hand sides.
    """
    fast = coupled - slow
    columns = _columns(batch)
    if fast < max(_LEAST_FAST_MODES, _FAST_MODES_PER_COLUMN * columns / len(batch)):
        return False
    faces = np.unique(np.concatenate([job.faces for job in batch]))
    return len(faces) * coupled * columns <= _MOST_VALUES


def solve_together(
    couplings: Couplings, slow: int, patches: list[Array], rights: list[Array]
) -> list[Array] | None:
    """Solve WᵀS W x = b on overlapping patches, or return ``None`` if that does not converge.

    Args:
        couplings: The blocks of the matrix.
        slow: How many modes of a face the preconditioner solves for, if their factors fit.
        patches: The faces of each patch, ascending.
        rights: The right-hand sides of each patch, (faces, modes, columns), which is also the
            shape of its solutions.
    """
    blocks = len(patches) * couplings.factor_blocks(patches[0])
    batch = _Batch(couplings, min(slow, math.isqrt(_MOST_ENTRIES // blocks)), patches, rights)
    solution = np.zeros(batch.right.shape)
    residual = batch.right
    goal = _TOLERANCE**2 * _column_products(residual, residual)
    steps = conjugate_gradients(
        batch.apply, batch.precondition, _column_products, solution, residual
    )
    for progress in islice(steps, _MOST_STEPS):
        # rᵀz comes for free, so rᵀr is computed only once that is small.
        if (progress.product > goal).any():
            continue
        if (_column_products(residual, residual) <= goal).all():
            return batch.by_patch(solution)
    return None


def _column_products(first: Array, second: Array) -> Array:
    return np.einsum("fnk,fnk->k", first, second)


class _Batch:
    """Overlapping patches as one problem on all their faces, with vectors (faces, modes, columns).

    Each patch has columns of its own, which vanish outside it.

    Attributes:
        right: The right-hand sides of all patches.
    """

    def __init__(
        self, couplings: Couplings, slow: int, patches: list[Array], rights: list[Array]
    ) -> None:
        faces = np.unique(np.concatenate(patches))
        size = rights[0].shape[1]
        first_columns = offsets_of([right.shape[2] for right in rights])
        self._places = [
            (np.searchsorted(faces, patch), slice(*first_columns[index : index + 2]))
            for index, patch in enumerate(patches)
        ]
        self.right = np.zeros((len(faces), size, first_columns[-1]))
        self._is_inside = np.zeros((len(faces), 1, first_columns[-1]))
        for (rows, columns), right in zip(self._places, rights, strict=True):
            self.right[rows, :, columns] = right
            self._is_inside[rows, :, columns] = 1

        self._neighbours, block_numbers = couplings.around(faces)
        row_length = self._neighbours.shape[1] * size
        self._chunks = list(chunks(len(faces), row_length * first_columns[-1]))
        self._block_rows = self._side_by_side(couplings, block_numbers, size)

        self._slow = slow
        self._slow_factors: list[PatchFactors] = []
        if slow > 0:
            self._slow_factors = [PatchFactors(couplings, patch, slow) for patch in patches]
        self._image, self._correction = np.empty((2, *self.right.shape))

    def _side_by_side(self, couplings: Couplings, block_numbers: Array, size: int) -> Array:
        """Each face's off-diagonal blocks, (faces, size, 2d·size); zeros for absent neighbours."""
        result = np.empty((len(block_numbers), size, block_numbers.shape[1] * size))
        for part in self._chunks:
            is_present = self._neighbours[part] >= 0
            numbers = np.where(is_present, block_numbers[part], 0)
            blocks = couplings.numbered_blocks[numbers]
            blocks[~is_present] = 0
            result[part] = blocks.reshape(len(blocks), -1, size).mT
        return result

    def apply(self, values: Array) -> Array:
        """WᵀS W x, by one matrix product for each face."""
        for part in self._chunks:
            around = values[self._neighbours[part]]
            stacked = around.reshape(len(around), -1, values.shape[2])
            image = np.matmul(self._block_rows[part], stacked, out=self._image[part])
            image *= self._is_inside[part]
            image += values[part]
        return self._image

    def precondition(self, residual: Array) -> Array:
        """Solve for the slow modes of each patch, and leave the fast ones as they are."""
        self._correction[:] = residual
        for factors, (rows, columns) in zip(self._slow_factors, self._places, strict=False):
            slow = rows, slice(self._slow), columns
            self._correction[slow] = factors.solve(residual[slow])
        return self._correction

    def by_patch(self, values: Array) -> list[Array]:
        """Each patch's own faces and columns of a vector."""
        return [values[rows, :, columns] for rows, columns in self._places]
