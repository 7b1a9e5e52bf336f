"""Elimination of each coarse cell's interior, level by level along the refinement tree.

A cell K is left with a symmetric matrix S_K on its trace. That lists the traces of its faces, as
``problem.layout`` orders them, so both cells of a face agree.

Cells go through all levels in small chunks, so that the matrices between stay in the cache.
Nothing here communicates.
"""

from collections.abc import Callable

import numpy as np

from ..problem.stokes import StokesProblem
from ..support.arrays import Array, chunks
from .merge import merge_at
from .nodes import Nodes, distinct_nodes
from .tree import Level, Tree, in_face_frames


class _Shelf:
    """Room for the matrices of one level.

    A node that a later chunk needs keeps its slot. The others' slots serve every chunk.
    ``users`` are the first cells of the nodes above, and ``used`` their children.
    """

    def __init__(self, nodes: Nodes, users: Array, used: Array, stops: Array, size: int) -> None:
        born = np.searchsorted(stops, nodes.cells, side="right")
        self.starts = np.searchsorted(born, np.arange(len(stops) + 1))
        lasting = np.zeros(len(born), dtype=bool)
        lasting[used[born[used] < np.searchsorted(stops, users, side="right")[:, None]]] = True
        passing = np.cumsum(~lasting) - ~lasting
        passing -= passing[self.starts[born]]
        self.slots = np.where(lasting, np.cumsum(lasting) - 1, lasting.sum() + passing)
        self.matrices = np.empty((self.slots.max(initial=-1) + 1, size, size))

    def new(self, chunk: int) -> slice:
        """The nodes that a chunk is the first to need."""
        return slice(self.starts[chunk], self.starts[chunk + 1])


def condense(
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

    sizes = [element.per_cell, *(merge.trace for merge in merges)]
    parts = list(chunks(len(roots), sizes[-1] ** 2))
    stops = np.array([part.stop for part in parts], dtype=np.int64)
    above = [*((n.cells, n.parts) for n in nodes[1:]), (np.arange(len(roots)), roots[:, None])]
    shelves = [
        _Shelf(found, users, used, stops, size)
        for found, (users, used), size in zip(nodes, above, sizes, strict=True)
    ]
    viscous = problem.matrices.in_flux_coordinates(problem.matrices.viscous)
    frictions = [
        (entry, problem.matrices.in_flux_coordinates(masses))
        for entry, masses in problem.frictions(cells)
    ]
    for chunk, part in enumerate(parts):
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
