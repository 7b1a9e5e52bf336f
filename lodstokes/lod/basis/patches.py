"""The patches N^ℓ of (4.1), and what is solved on each. Every rank knows all of them.

In the paper's variant a patch grows from the two cells of a face. In the stabilized ones it grows
from a cluster of cells, in a box those of one square or cube, which share its factorization.
"""

from dataclasses import dataclass

import numpy as np

from ...mesh.coarse import Triangulation
from ...mesh.two_scale import TwoScaleMesh
from ...problem.boundary import BoundaryType
from ...problem.stokes import StokesProblem
from ...support.arrays import Array, Sparse, incidence, row
from ..settings import Settings
from .lifts import Lifts


@dataclass(frozen=True, eq=False)
class Job:
    """One patch problem, with a right-hand side for each generator. All arrays ascend.

    ``seeds`` are the cells whose share of the lifts is corrected, and ``faces`` those inside
    the patch.
    """

    seeds: Array
    cells: Array
    faces: Array
    generators: Array


@dataclass(frozen=True, eq=False)
class Patches:
    """Boolean matrices with a row for each patch and the columns of a :class:`Job`.

    ``weights`` maps generators to the columns of the basis that are to be computed.
    """

    seeds: Sparse
    cells: Sparse
    faces: Sparse
    generators: Sparse
    weights: Sparse

    @property
    def columns(self) -> Sparse:
        """The columns of the basis to which each patch contributes."""
        return self.generators @ self.weights.astype(bool)

    def restricted(self, wanted: Array) -> "Patches":
        """Only what is needed for the marked columns of the basis."""
        weights = _masked(self.weights, wanted)
        generators = _masked(self.generators, np.diff(weights.indptr) > 0)
        rows = np.flatnonzero(np.diff(generators.indptr))
        parts = (self.seeds, self.cells, self.faces, generators)
        return Patches(*(part[rows] for part in parts), weights)  # type: ignore[call-arg]

    def owned(self, grid: TwoScaleMesh) -> Array:
        """The patches that this rank solves."""
        first = self.seeds.indices[self.seeds.indptr[:-1]]
        return np.flatnonzero(grid.owner(first) == grid.comm.rank)

    def jobs(self, grid: TwoScaleMesh) -> list[Job]:
        """This rank's patch problems. Equal patches make one job."""
        groups: dict[bytes, list[int]] = {}
        for patch in self.owned(grid):
            groups.setdefault(row(self.cells, patch).tobytes(), []).append(patch)

        def union(matrix: Sparse, members: list[int]) -> Array:
            return np.unique(np.concatenate([row(matrix, patch) for patch in members]))

        return [
            Job(
                union(self.seeds, members),
                row(self.cells, members[0]),
                row(self.faces, members[0]),
                union(self.generators, members),
            )
            for members in groups.values()
        ]


def _masked(matrix: Sparse, columns: Array) -> Sparse:
    result = matrix.copy()
    result.data[~columns[result.indices]] = 0
    result.eliminate_zeros()
    return result


def grown(triangulation: Triangulation, cells: Sparse, layers: float) -> Sparse:
    """N^ℓ of the set of cells in each row."""
    count = len(triangulation.cells)
    if layers >= count:
        parts = incidence(
            triangulation.parts(triangulation.face_cells[:, 1] >= 0)[:, None], count
        ).astype(bool)
        return cells @ parts @ parts.T
    for _ in range(int(layers)):
        cells, before = cells @ triangulation.neighbours, cells.nnz
        if cells.nnz == before:
            break
    return cells


def find_patches(problem: StokesProblem, lifts: Lifts, settings: Settings) -> Patches:
    """The patches of a variant."""
    triangulation = problem.grid.triangulation
    count = len(triangulation.cells)
    cell_faces = incidence(triangulation.cell_faces, len(triangulation.face_cells))
    generators = incidence(lifts.generators, lifts.weights.shape[0]).astype(bool)
    loads = incidence(lifts.loads, lifts.weights.shape[0]).astype(bool)
    if settings.stabilized:  # A face's load modes go with its first cell alone.
        seeds, first_of = (
            triangulation.cluster_cells,
            incidence(triangulation.face_cells[:, :1], count).T.astype(bool),
        )
        generators = seeds @ cell_faces.astype(bool) @ generators + seeds @ first_of @ loads
    else:
        generators = generators + loads
        seeds = incidence(triangulation.face_cells, count).astype(bool)
    needed = np.flatnonzero(np.diff(generators.indptr))
    seeds, generators = seeds[needed], generators[needed]

    cells = grown(triangulation, seeds, settings.layers)
    # Count each face's cells in a patch. It belongs to the patch if all are there; a wall never.
    faces = Sparse(cells.astype(np.float32) @ cell_faces)
    cells_of_face = 1 + (triangulation.face_cells[:, 1] >= 0)
    cells_needed = np.where(problem.boundary.types == BoundaryType.WALL, 0, cells_of_face)
    faces.data = faces.data == cells_needed[faces.indices]
    faces.eliminate_zeros()
    matrices = [Sparse(part).sorted_indices() for part in (seeds, cells, faces, generators)]
    return Patches(*matrices, lifts.weights)  # type: ignore[call-arg]
