"""The modes of a cell's faces. Nothing here communicates.

On an inner face they are the principal directions of the patch's flows, in the norm of the face's
own energy: that of a flow which is at rest on all other faces of the layer of blocks on either side
(Smetana and Patera, 2016; Hou and Liu, 2016). Every flux between two parts of these layers is kept
too, so that the divergence can be exact.

A face on the domain's boundary needs no patch. Where its velocity is free, only its fluxes, its
tests and the work of a given pressure are kept, and the rest is eliminated exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...linalg.dense import inverse_cholesky
from ...linalg.fronts import Matrices, Plan
from ...support.arrays import Array, distinct, ranges
from .blocks import DATA, DIAGONAL, IS_GIVEN, TESTS, Block, Modes
from .boxes import INNER, Box, Layout, layout
from .medium import Medium, Position
from .patch_system import PatchSystem
from .patches import Samples, Sampling

_STARVED = 0.8  # A face that takes a larger share of the tractions' flows needs more of them.
_FIRST_TRACTIONS = {2: 32, 3: 80}
_ROUGH_PER_TRACTION = 0.5
_DEPENDENT = 1e-9  # The singular value below which a unit functional adds nothing to others.
KEEP_ALL = 1e-8  # Below this threshold, rounding would decide. So no mode is dropped.


@dataclass(frozen=True, eq=False)
class Layer:
    """A layer of blocks, as one of its sides sees it while the others are at rest.

    Attributes:
        energy: The matrix on the unknowns of that side.
        parts: For each unknown that carries a flux, the part of the layer that it leaves; else -1.
        blocks: The same for the blocks of the layer.
        fluxes: That flux for a unit value, along the axis.
        notes: The blocks' notes on these unknowns.
    """

    energy: Array
    parts: Array
    blocks: Array
    fluxes: Array
    notes: Array


def layer(shape: Layout, places: Sequence[Block | None], side: int) -> Layer:
    """The layer of the blocks ``places``, seen from one of its two large sides."""
    box = Box(shape, places)
    starts, (kept, size) = box.starts(box.sides == side, box.sides == INNER)
    plan = Plan(box.leaves(box.unknowns(starts), [b.outflow for b in box.blocks], size, kept))
    energy = np.empty((kept, kept))
    plan.factorize(Matrices.of([block.matrix for block in box.blocks]), energy)
    fluxes = plan.outflow.sum(axis=0) * (1 if side % 2 else -1)
    parts = np.abs(plan.outflow).argmax(axis=0) if len(plan.outflow) else 0
    blocks = np.repeat(np.arange(len(box.blocks)), box.counts[:, side])
    notes = np.concatenate([block.notes[block.side(side)] for block in box.blocks])
    return Layer(
        energy, np.where(fluxes != 0, parts, -1), np.where(fluxes != 0, blocks, -1), fluxes, notes
    )


def _flux_rows(fluxes: Array, *labels: Array) -> Array:
    """A row for each distinct combination of labels, which sums the fluxes that have it."""
    carrying = np.flatnonzero(fluxes)
    first, group = distinct(label[carrying] for label in labels)
    rows = np.zeros((len(first), len(fluxes)))
    rows[group, carrying] = fluxes[carrying]
    return rows


class _InnerFace:
    """The face between two layers."""

    def __init__(self, lower: Layer, upper: Layer, keeps_block_fluxes: bool) -> None:
        self._diagonal = (lower.notes[:, DIAGONAL] + upper.notes[:, DIAGONAL]) / 2
        self._flux_rows = _flux_rows(lower.fluxes, lower.parts, upper.parts)
        self.spare = len(self._diagonal) - len(self._flux_rows)  # The dimensions without flux.

        # With the energy L Lᵀ, the coordinates Lᵀu make its norm the Euclidean one.
        energy = lower.energy + upper.energy
        self._inverse = inverse_cholesky(energy[None])[0]
        self._to_euclidean = self._inverse @ energy
        self._with_flux = np.linalg.qr(self._inverse @ self._flux_rows.T)[0]
        self._forced = np.empty((len(energy), 0))
        if keeps_block_fluxes:
            self._forced = np.linalg.qr(self._inverse @ _flux_rows(lower.fluxes, lower.blocks).T)[0]

    def principal(self, traces: Array, threshold: float) -> Array:
        """The directions without flux in which some traces exceed a threshold, as columns."""
        samples = np.hstack([self._to_euclidean @ traces, max(1.0, 4 * threshold) * self._forced])
        samples -= self._with_flux @ (self._with_flux.T @ samples)
        directions, values, _ = np.linalg.svd(samples, full_matrices=False)
        return directions[:, : min(np.count_nonzero(values > threshold), self.spare)]

    def modes(self, directions: Array | None) -> Modes:
        """The flux modes of least energy, and the :meth:`principal` directions, or else all."""
        rows, root = self._flux_rows, np.sqrt(self._diagonal)[:, None]
        if directions is None:
            directions = (
                scipy.linalg.null_space(self._with_flux.T) if len(rows) else np.eye(len(root))
            )
        carrying = self._inverse.T @ self._with_flux
        carrying = np.linalg.solve((rows @ carrying).T, carrying.T).T

        # The next level's tractions and springs must mean the same as this one's. So the modes are
        # made orthogonal in the fine diagonal, and then orthonormal, which parts stiff from soft.
        free = np.linalg.qr(root * (self._inverse.T @ directions))[0]
        carrying = (root * carrying - free @ (free.T @ (root * carrying))) / root
        free /= root
        free = free @ np.linalg.eigh(free.T @ free)[1]
        vectors = np.hstack([carrying, free / np.linalg.norm(free, axis=0)])
        return _with_exact_fluxes(vectors, rows, self._diagonal, vectors.shape[1])


def _with_exact_fluxes(vectors: Array, rows: Array, diagonal: Array, kept: int) -> Modes:
    """The modes, less what rounding has added to their fluxes. The rows' supports are disjoint."""
    excess = rows @ vectors - np.eye(len(rows), vectors.shape[1])
    softest = rows / diagonal
    vectors -= (softest.T / np.vecdot(rows, softest)) @ excess
    notes = np.zeros((kept, TESTS))
    notes[:, DIAGONAL] = diagonal @ np.square(vectors[:, :kept])
    return Modes.of(vectors, notes)


def boundary_modes(inside: Layer) -> Modes:
    """The modes of a face on the domain's boundary. Its given velocity, if any, is the first."""
    is_given, data = inside.notes[:, IS_GIVEN] > 0, inside.notes[:, DATA]
    given = np.where(is_given, data, 0)[:, None][:, : int(data[is_given].any())]
    notes = np.ones((given.shape[1], TESTS))
    notes[:, DIAGONAL] = inside.notes[:, DIAGONAL] @ np.square(given)
    if is_given.all():
        return Modes.of(given, notes)
    free = ~is_given
    rows = _flux_rows(inside.fluxes[free], inside.parts[free])
    others = _open_modes(rows, inside.notes[free, DATA:].T, inside.notes[free, DIAGONAL])
    vectors = np.zeros((len(data), others.vectors.shape[1]))
    vectors[free] = others.vectors
    others.notes[:, DATA] = data[free] @ others.vectors[:, : others.kept]
    return Modes.of(np.hstack([given, vectors]), np.vstack([notes, others.notes]))


def _open_modes(rows: Array, functionals: Array, diagonal: Array) -> Modes:
    """A basis whose kept vectors are all that the flux rows and some other functionals can see."""
    root = np.sqrt(diagonal)
    with_flux = rows / root
    norms = np.linalg.norm(with_flux, axis=1, keepdims=True)
    with_flux /= norms
    others = functionals[functionals.any(axis=1)] / root
    others /= np.linalg.norm(others, axis=1, keepdims=True)
    others -= others @ with_flux.T @ with_flux
    _, values, directions = np.linalg.svd(others, full_matrices=False)
    seen = directions[values > _DEPENDENT]
    unseen = np.linalg.qr(np.vstack([with_flux, seen]).T, "complete")[0][:, len(rows) + len(seen) :]
    vectors = np.hstack([(with_flux / norms).T, seen.T, unseen]) / root[:, None]
    return _with_exact_fluxes(vectors, rows, diagonal, len(rows) + len(seen))


def side_layers(lower: Position, upper: Position, side: int) -> tuple[Layout, Layout]:
    """The layers of positions below and above one side of the box from ``lower`` to ``upper``."""
    axis, end = divmod(side, 2)
    plane = upper[axis] if end else lower[axis]

    def slab(start: int) -> Layout:
        return layout(
            (*lower[:axis], start, *lower[axis + 1 :]),
            (*upper[:axis], start + 1, *upper[axis + 1 :]),
        )

    return slab(plane - 1), slab(plane)


@dataclass(frozen=True)
class PatchShape:
    """Where a patch's blocks lie. Its cell begins at the position (1, ..., 1).

    Attributes:
        lower, upper: The patch's box.
        cell_upper: The end of the cell, which is short where the lattice has an odd end.
        is_free: For each side of the patch, whether the domain goes on beyond it.
    """

    lower: Position
    upper: Position
    cell_upper: Position
    is_free: tuple[bool, ...]


def patch_modes(
    medium: Medium,
    shape: PatchShape,
    places: Sequence[Block | None],
    sides: Sequence[int],
    sampling: Sampling,
) -> list[Modes]:
    """The modes on some sides of a patch's cell. ``places`` are the blocks of its layout."""
    whole, dim = layout(shape.lower, shape.upper), len(shape.lower)
    index_of = {key: index for index, key in enumerate(whole.keys.tolist())}
    faces, faces_of_box = [], []
    for side in sides:
        seen_from = side // 2 * 2 + 1, side // 2 * 2
        layers = []
        for slab, own_side in zip(
            side_layers((1,) * dim, shape.cell_upper, side), seen_from, strict=True
        ):
            members = [index_of[key] for key in slab.keys.tolist()]
            layers.append(layer(slab, [places[index] for index in members], own_side))
        faces.append(_InnerFace(layers[0], layers[1], medium.keeps_block_fluxes))
        faces_of_box.append(whole.faces[members, own_side])
    if sampling.threshold < KEEP_ALL:
        return [face.modes(None) for face in faces]

    box = Box(whole, places)
    patch = Samples(medium, box, PatchSystem(box, np.array(shape.is_free), sampling.may_be_single))
    unknowns = [ranges(patch.system.starts[chosen], box.sizes[chosen]) for chosen in faces_of_box]
    count = min(_FIRST_TRACTIONS[dim], 8 + max(face.spare for face in faces))
    while True:
        patch.draw(count, int(_ROUGH_PER_TRACTION * sampling.roughness * count))
        combinations = patch.combinations(sampling.roughness)
        found = [
            face.principal(patch.traces(own, combinations), sampling.threshold)
            for face, own in zip(faces, unknowns, strict=True)
        ]
        sizes = [
            kept.shape[1]
            for face, kept in zip(faces, found, strict=True)
            if kept.shape[1] < face.spare
        ]
        if max(sizes, default=0) <= _STARVED * patch.tractions or patch.is_exhausted:
            return [face.modes(kept) for face, kept in zip(faces, found, strict=True)]
        count = max(patch.tractions // 2, 8)
