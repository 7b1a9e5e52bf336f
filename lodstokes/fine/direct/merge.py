"""One step of the condensation: 2^d children become their parent.

A node of the refinement tree is a simplex with a *trace*: the velocity on the fine faces of its
boundary, in flux coordinates. Inside, the velocity is the extension of least energy whose
divergence is constant. That constraint fixes 2^d - 1 fluxes between the children, the *pivots*,
whatever the geometry. The other inner values solve a positive definite system. So the
divergence is exact by construction, at any contrast.

Merged unknowns are ordered: trace, free inner values, pivots. Vectors come in batches of shape
(nodes, unknowns, columns). Factors are those of a node's matrix divided by its scale; see
``nodes.py``.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ...elements.simplex import Element
from ...linalg import kernels
from ...mesh import refinement
from ...problem.layout import TraceLayout
from ...support.arrays import NOT_DEFINITE, Array
from ...support.exceptions import SolverError
from ...support.memory import zeros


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

    def __getitem__(self, nodes: slice) -> "Factors":
        return Factors(self.inverse[nodes], self.coupling[nodes], self.pivot_rows[nodes])


class Merge:
    """The index maps of one level, which all its nodes share, and the algebra on them."""

    def __init__(self, element: Element, level: int) -> None:
        dim, layout = element.dim, TraceLayout(element, level - 1)
        self.children, self.width = 2**dim, layout.width  # That of one face of a child.
        blocks, second = _face_blocks(dim)
        self.child_size = (dim + 1) * self.width
        self.trace = 2 ** (dim - 1) * self.child_size
        self.merged = (int(blocks.max()) + 1) * self.width
        self.kept = self.merged - (self.children - 1)
        self.free = self.kept - self.trace

        is_flux = np.zeros(self.width, dtype=bool)
        is_flux[layout.fluxes] = True
        place = (blocks[:, :, None] * self.width + np.arange(self.width)).ravel()
        self.sign = np.where(second[:, :, None] & layout.is_normal, -1.0, 1.0).reshape(-1, 1)
        outflow = np.zeros((self.children, self.merged))
        child = np.repeat(np.arange(self.children), self.child_size)
        outflow[child, place] = self.sign[:, 0] * np.resize(is_flux, len(place))

        pivots: list[int] = []
        for candidate in range(self.trace, self.merged, self.width):
            if np.linalg.matrix_rank(outflow[:, [*pivots, candidate]]) > len(pivots):
                pivots.append(candidate)
        order = np.concatenate([np.delete(np.arange(self.merged), pivots), pivots])
        self.place = np.argsort(order)[place]

        outflow = outflow[:, order]
        imbalance = (outflow - outflow.mean(axis=0))[1:]
        solved = -np.linalg.solve(imbalance[:, self.kept :], imbalance[:, : self.kept])
        self.pivots = np.ascontiguousarray(np.rint(solved * self.children) / self.children)
        self.pressures = np.ascontiguousarray(np.linalg.pinv(outflow[:, self.kept :].T))

    def empty_factors(self, count: int) -> Factors:
        """Room for the factors of some nodes."""
        return Factors(
            zeros(count, self.free, self.free),
            zeros(count, self.free, self.trace),
            zeros(count, self.children - 1, self.merged),
        )

    def _call(self, kernel: str, factors: Factors, *arguments: object) -> int:
        structures = kernels.structure("Merge", self), kernels.structure("Factors", factors)
        return kernels.call(kernel, *structures, *arguments)

    def eliminate(
        self,
        below: Array,
        children: Array,
        ratios: Array,
        parents: Array,
        slots: Array,
        factors: Factors,
    ) -> None:
        """Fill ``parents[slots]`` and ``factors`` from ``below[children]`` times ``ratios``."""
        if len(slots) == 0:
            return
        assert children.shape == ratios.shape == (len(factors.inverse), self.children)
        assert below.shape[1:] == (self.child_size,) * 2 and children.max() < len(below)
        assert parents.shape[1:] == (self.trace,) * 2 and slots.max() < len(parents)
        work = np.empty(self.merged * (self.merged + 4 * self.children) + self.free**2)
        if self._call(
            "eliminate", factors, len(slots), below, children, ratios, parents, slots, work
        ):
            raise SolverError(NOT_DEFINITE)

    def _apply(
        self, kernel: str, factors: Factors, nodes: Array, scales: Array, *vectors: Array | None
    ) -> None:
        assert len(nodes) == len(scales) and 0 <= nodes.min() <= nodes.max() < len(factors.inverse)
        assert vectors[0] is not None
        columns = vectors[0].shape[2]
        head = len(nodes), nodes, np.ascontiguousarray(scales), columns
        self._call(kernel, factors, *head, *vectors, np.empty(2 * self.merged * columns))

    def condense(
        self, factors: Factors, nodes: Array, scales: Array, loads: Array
    ) -> tuple[Array, Array]:
        """The trace loads of some nodes from their children's, (nodes, 2^d·child size, columns).

        Also returns the inner loads that :meth:`extend` needs. The squares of their first
        ``free`` entries sum to the energy of this level's part of the bubble.
        """
        count, columns = len(nodes), loads.shape[2]
        assert loads.shape[:2] == (count, len(self.place))
        traces = np.empty((count, self.trace, columns))
        inner = np.empty((count, self.merged - self.trace, columns))
        self._apply("condense", factors, nodes, scales, np.ascontiguousarray(loads), traces, inner)
        return traces, inner

    def extend(
        self, factors: Factors, nodes: Array, scales: Array, traces: Array, inner: Array | None
    ) -> tuple[Array, Array]:
        """The children's traces, and their mean pressures less that of their parent."""
        count, columns = len(nodes), traces.shape[2]
        assert traces.shape[:2] == (count, self.trace)
        assert inner is None or inner.shape == (count, self.merged - self.trace, columns)
        children = np.empty((count, len(self.place), columns))
        pressures = np.empty((count, self.children, columns))
        traces = np.ascontiguousarray(traces)
        self._apply("extend", factors, nodes, scales, traces, inner, children, pressures)
        return children, pressures


@cache
def merge_at(element: Element, level: int) -> Merge:
    """The merge whose parents span 2^level fine cells along an edge."""
    return Merge(element, level)


def _face_blocks(dim: int) -> tuple[Array, Array]:
    """Number the children's faces, the parent's first; and mark second visits of inner ones."""
    inner, is_second = refinement.inner_faces(dim, 1)
    outer = refinement.boundary_faces(dim, 1).ravel()
    blocks = len(outer) + inner
    blocks.flat[outer] = np.arange(len(outer))
    return blocks, is_second
