"""The distinct nodes of the refinement trees of some coarse cells.

A node's matrix is its *scale*, the viscosity of its first fine cell, times a matrix that depends
only on its shape and on ratios of coefficients. Nodes that agree in those count as one. In a
segmented image, or with a viscosity that is coarser than the fine mesh, few of the lower nodes
are distinct. They are numbered in the order in which the cells first need them.
"""

from dataclasses import dataclass

import numpy as np

from ...problem.stokes import StokesProblem
from ...support.arrays import Array, distinct


@dataclass(frozen=True, eq=False)
class Nodes:
    """One level's distinct nodes.

    Attributes:
        parts: A leaf's kind of element, (nodes, 1); or else the node's children, (nodes, 2^d).
        ratios: A leaf's entries of σ/ν; or else the children's scales over the node's.
        cells: The first coarse cell that holds each node, ascending.
    """

    parts: Array
    ratios: Array
    cells: Array


def _number(parts: Array, ratios: Array, per_cell: int) -> tuple[Nodes, Array]:
    """The distinct ones among a level's nodes, and the number of each node."""
    first_rows, groups = distinct([*parts.T, *ratios.T])
    by_first_row = np.argsort(first_rows)
    members = first_rows[by_first_row]
    numbers = np.argsort(by_first_row)[groups]
    return Nodes(parts[members], ratios[members], members // per_cell), numbers


def distinct_nodes(problem: StokesProblem, cells: Array | slice) -> tuple[list[Nodes], Array]:
    """The levels of some owned cells from the leaves upwards, and each cell's top node."""
    grid, scales = problem.grid, problem.viscosity[cells].reshape(-1, 1)
    parts = problem.matrices.kinds(cells).reshape(-1, 1)
    drags = problem.drag_entries[cells]
    nodes, numbers = _number(parts, drags.reshape(-1, drags.shape[2]) / scales, grid.fine_per_cell)
    levels, children = [nodes], 2**grid.dim
    for level in reversed(range(grid.refinements)):
        scales = scales[:, 0].reshape(-1, children)
        nodes, numbers = _number(
            numbers.reshape(-1, children), scales / scales[:, :1], children**level
        )
        levels.append(nodes)
    return levels, numbers
