"""The patches N^ℓ of (4.1), and what is solved on each. Every rank knows all of them.

A patch grows by ℓ layers of cells from its *seeds*, the cells whose share of the lifts it
corrects. In the paper's variant these are the two cells of a face. In the stabilized ones they are
a cluster of cells, in a box those of one square or cube, which share the patch's factorization.

Nothing here communicates.
"""

from dataclasses import dataclass

import numpy as np

from ...discrete.stokes import StokesProblem
from ...mesh.cell_mesh import CellMesh
from ...mesh.coarse import Tessellation
from ...problem.boundary import BoundaryType
from ...support.arrays import Array, Sparse, incidence, row
from ..settings import Settings
from .lifts import Lifts


@dataclass(frozen=True, eq=False)
class Job:
    """One patch problem, with a right-hand side for each generator. All arrays ascend.

    Attributes:
        seeds: The cells whose share of the generators is corrected.
        cells: The cells of the patch.
        faces: The faces on which the corrector lives: those inside the patch, and those on the
            domain's boundary that have unknowns.
        generators: The numbers that ``Lifts`` gives to the generators on the seeds' faces.
    """

    seeds: Array
    cells: Array
    faces: Array
    generators: Array


@dataclass(frozen=True, eq=False)
class Patches:
    """All patches, as matrices with a row for each.

    Attributes:
        seeds, cells, faces, generators: Boolean matrices that mark what a :class:`Job` lists.
        weights: The weight of each generator in the columns of the basis that are to be computed.
    """

    seeds: Sparse
    cells: Sparse
    faces: Sparse
    generators: Sparse
    weights: Sparse

    @property
    def columns(self) -> Sparse:
        """Marks the columns of the basis to which each patch contributes, (patches, columns)."""
        return self.generators @ self.weights.astype(bool)

    def restricted(self, wanted: Array) -> "Patches":
        """The patches and generators that the marked columns of the basis need."""
        weights = _masked(self.weights, wanted)
        generators = _masked(self.generators, np.diff(weights.indptr) > 0)
        rows = np.flatnonzero(np.diff(generators.indptr))
        return Patches(
            self.seeds[rows], self.cells[rows], self.faces[rows], generators[rows], weights
        )

    def owned(self, mesh: CellMesh) -> Array:
        """The patches that this rank solves: those whose first seed it owns."""
        first = self.seeds.indices[self.seeds.indptr[:-1]]
        return np.flatnonzero(mesh.owner(first) == mesh.comm.rank)

    def jobs(self, mesh: CellMesh) -> list[Job]:
        """This rank's patch problems. Equal patches make one job."""
        groups: dict[bytes, list[int]] = {}
        for patch in self.owned(mesh):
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
    """A copy of a matrix with entries in the marked columns only."""
    result = matrix.copy()
    result.data[~columns[result.indices]] = 0
    result.eliminate_zeros()
    return result


def grown(tessellation: Tessellation, cells: Sparse, layers: float) -> Sparse:
    """N^ℓ of the set of cells in each row."""
    count = len(tessellation.cells)
    if layers >= count:  # The patch is all of the connected parts that it starts in.
        part_of_cell = tessellation.parts(tessellation.face_cells[:, 1] >= 0)
        parts = incidence(part_of_cell[:, None], count).astype(bool)
        return cells @ parts @ parts.T
    for _ in range(int(layers)):
        before = cells.nnz
        cells = cells @ tessellation.neighbours
        if cells.nnz == before:
            break
    return cells


def patch_of_face(problem: StokesProblem, face: int, layers: float) -> tuple[Array, Array]:
    """The ``cells`` and the ``faces`` of the paper's patch of one face, as in a :class:`Job`."""
    tessellation = problem.mesh.tessellation
    seeds = incidence(tessellation.face_cells[[face]], len(tessellation.cells)).astype(bool)
    cells = grown(tessellation, seeds, layers)
    return np.sort(cells.indices), np.sort(_faces_inside(problem, cells).indices)


def find_patches(problem: StokesProblem, lifts: Lifts, settings: Settings) -> Patches:
    """The patches of a variant. Seeds without any generator get none."""
    tessellation = problem.mesh.tessellation
    seeds, generators = _seeds_and_generators(tessellation, lifts, settings.stabilized)
    needed = np.flatnonzero(np.diff(generators.indptr))
    seeds = seeds[needed]
    generators = generators[needed]
    cells = grown(tessellation, seeds, settings.layers)
    return Patches(
        seeds=Sparse(seeds).sorted_indices(),
        cells=Sparse(cells).sorted_indices(),
        faces=_faces_inside(problem, cells).sorted_indices(),
        generators=Sparse(generators).sorted_indices(),
        weights=lifts.weights,
    )


def _seeds_and_generators(
    tessellation: Tessellation, lifts: Lifts, stabilized: bool
) -> tuple[Sparse, Sparse]:
    """The seeds and the generators of each face or, if ``stabilized``, of each cluster."""
    count = len(tessellation.cells)
    of_lifts = incidence(lifts.lift_numbers, lifts.weights.shape[0]).astype(bool)
    of_loads = incidence(lifts.load_numbers, lifts.weights.shape[0]).astype(bool)
    if not stabilized:
        return incidence(tessellation.face_cells, count).astype(bool), of_lifts + of_loads

    # A face's lifts are corrected from both its cells, and its load modes from the first alone.
    seeds = tessellation.cluster_cells
    cell_faces = incidence(tessellation.cell_faces, len(tessellation.face_cells)).astype(bool)
    first_cell_faces = incidence(tessellation.face_cells[:, :1], count).T.astype(bool)
    return seeds, seeds @ cell_faces @ of_lifts + seeds @ first_cell_faces @ of_loads


def _faces_inside(problem: StokesProblem, cells: Sparse) -> Sparse:
    """For each row of cells, the faces that are no walls and have all their cells in it."""
    tessellation = problem.mesh.tessellation
    cell_faces = incidence(tessellation.cell_faces, len(tessellation.face_cells))
    faces = Sparse(cells.astype(np.float32) @ cell_faces)  # Counts each face's cells in the row.
    cells_of_face = 1 + (tessellation.face_cells[:, 1] >= 0)
    cells_needed = np.where(problem.boundary.types == BoundaryType.WALL, 0, cells_of_face)
    faces.data = faces.data == cells_needed[faces.indices]
    faces.eliminate_zeros()
    return faces
