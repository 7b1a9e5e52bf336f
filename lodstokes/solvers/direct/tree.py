"""The eliminated interiors of coarse cells, which condense loads and extend traces.

A load goes up the tree, from the fine cells to the coarse cell's trace. A trace goes down, to the
velocity and the pressure on the fine cells. ``merge.py`` has the algebra of each step. Inside the
tree all values are in flux coordinates; a coarse cell's trace is in the frames of its faces.

Nothing here communicates.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array, chunks
from ...support.memory import zeros
from .merge import Merge


@dataclass(frozen=True, eq=False)
class TreeLevel:
    """The distinct nodes of one level.

    Attributes:
        merge: The numbering and the constraint that they share.
        children: Each node's children in the level below, (nodes, 2^d).
        ratios: The children's scales divided by the node's, (nodes, 2^d).
        factors: What the elimination of each node left.
    """

    merge: Merge
    children: Array
    ratios: Array
    factors: Array

    def condense_unscaled(self, nodes: slice, loads: Array) -> tuple[Array, Array]:
        """``Merge.condense`` for a range of the distinct nodes, as if their scales were 1."""
        numbers = np.arange(nodes.start, nodes.stop)
        return self.merge.condense(self.factors, numbers, np.ones(len(numbers)), loads)

    def extension_matrices(self, nodes: slice) -> Array:
        """The maps from some nodes' traces to their children's, (nodes, 2^d·child size, trace)."""
        numbers = np.arange(nodes.start, nodes.stop)
        size = self.merge.trace
        unit = np.broadcast_to(np.eye(size), (len(numbers), size, size))
        return self.merge.extend(self.factors, numbers, np.ones(len(numbers)), unit, None)[0]


@dataclass(frozen=True, eq=False)
class Tree:
    """The eliminated interiors of some coarse cells.

    Attributes:
        leaf_kinds: The kind of each distinct fine cell.
        levels: The levels above the fine cells, from the lowest upwards.
        roots: Each coarse cell's node in the top level.
        frame_to_flux: The map from each face's frame to flux coordinates, (cells, sides, m, m).
            It includes the area, so it is not orthogonal. Loads go back by its transpose.
        viscosity: ν on the fine cells, which gives the nodes' scales, (cells, fine cells).
    """

    leaf_kinds: Array
    levels: list[TreeLevel]
    roots: Array
    frame_to_flux: Array
    viscosity: Array

    def _top_down(self, cells: Array | slice) -> Iterator[tuple[TreeLevel, Array, Array]]:
        """Each level from the top down, with its nodes in some cells and their scales."""
        nodes = self.roots[cells]
        viscosity = self.viscosity[cells].ravel()
        for level in reversed(self.levels):
            fine_per_node = len(viscosity) // len(nodes)
            yield level, nodes, viscosity[::fine_per_node]
            nodes = level.children[nodes].ravel()

    def condense(self, cells: slice, loads: Array) -> tuple[Array, list[Array]]:
        """Condense loads on the fine cells, (cells, fine cells, n), to the coarse cells' traces.

        Returns the trace loads, (cells, cell trace), and the inner loads of each level, from which
        :meth:`extend` and :meth:`bubble_energy` get the bubble.
        """
        count = len(loads)
        inner = []
        for level, nodes, scales in reversed(list(self._top_down(cells))):
            of_children = loads.reshape(len(nodes), -1, 1)
            loads, inner_loads = level.merge.condense(level.factors, nodes, scales, of_children)
            inner.append(inner_loads)
        return face_by_face(self.frame_to_flux[cells].mT, loads.reshape(count, -1, 1))[
            :, :, 0
        ], inner

    def extend(
        self, cells: Array | slice, traces: Array, inner: list[Array] | None
    ) -> tuple[Array, Array]:
        """Extend traces, (cells, cell trace), to the fine cells; with ``inner`` loads, add their
        bubble.

        Returns the velocity in flux coordinates, (cells, fine cells, n), and the pressure, which
        has mean zero on each coarse cell, (cells, fine cells).
        """
        count = len(traces)
        values = face_by_face(self.frame_to_flux[cells], traces[:, :, None])
        pressure = np.zeros(count)
        for depth, (level, nodes, scales) in enumerate(self._top_down(cells), start=1):
            loads = inner[-depth] if inner else None
            values = values.reshape(len(nodes), -1, 1)
            values, offsets = level.merge.extend(level.factors, nodes, scales, values, loads)
            pressure = (pressure[:, None] + offsets[:, :, 0]).ravel()
        return values.reshape(count, len(pressure) // count, -1), pressure.reshape(count, -1)

    def bubble_energy(self, inner: list[Array]) -> float:
        """The squared energy norm of the bubble with the given inner loads."""
        pairs = zip(self.levels, inner, strict=True)
        return sum(float(np.square(part[:, level.merge.has_energy]).sum()) for level, part in pairs)

    def restricted(self, leaves: Array) -> Array:
        """The matrices of another bilinear form on the extensions of traces, (cells, cell trace,
        cell trace).

        ``leaves`` has the form's matrix for each kind of fine cell in flux coordinates.
        """
        matrices = leaves[self.leaf_kinds]
        for level in self.levels:
            matrices = _restricted_to_parents(level, matrices)
        result = np.empty((len(self.roots), *matrices.shape[1:]))
        for part in chunks(len(result), matrices.shape[1] ** 2):
            result[part] = in_face_frames(matrices[self.roots[part]], self.frame_to_flux[part], 1.0)
        return result


def _restricted_to_parents(level: TreeLevel, below: Array) -> Array:
    """Σ XᵀM X for each node, over its children's matrices M and its extensions X to them."""
    count = len(level.children)
    merge = level.merge
    parents = np.empty((count, merge.trace, merge.trace))
    for part in chunks(count, 2 * merge.trace**2):
        extension = level.extension_matrices(part)
        by_child = extension.reshape(len(extension), merge.children, -1, merge.trace)
        weighted = below[level.children[part]] @ by_child
        parents[part] = extension.mT @ weighted.reshape(extension.shape)
    return parents


def spliced(tree: Tree, cells: Array, replacement: Tree, viscosity: Array) -> Tree:
    """``tree`` with some of its cells replaced by those of another tree.

    On each level, the new nodes are numbered after the old ones. Then, from the top down, only
    those that a cell still uses are kept. ``viscosity`` is the new ν on all cells.
    """
    old_counts = [len(tree.leaf_kinds), *(len(level.children) for level in tree.levels)]
    roots = tree.roots.copy()
    roots[cells] = replacement.roots + old_counts[-1]
    used, roots = np.unique(roots, return_inverse=True)
    levels = []
    for index in reversed(range(len(tree.levels))):
        old = tree.levels[index]
        new = replacement.levels[index]
        factors = _stacked_rows(old.factors, new.factors, used)
        below = _stacked_rows(old.children, new.children + old_counts[index], used)
        ratios = _stacked_rows(old.ratios, new.ratios, used)
        used, children = np.unique(below, return_inverse=True)
        levels.append(TreeLevel(old.merge, children.reshape(below.shape), ratios, factors))
    kinds = _stacked_rows(tree.leaf_kinds, replacement.leaf_kinds, used)
    return Tree(kinds, levels[::-1], roots, tree.frame_to_flux, viscosity)


def _stacked_rows(first: Array, second: Array, rows: Array) -> Array:
    """``np.concatenate([first, second])[rows]`` for ascending rows, without the large copy."""
    cut = np.searchsorted(rows, len(first))
    shape = (len(rows), *first.shape[1:])
    result = zeros(*shape) if first.dtype == np.float64 else np.empty(shape, dtype=first.dtype)
    first.take(rows[:cut], axis=0, out=result[:cut], mode="clip")
    result[cut:] = second[rows[cut:] - len(first)]
    return result


def face_by_face(maps: Array, vectors: Array) -> Array:
    """Traces (cells, cell trace, columns), with each face's m × m matrix applied to its fine
    faces."""
    count, faces, size, _ = maps.shape
    shape = (count, faces, vectors.shape[1] // (faces * size), size, vectors.shape[2])
    return (maps[:, :, None] @ vectors.reshape(shape)).reshape(vectors.shape)


def in_face_frames(matrices: Array, frame_to_flux: Array, scales: Array | float) -> Array:
    """Take cells' symmetric matrices from flux coordinates to the faces' frames, and scale them."""
    half = face_by_face(frame_to_flux.mT, matrices)
    return face_by_face(
        np.reshape(scales, (-1, 1, 1, 1)) * frame_to_flux.mT, np.ascontiguousarray(half.mT)
    )
