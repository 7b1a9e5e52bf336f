"""Solvers for the patch systems S_ww x = b.

W has an A-orthonormal basis on each face, so S_ww is the identity plus one block for each pair
of faces of a cell. Few right-hand sides on wide faces are cheapest by conjugate gradients, run on
neighbouring patches at once as matrix products; otherwise PETSc factorizes the patch.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..arrays import Array, chunks, positions
from ..mesh.coarse import CoarseMesh
from ..mesh.refinement import face_corners
from ..petsc import Factorization

# The relative residual at which conjugate gradients count as exact.
_TOLERANCE = 1e-12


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

    def take(self, rows: Array) -> Array:
        """The blocks in some rows."""
        return self.blocks.reshape(-1, *self.blocks.shape[3:])[rows]


class DirectSolver:
    """Cholesky factorization by PETSc. Successive patches of one shape share the analysis."""

    def __init__(self, couplings: Couplings) -> None:
        self._couplings = couplings
        # In the order of their vertices, the faces of translated patches correspond.
        self._rank = np.argsort(np.lexsort(couplings.mesh.face_vertices.T[::-1]))
        self._factors: Factorization | None = None
        self._shape = b""
        self._faces = np.zeros(0, dtype=int)

    def _pairs(self, faces: Array) -> tuple[Array, Array, Array]:
        neighbours, rows = self._couplings.around(faces)
        number = np.argsort(np.argsort(self._rank[faces]))
        upper = (neighbours >= 0) & (number[neighbours] < number[:, None])
        pairs = np.stack([number[neighbours[upper]], number[np.nonzero(upper)[0]]])
        order = np.lexsort(pairs[::-1])
        return number, pairs[:, order].astype(PETSc.IntType), rows[upper][order]

    def shape(self, faces: Array) -> bytes:
        """A key that patches with one sparsity pattern share."""
        return len(faces).to_bytes(8) + self._pairs(faces)[1].tobytes()

    def _factorize(self, faces: Array) -> None:
        self._number, pairs, rows = self._pairs(faces)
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


def conjugate_gradients(
    couplings: Couplings, faces: Array, inside: Array, right: Array, most_steps: int
) -> tuple[Array | None, int]:
    """Solve on many patches at once: column k of ``right`` lives on ``faces[inside[:, k]]``.

    Returns the solutions, or ``None`` if ``most_steps`` did not suffice, and the steps taken.
    """
    count, size, columns = right.shape
    neighbours, rows = couplings.around(faces)
    blocks = couplings.take(np.where(neighbours >= 0, rows, 0)).reshape(count, -1, size).mT
    mask = inside[:, None, :].astype(np.float64)
    parts = list(chunks(count, neighbours.shape[1] * size * columns * 4))

    def dot(first: Array, second: Array) -> Array:
        return np.einsum("fnk,fnk->k", first, second)

    solution, residual, image = np.zeros(right.shape), right.copy(), np.empty(right.shape)
    padded = np.concatenate([right, np.zeros((1, size, columns))])  # Neighbour -1 reads zeros.
    direction = padded[:-1]
    square = dot(residual, residual)
    goal, tiny = _TOLERANCE**2 * square, np.finfo(float).tiny
    for step in range(most_steps):
        if (square <= goal).all():
            return solution, step
        curvature = np.zeros(columns)
        for part in parts:
            gathered = padded[neighbours[part]].reshape(part.stop - part.start, -1, columns)
            here = np.matmul(blocks[part], gathered, out=image[part])
            here *= mask[part]
            here += direction[part]
            curvature += dot(here, direction[part])
        length = square / np.maximum(curvature, tiny)
        previous, square = square, np.zeros(columns)
        for part in parts:
            residual[part] -= length * image[part]
            square += dot(residual[part], residual[part])
        ratio = square / np.maximum(previous, tiny)
        for part in parts:
            solution[part] += length * direction[part]
            direction[part] *= ratio
            direction[part] += residual[part]
    return None, most_steps


def direct_seconds(dim: int, faces: int, size: int, columns: int) -> float:
    """A model of the time of :class:`DirectSolver`. Only its ratio to the next one matters."""
    front = 1.2 * faces**0.35 if dim == 2 else 1.2 * faces**0.55  # Neighbours at elimination.
    flops = faces * size**2 * (size * (1 + front) ** 2 + 4 * front * columns)
    return float(flops / 25e9 + faces * size**2 * (1 + front) * 12e-9 + 5e-4)


def iteration_seconds(dim: int, faces: int, size: int, columns: int) -> float:
    """A model of the time of one step of :func:`conjugate_gradients`."""
    return faces * size * (columns * (4 * dim * size / 30e9 + 9e-9) + 2 * dim * size * 4e-10) + 5e-5
