"""A grid's coarse cells and faces, as the saddle point solver sees them."""

from ..linalg.saddle.skeleton import Skeleton
from ..support.arrays import Array, Sparse, incidence
from .two_scale import TwoScaleMesh


def grid_skeleton(grid: TwoScaleMesh, counts: Array, normal_means: Array) -> Skeleton:
    """The skeleton with ``counts`` unknowns on the coarse faces.

    ``normal_means`` (faces, parts) cuts each face into equal parts, and gives for each the unknown
    that is its mean normal velocity, or -1 if that is fixed.
    """
    tessellation = grid.tessellation
    part_areas = tessellation.areas[:, None] / normal_means.shape[1]
    return Skeleton(
        grid.comm,
        tessellation.face_cells,
        counts,
        Sparse(incidence(normal_means, int(counts.sum())) * part_areas),
        grid.cell_offsets,
        tessellation.volumes,
        points=tessellation.points[tessellation.cells[:, 0]],
        curve=tessellation.curve,
    )
