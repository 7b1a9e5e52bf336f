"""The flow of least energy in one voxel, for given moments on its faces.

Given the moments m, the flow in a voxel is the one of least energy a(u, u) that has these moments
and a constant divergence. With A the matrix of a, and C that of these constraints:

    [ A  Cᵀ ] [  u ]   [    0   ]
    [ C  0  ] [ -λ ] = [ (m, 0) ]

So λ = G⁻¹ (m, 0) for G = C A⁻¹Cᵀ, and u = A⁻¹Cᵀ λ. The energy is mᵀ S m, where S is the block of
G⁻¹ that belongs to the moments. Here they are always those of the highest accuracy.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg.lapack import dposv

from ...support.arrays import NOT_DEFINITE, Array
from ...support.exceptions import SolverError
from . import kinds as codes
from .line import SIZE, Line
from .moments import all_moments
from .space import LocalSpace, tensor


@dataclass(frozen=True, eq=False)
class LocalFlow:
    """The solution of a local problem, for n moments. Those on a solid face have zeros throughout.

    Attributes:
        energy: S, (n, n).
        extension: From the moments to the coefficients in the :class:`LocalSpace`, (d, 5^d, n).
        shear: The matrix of ∫ (∂u/∂n)² + σu² over the faces with walls, (n, n).
    """

    energy: Array
    extension: Array
    shear: Array


def _solve(matrix: Array, right: Array) -> Array:
    """Solve with a positive definite matrix."""
    _, solution, failure = dposv(matrix, right)
    if failure:
        raise SolverError(NOT_DEFINITE)
    return solution


@cache
def _touching(dim: int) -> Array:
    """For each face and edge, the basis functions that do not vanish on it."""

    def along(step: int) -> Array:
        return Line.end(int(step > 0)) if step else np.ones(SIZE)

    return np.array([tensor(map(along, offset)) for offset in codes.offsets(dim)[1:]]) > 0


def least_energy(space: LocalSpace, kind: Array, penalties: Array) -> LocalFlow:
    """Solve the local problem for a kind of voxel that has no steps.

    The flow vanishes on the solid faces and edges. For each of the kind's codes, ``penalties`` has
    the stiffness with which a microporous neighbour holds that part of the trace on its face or
    edge which the moments do not see.
    """
    dim = len(space.spacing)
    moments = all_moments(dim)
    face_codes = codes.face_codes(kind, dim)
    present = np.flatnonzero(face_codes[moments.faces] != codes.SOLID)
    faces = moments.faces[present]
    areas = space.spacing.prod() / space.spacing[faces // 2]

    constraints = np.concatenate([space.moments[:, present], space.divergence], axis=1)
    responses = _responses(space, kind, constraints, areas, penalties)
    gram = (constraints @ responses).sum(axis=0)
    multipliers = _solve(gram, np.eye(len(gram), len(present)))

    # Take off the squared moments that were added to A, and the part of each trace's penalty that
    # the moments see: the neighbour pays for that.
    added = areas * (1 + codes.face_codes(penalties, dim)[faces])
    energy = np.zeros((moments.per_voxel,) * 2)
    energy[np.ix_(present, present)] = multipliers[: len(present)] - np.diag(added)
    extension = np.zeros((dim, SIZE**dim, moments.per_voxel))
    extension[:, :, present] = responses @ multipliers

    is_wall = (face_codes > codes.FREE) & (codes.face_shapes(kind, dim) != codes.SIDE_WALL)
    on_walls = space.wall_shear[:, is_wall].reshape(dim, -1, SIZE**dim) @ extension
    return LocalFlow((energy + energy.T) / 2, extension, (on_walls.mT @ on_walls).sum(axis=0))


def _responses(
    space: LocalSpace, kind: Array, constraints: Array, areas: Array, penalties: Array
) -> Array:
    """A⁻¹Cᵀ by component, (d, 5^d, constraints). Only the constraints couple the components.

    The first constraints are moments, on faces with these ``areas``. Their squares are added to the
    energy, which makes A definite and leaves the minimizer as it is. A also takes the
    ``penalties``, and leaves out the basis functions that do not vanish on the solid.
    """
    dim = len(space.spacing)
    is_solid = codes.without_shapes(kind, dim)[1:] == codes.SOLID
    free = np.flatnonzero(~_touching(dim)[is_solid].any(axis=0))
    responses = np.zeros(constraints.mT.shape)
    for component, rows in enumerate(constraints):
        active = np.flatnonzero(rows.any(axis=1))
        moments = active[active < len(areas)]
        squares = rows[moments].T @ (areas[moments, None] * rows[moments])
        matrix = space.energy[component] + squares
        for column in np.flatnonzero(penalties):
            matrix += penalties[column] * space.trace_mass(component, codes.offsets(dim)[column])
        solved = _solve(matrix[free][:, free], rows[active][:, free].T)
        responses[component][np.ix_(free, active)] = solved
    return responses
