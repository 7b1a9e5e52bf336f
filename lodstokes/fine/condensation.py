"""Elimination of each coarse cell's interior, level by level along the refinement tree.

A cell K is left with a symmetric matrix S_K on its trace. Traces are ordered by coarse face, fine
face and component, with components in the coarse face's frame, so both cells of a face agree.

Nodes with the same shape and coefficients are eliminated and stored once. In a segmented image,
or with a coefficient that is coarser than the fine mesh, that is most of the lower levels.
Nothing here communicates.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from ..arrays import Array, chunks, distinct
from ..mesh import refinement
from ..problem.stokes import StokesProblem
from .merge import Factors, Merge, merge_at


@dataclass(frozen=True, eq=False)
class Level:
    """The distinct nodes of one level: their children's numbers (nodes, 2^d), and factors."""

    merge: Merge
    children: Array
    factors: Factors


@dataclass(frozen=True, eq=False)
class Tree:
    """The eliminated interiors of some coarse cells.

    Attributes:
        leaf_kinds: The kind of element of each distinct fine cell.
        levels: From the fine cells upwards.
        roots: Each coarse cell's node in the top level.
        rotation: From a face's frame to flux coordinates, (cells, d + 1, d, d).
    """

    leaf_kinds: Array
    levels: list[Level]
    roots: Array
    rotation: Array

    def _nodes(self, cells: slice) -> list[Array]:
        nodes = [self.roots[cells]]
        for level in reversed(self.levels[1:]):
            nodes.append(level.children[nodes[-1]].ravel())
        return nodes[::-1][: len(self.levels)]

    def condense(self, cells: slice, loads: Array) -> tuple[Array, list[Array]]:
        """The trace loads (cells, trace) of fine cells' loads, and each level's inner loads."""
        count, inner = len(loads), []
        for level, nodes in zip(self.levels, self._nodes(cells), strict=True):
            loads, part = level.merge.condense(
                level.factors, nodes, loads.reshape(len(nodes), -1, 1)
            )
            inner.append(part)
        return _rotate(self.rotation[cells].mT, loads.reshape(count, -1, 1))[:, :, 0], inner

    def extend(self, cells: slice, traces: Array, inner: list[Array] | None) -> tuple[Array, Array]:
        """Velocity in flux coordinates and pressure of mean zero, (cells, fine cells, ...)."""
        count = len(traces)
        values = _rotate(self.rotation[cells], traces[:, :, None])
        pressure = np.zeros(count)
        for index, nodes in reversed(list(enumerate(self._nodes(cells)))):
            level = self.levels[index]
            values, offsets = level.merge.extend(
                level.factors,
                nodes,
                values.reshape(len(nodes), -1, 1),
                inner[index] if inner else None,
            )
            pressure = (pressure[:, None] + offsets[:, :, 0]).ravel()
        return values.reshape(count, len(pressure) // count, -1), pressure.reshape(count, -1)

    def bubble_energy(self, inner: list[Array]) -> float:
        """The squared energy norm of the bubble with the given inner loads."""
        pairs = zip(self.levels, inner, strict=True)
        return sum(float(np.square(part[:, : level.merge.free]).sum()) for level, part in pairs)

    def linear_loads(self, leaves: Array) -> tuple[Array, Array]:
        """Condense the loads of all forces that are linear on a coarse cell at once.

        ``leaves`` (kinds, n, k) has a column for each corner's hat function in each direction,
        and after those, columns that are the same on every cell. Returns the trace loads
        (cells, trace, k), and the products of the columns with each other's bubbles (cells, k, k).
        """
        dim, width = self.rotation.shape[2], leaves.shape[2]
        restrict = np.tile(np.eye(width), (2**dim, 1, 1))
        hats = (dim + 1) * dim
        restrict[:, :hats, :hats] = np.kron(refinement.children(dim) / 2, np.eye(dim))
        loads, bubbles = leaves, np.zeros((len(leaves), width, width))
        below = self.leaf_kinds
        for level in self.levels:
            count, merge = len(level.children), level.merge
            new = np.empty((count, merge.trace, width)), np.empty((count, width, width))
            for part, nodes in _batches(count, merge.merged * (width + merge.free)):
                children = below[level.children[part]]
                restricted = (loads[children] @ restrict).reshape(len(nodes), -1, width)
                new[0][part], inner = merge.condense(level.factors, nodes, restricted)
                new[1][part] = (restrict.mT @ bubbles[children] @ restrict).sum(axis=1)
                new[1][part] += inner[:, : merge.free].mT @ inner[:, : merge.free]
            (loads, bubbles), below = new, np.arange(count)
        return _rotate(self.rotation.mT, loads[below[self.roots]]), bubbles[below[self.roots]]

    def restricted(self, leaves: Array) -> Array:
        """Another bilinear form, given by kind of element, for the extensions of traces."""
        matrices = leaves[self.leaf_kinds]
        for level in self.levels:
            count, merge = len(level.children), level.merge
            parents = np.empty((count, merge.trace, merge.trace))
            for part, nodes in _batches(count, 2 * merge.trace**2):
                unit = np.broadcast_to(np.eye(merge.trace), parents[part].shape)
                extension = merge.extend(level.factors, nodes, unit, None)[0]
                by_child = extension.reshape(len(nodes), merge.children, -1, merge.trace)
                weighted = matrices[level.children[part]] @ by_child
                parents[part] = extension.mT @ weighted.reshape(extension.shape)
            matrices = parents
        return _in_face_frames(matrices, self.roots, self.rotation)


def distinct_nodes(
    problem: StokesProblem, cells: Array | slice
) -> tuple[Array, list[Array], Array]:
    """A fine cell for each distinct leaf, each level's table of children, and the roots."""
    kinds = problem.elements.kinds(cells).ravel()
    leaves, nodes = distinct([kinds, problem.viscosity[cells].ravel(), problem.drag[cells].ravel()])
    tables = []
    for _ in range(problem.grid.refinements):
        children = nodes.reshape(-1, 2**problem.grid.dim)
        member, nodes = distinct(children.T)
        tables.append(children[member].astype(np.int32))
    return leaves, tables, nodes


def condense(problem: StokesProblem, cells: Array | slice = slice(None)) -> tuple[Tree, Array]:
    """The tree of some owned cells, and their matrices S_K, (cells, trace, trace)."""
    grid, elements, dim = problem.grid, problem.elements, problem.grid.dim
    leaves, tables, roots = distinct_nodes(problem, cells)
    kinds = elements.kinds(cells).ravel()[leaves]
    matrices = np.empty((len(leaves), *elements.mass.shape[1:]))
    viscous, mass = map(elements.in_flux_coordinates, (elements.viscous, elements.mass))
    viscosity, drag = (
        c[cells].ravel()[leaves, None, None] for c in (problem.viscosity, problem.drag)
    )
    for part in chunks(len(leaves), mass[0].size):
        matrices[part] = viscosity[part] * viscous[kinds[part]] + drag[part] * mass[kinds[part]]

    levels = []
    for index, children in enumerate(tables):
        merge, count = merge_at(dim, index + 1), len(children)
        parents = np.empty((count, merge.trace, merge.trace))
        factors = Factors(
            np.empty((count, merge.free, merge.free)),
            np.empty((count, merge.free, merge.trace)),
            np.empty((count, merge.children - 1, merge.merged)),
        )
        for part in chunks(count, merge.merged**2 // 2):
            parents[part], found = merge.eliminate(matrices[children[part]])
            for field in fields(Factors):
                getattr(factors, field.name)[part] = getattr(found, field.name)
        levels.append(Level(merge, children, factors))
        matrices = parents

    blocks = elements.cartesian[elements.first_kind[cells]].reshape(-1, dim + 1, dim, dim + 1, dim)
    frames = grid.mesh.frames[grid.mesh.cell_faces[grid.cells][cells]]
    rotation = np.linalg.solve(np.einsum("kiaib->kiab", blocks), frames.mT)
    return Tree(kinds, levels, roots, rotation), _in_face_frames(matrices, roots, rotation)


def spliced(tree: Tree, cells: Array, patch: Tree) -> Tree:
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
        used, children = np.unique(below, return_inverse=True)
        levels.append(Level(old.merge, children.reshape(below.shape), Factors(*factors)))
    return Tree(_pick(tree.leaf_kinds, patch.leaf_kinds, used), levels[::-1], roots, tree.rotation)


def _pick(first: Array, second: Array, rows: Array) -> Array:
    """Some rows, in ascending order, of two arrays stacked."""
    cut = np.searchsorted(rows, len(first))
    result = np.empty((len(rows), *first.shape[1:]), dtype=first.dtype)
    first.take(rows[:cut], axis=0, out=result[:cut], mode="clip")
    result[cut:] = second[rows[cut:] - len(first)]
    return result


def _batches(count: int, weight: int) -> Iterator[tuple[slice, Array]]:
    return ((part, np.arange(part.start, part.stop)) for part in chunks(count, weight))


def _rotate(rotation: Array, vectors: Array) -> Array:
    """Apply each face's d × d matrix to all its fine faces in (cells, trace, columns)."""
    count, faces, dim, _ = rotation.shape
    shape = (count, faces, vectors.shape[1] // (faces * dim), dim, vectors.shape[2])
    return (rotation[:, :, None] @ vectors.reshape(shape)).reshape(vectors.shape)


def _in_face_frames(matrices: Array, roots: Array, rotation: Array) -> Array:
    result = np.empty((len(roots), *matrices.shape[1:]))
    for part in chunks(len(roots), matrices.shape[1] ** 2):
        half = _rotate(rotation[part].mT, matrices[roots[part]])
        result[part] = _rotate(rotation[part].mT, np.ascontiguousarray(half.mT))
    return result
