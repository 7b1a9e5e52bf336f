"""The coarse system in dense blocks, factorized by :mod:`lodstokes.linalg`."""

import numpy as np
from mpi4py.util import pkl5

from ...linalg.cholesky import Cholesky
from ...linalg.ordering import dissection
from ...linalg.pattern import Ordering, Pattern
from ...mesh.two_scale import TwoScaleMesh
from ...support.arrays import Array, Sparse, incidence, ranges
from ..basis.lifts import Unknowns


class BlockFactors:
    """Each cluster of cells is two nodes: its faces' velocities, and the pressures they host.

    Collective. ``hosts`` and ``outflow`` have a row for each pressure unknown.

    Attributes:
        velocities, pressures: Each unknown's place in the vectors of :meth:`solve`.
    """

    def __init__(
        self, grid: TwoScaleMesh, unknowns: Unknowns, rows: Sparse, hosts: Array, outflow: Sparse
    ) -> None:
        triangulation, comm, count = (
            grid.triangulation,
            grid.comm,
            len(grid.triangulation.clusters) - 1,
        )
        cluster = (
            np.searchsorted(triangulation.clusters, triangulation.face_cells[:, 0], side="right")
            - 1
        )
        nodes = np.concatenate([np.repeat(cluster, unknowns.counts), count + cluster[hosts]])
        first_rows = unknowns.offsets[grid.face_offsets]
        ours = nodes[first_rows[comm.rank] : first_rows[comm.rank + 1]]
        # The last column, of the boundary data, goes to one more node, which is then cut off.
        of_column = np.append(nodes[: unknowns.size], 2 * count)
        graph = _coarsened(outflow, nodes[unknowns.size :], of_column[:-1], 2 * count + 1)
        graph = sum(comm.allgather(_coarsened(rows, ours, of_column, 2 * count + 1)), graph)
        sizes = np.bincount(nodes, minlength=2 * count)
        pattern = _pattern(grid, Sparse(graph + graph.T)[:-1, :-1], sizes)

        numbers = np.empty(len(nodes), dtype=np.int64)
        numbers[np.argsort(nodes, kind="stable")] = ranges(pattern.first, sizes)
        self.velocities, self.pressures = np.split(numbers, [unknowns.size])
        self._factors = factors = Cholesky(pattern, comm)
        columns = np.append(self.velocities, -1)
        for rank in range(comm.size):
            theirs = pkl5.Intracomm(comm).bcast(rows, rank) if comm.size > 1 else rows
            factors.add_entries(theirs, numbers[first_rows[rank] : first_rows[rank + 1]], columns)
        factors.add_entries(-outflow, self.pressures, self.velocities)
        factors.factorize()

    def solve(self, values: Array) -> Array:
        """The solutions for right-hand sides (unknowns, columns), all rows on every rank."""
        return self._factors.solve(values)


def _pattern(grid: TwoScaleMesh, graph: Sparse, sizes: Array) -> Pattern:
    """Dissect the clusters. Pressures then follow their hosts, which makes them safe pivots."""
    triangulation, count = grid.triangulation, len(sizes) // 2
    both = incidence(np.arange(2 * count)[:, None] % count, count)
    points = triangulation.points[triangulation.cells[triangulation.clusters[:-1], 0]]
    unknowns = sizes[:count] + sizes[count:]
    found = dissection(Sparse(both.T @ graph @ both), points, unknowns, grid.comm.size)
    ordering = Ordering(np.tile(found.groups, 2), found.rank_ranges)
    return Pattern(graph, sizes, ordering, negative=np.arange(2 * count) >= count)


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
