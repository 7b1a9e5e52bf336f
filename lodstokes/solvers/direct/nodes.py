"""The distinct nodes of the refinement trees of some coarse cells.

A node's matrix is its *scale*, the viscosity of its first fine cell, times a matrix that depends
only on its shape and on ratios of coefficients. Nodes that agree in those count as one. In a
segmented image, or with a viscosity that is coarser than the fine mesh, few of the lower nodes
are distinct. They are numbered in the order in which the cells first need them.

Nothing here communicates.
"""

from dataclasses import dataclass

import numpy as np

from ...discrete.stokes import StokesProblem
from ...support.arrays import Array, distinct


@dataclass(frozen=True, eq=False)
class TreeNodes:
    """One level's distinct nodes.

    Attributes:
        parts: What each node is made of. For a fine cell that is its kind, (nodes, 1); for any
            other node, its children in the level below, (nodes, 2^d).
        ratios: For a fine cell the entries of σ/ν; for any other node, its children's scales
            divided by its own, (nodes, 2^d).
        cells: The first coarse cell that contains each node, ascending.
    """

    parts: Array
    ratios: Array
    cells: Array


def distinct_nodes(problem: StokesProblem, cells: Array | slice) -> tuple[list[TreeNodes], Array]:
    """The levels of some owned cells from the fine cells upwards, and each cell's top node."""
    mesh = problem.mesh
    children = 2**problem.mesh.dim
    scales = problem.viscosity[cells].reshape(-1, 1)
    kinds = problem.matrices.kinds(cells).reshape(-1, 1)
    drags = problem.drag_entries[cells]
    per_cell = mesh.fine_per_cell
    leaves, numbers = _without_repeats(kinds, drags.reshape(-1, drags.shape[2]) / scales, per_cell)

    levels = [leaves]
    for _ in range(mesh.refinements):
        # Siblings are consecutive, and a parent has the scale of its first child.
        child_scales = scales.reshape(-1, children)
        scales = child_scales[:, :1]
        per_cell //= children
        parts = numbers.reshape(-1, children)
        parents, numbers = _without_repeats(parts, child_scales / scales, per_cell)
        levels.append(parents)
    return levels, numbers


def _without_repeats(parts: Array, ratios: Array, per_cell: int) -> tuple[TreeNodes, Array]:
    """The distinct ones among all nodes of a level, and for each node which of them it equals.

    ``parts`` and ``ratios`` have ``per_cell`` rows for each coarse cell.
    """
    first_rows, groups = distinct([*parts.T, *ratios.T])
    by_first_row = np.argsort(first_rows)
    members = first_rows[by_first_row]
    numbers = np.argsort(by_first_row)[groups]
    return TreeNodes(parts[members], ratios[members], members // per_cell), numbers
