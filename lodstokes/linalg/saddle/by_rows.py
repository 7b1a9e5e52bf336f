"""A velocity block that is given by sparse rows, in which faces may couple over several cells.

The cells that share their point, in a box those of one square or cube, form a *cluster*. Its
unknowns couple to nearly the same others, so the factorization treats them as one dense block.
Where only the faces of one cell couple, each face is a cluster, which makes the separators thinner.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py.util import pkl5

from ...support.arrays import Array, Sparse, incidence, ranges
from ..cholesky import Cholesky
from ..ordering import dissection
from ..pattern import Ordering, Pattern
from .pressures import Pressures
from .skeleton import Skeleton


@dataclass(frozen=True, eq=False)
class UpperRows:
    """A by its upper triangle.

    Attributes:
        rows: This rank's rows. Any columns beyond the skeleton's unknowns are ignored.
        face_points: If each face is a cluster, their positions, (faces, d).
    """

    rows: Sparse
    mumps_ordering: int
    is_kept: bool = True
    face_points: Array | None = None

    def pattern(self, skeleton: Skeleton, pressures: Pressures) -> tuple[Pattern, Array]:
        """The pattern with two nodes for each cluster, and the unknowns' places.

        The first node has the velocities of the cluster's faces. The second has the pressures
        whose parent faces these are.
        """
        points, cluster_of_face = self._clusters(skeleton)
        clusters = len(points)
        velocity_nodes = np.repeat(cluster_of_face, skeleton.counts)
        pressure_nodes = clusters + cluster_of_face[pressures.parent_faces[pressures.cells]]
        nodes = np.concatenate([velocity_nodes, pressure_nodes])
        sizes = np.bincount(nodes, minlength=2 * clusters)

        outflow = skeleton.outflow[pressures.cells]
        graph = self._coupled_nodes(skeleton, velocity_nodes, len(sizes))
        graph = graph + _coarsened(outflow, pressure_nodes, velocity_nodes, len(sizes))
        pattern = _dissected(Sparse(graph + graph.T), sizes, points, skeleton.comm.size)

        places = np.empty(len(nodes), dtype=np.int64)
        places[np.argsort(nodes, kind="stable")] = ranges(pattern.first, sizes)
        return pattern, places

    def _clusters(self, skeleton: Skeleton) -> tuple[Array, Array]:
        """The position of each cluster, and the cluster of each face."""
        if self.face_points is not None:
            return self.face_points, np.arange(len(self.face_points))
        _, first_cells, cluster_of_cell = np.unique(skeleton.curve, True, True)
        return skeleton.points[first_cells], cluster_of_cell[skeleton.face_cells[:, 0]]

    def _coupled_nodes(self, skeleton: Skeleton, nodes: Array, count: int) -> Sparse:
        """Which of ``count`` nodes the rows of all ranks couple, given each velocity's node."""
        comm = skeleton.comm
        starts = skeleton.row_offsets
        of_rows = nodes[starts[comm.rank] : starts[comm.rank + 1]]
        # The ignored columns go to one more node, which is then cut off.
        of_columns = self._padded(nodes, count)
        shares = comm.allgather(_coarsened(self.rows, of_rows, of_columns, count + 1))
        return sum(shares[1:], shares[0])[:count, :count]

    def _padded(self, values: Array, filler: int) -> Array:
        """A value for each unknown, continued by ``filler`` for the ignored columns."""
        return np.pad(values, (0, self.rows.shape[1] - len(values)), constant_values=filler)

    def add_to(self, factors: Cholesky, skeleton: Skeleton, places: Array) -> None:
        """Show every rank all rows in turn, from which each takes the entries of its panels."""
        comm = skeleton.comm
        starts = skeleton.row_offsets
        columns = self._padded(places, -1)
        for rank in range(comm.size):
            rows = pkl5.Intracomm(comm).bcast(self.rows, rank) if comm.size > 1 else self.rows
            factors.add_entries(rows, places[starts[rank] : starts[rank + 1]], columns)

    def upper_rows(self, skeleton: Skeleton) -> Sparse:
        """The rows without the ignored columns."""
        return self.rows[:, : skeleton.size]


def _dissected(graph: Sparse, sizes: Array, points: Array, ranks: int) -> Pattern:
    """Dissect the clusters at ``points``. The two nodes of a cluster stay in one group."""
    clusters = len(points)
    cluster_of_node = incidence(np.arange(2 * clusters)[:, None] % clusters, clusters)
    cluster_graph = Sparse(cluster_of_node.T @ graph @ cluster_of_node)
    found = dissection(cluster_graph, points, sizes[:clusters] + sizes[clusters:], ranks)
    ordering = Ordering(np.tile(found.groups, 2), found.rank_ranges)
    return Pattern(graph, sizes, ordering, negative=np.arange(2 * clusters) >= clusters)


def _coarsened(matrix: Sparse, rows: Array, columns: Array, count: int) -> Sparse:
    """Which of ``count`` nodes couple, when the matrix's rows and columns belong to these."""
    renumbered = columns.astype(matrix.indices.dtype)[matrix.indices]
    links = (np.ones(matrix.nnz, dtype=bool), renumbered, matrix.indptr)
    members = incidence(rows[:, None], count).T.tocsr().astype(bool)
    # With wider indices here, SciPy would make a widened copy of the large matrix.
    members.indices, members.indptr = (
        part.astype(matrix.indices.dtype) for part in (members.indices, members.indptr)
    )
    return Sparse(members @ Sparse(links, shape=(len(rows), count)))
