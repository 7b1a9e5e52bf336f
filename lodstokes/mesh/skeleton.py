"""A mesh's coarse cells and faces, as the saddle point solver sees them."""

from ..linalg.saddle.skeleton import Skeleton
from ..support.arrays import Array, Sparse, incidence
from .cell_mesh import CellMesh


def mesh_skeleton(mesh: CellMesh, counts: Array, fluxes: Sparse) -> Skeleton:
    """The skeleton with ``counts`` unknowns on the coarse faces, which carry these ``fluxes``."""
    tessellation = mesh.tessellation
    return Skeleton(
        mesh.comm,
        tessellation.face_cells,
        counts,
        fluxes,
        mesh.cell_offsets,
        tessellation.volumes,
        points=tessellation.corners[:, 0],
        curve=tessellation.curve,
    )


def skeleton_of_means(mesh: CellMesh, counts: Array, normal_means: Array) -> Skeleton:
    """The skeleton for unknowns among which are the means of the normal velocity.

    ``normal_means`` (faces, parts) cuts each face into equal parts, and gives for each the unknown
    that is its mean normal velocity, or -1 if that is fixed.
    """
    part_areas = mesh.tessellation.areas[:, None] / normal_means.shape[1]
    fluxes = incidence(normal_means, int(counts.sum())) * part_areas
    return mesh_skeleton(mesh, counts, Sparse(fluxes))
