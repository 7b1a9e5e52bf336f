"""The matrices of the voxel element, for each kind of voxel and each accuracy.

They come from the local problem in three steps:

1. The local problem is solved for all moments, with each face that has steps left open.
2. Springs tie the flow on those faces to what lies behind them. That is the slip of ``slip.py``.
3. The moments that an accuracy lacks take the values of least energy.

Only the first step is costly, and many kinds share it.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array, chunks
from . import kinds as codes
from . import slip
from .local_problem import LocalFlow, least_energy
from .moments import MEAN, Moments, all_moments
from .space import LocalSpace

_REMEMBERED_ELEMENTS = 4
_REMEMBERED_FLOWS = 256  # Each takes 200 kB in 3D.
_REMEMBERED_BYTES = 2**25  # For each table of matrices.

# Beside a microporous voxel with the drag σ, a corner is held with the stiffness σ/_CORNER_DRAG.
_CORNER_DRAG = 100.0
_MOST_PENALTY_DRAG = 1e9  # A penalty from a larger drag holds no better, and costs digits.
# The accuracy "draft" lacks the slopes of the normal component. In a microporous voxel they get
# the penalty σ²/_LEAK_DRAG, but at most _MOST_LEAK·σ.
_LEAK_DRAG = 10.0
_MOST_LEAK = 100.0
_CORNER_LEAK = 0.2  # Likewise beside a true corner, where it keeps staggered pillars within 3 %.
# A microporous wall with this √σ has half the slip of a solid one. And in a voxel with this drag,
# the springs on the slopes are half as soft as in a fluid. Both are fitted to discs and to noise.
_HALF_SLIP = 2.0
_HALF_LOOSE = 0.5


class _Reduction(NamedTuple):
    """Some kinds at one accuracy, with n moments out of all N.

    Attributes:
        flows: For each kind, the local problem with its steps left open.
        to_all: From the n moments to those which that problem is given, (kinds, N, n).
        energies: The matrices S, (kinds, n, n).
    """

    flows: list[LocalFlow]
    to_all: Array
    energies: Array


@lru_cache(_REMEMBERED_ELEMENTS)
def voxel_element(
    spacing: tuple[float, ...], drags: tuple[float, ...], is_smooth: bool
) -> "VoxelElement":
    """The element, with all the matrices that this process has computed for it so far."""
    return VoxelElement(np.array(spacing), np.array(drags), is_smooth)


class VoxelElement:
    """The element for voxels with the edges ``spacing``, and phases with the given ``drags``.

    ``is_smooth`` says whether the voxels stand for a smooth surface.
    """

    def __init__(self, spacing: Array, drags: Array, is_smooth: bool) -> None:
        self.spacing = spacing
        self.drags = drags
        self.is_smooth = is_smooth
        self.dim = len(spacing)
        self.volume = float(spacing.prod())
        self.areas = np.repeat(self.volume / spacing, 2)
        self._all = all_moments(self.dim)
        self._symmetries = codes.symmetries(spacing)
        # A grade of tightness acts on its neighbours with the largest of its drags.
        self._drag_of_grade = np.zeros(codes.SOLID)
        np.maximum.at(self._drag_of_grade, codes.tightness(drags), drags)
        # The caches are this element's own, so that they go when it does.
        self.space = cache(self._space)
        self._local_flow = lru_cache(_REMEMBERED_FLOWS)(self._solved)
        self._tables: dict[tuple[bool, str], dict[bytes, dict[str, Array]]] = {}

    def _space(self, phase: int) -> LocalSpace:
        return LocalSpace(self.spacing, float(self.drags[phase]))

    def ties_slopes(self, moments: Moments) -> bool:
        """Whether the normal component has equal slopes on opposite faces, away from any step."""
        return self.is_smooth and moments.accuracy == "draft"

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
        """For each code of some kinds, the drag of a tighter microporous neighbour, or 0."""
        grades = codes.without_shapes(kinds, self.dim)
        microporous = (grades > codes.FREE) & (grades < codes.SOLID)
        microporous[..., 0] = False
        return microporous * self._drag_of_grade[np.where(microporous, grades, 0)]

    def energies(self, kinds: Array, moments: Moments) -> Array:
        """The matrices S of the energy mᵀ S m in a voxel with the moments m, (kinds, n, n)."""
        return self._matrices(kinds, moments, "energy")

    def masses(self, kinds: Array, moments: Moments) -> Array:
        """For each kind of voxel, the matrix of ∫|u|² over a voxel."""
        return self._matrices(kinds, moments, "mass")

    def shears(self, kinds: Array, moments: Moments) -> Array:
        """For each kind of voxel, the matrix of ∫|∂u/∂n|² over the solid's surface beside a voxel.

        If that surface recedes by δ, the flow of a given force dissipates δ times this more.
        """
        return self._matrices(kinds, moments, "shear")

    def extension(self, kind: Array, moments: Moments) -> Array:
        """From a voxel's moments to the coefficients in its :class:`LocalSpace`, (d, 5^d, n)."""
        reduction = self._reduced(kind[None], moments)
        return reduction.flows[0].extension @ reduction.to_all[0]

    def _matrices(self, kinds: Array, moments: Moments, form: str) -> Array:
        """A matrix for each kind. Of symmetric kinds only one is computed, and only once."""
        chosen, representative, mapping = codes.representatives(kinds, self._symmetries)
        table = self._tables.setdefault((form == "mass", moments.accuracy), {})
        if 16 * moments.per_voxel**2 * len(table) > _REMEMBERED_BYTES:
            table.clear()
        new = chosen[[kind.tobytes() not in table for kind in chosen]]
        for part in chunks(len(new), self._all.per_voxel**2):
            computed = self._computed(new[part], moments, form)
            table.update(zip(map(bytes, new[part]), computed, strict=True))
        matrices = np.array([table[kind.tobytes()][form] for kind in chosen])

        size = moments.per_voxel
        places, signs = _actions_on_moments(self._symmetries, moments)
        result = np.empty((len(kinds), size, size))
        for part in chunks(len(kinds), size**2):
            own = places[mapping[part]]
            first = size**2 * representative[part, None, None]
            entries = matrices.take(first + size * own[:, :, None] + own[:, None])
            result[part] = entries * signs[mapping[part], :, None] * signs[mapping[part], None]
        return result

    def _computed(self, kinds: Array, moments: Moments, form: str) -> list[dict[str, Array]]:
        """The matrices of some kinds by form. Every solve needs both the energy and the shear."""
        flows, to_all, energies = self._reduced(kinds, moments)
        if form == "mass":
            extensions = np.array([flow.extension for flow in flows]) @ to_all[:, None]
            masses = np.array([self.space(phase).mass for phase in kinds[:, 0].tolist()])
            return [{"mass": mass} for mass in (extensions.mT @ masses @ extensions).sum(axis=1)]
        shears = np.array([flow.shear for flow in flows])
        opened = np.array([flow.energy for flow in flows])
        shears += slip.shears(kinds, self.spacing, self.drags[kinds[:, 0]], opened)
        pairs = zip(energies, to_all.mT @ shears @ to_all, strict=True)
        return [{"energy": energy, "shear": shear} for energy, shear in pairs]

    def _penalties(self, kinds: Array) -> Array:
        """How stiffly a tighter microporous neighbour holds each face and edge of some kinds.

        Its boundary layer resists a velocity on the common face with the stiffness √σ. That
        neighbour sees only the moments, so this voxel is charged for the rest of the trace. As the
        neighbour closes, the trace becomes the polynomial of the moments, and they vanish.
        """
        across = np.minimum(self.drags_across(kinds), _MOST_PENALTY_DRAG)
        own = self.drags[kinds[..., :1]]
        excess = np.maximum(np.sqrt(across) - np.sqrt(own), 0)
        is_face = np.abs(codes.offsets(self.dim)).sum(axis=1) == 1
        return np.where(is_face, excess, excess**2 / _CORNER_DRAG)

    def _solved(self, key: tuple[int, ...]) -> LocalFlow:
        """The local problem of the kind ``key``, which has no steps."""
        kind = np.array(key)
        return least_energy(self.space(key[0]), kind, self._penalties(kind))

    def _reduced(self, kinds: Array, moments: Moments) -> _Reduction:
        """The three steps of this module's description, for some kinds."""
        opened = codes.with_steps_open(kinds, self.dim)
        flows = [self._local_flow(tuple(kind)) for kind in opened.tolist()]
        energies = np.array([flow.energy for flow in flows])
        penalties = codes.face_codes(self._penalties(kinds), self.dim)
        is_kept = np.arange(self._all.per_voxel) % self._all.per_face < moments.per_face

        # A face's moments m are then those behind its spring. With the compliance D, the voxel's
        # own moments are m - D S (own moments), since S times them is the force on the spring.
        through_springs = np.eye(self._all.per_voxel)
        if codes.has_steps(kinds, self.dim).any():
            compliances = self._compliances(kinds, is_kept, penalties)
            through_springs = np.linalg.inv(through_springs + compliances @ energies)
            energies = energies @ through_springs
            energies = (energies + energies.mT) / 2

        energies += self._restraints(kinds, ~is_kept, penalties)
        to_all = self._completed(kinds, moments, is_kept, energies)
        return _Reduction(flows, through_springs @ to_all, to_all.mT @ energies @ to_all)

    def _compliances(self, kinds: Array, is_kept: Array, penalties: Array) -> Array:
        """The matrices D of the springs beside the steps, (kinds, N, N).

        A microporous wall with the ``penalties`` slips the less, the less it holds the flow back.
        """
        is_solid = codes.face_codes(kinds, self.dim) == codes.SOLID
        shares = np.where(is_solid, 1, penalties / (penalties + _HALF_SLIP))
        tensors = shares[..., None, None] * slip.slip_tensors(kinds, self.spacing)
        loose = slip.loose_slopes(kinds, self.spacing) * is_kept
        loose /= 1 + self.drags[kinds[:, :1]] / _HALF_LOOSE
        return slip.of_moments(tensors, self.areas) + loose[:, None] * np.eye(len(is_kept))

    def _restraints(self, kinds: Array, is_lacking: Array, penalties: Array) -> Array:
        """Penalties on the moments that an accuracy lacks, (kinds, N, N).

        What a microporous neighbour does not see is held by its penalty on that face. And the flow
        must not take a short cut, out of a face and back in, by a slope of the normal component.
        """
        drags = self.drags[kinds[:, :1]]
        leaks = self.volume * drags * np.minimum(drags / _LEAK_DRAG, _MOST_LEAK)
        if self.is_smooth:
            leaks[codes.edge_codes(kinds, self.dim).any(axis=1)] += _CORNER_LEAK * self.volume
        diagonals = (penalties * self.areas)[:, self._all.faces] + leaks * self._all.is_normal
        return (diagonals * is_lacking)[:, None] * np.eye(len(is_lacking))

    def _completed(self, kinds: Array, moments: Moments, is_kept: Array, energies: Array) -> Array:
        """The map from the kept moments to all, (kinds, N, n).

        The lacking ones take the values of least energy among those that are allowed.
        """
        is_free = codes.free_moments(kinds, moments)
        to_all = np.eye(len(is_kept))[:, is_kept] * is_free[:, None]
        lacking = np.flatnonzero(~is_kept)
        allowed = self._allowed(kinds, moments)[:, lacking[:, None], lacking]
        rows = allowed @ energies[:, lacking]
        # What is not allowed gets an equation of its own, of the size of the others.
        forbidden = np.eye(len(lacking)) - allowed
        sizes = 1 + np.abs(energies[:, lacking, lacking])
        among_lacking = rows[:, :, lacking] @ allowed + forbidden * sizes[:, None] @ forbidden
        to_all[:, lacking] = -allowed @ np.linalg.solve(among_lacking, rows @ to_all)
        return to_all

    def _allowed(self, kinds: Array, moments: Moments) -> Array:
        """The projections onto the moments that may occur, (kinds, N, N). A solid face has none.

        If the slopes are tied, those of the normal component are equal on opposite faces. Then a
        voxel's mean velocity is the mean of its fluxes, as the loads assume, and a slit is exact.
        Beside a step they stay apart, so that the flow can cut the corner of the solid.
        """
        is_open = codes.face_codes(kinds, self.dim)[:, self._all.faces] != codes.SOLID
        allowed = is_open[:, None] * np.eye(self._all.per_voxel)
        if self.ties_slopes(moments):
            is_tied = ~codes.has_steps(kinds, self.dim)
            means = _means_of_opposites(self.dim)
            is_pair_open = ~is_open[is_tied] @ means == 0
            allowed[is_tied] = is_pair_open[:, None] * means
        return allowed


@cache
def _actions_on_moments(maps: tuple[codes.Symmetry, ...], moments: Moments) -> tuple[Array, Array]:
    """The places and the signs of ``Symmetry.of_moments`` for each map, (maps, n)."""
    places, signs = zip(*(symmetry.of_moments(moments) for symmetry in maps), strict=True)
    return np.array(places), np.array(signs, dtype=float)


@cache
def _means_of_opposites(dim: int) -> Array:
    """The map that averages the normal component's slopes over opposite faces, (N, N)."""
    moments = all_moments(dim)
    faces, _, slopes = np.array(moments.of_voxel).T
    is_averaged = moments.is_normal & (slopes != MEAN)
    is_pair = (faces[:, None] // 2 == faces // 2) & (slopes[:, None] == slopes) & is_averaged
    return np.where(is_averaged[:, None], is_pair / 2, np.eye(len(faces)))
