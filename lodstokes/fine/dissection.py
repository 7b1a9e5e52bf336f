"""Nested dissection of the trace system with dense LAPACK kernels.

The matrix is a sum of dense blocks, one a coarse cell, and ranges of cells are compact. So each
rank halves its range recursively and eliminates the faces between the halves as dense fronts,
about twice as fast as MUMPS does. Only the faces between ranks go to PETSc.

A front's velocities are positive definite. Its pressures, each of which waits for its host face,
then are negative definite. So LJLᵀ with J = ±1 exists without pivoting.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from ..arrays import NOT_DEFINITE, Array, Sparse
from ..exceptions import SolverError
from ..mesh.two_scale import TwoScaleMesh
from ..parallel import everywhere, sum_rows, together, total
from ..petsc import Factorization, symmetric_matrix, with_diagonal
from ..progress import counted
from .pressures import Pressures

_LEAF_UNKNOWNS = 400  # Smaller fronts cost more in calls than they save in arithmetic.
_FEW_RUNS = 12
_SOLVE_WIDTH = 48


@dataclass(frozen=True, eq=False)
class _Front:
    """The factors [L; Y] of the unknowns ``pivots``; Y has a row for each of ``rest``."""

    pivots: slice
    rest: Array
    signs: Array
    triangle: Array
    below: Array


def _bisect(grid: TwoScaleMesh, leaf_cells: int) -> tuple[list[tuple[int, int, bool]], Array]:
    """Nodes as (start, stop, is a leaf), children first; and the node that eliminates each face.

    A face that another rank shares gets the number of nodes.
    """
    mesh = grid.mesh
    nodes: list[tuple[int, int, bool]] = []
    pairs = np.where(mesh.face_cells < 0, mesh.face_cells[:, :1], mesh.face_cells)
    node_of = np.full(len(pairs), -1)

    def visit(start: int, stop: int, faces: Array) -> None:
        leaf = stop - start <= leaf_cells
        if not leaf:
            # Cut where the Z-curve changes its highest bit, which in a box is a plane.
            codes = mesh.curve[start:stop]
            bit = int(codes[0] ^ codes[-1]).bit_length() - 1
            size = np.searchsorted(codes, codes[-1] >> bit << bit) if bit >= 0 else len(codes) // 2
            below = pairs[faces] < start + size
            visit(start, start + int(size), faces[below[:, 1]])
            visit(start + int(size), stop, faces[~below[:, 0]])
            faces = faces[below[:, 0] != below[:, 1]]
        node_of[faces] = len(nodes)
        nodes.append((start - grid.cells.start, stop - grid.cells.start, leaf))

    inside = (grid.owner(pairs) == grid.comm.rank).all(axis=1)
    visit(grid.cells.start, grid.cells.stop, np.flatnonzero(inside))
    return nodes, np.where(node_of < 0, len(nodes), node_of)


def _extend_add(target: Array, places: Array, update: Array) -> None:
    """Add the lower part of ``update``, whose rows go to the ascending ``places``.

    Its columns go to the first of these. Places come in a few consecutive runs.
    """
    if update.size == 0:
        return
    breaks = {0, update.shape[1], len(places), *(np.flatnonzero(np.diff(places) != 1) + 1).tolist()}
    runs = [(a, b, slice(places[a], places[a] + b - a)) for a, b in pairwise(sorted(breaks))]
    scattered = len(runs) > _FEW_RUNS and len(places) < 40 * len(runs)
    for index, (left, right, columns) in enumerate(runs):
        if left == update.shape[1]:
            return
        if scattered:
            target[places[left:], columns] += update[left:, left:right]
        for top, bottom, rows in () if scattered else runs[index:]:
            target[rows, columns] += update[top:bottom, left:right]


def _join(unknowns: Array, size: int, children: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The sum of Schur complements: its first ``size`` columns, and the block that remains."""
    panel = np.zeros((len(unknowns), size), order="F")
    rest = np.zeros((len(unknowns) - size,) * 2, order="F")
    for indices, update in children:
        places = np.searchsorted(unknowns, indices)
        cut = np.searchsorted(places, size)
        _extend_add(panel, places, update[:, :cut])
        _extend_add(rest, places[cut:] - size, update[cut:, cut:])
    return panel, rest


def _cholesky(matrix: Array) -> Array:
    factor, status = lapack.dpotrf(matrix, lower=True)
    if status:
        raise SolverError(NOT_DEFINITE)
    return factor


def _right_solve(triangle: Array, rows: Array) -> Array:
    """X with X Lᵀ = ``rows``. In narrow steps, as matrix products are far faster than solves."""
    result = np.array(rows, order="F")
    for start in range(0, len(triangle) if len(rows) else 0, _SOLVE_WIDTH):
        step = slice(start, start + _SOLVE_WIDTH)
        if start:
            known = result[:, :start], triangle[step, :start]
            blas.dgemm(-1.0, *known, 1.0, result[:, step], trans_b=True, overwrite_c=True)
        inverse = lapack.dtrtri(triangle[step, step], lower=True)[0]
        blas.dtrmm(1.0, inverse, result[:, step], side=1, lower=1, trans_a=1, overwrite_b=1)
    return result


def _eliminate(panel: Array, rest: Array, velocities: int) -> tuple[Array, Array, Array]:
    """L and Y for the unknowns of a front's first columns, and the Schur complement."""
    size = panel.shape[1]
    triangle = np.zeros((size, size), order="F")
    u, p = slice(velocities), slice(velocities, size)
    triangle[u, u] = _cholesky(panel[u, u])
    if size > velocities:
        triangle[p, u] = coupling = blas.dtrsm(
            1.0, triangle[u, u], panel[p, u], side=1, lower=1, trans_a=1
        )
        triangle[p, p] = _cholesky(coupling @ coupling.T - panel[p, p])
    below = _right_solve(triangle, panel[size:])
    for sign, part in ((-1.0, below[:, u]), (1.0, below[:, p])):
        if part.size:
            rest = blas.dsyrk(sign, part, beta=1.0, c=rest, lower=True, overwrite_c=True)
    return triangle, below, rest


class Dissection:
    """The factors of S u - Dᵀp = g, -D u = -h. Collective.

    Args:
        grid: The mesh.
        stiffness: S_K of the owned cells.
        free: Which trace values of all faces are unknown.
        pressures: The pressure unknowns.
    """

    def __init__(
        self, grid: TwoScaleMesh, stiffness: Array, free: Array, pressures: Pressures
    ) -> None:
        self._comm, mesh = grid.comm, grid.mesh
        nodes, node_of_face = _bisect(grid, max(2, _LEAF_UNKNOWNS // stiffness.shape[1]))
        # Unknowns are numbered as a face's trace values, for all faces, and then the pressures.
        faces = mesh.cell_faces[grid.cells]
        traces = (free.shape[1] * faces[:, :, None] + np.arange(free.shape[1])).reshape(
            stiffness.shape[:2]
        )
        of_cell = np.column_stack(
            [traces, free.size + np.arange(grid.cells.start, grid.cells.stop)]
        )
        present = np.concatenate([free.ravel(), pressures.hosts >= 0])
        face_of = np.concatenate([np.arange(free.size) // free.shape[1], pressures.hosts])
        local = np.flatnonzero(present & (np.bincount(of_cell.ravel(), minlength=len(present)) > 0))
        node = node_of_face[face_of[local]]
        order = np.lexsort((face_of[local], local >= free.size, node))
        self._unknowns, starts = (
            local[order],
            np.searchsorted(node[order], np.arange(len(nodes) + 1)),
        )
        number = np.full(len(present), -1)
        number[self._unknowns] = np.arange(len(order))

        outflow = np.zeros((*faces.shape, grid.fine_per_face, grid.dim))
        outflow[..., 0] = mesh.slot_areas[grid.cells, :, None] / grid.fine_per_face
        outflow = outflow.reshape(stiffness.shape[:2])
        self._fronts: list[_Front] = []
        stack: list[tuple[Array, Array]] = []
        with together(grid.comm):
            for index, (start, stop, leaf) in enumerate(counted(nodes, "fronts")):
                pivots = slice(starts[index], starts[index + 1])
                signs = np.where(self._unknowns[pivots] < free.size, 1.0, -1.0)
                size = len(signs)
                if leaf:
                    numbers = number[of_cell[start:stop]]
                    unknowns = np.unique(numbers[numbers >= 0])
                    front = _leaf(unknowns, numbers, stiffness[start:stop], outflow[start:stop])
                    panel, rest = front[:, :size], front[size:, size:]
                else:
                    unknowns = np.union1d(stack[-1][0], stack[-2][0])
                    panel, rest = _join(unknowns, size, [stack.pop(), stack.pop()])
                if size:
                    triangle, below, rest = _eliminate(panel, rest, int((signs > 0).sum()))
                    self._fronts.append(_Front(pivots, unknowns[size:], signs, triangle, below))
                stack.append((unknowns[size:], rest))
        self._inner = int(starts[-1])
        self._join_ranks(stack[0][1])

    def _join_ranks(self, remainder: Array) -> None:
        """Factorize the sum of the ranks' Schur complements."""
        comm = self._comm
        self._shared = np.unique(everywhere(comm, self._unknowns[self._inner :]))
        self._places = np.searchsorted(self._shared, self._unknowns[self._inner :])
        if len(self._shared):
            offsets = len(self._shared) * np.arange(comm.size + 1) // comm.size
            self._rows = slice(*offsets[comm.rank : comm.rank + 2])
            lower = np.tril_indices(len(remainder))
            pairs = tuple(np.sort([self._places[part] for part in lower], axis=0))
            upper = Sparse((remainder[lower], pairs), shape=(len(self._shared),) * 2)
            rows = sum_rows(comm, offsets, with_diagonal(upper))
            self._between = Factorization(symmetric_matrix(comm, rows), {})

    def solve(self, right: Array) -> Array:
        """[u; p] for [g; -h], with all trace values and all cells, the same on every rank."""
        values = right[self._unknowns]
        values[self._inner :] = 0
        for front in self._fronts:
            solved = blas.dtrsv(front.triangle, values[front.pivots], lower=True)
            values[front.pivots] = solved
            values[front.rest] -= front.below @ (front.signs * solved)
        result, shared = np.zeros(len(right)), np.zeros(len(self._shared))
        if len(shared):
            shared[self._places] = values[self._inner :]
            shared = total(self._comm, shared) + right[self._shared]
            shared = everywhere(self._comm, self._between.solve(shared[self._rows, None]))[:, 0]
            values[self._inner :] = shared[self._places]
        for front in reversed(self._fronts):
            known = front.signs * (values[front.pivots] - values[front.rest] @ front.below)
            values[front.pivots] = blas.dtrsv(front.triangle, known, lower=True, trans=1)
        result[self._unknowns[: self._inner]] = values[: self._inner]
        result = total(self._comm, result)
        result[self._shared] = shared
        return result


def _leaf(unknowns: Array, numbers: Array, stiffness: Array, outflow: Array) -> Array:
    """The sum of some cells' matrices on their ascending ``unknowns``."""
    size = len(unknowns) + 1  # Fixed values go to a last row and column, which are cut off.
    front = np.zeros((size, size))
    places = np.where(numbers >= 0, np.searchsorted(unknowns, numbers), size - 1)
    for (*_, pressure), traces, matrix, weights in zip(
        places.tolist(), places[:, :-1], stiffness, outflow, strict=True
    ):
        np.add.at(front.reshape(-1), (size * traces[:, None] + traces).ravel(), matrix.ravel())
        front[pressure, traces] = front[traces, pressure] = -weights
    return front.T[:-1, :-1]
