"""The forces of a flow of the voxel element on the sample's sides and on its solid.

As on simplices, the force on a face is the residual of the momentum equation there. But a voxel has
no unknowns on its solid faces. Together they take what balances all other forces on it, which is
exact. Where there are several, each takes its own pressure and a share of the rest by its area.
"""

import numpy as np

from ...elements.voxel import kinds as codes
from ...samples.labels import FLUID
from ...support.arrays import Array, chunks
from .values import VoxelValues


def side_sums(values: VoxelValues) -> Array:
    """For each side of the sample, and last for all else: the force on it, and the area that the
    flow touches there, (2d + 1, d + 1). Not collective."""
    sample = values.sample
    dim = values.sample.dim
    sums = np.zeros((2 * dim + 1, dim + 1))
    if not len(values.voxels):
        return sums
    energies = values.element.energies(values.voxels.kinds, values.moments)
    for rows in chunks(len(values.voxels), energies[0].size // 8):
        is_outer, is_solid = outer_and_solid_faces(values, rows)
        on_side = is_outer & ~(is_solid & sample.periodic)
        forces, of_others = forces_on_faces(values, rows, energies)
        sums[:-1, :dim] += np.einsum("vf,vfd->fd", on_side, forces)
        sums[:-1, dim] += on_side.sum(axis=0) * values.element.areas
        sums[-1, :dim] += of_others.sum(axis=0) + forces[is_solid & ~on_side].sum(axis=0)
    return sums * values.length ** np.append(np.full(dim, dim), dim - 1)


def outer_and_solid_faces(values: VoxelValues, rows: slice) -> tuple[Array, Array]:
    """Which faces of some voxels lie on the sample's sides, and which are solid, (voxels, 2d)."""
    sample = values.sample
    indices = values.indices(rows)
    at_ends = np.stack([indices == 0, indices == sample.counts - 1], axis=2)
    kinds = values.voxels.kinds[values.voxels.kind[rows]]
    return at_ends.reshape(-1, 2 * sample.dim), codes.face_codes(kinds, sample.dim) == codes.SOLID


def forces_on_faces(values: VoxelValues, rows: slice, energies: Array) -> tuple[Array, Array]:
    """In the solver's units: the force on each face of some voxels, (voxels, 2d, d); and that on
    what else they touch, which is microporous matter or an edge of the solid, (voxels, d)."""
    element = values.element
    moments = values.moments
    dim = values.sample.dim

    def of_means(on_moments: Array) -> Array:
        return on_moments.reshape(-1, 2 * dim, moments.per_face)[..., :dim]

    kind = values.voxels.kind[rows]
    kinds = values.voxels.kinds[kind]
    unknowns = values.on_faces[values.faces[rows]]
    viscous = of_means(np.vecdot(energies[kind], unknowns.reshape(len(kind), 1, -1)))
    forces = values.pressure[rows, None, None] / values.length * of_means(element.outflow(moments))
    forces -= viscous
    if values.sample.periodic:
        forces += of_means(np.tensordot(values.gradient, element.loads(moments), 1))

    is_held = ~of_means(codes.free_moments(kinds, moments)) & (kinds[:, :1, None] == FLUID)
    areas = is_held * element.areas[:, None]
    shares = areas / np.maximum(areas.sum(axis=1, keepdims=True), element.areas.min())
    rest = viscous.sum(axis=1)
    return forces + shares * rest[:, None], rest * ~is_held.any(axis=1)
