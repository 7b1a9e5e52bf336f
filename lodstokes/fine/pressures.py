"""The coarse pressure unknowns: which are pinned, where they go, and their free constants."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from ..mesh.coarse import Triangulation
from ..support.arrays import Array, Sparse, dense_if_small, incidence


class Pressures:
    """One pressure a coarse cell, when fluid can cross only the faces marked ``passable``.

    Attributes:
        hosts: For each cell, the face that joins it to its parent in a spanning forest; -1 for
            one cell of each closed part, whose pressure is pinned. A pressure is a safe pivot
            once its host's velocity has been eliminated.
        closed_parts: For each cell, the number of its part among the closed ones, or -1.
    """

    def __init__(self, triangulation: Triangulation, passable: Array) -> None:
        cells, faces = len(triangulation.cells), len(passable)
        outer = triangulation.face_cells[:, 1] < 0
        self._part = part = triangulation.parts(passable & ~outer)
        closed = ~np.isin(part, part[triangulation.face_cells[passable & outer, 0]])
        self.closed_parts = np.where(closed, np.searchsorted(np.unique(part[closed]), part), -1)
        weights = closed * triangulation.volumes / np.bincount(part, triangulation.volumes)[part]
        self._means = dense_if_small(Sparse((weights, (part, np.arange(cells)))))

        # Search the graph of cells and faces from one more node, tied to the pins and openings.
        first = np.unique(part, return_index=True)[1]
        starts = np.concatenate([first[closed[first]], cells + np.flatnonzero(passable & outer)])
        links = incidence(
            np.where(passable[triangulation.cell_faces], triangulation.cell_faces, -1), faces
        )
        graph = scipy.sparse.block_array([[None, links], [links.T, None]])
        graph = scipy.sparse.vstack([graph, incidence(starts[None], cells + faces)], format="csr")
        graph.resize((cells + faces + 1,) * 2)
        parent = breadth_first_order(graph, cells + faces)[1][:cells]
        self.hosts = np.where(parent < cells + faces, parent - cells, -1)

    def centred(self, pressure: Array) -> Array:
        """The pressures (cells, ...), with mean zero on each part that has no opening."""
        return pressure - (self._means @ pressure)[self._part]
