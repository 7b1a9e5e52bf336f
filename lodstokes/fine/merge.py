"""One step of the condensation: 2^d children become their parent.

A node of the refinement tree is a simplex with a *trace*: the velocity on the fine faces of its
boundary, in flux coordinates. Inside, the velocity is the extension of least energy whose
divergence is constant. That constraint fixes 2^d - 1 fluxes between the children, the *pivots*,
whatever the geometry. The other inner values solve a positive definite system. So the
divergence is exact by construction, at any contrast.

Merged unknowns are ordered: trace, free inner values, pivots. Vectors come in batches of shape
(nodes, unknowns, columns).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Array, inverse_cholesky, match_rows
from ..mesh import refinement


@dataclass(frozen=True, eq=False)
class Factors:
    """What remains of a batch of merges.

    Attributes:
        inverse: L⁻¹, with L Lᵀ the matrix of the free inner values, (nodes, free, free).
        coupling: L⁻¹ times their coupling to the trace, (nodes, free, trace).
        pivot_rows: The momentum equations of the pivots, (nodes, pivots, merged).
    """

    inverse: Array
    coupling: Array
    pivot_rows: Array


class Merge:
    """The index maps of one level, which all its nodes share, and the algebra on them."""

    def __init__(self, dim: int, level: int) -> None:
        self.children = 2**dim
        self.width = dim * 2 ** ((dim - 1) * (level - 1))  # Unknowns on one face of a child.
        self._blocks, second = _face_blocks(dim)
        self.child_size = (dim + 1) * self.width
        self.trace = 2 ** (dim - 1) * self.child_size
        self.merged = (int(self._blocks.max()) + 1) * self.width
        self.kept = self.merged - (self.children - 1)
        self.free = self.kept - self.trace

        normal = np.arange(self.width) % dim == 0
        place = (self._blocks[:, :, None] * self.width + np.arange(self.width)).ravel()
        self._flipped = (second[:, :, None] & normal).reshape(self.children, -1)
        self._sign = np.where(self._flipped, -1.0, 1.0).reshape(-1, 1)
        outflow = np.zeros((self.children, self.merged))
        child = np.repeat(np.arange(self.children), self.child_size)
        outflow[child, place] = self._sign[:, 0] * np.resize(normal, len(place))

        pivots: list[int] = []
        for candidate in range(self.trace, self.merged, self.width):
            if np.linalg.matrix_rank(outflow[:, [*pivots, candidate]]) > len(pivots):
                pivots.append(candidate)
        self._order = np.concatenate([np.delete(np.arange(self.merged), pivots), pivots])
        self._place = np.argsort(self._order)[place]
        sources = np.argsort(self._place, kind="stable")
        self._outer, self._inner = sources[: self.trace], sources[self.trace :].reshape(-1, 2).T

        outflow = outflow[:, self._order]
        imbalance = (outflow - outflow.mean(axis=0))[1:]
        solved = -np.linalg.solve(imbalance[:, self.kept :], imbalance[:, : self.kept])
        self._pivots = np.rint(solved * self.children) / self.children
        self._pressures = np.linalg.pinv(outflow[:, self.kept :].T)

    def _add_up(self, children: Array) -> Array:
        count, blocks = len(children), self.merged // self.width
        merged = np.zeros((count, blocks, self.width, blocks, self.width))
        for index, targets in enumerate(self._blocks):
            child = children[:, index]
            if self._flipped[index].any():
                sign = np.where(self._flipped[index], -1.0, 1.0)
                child = child * np.outer(sign, sign)
            child = child.reshape(count, len(targets), self.width, len(targets), self.width)
            for i, row in enumerate(targets):
                for j, column in enumerate(targets):
                    merged[:, row, :, column] += child[:, i, :, j]
        return merged.reshape(count, self.merged, self.merged)

    def eliminate(self, children: Array) -> tuple[Array, Factors]:
        """The parents' matrices from the children's, (nodes, 2^d, child size, child size)."""
        trace, kept, free = self.trace, self.kept, self.free
        merged = self._add_up(children)
        rows = merged.take(self._order[trace:], axis=1).take(self._order, axis=2)
        # With pivots = G·kept, the matrix of the kept unknowns gains GᵀY + YᵀG.
        half = rows[:, free:, :kept] + 0.5 * (rows[:, free:, kept:] @ self._pivots)
        pivots = np.broadcast_to(self._pivots, half.shape)
        left, right = np.hstack([pivots, half]), np.hstack([half, pivots])
        inner = rows[:, :free, :kept] + left[:, :, trace:].mT @ right
        inverse = inverse_cholesky(inner[:, :, trace:])
        coupling = inverse @ inner[:, :, :trace]
        left = np.hstack([left[:, :, :trace], coupling])
        parents = left.mT @ np.hstack([right[:, :, :trace], -coupling])
        parents += merged[:, :trace, :trace]
        return parents, Factors(inverse, coupling, rows[:, free:])

    def condense(self, factors: Factors, nodes: Array, loads: Array) -> tuple[Array, Array]:
        """The parents' trace loads from the children's, (nodes, 2^d·child size, columns).

        Also returns the inner loads that :meth:`extend` needs. The squares of their first
        ``free`` entries sum to the energy of this level's part of the bubble.
        """
        first, second = self._inner
        inner = loads.take(first, axis=1) + self._sign[second] * loads.take(second, axis=1)
        kept = np.hstack([loads.take(self._outer, axis=1), inner[:, : self.free]])
        kept += _constant_times(self._pivots.T, inner[:, self.free :])
        inner[:, : self.free] = factors.inverse[nodes] @ kept[:, self.trace :]
        return kept[:, : self.trace] - factors.coupling[nodes].mT @ inner[:, : self.free], inner

    def extend(
        self, factors: Factors, nodes: Array, traces: Array, inner: Array | None
    ) -> tuple[Array, Array]:
        """The children's traces, and their mean pressures less that of their parent."""
        residual = -(factors.coupling[nodes] @ traces)
        if inner is not None:
            residual += inner[:, : self.free]
        kept = np.hstack([traces, factors.inverse[nodes].mT @ residual])
        merged = np.hstack([kept, _constant_times(self._pivots, kept)])
        jumps = factors.pivot_rows[nodes] @ merged
        if inner is not None:
            jumps -= inner[:, self.free :]
        children = merged.take(self._place, axis=1)
        children *= self._sign
        return children, _constant_times(self._pressures, jumps)


@cache
def merge_at(dim: int, level: int) -> Merge:
    """The merge whose parents span 2^level fine cells along an edge."""
    return Merge(dim, level)


def _constant_times(matrix: Array, batch: Array) -> Array:
    if batch.shape[2] == 1:  # One large product instead of many tiny ones.
        return (batch[:, :, 0] @ matrix.T)[:, :, None]
    return matrix @ batch


def _face_blocks(dim: int) -> tuple[Array, Array]:
    """Number the children's faces, the parent's first; and mark second visits of inner ones."""
    corners = refinement.children(dim)
    centres = (corners.sum(axis=1, keepdims=True) - corners).reshape(-1, dim + 1)
    outer = refinement.boundary_faces(dim, 1).ravel()
    inner = np.delete(np.arange(len(centres)), outer)
    first = match_rows(centres[inner], centres[inner])
    blocks = np.empty(len(centres), dtype=np.int64)
    blocks[outer] = np.arange(len(outer))
    blocks[inner] = len(outer) + np.unique(first, return_inverse=True)[1]
    second = np.zeros(len(centres), dtype=bool)
    second[inner] = first != np.arange(len(inner))
    return blocks.reshape(-1, dim + 1), second.reshape(-1, dim + 1)
