"""One step of the condensation: 2^dim children become their parent. Nothing here communicates.

A *node* of the refinement tree is a simplex or a cube: a fine cell, a coarse cell, or one in
between. Its *trace* is the velocity on the fine faces of its boundary, in the flux coordinates of
``problem.matrices``. Its *extension* is the velocity inside that has this trace, a constant
divergence and the least energy; its *matrix* gives that energy as a quadratic form of the trace.
All unknowns of a fine cell lie on its faces, so its matrix is the element matrix of the form a. A
merge computes a parent's matrix from those of its children.

**The system.** The children's traces together are the *merged* unknowns x = (t, f, d): the
parent's trace t, and the values on the faces between the children, split into f and d below. Let
A and b be the sums of the children's matrices and loads, and let O x list their outflows. The
children have equal volumes, so the parent's divergence is constant if their outflows are equal.
For a given t, and with a pressure p on the children that has mean zero,

    ⎡ A_ff   A_fd   -O_fᵀ ⎤ ⎡ f ⎤   ⎡ b_f - A_ft t ⎤
    ⎢ A_df   A_dd   -O_dᵀ ⎥ ⎢ d ⎥ = ⎢ b_d - A_dt t ⎥
    ⎣ C_f    C_d     0    ⎦ ⎣ p ⎦   ⎣     - C_t t  ⎦

where C x lists by how much the outflows exceed their mean, for all children but the first.

**Its solution**, by the null space method:

1. Take for d the *dependent* fluxes: 2^dim - 1 fluxes between children, such that C_d is regular.
   The last row then gives d = G (t, f), where G does not depend on geometry or coefficients. So
   the divergence is exact at any contrast. The other inner values f are *free*.
2. Substitute x = E (t, f), with E = [I; G]. The pressure drops out, because it has mean zero
   and the outflows O E (t, f) are all equal. Ã = EᵀA E and b̃ = Eᵀb remain, on the *kept* unknowns
   (t, f). The block Ã_ff = L Lᵀ is positive definite.
3. Eliminate f. With R = L⁻¹Ã_ft and y = L⁻¹b̃_f, the parent's matrix is the Schur complement
   Ã_tt - RᵀR, and its load is b̃_t - Rᵀy.
4. Once t is known, go back: f = L⁻ᵀ(y - R t), d = G (t, f), and p from O_dᵀp = (A x - b)_d.

``Merge.eliminate`` does steps 2 and 3 for matrices, ``Merge.condense`` does them for loads, and
``Merge.extend`` is step 4. Their loops over the nodes are in ``linalg/kernels/merge.c``.

**In the paper's terms.** After the last merge the divergence is constant on the coarse cell, which
is what defines the space Z of (3.1). So a function of Z is, on each coarse cell, the extension of
its trace plus a *bubble*: a divergence-free velocity whose trace is zero. (The bubbles in section 3
of the paper are other functions.) Having the least energy, the extension is a-orthogonal to all
bubbles. Bubbles lie in the fine-scale space W of (3.3), to which the multiscale functions of (3.4)
are a-orthogonal. Hence these have no bubble: inside a coarse cell, a multiscale function is the
extension of its trace. The p of all levels add up to its pressure ξ in (4.12), which has mean zero
on the cell. Only a load b excites a bubble.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ...elements.element import Element
from ...linalg import kernels
from ...mesh import refinement
from ...problem.layout import TraceLayout
from ...support.arrays import NOT_DEFINITE, Array
from ...support.exceptions import SolverError
from ...support.memory import zeros


@dataclass(frozen=True, eq=False)
class MergeFactors:
    """What the elimination of some nodes leaves for condensing loads and extending traces.

    They belong to each node's matrix divided by its scale, which ``nodes.py`` defines.

    Attributes:
        inverse: L⁻¹, (nodes, free, free).
        coupling: R = L⁻¹Ã_ft, (nodes, free, trace).
        dependent_rows: The rows d of A, which give the pressure, (nodes, 2^dim - 1, merged).
    """

    inverse: Array
    coupling: Array
    dependent_rows: Array

    def __getitem__(self, nodes: slice) -> "MergeFactors":
        return MergeFactors(self.inverse[nodes], self.coupling[nodes], self.dependent_rows[nodes])


@dataclass(frozen=True, eq=False)
class Merge:
    """The numbering and the constraint that all nodes of a level share, and the algebra on them.

    Attributes:
        children: The number of a node's children, 2^d.
        child_size: The length of a child's trace.
        trace, free, merged: The lengths of t, f and x.
        place: For each entry of the children's traces, its place in x, (2^d·child size,).
        sign: -1 for the entries whose normal is opposite to that of x, and 1 for the others.
        dependent_map: G, which gives d from (t, f), (2^dim - 1, trace + free).
        pressure_map: The pseudoinverse of O_dᵀ, which gives p from (A x - b)_d, (2^d, 2^dim - 1).
    """

    children: int
    child_size: int
    trace: int
    free: int
    merged: int
    place: Array
    sign: Array
    dependent_map: Array
    pressure_map: Array

    def empty_factors(self, count: int) -> MergeFactors:
        """Room for the factors of ``count`` nodes."""
        return MergeFactors(
            zeros(count, self.free, self.free),
            zeros(count, self.free, self.trace),
            zeros(count, self.children - 1, self.merged),
        )

    def eliminate(
        self,
        below: Array,
        children: Array,
        ratios: Array,
        above: Array,
        parents: Array,
        factors: MergeFactors,
    ) -> None:
        """Compute the matrices Ã_tt - RᵀR of some nodes, and their factors.

        Args:
            below: Matrices of the level below, (any, child size, child size).
            children: Where each node's children stand in ``below``, (nodes, 2^d).
            ratios: The factor of each child's matrix in A, (nodes, 2^d).
            above: Receives the nodes' matrices, (any, trace, trace).
            parents: Where each node is to stand in ``above``, (nodes,).
            factors: Receives the nodes' factors.
        """
        count = len(parents)
        if count == 0:
            return
        assert children.shape == ratios.shape == (len(factors.inverse), self.children)
        assert below.shape[1:] == (self.child_size,) * 2 and children.max() < len(below)
        assert above.shape[1:] == (self.trace,) * 2 and parents.max() < len(above)
        work = np.empty(self.merged * (self.merged + 4 * self.children) + self.free**2)
        if self._call("eliminate", factors, count, below, children, ratios, above, parents, work):
            raise SolverError(NOT_DEFINITE)

    def condense(
        self, factors: MergeFactors, nodes: Array, scales: Array, loads: Array
    ) -> tuple[Array, Array]:
        """Condense the children's loads, (nodes, 2^d·child size, columns), to their parents'.

        ``nodes`` index the ``factors``, and ``scales`` has one entry for each.

        Returns:
            The trace loads b̃_t - Rᵀy, (nodes, trace, columns), and the *inner loads* (y, b_d)
            for :meth:`extend`, (nodes, merged - trace, columns). This level's part of the bubble
            has the squared energy norm yᵀy.
        """
        count = len(nodes)
        columns = loads.shape[2]
        assert loads.shape[:2] == (count, len(self.place))
        traces = np.empty((count, self.trace, columns))
        inner = np.empty((count, self.merged - self.trace, columns))
        loads = np.ascontiguousarray(loads)
        self._apply("condense", factors, nodes, scales, columns, loads, traces, inner)
        return traces, inner

    def extend(
        self, factors: MergeFactors, nodes: Array, scales: Array, traces: Array, inner: Array | None
    ) -> tuple[Array, Array]:
        """Extend the traces of some nodes, (nodes, trace, columns), to their children.

        With the ``inner`` loads of :meth:`condense`, the bubble of that load is added.

        Returns:
            The children's traces, (nodes, 2^d·child size, columns), and p, their mean pressures
            less that of their parent, (nodes, 2^d, columns).
        """
        count = len(nodes)
        columns = traces.shape[2]
        assert traces.shape[:2] == (count, self.trace)
        assert inner is None or inner.shape == (count, self.merged - self.trace, columns)
        children = np.empty((count, len(self.place), columns))
        pressures = np.empty((count, self.children, columns))
        traces = np.ascontiguousarray(traces)
        self._apply("extend", factors, nodes, scales, columns, traces, inner, children, pressures)
        return children, pressures

    def _apply(
        self,
        kernel: str,
        factors: MergeFactors,
        nodes: Array,
        scales: Array,
        columns: int,
        *vectors: Array | None,
    ) -> None:
        """Run a kernel that applies the factors of some nodes to vectors."""
        assert len(nodes) == len(scales) and 0 <= nodes.min() <= nodes.max() < len(factors.inverse)
        scales = np.ascontiguousarray(scales)
        work = np.empty(2 * self.merged * columns)
        self._call(kernel, factors, len(nodes), nodes, scales, columns, *vectors, work)

    def _call(self, kernel: str, factors: MergeFactors, *arguments: object) -> int:
        structures = kernels.structure("Merge", self), kernels.structure("Factors", factors)
        return kernels.call(kernel, *structures, *arguments)


@cache
def merge_at(element: Element, level: int) -> Merge:
    """The merge whose parents span 2^level fine cells along an edge. This is step 1."""
    dim = element.dim
    layout = TraceLayout(element, level - 1)
    children = 2**dim
    child_size = element.cell_type.sides * layout.width
    trace = 2 ** (dim - 1) * child_size
    place, sign = _merged_numbering(layout)
    outflow = _outflow_matrix(layout, place, sign)
    merged = outflow.shape[1]

    # One flux on each face between two children is a candidate. The chosen ones go last.
    dependent = _spanning_tree(outflow, candidates=range(trace, merged, layout.width))
    kept = merged - len(dependent)
    order = np.concatenate([np.delete(np.arange(merged), dependent), dependent])
    outflow = outflow[:, order]
    return Merge(
        children=children,
        child_size=child_size,
        trace=trace,
        free=kept - trace,
        merged=merged,
        place=np.argsort(order)[place].ravel(),
        sign=sign.ravel(),
        dependent_map=_dependent_map(outflow, kept),
        pressure_map=np.ascontiguousarray(np.linalg.pinv(outflow[:, kept:].T)),
    )


def _merged_numbering(layout: TraceLayout) -> tuple[Array, Array]:
    """The place in x and the sign of each entry of the children's traces, (2^d, sides, width).

    The faces on the parent's boundary come first, in the order of its trace. A face between two
    children has the outward normal of the first, so the second sees its normal entries negated.
    """
    inner, is_second = refinement.inner_faces(layout.element.cell_type, 1)
    outer = refinement.boundary_faces(layout.element.cell_type, 1).ravel()
    faces = len(outer) + inner
    faces.flat[outer] = np.arange(len(outer))
    place = faces[:, :, None] * layout.width + np.arange(layout.width)
    sign = np.where(is_second[:, :, None] & layout.is_normal, -1.0, 1.0)
    return place, sign


def _outflow_matrix(layout: TraceLayout, place: Array, sign: Array) -> Array:
    """O, (2^d, merged). In flux coordinates, a child's outflow is the plain sum of its fluxes."""
    outflow = np.zeros((len(place), place.max() + 1))
    child = np.arange(len(place))[:, None, None]
    outflow[child, place[:, :, layout.fluxes]] = sign[:, :, layout.fluxes]
    return outflow


def _spanning_tree(outflow: Array, candidates: range) -> list[int]:
    """Fluxes that link all children without a cycle, so that their columns of O are independent."""
    chosen: list[int] = []
    for candidate in candidates:
        if np.linalg.matrix_rank(outflow[:, [*chosen, candidate]]) > len(chosen):
            chosen.append(candidate)
    return chosen


def _dependent_map(outflow: Array, kept: int) -> Array:
    """G = -C_d⁻¹ [C_t C_f], free of rounding errors.

    A dependent flux cuts the spanning tree in two. It must give the children on one side their
    share of the parent's outflow, which is a multiple of 1/2^d, less what their other fluxes carry.
    So all entries of G are multiples of 1/2^d, and rounding to those makes them exact.
    """
    children = len(outflow)
    excess = (outflow - outflow.mean(axis=0))[1:]
    computed = -np.linalg.solve(excess[:, kept:], excess[:, :kept])
    return np.ascontiguousarray(np.rint(computed * children) / children)
