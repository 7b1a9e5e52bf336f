"""The condensed loads of all forces that are polynomials on the coarse cells.

With these, such a force needs no fine work. A cell has k of them: each Bernstein polynomial of
each piece, in each direction. On a child of a node they are combinations of the child's own k
forces, so their loads go up the tree once for each distinct node.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...discrete.stokes import StokesProblem
from ...mesh import polynomials
from ...problem.forces import constant_forces, polynomial_forces
from ...support.arrays import Array, chunks
from .tree import Tree, TreeLevel, face_by_face


@dataclass(frozen=True, eq=False)
class PolynomialLoads:
    """The condensed loads of the k polynomial forces of each owned cell.

    Attributes:
        traces: The trace load of each force, (cells, cell trace, k).
        integrals: The map from a cell's trace to the integral of its extension, (cells, cell trace,
            d).
        bubble_integrals: The integral of each force's bubble, (cells, d, k).
    """

    traces: Array
    integrals: Array
    bubble_integrals: Array


def polynomial_loads(problem: StokesProblem, tree: Tree, degree: int) -> PolynomialLoads:
    """Condense the forces up to a degree. Not collective."""
    dim = problem.mesh.dim
    cell_type = problem.mesh.cell_type
    element = problem.layout.element
    # The load of a constant force gives integrals, if it is not the pressure-robust one.
    forces = problem.load_matrices @ polynomial_forces(element, degree)
    constants = problem.matrices.load @ constant_forces(element)
    on_children = polynomials.piecewise_restriction(cell_type, cell_type.children / 2, degree)
    restrict = np.array([np.kron(scipy.linalg.block_diag(r, 1), np.eye(dim)) for r in on_children])
    loads, bubbles = _condense_all(tree, np.concatenate([forces, constants], axis=2), restrict)
    return PolynomialLoads(
        traces=np.ascontiguousarray(loads[:, :, :-dim]),
        integrals=np.ascontiguousarray(loads[:, :, -dim:]),
        bubble_integrals=np.ascontiguousarray(bubbles[:, -dim:, :-dim]),
    )


def _condense_all(tree: Tree, by_kind: Array, restrict: Array) -> tuple[Array, Array]:
    """Condense k forces on every cell of a tree.

    Args:
        tree: The eliminated interiors.
        by_kind: The loads of the forces on each kind of fine cell, (kinds, n, k).
        restrict: A node's forces in terms of those of each child, (2^d, k, k).

    Returns:
        The trace loads, (cells, cell trace, k), and the product of each force with each force's
        bubble, (cells, k, k).
    """
    loads = by_kind
    bubbles = np.zeros((len(by_kind), *restrict.shape[1:]))
    # Fine cells of one kind share their loads. Above them, each node has a row of its own.
    row_of_node = tree.leaf_kinds
    for level in tree.levels:
        loads, bubbles = _condense_level(level, row_of_node, loads, bubbles, restrict)
        row_of_node = np.arange(len(loads))
    roots = row_of_node[tree.roots]
    scales = tree.viscosity[:, :1, None]
    return face_by_face(tree.frame_to_flux.mT, loads[roots]), bubbles[roots] / scales


def _condense_level(
    level: TreeLevel, row_of_child: Array, loads: Array, bubbles: Array, restrict: Array
) -> tuple[Array, Array]:
    """The trace loads and the bubble products of a level's nodes, from those of the level below.

    A bubble is inversely proportional to its node's scale. The products are those for the scale 1.
    """
    count = len(level.children)
    merge = level.merge
    forces = restrict.shape[2]
    parent_loads = np.empty((count, merge.trace, forces))
    parent_bubbles = np.empty((count, forces, forces))
    for part in chunks(count, merge.merged * (forces + merge.merged - merge.trace)):
        children = row_of_child[level.children[part]]
        on_children = (loads[children] @ restrict).reshape(len(children), -1, forces)
        parent_loads[part], inner = level.condense_unscaled(part, on_children)
        inherited = bubbles[children] / level.ratios[part, :, None, None]
        parent_bubbles[part] = (restrict.mT @ inherited @ restrict).sum(axis=1)
        inner = inner[:, merge.has_energy]
        parent_bubbles[part] += inner.mT @ inner
    return parent_loads, parent_bubbles
