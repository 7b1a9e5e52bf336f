"""The flux, the force and the pressure on the faces of voxels that a user's predicate chooses.

As on a mesh, a section on the sample's boundary is crossed outwards, and one inside it towards
larger coordinates. Inside, it consists only of the faces that are open to the flow.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...mesh.predicates import Predicate, holds
from ...support.arrays import Array, chunks
from ...support.exceptions import InputError
from ...support.parallel import Comm, together, total
from .forces import forces_on_faces, outer_and_solid_faces
from .values import VoxelValues


@dataclass(frozen=True)
class Section:
    """What a flow does on some faces.

    Attributes:
        flux: ∫ u·n.
        force: That of the fluid behind the faces, (d,).
        mean_pressure: Its normal part, over their area.
    """

    flux: float
    force: Array
    mean_pressure: float


def section(comm: Comm, pieces: Iterator[VoxelValues], predicate: Predicate, dim: int) -> Section:
    """The section of the faces at all of whose corners a predicate holds. Collective."""
    sums = np.zeros(4 + dim)
    with together(comm):
        for piece in pieces:
            if not len(piece.voxels):
                continue
            energies = piece.element.energies(piece.voxels.kinds, piece.moments)
            for rows in chunks(len(piece.voxels), piece.moments.per_voxel**2 // 8):
                sums += _sums(piece, rows, predicate, energies)
    outer_area, inner_area, flux, normal_force, *force = total(comm, sums)
    if not (outer_area or inner_area):
        raise InputError(
            "The predicate holds on no face of a voxel that the flow touches. Planes lie at whole "
            "multiples of the voxel's size; compare coordinates with np.isclose."
        )
    if outer_area and inner_area:
        raise InputError(
            "The predicate holds partly on the boundary and partly inside the sample, so it gives "
            "no one direction. Ask for each part with a predicate of its own."
        )
    return Section(float(flux), np.array(force), float(normal_force / (outer_area + inner_area)))


def _sums(values: VoxelValues, rows: slice, predicate: Predicate, energies: Array) -> Array:
    """The outer and inner area, the flux, the normal force and the force, for some voxels."""
    sample = values.sample
    dim = values.sample.dim
    indices = values.indices(rows)
    axes, is_upper = np.divmod(np.arange(2 * dim), 2)
    is_outer, is_solid = outer_and_solid_faces(values, rows)
    is_chosen = np.where(is_outer, ~(is_solid & sample.periodic), ~is_solid & (is_upper == 1))

    corners = np.array(list(product((0, 1), repeat=dim)))
    at_corners = holds(predicate, (indices[:, None] + corners) * sample.voxel)
    for face in range(2 * dim):
        is_chosen[:, face] &= at_corners[:, corners[:, axes[face]] == is_upper[face]].all(axis=1)
    if not is_chosen.any():
        return np.zeros(4 + dim)

    areas = is_chosen * sample.voxel.prod() / sample.voxel[axes]
    normals = (2 * is_upper - 1)[:, None] * np.eye(dim)[axes]
    velocities = values.face_moments(rows)[:, np.arange(2 * dim), axes] * normals.sum(axis=1)
    on_faces = values.length**dim * forces_on_faces(values, rows, energies)[0]
    forces = np.einsum("vf,vfd->fd", is_chosen, on_faces)
    scalars = areas[is_outer].sum(), areas[~is_outer].sum(), np.vdot(areas, velocities)
    return np.array([*scalars, np.vdot(forces, normals), *forces.sum(axis=0)])
