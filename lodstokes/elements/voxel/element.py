"""The local problem of the voxel element, and the matrices that come from it.

Given the moments m on its faces, the flow in a voxel is the one of least energy a(u, u) that has
these moments and a constant divergence. With A the matrix of a, and C that of these constraints:

    [ A  Cᵀ ] [  u ]   [    0   ]
    [ C  0  ] [ -λ ] = [ (m, 0) ]

So λ = G⁻¹ (m, 0) for G = C A⁻¹Cᵀ, and u = A⁻¹Cᵀ λ. The energy is mᵀ S m, where S is the block of
G⁻¹ that belongs to the moments.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.linalg.lapack import dposv

from ...support.arrays import NOT_DEFINITE, Array
from ...support.exceptions import SolverError
from . import kinds as codes
from .line import SIZE, Line
from .moments import Moments
from .space import LocalSpace, tensor

_REMEMBERED_KINDS = 512  # An image of solid and fluid has fewer, up to symmetry.

# Beside a microporous voxel with the drag σ, a corner is held with the stiffness σ/_CORNER_DRAG.
_CORNER_DRAG = 100.0
_MOST_PENALTY_DRAG = 1e9  # A penalty from a larger drag holds no better, and costs digits.
# The accuracy "draft" lacks the slopes of the normal component. In a microporous voxel they get
# the penalty σ²/_LEAK_DRAG, but at most _MOST_LEAK·σ.
_LEAK_DRAG = 10.0
_MOST_LEAK = 100.0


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


@dataclass(frozen=True, eq=False)
class LocalFlow:
    """The solution of the local problem for one kind of voxel, with n moments.

    Attributes:
        energy: S, (n, n). Its rows and columns vanish for moments that are not unknown.
        extension: From the moments to the coefficients in the :class:`LocalSpace`, (d, 5^d, n).
    """

    energy: Array
    extension: Array


class VoxelElement:
    """The element for voxels with the edges ``spacing``, and phases with the given ``drags``."""

    def __init__(self, spacing: Array, drags: Array) -> None:
        self.spacing, self.drags, self.dim = spacing, drags, len(spacing)
        self.volume = float(spacing.prod())
        self.areas = np.repeat(self.volume / spacing, 2)
        self._all = Moments(self.dim, "high")
        self._symmetries = codes.symmetries(spacing)
        # A grade of tightness acts on its neighbours with the largest of its drags.
        self._drag_of_grade = np.zeros(codes.SOLID)
        np.maximum.at(self._drag_of_grade, codes.tightness(drags), drags)
        # Both caches are this element's own, so that they go when it does.
        self.space = cache(self._space)
        self._with_all_moments = lru_cache(_REMEMBERED_KINDS)(self._least_energy)

    def _space(self, phase: int) -> LocalSpace:
        return LocalSpace(self.spacing, float(self.drags[phase]))

    def outflow(self, moments: Moments) -> Array:
        """A voxel's net outflow, as a row on its moments. An axis enters by its lower face."""
        row = np.zeros(moments.per_voxel)
        row[moments.fluxes] = self.areas * np.tile([-1, 1], self.dim)
        return row

    def loads(self, moments: Moments) -> Array:
        """∫ v·e over a voxel for the unit vector e along each axis, from the fluxes alone, (d, n).

        So the force is exactly the gradient of a pressure, and drives nothing in a dead end.
        """
        rows = np.zeros((self.dim, moments.per_voxel))
        rows[np.arange(2 * self.dim) // 2, moments.fluxes] = self.volume / 2
        return rows

    def drags_across(self, kinds: Array) -> Array:
        """For each column of some kinds, the drag of a tighter microporous neighbour, or 0."""
        microporous = (kinds > codes.FREE) & (kinds < codes.SOLID)
        microporous[..., 0] = False
        return microporous * self._drag_of_grade[np.where(microporous, kinds, 0)]

    def _penalties(self, kind: Array) -> Array:
        """How stiffly a tighter microporous neighbour holds each face and edge of a kind.

        Its boundary layer resists a velocity on the common face with the stiffness √σ. That
        neighbour sees only the moments, so this voxel is charged for the rest of the trace. As the
        neighbour closes, the trace becomes the polynomial of the moments, and they vanish.
        """
        across = np.minimum(self.drags_across(kind), _MOST_PENALTY_DRAG)
        own = self.drags[kind[0]]
        excess = np.maximum(np.sqrt(across) - np.sqrt(own), 0)
        is_face = np.abs(codes.offsets(self.dim)).sum(axis=1) == 1
        return np.where(is_face, excess, excess**2 / _CORNER_DRAG)

    def _least_energy(self, key: tuple[int, ...]) -> LocalFlow:
        """The local problem of the kind ``key``, with the moments of the highest accuracy."""
        kind, dim = np.array(key), self.dim
        space, penalties = self.space(key[0]), self._penalties(kind)
        present = np.flatnonzero(codes.face_codes(kind, dim)[self._all.faces] != codes.SOLID)
        count, areas = len(present), self.areas[self._all.faces[present]]

        constraints = np.concatenate([space.moments[:, present], space.divergence], axis=1)
        responses = self._responses(kind, constraints, areas, penalties)
        gram = (constraints @ responses).sum(axis=0)
        multipliers = _solve(gram, np.eye(constraints.shape[1], count))

        # Take off the squared moments that were added to A, and the part of each trace's penalty
        # that the moments see: the neighbour pays for that.
        added = areas * (1 + codes.face_codes(penalties, dim)[self._all.faces[present]])
        energy = np.zeros((self._all.per_voxel,) * 2)
        energy[np.ix_(present, present)] = multipliers[:count] - np.diag(added)
        extension = np.zeros((dim, SIZE**dim, self._all.per_voxel))
        extension[:, :, present] = responses @ multipliers
        return LocalFlow((energy + energy.T) / 2, extension)

    def _responses(self, kind: Array, constraints: Array, areas: Array, penalties: Array) -> Array:
        """A⁻¹Cᵀ by component, (d, 5^d, constraints). Only the constraints couple the components.

        The first constraints are moments, on faces with these ``areas``. Their squares are added
        to the energy, which makes A definite and leaves the minimizer as it is. A also takes the
        ``penalties``, and leaves out the basis functions that do not vanish on the solid.
        """
        space, offsets = self.space(int(kind[0])), codes.offsets(self.dim)
        free = np.flatnonzero(~_touching(self.dim)[kind[1:] == codes.SOLID].any(axis=0))
        responses = np.zeros(constraints.mT.shape)
        for component, rows in enumerate(constraints):
            active = np.flatnonzero(rows.any(axis=1))
            moments = active[active < len(areas)]
            squares = rows[moments].T @ (areas[moments, None] * rows[moments])
            matrix = space.energy[component] + squares
            for column in np.flatnonzero(penalties):
                matrix += penalties[column] * space.trace_mass(component, offsets[column])
            solved = _solve(matrix[free][:, free], rows[active][:, free].T)
            responses[component][np.ix_(free, active)] = solved
        return responses

    def local_flow(self, kind: Array, moments: Moments) -> LocalFlow:
        """The local problem for one kind. A lower accuracy minimizes over the moments it lacks."""
        full = self._with_all_moments(tuple(kind.tolist()))
        faces = self._all.faces
        kept = np.arange(self._all.per_voxel) % self._all.per_face < moments.per_face
        lacking = np.flatnonzero(~kept & (codes.face_codes(kind, self.dim)[faces] != codes.SOLID))

        # What the neighbour does not see is held by its penalty. And under a strong drag, flow must
        # not take a short cut through the slopes of the normal component.
        drag = self.drags[kind[0]]
        leak = self.volume * drag * min(drag / _LEAK_DRAG, _MOST_LEAK)
        penalties = codes.face_codes(self._penalties(kind), self.dim) * self.areas
        energy = full.energy + np.diag(~kept * (penalties[faces] + leak * self._all.is_normal))

        # The map from the kept moments to all: the lacking ones take the values of least energy.
        to_all = np.eye(len(kept))[:, kept] * codes.free_moments(kind, moments)
        if len(lacking):
            to_all[lacking] = -_solve(energy[np.ix_(lacking, lacking)], energy[lacking] @ to_all)
        return LocalFlow(to_all.T @ energy @ to_all, full.extension @ to_all)

    def energies(self, kinds: Array, moments: Moments) -> Array:
        """The matrices S of many kinds, (kinds, n, n). Symmetric kinds share one local problem."""
        solved, representative, mapping = codes.representatives(kinds, self._symmetries)
        matrices = np.array([self.local_flow(kind, moments).energy for kind in solved])
        result = np.empty((len(kinds), moments.per_voxel, moments.per_voxel))
        for index in np.unique(mapping):
            places, signs = self._symmetries[index].of_moments(moments)
            chosen = mapping == index
            mapped = matrices[np.ix_(representative[chosen], places, places)]
            result[chosen] = mapped * np.outer(signs, signs)
        return result
