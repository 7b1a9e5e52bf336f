"""The pressure unknowns: which are pinned, when each may be eliminated, and their free levels."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from ...support.arrays import Array, Sparse, connected, dense_if_small, incidence


class Pressures:
    """One pressure for each cell.

    In a connected part of the domain without an opening, a *closed part*, the pressure has a free
    constant. So one of its cells is pinned to zero, and :meth:`centred` shifts the result.

    A pressure has no diagonal entry, so it cannot be a pivot until a velocity that crosses its
    cell's boundary has been eliminated, and no two pressures may rely on the same one. A spanning
    forest of the cells, rooted in the openings and the pinned cells, provides these velocities.

    Args:
        face_cells: The two cells of each face; the second is -1 on the boundary.
        volumes: The volume of each cell.
        passable: Which faces the fluid can cross.

    Attributes:
        parent_faces: For each cell, the face towards its root in the forest; -1 if it is pinned.
        cells: The cells that are not pinned, whose pressures are the unknowns.
        closed_parts: For each cell, the number of its part among the closed ones, or -1.
    """

    def __init__(self, face_cells: Array, volumes: Array, passable: Array) -> None:
        is_outer = face_cells[:, 1] < 0
        openings = np.flatnonzero(passable & is_outer)
        joins = face_cells[passable & ~is_outer]
        self._part = part = connected(joins[:, 0], joins[:, 1], len(volumes))
        is_closed = ~np.isin(part, part[face_cells[openings, 0]])
        number_among_closed = np.searchsorted(np.unique(part[is_closed]), part)
        self.closed_parts = np.where(is_closed, number_among_closed, -1)

        weights = is_closed * volumes / np.bincount(part, volumes)[part]
        self._means = dense_if_small(Sparse((weights, (part, np.arange(len(volumes))))))

        first_cells = np.unique(part, return_index=True)[1]
        pinned = first_cells[is_closed[first_cells]]
        links = incidence(np.where(passable[:, None], face_cells, -1), len(volumes))
        self.parent_faces = _spanning_forest(links, pinned, openings)
        self.cells = np.flatnonzero(self.parent_faces >= 0)

    def centred(self, pressure: Array) -> Array:
        """The pressures (cells, ...), shifted to the mean zero on each closed part."""
        return pressure - (self._means @ pressure)[self._part]


def _spanning_forest(links: Sparse, pinned: Array, openings: Array) -> Array:
    """The parent face of each cell, when ``links`` (faces, cells) says which touch.

    The graph has the cells, then the faces, and then one more node that is tied to all roots. A
    breadth-first search starts from that node.
    """
    faces, cells = links.shape
    source = cells + faces
    roots = incidence(np.concatenate([pinned, cells + openings])[None], source)
    graph = scipy.sparse.block_array([[None, links.T], [links, None]])
    graph = scipy.sparse.vstack([graph, roots], format="csr")
    graph.resize((source + 1, source + 1))
    parents = breadth_first_order(graph, source)[1][:cells]
    return np.where(parents < source, parents - cells, -1)
