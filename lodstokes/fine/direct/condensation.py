"""Elimination of each coarse cell's interior, level by level along the refinement tree.

A cell K is left with a symmetric matrix S_K on its trace. That lists the traces of its faces, as
``problem.layout`` orders them, so both cells of a face agree.

Cells go through all levels in small chunks, so that the matrices between stay in the cache.
Nothing here communicates.
"""

from collections.abc import Callable

import numpy as np

from ...problem.stokes import StokesProblem
from ...support.arrays import Array, chunks, offsets_of
from .merge import merge_at
from .nodes import Nodes, distinct_nodes
from .tree import Level, Tree, in_face_frames


class _Shelf:
    """Room for the matrices of one level's nodes.

    A node is computed by the first chunk of cells that holds it. If a later chunk needs it too, it
    *lasts*, and keeps a slot to itself. All other nodes are *passing*: every chunk puts its own
    into the same few slots after those.

    Args:
        nodes: Those of the level.
        parent_cells, children: The first cell of each node one level up, and its nodes here.
        chunk_ends: The cell before which each chunk ends.
        size: That of a matrix.
    """

    def __init__(
        self, nodes: Nodes, parent_cells: Array, children: Array, chunk_ends: Array, size: int
    ) -> None:
        chunk_of_node = np.searchsorted(chunk_ends, nodes.cells, side="right")
        chunk_of_parent = np.searchsorted(chunk_ends, parent_cells, side="right")
        self._first_of_chunk = np.searchsorted(chunk_of_node, np.arange(len(chunk_ends) + 1))

        lasts = np.zeros(len(chunk_of_node), dtype=bool)
        lasts[children[chunk_of_node[children] < chunk_of_parent[:, None]]] = True
        lasting_before, passing_before = offsets_of(lasts)[:-1], offsets_of(~lasts)[:-1]
        place_in_chunk = passing_before - passing_before[self._first_of_chunk[chunk_of_node]]
        self.slots = np.where(lasts, lasting_before, lasts.sum() + place_in_chunk)
        self.matrices = np.empty((self.slots.max(initial=-1) + 1, size, size))

    def new(self, chunk: int) -> slice:
        """The nodes that a chunk is the first to need."""
        return slice(self._first_of_chunk[chunk], self._first_of_chunk[chunk + 1])


def eliminate_interiors(
    problem: StokesProblem, cells: Array | slice, take: Callable[[slice, Array], None]
) -> Tree:
    """The tree of some owned cells. ``take`` gets chunks of them, with their matrices S_K."""
    element = problem.layout.element
    nodes, roots = distinct_nodes(problem, cells)
    merges = [merge_at(element, level) for level in range(1, len(nodes))]
    levels = [
        Level(merge, found.parts, found.ratios, merge.empty_factors(len(found.parts)))
        for merge, found in zip(merges, nodes[1:], strict=True)
    ]
    rotation = problem.matrices.rotation(cells)
    tree = Tree(nodes[0].parts[:, 0], levels, roots, rotation, problem.viscosity[cells])

    # Each level gets a shelf. Above the top one, the coarse cells stand in for parents.
    sizes = [element.per_cell, *(merge.trace for merge in merges)]
    parts = list(chunks(len(roots), sizes[-1] ** 2))
    chunk_ends = np.array([part.stop for part in parts], dtype=np.int64)
    parents = [(above.cells, above.parts) for above in nodes[1:]]
    parents.append((np.arange(len(roots)), roots[:, None]))
    shelves = [
        _Shelf(found, parent_cells, children, chunk_ends, size)
        for found, (parent_cells, children), size in zip(nodes, parents, sizes, strict=True)
    ]
    viscous = problem.matrices.in_flux_coordinates(problem.matrices.viscous)
    frictions = [
        (entry, problem.matrices.in_flux_coordinates(masses))
        for entry, masses in problem.frictions(cells)
    ]
    for chunk, part in enumerate(parts):
        # The matrices of the new fine cells, over ν; then those of their parents, level by level.
        new, shelf = shelves[0].new(chunk), shelves[0]
        kinds, drags = tree.leaf_kinds[new], nodes[0].ratios[new, :, None, None]
        leaves = viscous[kinds]
        for entry, masses in frictions:
            leaves += drags[:, entry] * masses[kinds]
        shelf.matrices[shelf.slots[new]] = leaves
        for level, below, shelf in zip(levels, shelves, shelves[1:], strict=False):
            new = shelf.new(chunk)
            children = below.matrices, below.slots[level.children[new]], level.ratios[new]
            level.merge.eliminate(*children, shelf.matrices, shelf.slots[new], level.factors[new])
        matrices = shelf.matrices[shelf.slots[roots[part]]]
        take(part, in_face_frames(matrices, rotation[part], tree.viscosity[part, 0]))
    return tree
