"""The second coarse level on cubes: every other vertex, and all nodes at a jump of the stiffness.

A matrix on all vertices would take more memory than the whole solver, and more time than the
smoother. So PETSc gets only the *kept* nodes. Any other node lies among cells of like stiffness,
where a smooth flow is close to the multilinear function through the vertices of its parent cell.
"""

import numpy as np
import scipy.sparse

from ...mesh.cell_types import Cube
from ...support.arrays import Array, Sparse
from .nodes import Nodes
from .system import FineSystem

# Ratios of the stiffnesses on the two sides of a face.
_LARGE_JUMP = 100.0
_MODERATE_JUMP = 10.0
_JUMP_OF_MEANS = 3.0
_STRETCHED = 1.5


def kept_nodes(system: FineSystem, nodes: Nodes) -> tuple[Sparse, Array]:
    """The interpolation of all local nodes from the kept ones, and which are kept. Collective.

    On simplices all are kept. So they are on stretched cubes, whose flows are smooth along the
    short axes only, and on cubes without a parent.
    """
    mesh = system.mesh
    count = len(nodes.numbering.numbers)
    is_even = mesh.tessellation.typical_stretch < _STRETCHED
    if not (isinstance(mesh.cell_type, Cube) and mesh.refinements and is_even):
        return Sparse(scipy.sparse.eye_array(count)), np.ones(count, dtype=bool)

    marks = np.zeros(count)
    marks[nodes.of_faces[system.operator.faces[_jumps(system)]]] = 1
    return _from_parents(system, nodes, at_jumps=nodes.numbering.layout.summed(marks) > 0)


def _jumps(system: FineSystem) -> Array:
    """At which faces a stiffer body begins, (cells, sides).

    A single cube that is not very stiff only moves with its surroundings. So a moderate jump must
    also show in the geometric means over each cube and its neighbours.
    """
    is_inner = system.neighbours.local >= 0

    def rises(values: Array) -> Array:
        return (system.neighbours.across(values) - values[:, None]) * is_inner

    logarithms = np.log(system.stiffness())
    of_cells = rises(logarithms)
    of_means = rises(logarithms + of_cells.sum(axis=1) / (system.mesh.sides + 1))
    least = np.where(of_means > np.log(_JUMP_OF_MEANS), _MODERATE_JUMP, _LARGE_JUMP)
    return of_cells > np.log(least)


def _from_parents(system: FineSystem, nodes: Nodes, at_jumps: Array) -> tuple[Sparse, Array]:
    # A cube has all its vertices on the two faces across the first axis.
    of_cells = nodes.of_faces[system.operator.faces[:, :2]].swapaxes(1, 2)
    cube = system.mesh.cell_type
    weights = cube.hats(cube.vertices @ cube.children / 2).reshape(-1, len(cube.vertices))
    by_parent = of_cells.reshape(-1, len(weights))
    parents_nodes = by_parent[:, weights.argmax(axis=0)]
    is_kept = at_jumps.copy()
    is_kept[parents_nodes] = True
    numbers = np.cumsum(is_kept, dtype=np.int32) - 1

    # Any parent that holds a node gives it the same weights.
    places = np.zeros(len(is_kept), dtype=np.int64)
    places[by_parent.ravel()] = np.arange(by_parent.size)
    parents, places = np.divmod(places, len(weights))
    rows = np.where(is_kept[:, None], np.eye(1, weights.shape[1]), weights[places])
    columns = np.where(is_kept[:, None], numbers[:, None], numbers[parents_nodes[parents]])
    starts = np.append(0, np.cumsum(np.count_nonzero(rows, axis=1)))
    shape = len(is_kept), int(is_kept.sum())
    return Sparse((rows[rows > 0], columns[rows > 0], starts), shape), is_kept
