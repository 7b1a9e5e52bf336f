"""The nodes of the velocity's first coarse level. All is collective.

At a high contrast a node for each vertex is not enough: two stiff cells that share only a vertex or
an edge move freely against each other, and a common value would weld them. So a vertex is split
into *nodes*, one for each set of cells of like stiffness that hang together by faces. The softer
cells between them need no node of their own.
"""

from dataclasses import dataclass

import numpy as np

from ...linalg.ghosted import Numbering
from ...support.arrays import Array, components, connected, offsets_of, positions
from ...support.parallel import everywhere, together
from .system import FineSystem

_ALIKE = 30.0  # The largest ratio of stiffness within a node.


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes of this rank's faces. A node belongs to the lowest rank that has it.

    Attributes:
        of_faces: The local number of the node at each corner of each local face, (faces, d).
        numbering: Their global numbers.
    """

    of_faces: Array
    numbering: Numbering


def find_nodes(system: FineSystem) -> Nodes:
    """Each rank finds the sets of its own cells. Then those that meet in a face are united."""
    comm = system.comm
    faces = system.faces
    stiffness = system.stiffness()
    across = system.neighbours.across(stiffness)
    with together(comm):
        sets = _own_sets(system, stiffness, across)
    offsets = offsets_of(comm.allgather(int(sets.max(initial=-1)) + 1))
    first, stop = offsets[comm.rank : comm.rank + 2]
    theirs = faces.with_ghosts(first + sets[: faces.owned])[faces.owned :].astype(np.int64)
    pairs = np.column_stack([first + sets[faces.owned :].ravel(), theirs.ravel()])
    numbers, offsets = _united(
        np.arange(first, stop), offsets, everywhere(comm, np.unique(pairs, axis=0))
    )

    first, stop = offsets[comm.rank : comm.rank + 2]
    ghosts = np.unique(numbers[numbers < first])
    local = np.where(numbers < first, stop + positions(ghosts, numbers), numbers) - first
    numbering = Numbering(comm, np.append(np.arange(first, stop), ghosts), offsets)
    return Nodes(local.astype(np.int32)[sets], numbering)


def _united(numbers: Array, offsets: Array, pairs: Array) -> tuple[Array, Array]:
    """Give all that ``pairs`` connect the lowest of their numbers, and close the gaps."""
    shared, places = np.unique(pairs, return_inverse=True)
    lowest = shared[components(places.reshape(-1, 2), len(shared))]
    place = positions(shared, numbers)
    gone = shared[lowest < shared]
    numbers[place >= 0] = lowest[place[place >= 0]]
    return numbers - np.searchsorted(gone, numbers), offsets - np.searchsorted(gone, offsets)


def _own_sets(system: FineSystem, stiffness: Array, across: Array) -> Array:
    """The set at each corner of each local face, (faces, d), numbered from 0.

    Take a graph of all faces' corners and all cells' corners. A face *follows* the stiffer of its
    cells, and the other one too if that is nearly as stiff. Then their corners at the same vertex
    are joined. Last, each set that lies beside stiffer ones joins just one of them.
    """
    cell_type = system.mesh.cell_type
    faces = system.faces
    of_cells = system.operator.faces
    per_cell = len(cell_type.vertices)
    per_face = len(cell_type.face_type.vertices)
    follows = across <= _ALIKE * stiffness[:, None]
    corners = per_face * faces.count

    def corners_of(marked: Array) -> tuple[Array, Array]:
        """The corners of some half-faces, as the face's and as the cell's, which are numbered
        after.
        """
        cells, sides = (index.astype(np.int32) for index in np.nonzero(marked))
        of_face = per_face * of_cells[cells, sides, None] + np.arange(per_face, dtype=np.int32)
        of_cell = (
            corners + per_cell * cells[:, None] + cell_type.face_vertices.astype(np.int32)[sides]
        )
        return of_face.ravel(), of_cell.ravel()

    labels = connected(*corners_of(follows), corners + per_cell * system.cells)
    stiff, soft = (labels[each] for each in corners_of(~follows))
    order = np.argsort(-across[~follows].repeat(per_face), kind="stable")
    # A set that goes on into a lower rank leaves the choice to that.
    order = order[~np.isin(soft[order], labels[per_face * faces.owned : corners])]
    chosen = order[np.unique(soft[order], return_index=True)[1]]
    labels = connected(soft[chosen], stiff[chosen], int(labels.max(initial=0)) + 1)[
        labels[:corners]
    ]
    is_used = np.bincount(labels) > 0
    return (np.cumsum(is_used, dtype=np.int32) - 1)[labels].reshape(-1, per_face)
