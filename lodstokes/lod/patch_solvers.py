"""Solvers for the patch systems S_ww x = b.

W has an A-orthonormal basis on each face, so S_ww is the identity plus one block for each pair
of faces of a cell. PETSc factorizes it, unless conjugate gradients are cheaper, as they are on
large patches with wide faces. Those run on neighbouring patches at once, as matrix products.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.linalg import lapack

from petsc4py import PETSc

from ..arrays import NOT_DEFINITE, Array, chunks, offsets_of, positions
from ..exceptions import SolverError
from ..mesh.coarse import CoarseMesh
from ..mesh.refinement import face_corners
from ..petsc import Factorization

# The relative residual at which conjugate gradients count as exact.
_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Couplings:
    """The off-diagonal blocks of WᵀS_K W on the ascending ``cells``.

    ``blocks[k, i, j]`` has the columns of face i and the rows of the j-th other face.
    """

    mesh: CoarseMesh
    cells: Array
    blocks: Array

    def around(self, faces: Array) -> tuple[Array, Array]:
        """For ascending faces, each one's 2d neighbours among them or -1, and the blocks' rows."""
        dim = self.mesh.dim
        cell, side = np.divmod(self.mesh.face_slots[faces], dim + 1)
        others = self.mesh.cell_faces[cell[:, :, None], face_corners(dim)[side]]
        neighbours = np.where(cell[:, :, None] >= 0, positions(faces, others), -1)
        rows = dim * ((dim + 1) * np.searchsorted(self.cells, cell) + side)
        rows = rows[:, :, None] + np.arange(dim)
        return neighbours.reshape(len(faces), -1), rows.reshape(len(faces), -1)

    def pairs(self, faces: Array) -> tuple[Array, Array, Array]:
        """Numbers for ascending faces that translated patches share; the places (2, n) of the
        blocks above the diagonal in that numbering; and those blocks' rows."""
        neighbours, rows = self.around(faces)
        number = np.argsort(np.argsort(self.mesh.face_ranks[faces]))
        upper = (neighbours >= 0) & (number[neighbours] < number[:, None])
        pairs = np.stack([number[neighbours[upper]], number[np.nonzero(upper)[0]]])
        order = np.lexsort(pairs[::-1])
        return number, pairs[:, order].astype(PETSc.IntType), rows[upper][order]

    def slowest(self, count: int) -> "Couplings":
        """The couplings among each face's first modes, which have the smallest eigenvalues."""
        return Couplings(self.mesh, self.cells, self.blocks[..., :count, :count].copy())

    def take(self, rows: Array) -> Array:
        """The blocks in some rows."""
        return self.blocks.reshape(-1, *self.blocks.shape[3:])[rows]


class DirectSolver:
    """Cholesky factorization by PETSc. Successive patches of one shape share the analysis."""

    def __init__(self, couplings: Couplings) -> None:
        self._couplings = couplings
        self._factors: Factorization | None = None
        self._shape = b""
        self._faces = np.zeros(0, dtype=int)

    def shape(self, faces: Array) -> bytes:
        """A key that patches with one sparsity pattern share."""
        return len(faces).to_bytes(8) + self._couplings.pairs(faces)[1].tobytes()

    def _factorize(self, faces: Array) -> None:
        self._number, pairs, rows = self._couplings.pairs(faces)
        size, shape = self._couplings.blocks.shape[-1], len(faces).to_bytes(8) + pairs.tobytes()
        if shape != self._shape:
            self.close()
        if self._factors is None:
            lengths = 1 + np.bincount(pairs[0], minlength=len(faces))
            lengths = np.minimum(lengths, len(faces)).astype(PETSc.IntType)
            matrix = PETSc.Mat().createSBAIJ(size * len(faces), size, lengths, comm=MPI.COMM_SELF)
            matrix.setOption(PETSc.Mat.Option.SPD, True)
        else:
            matrix = self._factors.matrix
            matrix.zeroEntries()
        diagonal = np.arange(len(faces), dtype=PETSc.IntType)[:, None]
        identity = np.tile(np.eye(size).ravel(), (len(faces), 1))
        matrix.setValuesBlockedRCV(diagonal, diagonal, identity, addv=True)
        if len(rows):
            blocks = self._couplings.take(rows).reshape(len(rows), -1)
            matrix.setValuesBlockedRCV(pairs[0, :, None], pairs[1, :, None], blocks, addv=True)
        matrix.assemble()
        if self._factors is None:
            self._factors = Factorization(matrix, {7: 2 if len(faces) < 500 else 7, 8: 0})
        else:
            self._factors.refactorize()
        self._shape, self._faces = shape, faces

    def solve(self, faces: Array, right: Array) -> Array:
        """Solve on the ascending ``faces`` for ``right`` of shape (faces, n, columns)."""
        if not np.array_equal(faces, self._faces):
            self._factorize(faces)
        assert self._factors is not None
        ordered = right[np.argsort(self._number)].reshape(-1, right.shape[2])
        return self._factors.solve(ordered).reshape(right.shape)[self._number]

    def close(self) -> None:
        """Free PETSc's objects."""
        if self._factors is not None:
            self._factors.destroy()
        self._factors, self._shape, self._faces = None, b"", self._faces[:0]


def _banded_solver(couplings: Couplings, faces: Array) -> Callable[[Array], Array]:
    """A solver for a patch with few modes a face, where a call to MUMPS would be all overhead."""
    number, pairs, rows = couplings.pairs(faces)
    size, order = couplings.blocks.shape[-1], np.argsort(number)
    row = size * pairs[0, :, None, None] + np.arange(size)[:, None]
    column = size * pairs[1, :, None, None] + np.arange(size)
    height = 1 + int((column - row).max(initial=0))
    places = (height * row + column - row).ravel()
    sums = np.bincount(places, couplings.take(rows).ravel(), height * size * len(faces))
    band = sums.astype(np.float64, copy=False).reshape(-1, height).T
    band[0] = 1
    factor, status = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
    if status:
        raise SolverError(NOT_DEFINITE)

    def solve(right: Array) -> Array:
        ordered = right[order].reshape(-1, right.shape[2])
        return lapack.dpbtrs(factor, ordered, lower=True)[0].reshape(right.shape)[number]

    return solve


def conjugate_gradients(
    couplings: Couplings,
    slow: Couplings,
    patches: list[Array],
    rights: list[Array],
    most_steps: int,
) -> tuple[list[Array] | None, int]:
    """Solve on overlapping patches, given by their faces, as the columns of one problem.

    The modes of ``slow``, which would hold the iteration up, are solved for directly in each
    step. Returns the solutions, or ``None`` if ``most_steps`` did not suffice, and the steps.
    """
    faces, cuts = np.unique(np.concatenate(patches)), offsets_of([r.shape[2] for r in rights])
    count, size, columns, few = len(faces), rights[0].shape[1], cuts[-1], slow.blocks.shape[-1]
    places = [(np.searchsorted(faces, p), slice(*cuts[i : i + 2])) for i, p in enumerate(patches)]
    residual, mask = np.zeros((count, size, columns)), np.zeros((count, 1, columns))
    for (rows, part), right in zip(places, rights, strict=True):
        residual[rows, :, part], mask[rows, :, part] = right, 1
    neighbours, rows = couplings.around(faces)
    blocks = np.empty((count, size, neighbours.shape[1] * size))
    parts = list(chunks(count, blocks.shape[2] * columns))
    for part in parts:
        taken = couplings.take(np.where(neighbours[part] >= 0, rows[part], 0))
        blocks[part] = taken.reshape(len(taken), -1, size).mT

    def dot(first: Array, second: Array) -> Array:
        return np.einsum("fnk,fnk->k", first, second)

    solution, image = np.zeros(residual.shape), np.empty(residual.shape)
    padded = np.zeros((count + 1, size, columns))  # The neighbour -1 reads zeros.
    direction, change = padded[:-1], np.zeros((count, few, columns))
    square, length, previous = dot(residual, residual), np.zeros(columns), np.full(columns, np.inf)
    goal, tiny = _TOLERANCE**2 * square, np.finfo(float).tiny
    solvers = [_banded_solver(slow, patch) for patch in patches if few]
    for step in range(most_steps):
        for solve, (rows, part) in zip(solvers, places, strict=False):
            local = residual[rows, :few, part]
            change[rows, :, part] = solve(local) - local
        product = square + dot(residual[:, :few], change)
        if (np.maximum(product, square) <= goal).all():
            solution += length * direction
            return [solution[rows, :, part] for rows, part in places], step
        ratio, previous = product / np.maximum(previous, tiny), product
        for part in parts:
            solution[part] += length * direction[part]
            direction[part] *= ratio
            direction[part] += residual[part]
        direction[:, :few] += change
        curvature, square = np.zeros(columns), np.zeros(columns)
        for part in parts:
            gathered = padded[neighbours[part]].reshape(part.stop - part.start, -1, columns)
            here = np.matmul(blocks[part], gathered, out=image[part])
            here *= mask[part]
            here += direction[part]
            curvature += dot(here, direction[part])
        length = product / np.maximum(curvature, tiny)
        for part in parts:
            image[part] *= length
            residual[part] -= image[part]
            square += dot(residual[part], residual[part])
    return None, most_steps


def direct_seconds(dim: int, faces: int, size: int, columns: int) -> float:
    """A model of the time of :class:`DirectSolver`. Only its ratio to the next one matters."""
    front = 1.2 * faces**0.35 if dim == 2 else 0.9 * faces**0.55  # Neighbours at elimination.
    flops = faces * size**2 * (size * (1 + front) ** 2 + 4 * front * columns)
    return float(flops / 18e9 + faces * size**2 * (1 + front) * 14e-9 + 1e-3)


def iteration_seconds(dim: int, faces: int, size: int, columns: int) -> float:
    """A model of the time of one step of :func:`conjugate_gradients`."""
    return (
        faces * size * (columns * (4 * dim * size / 24e9 + 11e-9) + 2 * dim * size * 4e-10) + 5e-5
    )
