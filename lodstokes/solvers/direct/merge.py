"""One step of the condensation: 2^dim children become their parent. Nothing here communicates.

A *node* of the refinement tree is a simplex or a cube: a fine cell, a coarse cell, or one in
between. Its *trace* is the velocity on the fine faces of its boundary, in the flux coordinates of
``problem.matrices``. Its *extension* is the velocity inside that has this trace, a constant
divergence and the least energy; its *matrix* gives that energy as a quadratic form of the trace.
All unknowns of a fine cell lie on its faces, so its matrix is the element matrix of the form a. A
merge computes a parent's matrix from those of its children.

**The system.** The children's traces together are the *merged* unknowns: the parent's trace, and
the values on the faces between the children. ``linalg/fronts.py`` eliminates the latter, with the
children as its leaves. That keeps the parent's divergence constant, exactly and at any contrast,
and gives each child a pressure p; these have mean zero. All nodes of a level share one plan of that
elimination. ``linalg/kernels/merge.c`` has the loops over the nodes.

**Scales.** A node's factors are those of its matrix divided by its *scale*, which ``nodes.py``
defines. So with these factors, the load b / scale gives the true velocity, and the pressure divided
by the scale. Half of that division is done on the way up, and half on the way down. Then the
squares of the *inner loads* in between sum to an energy.

**In the paper's terms.** After the last merge the divergence is constant on the coarse cell, which
is what defines the space Z of (3.1). So a function of Z is, on each coarse cell, the extension of
its trace plus a *bubble*: a divergence-free velocity whose trace is zero. (The bubbles in section 3
of the paper are other functions.) Having the least energy, the extension is a-orthogonal to all
bubbles. Bubbles lie in the fine-scale space W of (3.3), to which the multiscale functions of (3.4)
are a-orthogonal. Hence these have no bubble: inside a coarse cell, a multiscale function is the
extension of its trace. The p of all levels add up to its pressure ξ in (4.12), which has mean zero
on the cell. Only a load b excites a bubble.
"""

from functools import cache

import numpy as np

from ...elements.element import Element
from ...linalg import kernels
from ...linalg.fronts import Leaves, Matrices, Plan
from ...linalg.scratch import workspace
from ...mesh import refinement
from ...mesh.cell_types import Cube
from ...problem.layout import TraceLayout
from ...support.arrays import NOT_DEFINITE, Array
from ...support.exceptions import SolverError

_WORTH_HALVING = 40  # Cubes with so many unknowns are merged in pairs, which saves arithmetic.


class Merge:
    """The numbering that all nodes of a level share, and the algebra on them.

    The children have the traces of a ``layout``. The *factors* of some nodes are an array
    (nodes, factor entries).

    Attributes:
        children: The number of a node's children, 2^d.
        child_size, trace, merged: The lengths of a child's trace, of the parent's, and of all
            merged unknowns.
        place: For each entry of the children's traces, its merged unknown, (2^d·child size,).
        sign: -1 for the entries whose normal is opposite to that unknown's, and 1 for the others.
        factor_entries: The length of one node's factors.
        has_energy: A mask of the inner loads whose squares sum to the energy of this level's part
            of the bubble. The others only give the pressure.
    """

    def __init__(self, layout: TraceLayout) -> None:
        place, sign = _merged_numbering(layout)
        self.children = len(place)
        self.child_size = place[0].size
        self.trace = self.children // 2 * self.child_size
        self.merged = int(place.max()) + 1
        self.place = place.ravel()
        self.sign = sign.ravel()

        # In flux coordinates, a child's outflow is the plain sum of its fluxes.
        outflow = np.zeros(sign.shape)
        outflow[:, :, layout.fluxes] = sign[:, :, layout.fluxes]
        is_halved = isinstance(layout.element.cell_type, Cube) and self.child_size >= _WORTH_HALVING
        ones = np.ones(self.children, dtype=np.int64)
        leaves = Leaves(
            codes=np.arange(self.children) if is_halved else ones,
            sizes=self.child_size * ones,
            unknowns=self.place,
            parts=ones,
            outflow=Matrices.of(list(outflow)),
            volumes=ones / self.children,
            size=self.merged,
            kept=self.trace,
        )
        self._plan = Plan(leaves)
        self.factor_entries = self._plan.factor_entries
        self.has_energy = ~np.isin(np.arange(self.trace, self.merged), self._plan.dependent())
        self._for_kernels = kernels.structure("Merge", self), self._plan.for_kernels

    def eliminate(
        self,
        below: Array,
        children: Array,
        ratios: Array,
        above: Array,
        parents: Array,
        factors: Array,
    ) -> None:
        """Compute the matrices and the factors of some nodes.

        Args:
            below: Matrices of the level below, (any, child size, child size).
            children: Where each node's children stand in ``below``, (nodes, 2^d).
            ratios: The factor of each child's matrix in its parent, (nodes, 2^d).
            above: Receives the nodes' matrices, (any, trace, trace).
            parents: Where each node is to stand in ``above``, (nodes,).
            factors: Receives the nodes' factors.
        """
        count = len(parents)
        if count == 0:
            return
        assert children.shape == ratios.shape == (len(factors), self.children)
        assert below.shape[1:] == (self.child_size,) * 2 and children.max() < len(below)
        assert above.shape[1:] == (self.trace,) * 2 and parents.max() < len(above)
        room = workspace("children", self.children * self.child_size**2), *self._plan.workspaces()
        arrays = below, children, ratios, above, parents, factors
        if kernels.call("eliminate", *self._for_kernels, count, *arrays, *room):
            raise SolverError(NOT_DEFINITE)

    def condense(
        self, factors: Array, nodes: Array, scales: Array, loads: Array
    ) -> tuple[Array, Array]:
        """Condense the children's loads, (nodes, 2^d·child size, columns), to their parents'.

        ``nodes`` index the ``factors``, and ``scales`` has one entry for each.

        Returns:
            The trace loads, (nodes, trace, columns), and the inner loads for :meth:`extend`,
            (nodes, merged - trace, columns).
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
        self, factors: Array, nodes: Array, scales: Array, traces: Array, inner: Array | None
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
        of_parts, _ = self._plan.pressures_from(np.zeros((1, columns)))
        vectors = np.ascontiguousarray(traces), inner, children, pressures, of_parts
        self._apply("extend", factors, nodes, scales, columns, *vectors)
        return children, pressures

    def _apply(
        self,
        kernel: str,
        factors: Array,
        nodes: Array,
        scales: Array,
        columns: int,
        *vectors: Array | None,
    ) -> None:
        """Run a kernel that applies the factors of some nodes to vectors."""
        assert len(nodes) == len(scales) and 0 <= nodes.min() <= nodes.max() < len(factors)
        chosen = factors, len(nodes), nodes, np.ascontiguousarray(scales)
        room = np.empty(self.merged * columns), self._plan.sweep_workspace(columns)
        kernels.call(kernel, *self._for_kernels, *chosen, columns, *vectors, *room)


@cache
def merge_at(element: Element, level: int) -> Merge:
    """The merge whose parents span 2^level fine cells along an edge."""
    return Merge(TraceLayout(element, level - 1))


def _merged_numbering(layout: TraceLayout) -> tuple[Array, Array]:
    """The merged unknown and the sign of each entry of the children's traces, (2^d, sides, width).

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
