"""The eliminated interiors of coarse cells, which condense loads and extend traces.

Nothing here communicates.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from ...support.arrays import Array, chunks
from ...support.memory import zeros
from .merge import Factors, Merge


@dataclass(frozen=True, eq=False)
class Level:
    """The distinct nodes of one level: their children and ratios (nodes, 2^d), and factors."""

    merge: Merge
    children: Array
    ratios: Array
    factors: Factors


@dataclass(frozen=True, eq=False)
class Tree:
    """The eliminated interiors of some coarse cells.

    Attributes:
        leaf_kinds: The kind of element of each distinct fine cell.
        levels: From the fine cells upwards.
        roots: Each coarse cell's node in the top level.
        rotation: From a face's frame to flux coordinates, (cells, d + 1, m, m).
        viscosity: ν on the fine cells, which gives the nodes' scales.
    """

    leaf_kinds: Array
    levels: list[Level]
    roots: Array
    rotation: Array
    viscosity: Array

    def _steps(self, cells: Array | slice) -> Iterator[tuple[Level, Array, Array]]:
        """From the top down: each level, with its nodes in some cells and their scales."""
        nodes, viscosity = self.roots[cells], self.viscosity[cells].ravel()
        for level in reversed(self.levels):
            yield level, nodes, viscosity[:: len(viscosity) // len(nodes)]
            nodes = level.children[nodes].ravel()

    def condense(self, cells: slice, loads: Array) -> tuple[Array, list[Array]]:
        """The trace loads (cells, trace) of fine cells' loads, and each level's inner loads."""
        count, inner = len(loads), []
        for level, nodes, scales in reversed(list(self._steps(cells))):
            loads, part = level.merge.condense(
                level.factors, nodes, scales, loads.reshape(len(nodes), -1, 1)
            )
            inner.append(part)
        return _rotate(self.rotation[cells].mT, loads.reshape(count, -1, 1))[:, :, 0], inner

    def extend(
        self, cells: Array | slice, traces: Array, inner: list[Array] | None
    ) -> tuple[Array, Array]:
        """Velocity in flux coordinates and pressure of mean zero, (cells, fine cells, ...)."""
        count = len(traces)
        values = _rotate(self.rotation[cells], traces[:, :, None])
        pressure = np.zeros(count)
        for index, (level, nodes, scales) in enumerate(self._steps(cells), start=1):
            values, loads = values.reshape(len(nodes), -1, 1), inner[-index] if inner else None
            values, offsets = level.merge.extend(level.factors, nodes, scales, values, loads)
            pressure = (pressure[:, None] + offsets[:, :, 0]).ravel()
        return values.reshape(count, len(pressure) // count, -1), pressure.reshape(count, -1)

    def bubble_energy(self, inner: list[Array]) -> float:
        """The squared energy norm of the bubble with the given inner loads."""
        pairs = zip(self.levels, inner, strict=True)
        return sum(float(np.square(part[:, : level.merge.free]).sum()) for level, part in pairs)

    def polynomial_loads(self, leaves: Array, restrict: Array) -> tuple[Array, Array]:
        """Condense the loads of all forces that are polynomials on a coarse cell at once.

        ``leaves`` (kinds, n, k) has the loads of k such forces, and ``restrict`` (2^d, k, k) gives
        a cell's forces in terms of each child's. Returns the trace loads (cells, trace, k), and
        the products of the forces with each other's bubbles (cells, k, k).
        """
        width = leaves.shape[2]
        loads, bubbles = leaves, np.zeros((len(leaves), width, width))
        below = self.leaf_kinds
        for level in self.levels:
            count, merge = len(level.children), level.merge
            new = np.empty((count, merge.trace, width)), np.empty((count, width, width))
            for part in chunks(count, merge.merged * (width + merge.free)):
                children = below[level.children[part]]
                restricted = (loads[children] @ restrict).reshape(len(children), -1, width)
                new[0][part], inner = merge.condense(level.factors, *_unscaled(part), restricted)
                inherited = bubbles[children] / level.ratios[part, :, None, None]
                new[1][part] = (restrict.mT @ inherited @ restrict).sum(axis=1)
                new[1][part] += inner[:, : merge.free].mT @ inner[:, : merge.free]
            (loads, bubbles), below = new, np.arange(count)
        roots, scales = below[self.roots], self.viscosity[:, :1, None]
        return _rotate(self.rotation.mT, loads[roots]), bubbles[roots] / scales

    def restricted(self, leaves: Array) -> Array:
        """Another bilinear form, given by kind of element, for the extensions of traces."""
        matrices = leaves[self.leaf_kinds]
        for level in self.levels:
            count, merge = len(level.children), level.merge
            parents = np.empty((count, merge.trace, merge.trace))
            for part in chunks(count, 2 * merge.trace**2):
                unit = np.broadcast_to(np.eye(merge.trace), parents[part].shape)
                extension = merge.extend(level.factors, *_unscaled(part), unit, None)[0]
                by_child = extension.reshape(len(unit), merge.children, -1, merge.trace)
                weighted = matrices[level.children[part]] @ by_child
                parents[part] = extension.mT @ weighted.reshape(extension.shape)
            matrices = parents
        result = np.empty((len(self.roots), *matrices.shape[1:]))
        for part in chunks(len(result), matrices.shape[1] ** 2):
            result[part] = in_face_frames(matrices[self.roots[part]], self.rotation[part], 1.0)
        return result


def spliced(tree: Tree, cells: Array, patch: Tree, viscosity: Array) -> Tree:
    """``tree`` with the given cells replaced by those of ``patch``, less the nodes left over."""
    sizes = [len(tree.leaf_kinds), *(len(level.children) for level in tree.levels)]
    roots = tree.roots.copy()
    roots[cells] = patch.roots + sizes[-1]
    used, roots = np.unique(roots, return_inverse=True)
    levels = []
    for index in reversed(range(len(tree.levels))):
        old, new = tree.levels[index], patch.levels[index]
        factors = [
            _pick(getattr(old.factors, field.name), getattr(new.factors, field.name), used)
            for field in fields(Factors)
        ]
        below = _pick(old.children, new.children + sizes[index], used)
        ratios = _pick(old.ratios, new.ratios, used)
        used, children = np.unique(below, return_inverse=True)
        levels.append(Level(old.merge, children.reshape(below.shape), ratios, Factors(*factors)))
    kinds = _pick(tree.leaf_kinds, patch.leaf_kinds, used)
    return Tree(kinds, levels[::-1], roots, tree.rotation, viscosity)


def _pick(first: Array, second: Array, rows: Array) -> Array:
    """Some rows, in ascending order, of two arrays stacked."""
    cut = np.searchsorted(rows, len(first))
    shape = (len(rows), *first.shape[1:])
    result = zeros(*shape) if first.dtype == np.float64 else np.empty(shape, dtype=first.dtype)
    first.take(rows[:cut], axis=0, out=result[:cut], mode="clip")
    result[cut:] = second[rows[cut:] - len(first)]
    return result


def _unscaled(nodes: slice) -> tuple[Array, Array]:
    return np.arange(nodes.start, nodes.stop), np.ones(nodes.stop - nodes.start)


def _rotate(rotation: Array, vectors: Array) -> Array:
    """Apply each face's m × m matrix to all its fine faces in (cells, trace, columns)."""
    count, faces, size, _ = rotation.shape
    shape = (count, faces, vectors.shape[1] // (faces * size), size, vectors.shape[2])
    return (rotation[:, :, None] @ vectors.reshape(shape)).reshape(vectors.shape)


def in_face_frames(matrices: Array, rotation: Array, scales: Array | float) -> Array:
    """Cells' symmetric matrices in flux coordinates, times their scales, in their faces' frames."""
    half = _rotate(rotation.mT, matrices)
    return _rotate(np.reshape(scales, (-1, 1, 1, 1)) * rotation.mT, np.ascontiguousarray(half.mT))
