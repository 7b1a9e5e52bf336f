"""The localization error of section 6: how far one basis lies from another."""

import numpy as np

from ..support.arrays import Array
from ..support.parallel import total
from .basis.functions import LocalBasis
from .space import Space


def largest_difference(first: Space, second: Space) -> float:
    """The largest energy norm of the difference of two corresponding functions. Collective.

    The functions are those with a unit Cartesian mean on one face.
    """
    system, dim = second.system, second.system.grid.dim
    stiffness, spaces = system.stiffness, (first, second)
    bases = [LocalBasis(system.grid, space.basis) for space in spaces]
    numbers = [space.unknowns.numbers[:, :dim] for space in spaces]
    face_of = [_face_of_mean(space) for space in spaces]
    products = np.zeros((len(numbers[0]), dim, dim))
    for cell, local in enumerate(system.local_faces):
        supports = [basis.support(local) for basis in bases]
        faces = np.union1d(*(of[support] for of, support in zip(face_of, supports, strict=True)))
        faces = faces[faces >= 0]
        traces = []
        for basis, support, number in zip(bases, supports, numbers, strict=True):
            columns = np.union1d(support, number[faces])
            dense = basis.dense(local, columns)[np.searchsorted(columns, number[faces])]
            traces.append(dense.reshape(-1, stiffness.shape[1]))
        difference = traces[0] - traces[1]
        shape = (len(faces), dim, stiffness.shape[1])
        products[faces] += (difference @ stiffness[cell]).reshape(shape) @ difference.reshape(
            shape
        ).mT
    frames = system.grid.triangulation.frames
    cartesian = np.einsum("faj,fab,fbj->fj", frames, total(system.grid.comm, products), frames)
    return float(np.sqrt(max(cartesian.max(), 0.0)))


def _face_of_mean(space: Space) -> Array:
    """For each column, the face of which it is a mean, or -1."""
    numbers = space.unknowns.numbers[:, : space.system.grid.dim]
    result = np.full(space.unknowns.columns, -1)
    result[numbers[numbers >= 0]] = np.nonzero(numbers >= 0)[0]
    return result
