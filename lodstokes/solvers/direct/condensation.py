"""Static condensation: the elimination of each coarse cell's interior. Nothing here communicates.

A coarse cell K is refined r times, so its fine cells are the leaves of a tree in which each *node*
has 2^d children. Going up that tree, each node gets a matrix on its *trace*, the velocity on its
boundary. At the root this is the dense symmetric matrix S_K, with

    tᵀ S_K t = min { a_K(v, v) : v has the trace t, and div v is constant on K }.

So S_K is the form a on those functions of the space Z of (3.1) that are a-orthogonal to all
bubbles. The cell's trace lists the traces of its d + 1 faces as ``problem.layout`` orders them, so
both cells of a face agree on its unknowns.

    nodes.py    finds the nodes that are equal up to a factor, which are eliminated only once;
    merge.py    has the algebra of one step, and says how it relates to the paper;
    this file   runs the steps from the fine cells up, and hands out S_K;
    tree.py     keeps their factors, to condense loads and to rebuild the fine fields;
    traces.py   joins the S_K into the Stokes problem on all traces.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ...discrete.stokes import StokesProblem
from ...linalg.scratch import release_scratch
from ...support.arrays import Array, chunks, offsets_of
from ...support.memory import zeros
from .merge import merge_at
from .nodes import TreeNodes, distinct_nodes
from .tree import Tree, TreeLevel, in_face_frames


def eliminate_interiors(
    problem: StokesProblem, cells: Array | slice, take: Callable[[slice, Array], None]
) -> Tree:
    """Eliminate the interiors of some owned cells, and return the factors as a tree.

    The cells go through all levels in small chunks, so that the matrices of the levels between
    stay in the cache. ``take`` is called for each chunk, with its range within ``cells`` and its
    matrices S_K, (cells, cell trace, cell trace).
    """
    nodes, roots = distinct_nodes(problem, cells)
    tree = _empty_tree(problem, cells, nodes, roots)
    sizes = [problem.layout.element.per_cell, *(level.merge.trace for level in tree.levels)]
    cell_chunks = list(chunks(len(roots), sizes[-1] ** 2))
    buffers = _matrix_buffers(nodes, roots, sizes, cell_chunks)
    fine_cells = _FineCells(problem, cells, nodes[0])

    for index, chunk in enumerate(cell_chunks):
        new = buffers[0].new_nodes(index)
        buffers[0].matrices[buffers[0].places[new]] = fine_cells.matrices(new)
        for level, (below, above) in zip(tree.levels, pairwise(buffers), strict=True):
            _merge_nodes(level, above.new_nodes(index), below, above)
        matrices = buffers[-1].matrices[buffers[-1].places[roots[chunk]]]
        take(chunk, in_face_frames(matrices, tree.frame_to_flux[chunk], tree.viscosity[chunk, 0]))
    release_scratch()
    return tree


def _empty_tree(
    problem: StokesProblem, cells: Array | slice, nodes: list[TreeNodes], roots: Array
) -> Tree:
    """The tree of the distinct nodes, with room for their factors."""
    levels = []
    for height, parents in enumerate(nodes[1:], start=1):
        merge = merge_at(problem.layout.element, height)
        factors = zeros(len(parents.parts), merge.factor_entries)
        levels.append(TreeLevel(merge, parents.parts, parents.ratios, factors))
    leaf_kinds = nodes[0].parts[:, 0]
    return Tree(
        leaf_kinds, levels, roots, problem.matrices.frame_to_flux(cells), problem.viscosity[cells]
    )


class _FineCells:
    """The distinct fine cells of some coarse cells, where the elimination starts."""

    def __init__(self, problem: StokesProblem, cells: Array | slice, leaves: TreeNodes) -> None:
        self._leaves = leaves
        self._viscous = problem.matrices.in_flux_coordinates(problem.matrices.viscous)
        self._frictions = [
            (entry, problem.matrices.in_flux_coordinates(masses))
            for entry, masses in problem.frictions(cells)
        ]

    def matrices(self, leaves: slice) -> Array:
        """The element matrices of a / ν in flux coordinates, (leaves, n, n)."""
        kinds = self._leaves.parts[leaves, 0]
        drags = self._leaves.ratios[leaves, :, None, None]
        matrices = self._viscous[kinds]
        for entry, masses in self._frictions:
            matrices += drags[:, entry] * masses[kinds]
        return matrices


class _MatrixBuffer:
    """Holds the matrices of one level's nodes for as long as their parents need them.

    A node is computed with the first chunk of cells that contains it. If a later chunk needs it
    too, it is *shared* and keeps a place of its own. All other nodes are *temporary*: they follow
    the shared ones, in places that the next chunk overwrites.

    Args:
        nodes: The level's distinct nodes.
        parent_cells: The first coarse cell that contains each node of the level above.
        children: The children of each node of the level above.
        chunk_ends: The coarse cell before which each chunk ends.
        size: The length of a node's trace.

    Attributes:
        matrices: The buffer, (places, size, size).
        places: Where each node's matrix stands in it.
    """

    def __init__(
        self, nodes: TreeNodes, parent_cells: Array, children: Array, chunk_ends: Array, size: int
    ) -> None:
        chunk_of_node = np.searchsorted(chunk_ends, nodes.cells, side="right")
        chunk_of_parent = np.searchsorted(chunk_ends, parent_cells, side="right")
        self._first_of_chunk = np.searchsorted(chunk_of_node, np.arange(len(chunk_ends) + 1))

        is_shared = np.zeros(len(chunk_of_node), dtype=bool)
        is_shared[children[chunk_of_node[children] < chunk_of_parent[:, None]]] = True
        shared_before = offsets_of(is_shared)[:-1]
        temporary_before = offsets_of(~is_shared)[:-1]
        place_in_chunk = temporary_before - temporary_before[self._first_of_chunk[chunk_of_node]]
        self.places: Array = np.where(is_shared, shared_before, is_shared.sum() + place_in_chunk)
        self.matrices = np.empty((int(self.places.max(initial=-1)) + 1, size, size))

    def new_nodes(self, chunk: int) -> slice:
        """The nodes that a chunk is the first to need."""
        return slice(self._first_of_chunk[chunk], self._first_of_chunk[chunk + 1])


def _matrix_buffers(
    nodes: list[TreeNodes], roots: Array, sizes: list[int], cell_chunks: list[slice]
) -> list[_MatrixBuffer]:
    """A buffer for each level, from the fine cells upwards."""
    chunk_ends = np.array([chunk.stop for chunk in cell_chunks], dtype=np.int64)
    parents = [(above.cells, above.parts) for above in nodes[1:]]
    # Above the top level, each coarse cell stands in for a parent with one child.
    parents.append((np.arange(len(roots)), roots[:, None]))
    return [
        _MatrixBuffer(level, parent_cells, children, chunk_ends, size)
        for level, (parent_cells, children), size in zip(nodes, parents, sizes, strict=True)
    ]


def _merge_nodes(
    level: TreeLevel, nodes: slice, below: _MatrixBuffer, above: _MatrixBuffer
) -> None:
    """Compute the matrices and the factors of some of a level's nodes from their children."""
    level.merge.eliminate(
        below=below.matrices,
        children=below.places[level.children[nodes]],
        ratios=level.ratios[nodes],
        above=above.matrices,
        parents=above.places[nodes],
        factors=level.factors[nodes],
    )
