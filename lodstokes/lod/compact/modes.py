"""The modes of a cell's faces. Nothing here communicates.

On an inner face they are the principal directions of the patch's flows, in the norm of the face's
own energy: that of a flow which is at rest on all other faces of the layer of blocks on either side
(Smetana and Patera, 2016; Hou and Liu, 2016). Every flux between two parts of these layers is kept
too, so that the divergence can be exact.

A face on the domain's boundary needs no patch. Where its velocity is free, only its fluxes, its
tests and the work of the data's pressures are kept, and the rest is eliminated exactly. Where it is
given, its modes span the data's velocities.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dtrmm, dtrsm

from ...linalg.dense import cholesky, column_space, eigenpairs, orthonormal, principal_directions
from ...linalg.fronts import Plan
from ...support.arrays import Array, match_rows, ranges
from .blocks import DATA, DIAGONAL, IS_GIVEN, Block, Modes, stacked
from .boxes import Box, FaceLayout, face_layout, layout
from .dissection import dissected
from .medium import Medium, Position
from .patch_system import PatchSystem
from .patches import Samples, Sampling

_STARVED = 0.8  # A face that takes a larger share of the tractions' flows needs more of them.
_WORTH_ORDERING = 2500  # The unknowns of a patch.
_ROUGH_PER_TRACTION = 0.5
_DEPENDENT = 1e-9  # The singular value below which a unit functional adds nothing to others.
KEEP_ALL = 1e-8  # Below this threshold, rounding would decide. So no mode is dropped.


@dataclass(frozen=True, eq=False)
class Face:
    """A cell's face between its layers of blocks, while all their other faces are at rest.

    Attributes:
        energy: The matrix on the face's unknowns.
        flux_rows: A row for each pair of the layers' parts that meet, which gives their flux.
        block_rows: The same for each pair of blocks.
        notes: The notes on the unknowns up to their data, with the mean diagonal of both sides.
        pieces: For each block, its unknowns on the face.
    """

    energy: Array
    flux_rows: Array
    block_rows: Array
    notes: Array
    pieces: list[tuple[Block, slice]]


def _flux_rows(fluxes: Array, labels: Array) -> Array:
    """A row for each distinct label among the unknowns with a flux, which sums their fluxes."""
    present = np.array(sorted(set(labels[fluxes != 0].tolist())), dtype=np.int64)
    return (labels == present[:, None]) * fluxes


def face_between(shape: FaceLayout, places: Sequence[Block | None], joined: bool) -> Face:
    """The face of the blocks ``places`` in a layout.

    Unless the layers are ``joined``, the faces within them are at rest too. Each block then has
    parts of its own, and there are no ``block_rows``.
    """
    box = Box(shape.layers, places)
    starts, (kept, size) = box.starts(shape.on_face, shape.within_layers & joined)
    plan, energy = Plan(box.leaves(box.unknowns(starts), size, kept)), np.empty((kept, kept))
    plan.factorize(box.matrices(), energy)

    # A flux along the axis leaves a part of the lower layer, and enters one of the upper layer.
    outflow = np.vstack([np.zeros(kept), plan.outflow])
    fluxes = np.maximum(outflow.max(axis=0), -outflow.min(axis=0))
    pairs = outflow.argmax(axis=0) * len(outflow) + outflow.argmin(axis=0)
    sides = [side for side, block in zip(shape.sides, places, strict=True) if block is not None]
    pieces = [(block, block.side(side)) for block, side in zip(box.blocks, sides, strict=True)]
    notes = np.concatenate([block.notes[rows, :DATA] for block, rows in pieces])
    if len(notes) > kept:
        notes[:kept, DIAGONAL] = (notes[:kept, DIAGONAL] + notes[kept:, DIAGONAL]) / 2
    block_rows = np.zeros((0, kept))
    if joined:
        counts = box.sizes[shape.on_face]
        block_rows = _flux_rows(fluxes, np.arange(len(counts)).repeat(counts))
    return Face(energy, _flux_rows(fluxes, pairs), block_rows, notes[:kept], pieces)


class _InnerFace:
    """A face between two layers. With its energy L Lᵀ, the coordinates Lᵀu have the usual norm."""

    def __init__(self, face: Face) -> None:
        self._diagonal, self._flux_rows = face.notes[:, DIAGONAL], face.flux_rows
        self.spare = len(self._diagonal) - len(self._flux_rows)  # The dimensions without flux.
        self._factor = cholesky(face.energy)
        self._with_flux, self._forced = (
            orthonormal(dtrsm(1.0, self._factor, rows.T, lower=True)) if len(rows) else rows.T
            for rows in (face.flux_rows, face.block_rows)
        )

    def principal(self, traces: Array, threshold: float) -> Array:
        """The directions without flux in which some traces exceed a threshold, as columns."""
        samples = dtrmm(1.0, self._factor, traces.T, side=True, lower=True).T
        if self._forced.size:
            samples = np.hstack([samples, max(1.0, 4 * threshold) * self._forced])
        samples -= self._with_flux @ (self._with_flux.T @ samples)
        return principal_directions(samples, threshold)[:, : self.spare]

    def modes(self, directions: Array | None) -> Modes:
        """The flux modes of least energy, and the :meth:`principal` directions, or else all."""
        rows, root = self._flux_rows, np.sqrt(self._diagonal)[:, None]
        if directions is None:
            directions = (
                scipy.linalg.null_space(self._with_flux.T) if len(rows) else np.eye(len(root))
            )
        vectors = np.hstack([self._with_flux, directions])
        if vectors.size:
            vectors = dtrsm(1.0, self._factor, vectors, lower=True, trans_a=True)
        carrying, free = vectors[:, : len(rows)], vectors[:, len(rows) :]
        carrying = root * np.linalg.solve((rows @ carrying).T, carrying.T).T

        # The next level's tractions and springs must mean the same as this one's. So the modes are
        # made orthogonal in the fine diagonal, and then orthonormal, which parts stiff from soft.
        free = orthonormal(root * free)
        carrying = (carrying - free @ (free.T @ carrying)) / root
        free = free / root
        free = free @ eigenpairs(free.T @ free)[1]
        vectors = np.hstack([carrying, free / np.sqrt(np.vecdot(free.T, free.T))])
        return _with_exact_fluxes(vectors, rows, self._diagonal, vectors.shape[1])


def _with_exact_fluxes(vectors: Array, rows: Array, diagonal: Array, kept: int) -> Modes:
    """The modes, less what rounding has added to their fluxes. The rows' supports are disjoint."""
    excess = rows @ vectors - np.eye(len(rows), vectors.shape[1])
    softest = rows / diagonal
    vectors -= (softest.T / np.vecdot(rows, softest)) @ excess
    notes = np.zeros((kept, DATA + 1))
    notes[:, DIAGONAL] = diagonal @ np.square(vectors[:, :kept])
    return Modes.of(vectors, notes)


def boundary_modes(inside: Face) -> Modes:
    """The modes of a face on the domain's boundary. Those of given velocities are the first."""
    is_given, diagonal = inside.notes[:, IS_GIVEN] > 0, inside.notes[:, DIAGONAL]
    data = stacked([block.data[rows] for block, rows in inside.pieces])
    data = data if data[:, 1:].any() else data[:, :1]
    given = column_space(data * is_given[:, None]) * is_given[:, None]
    notes = np.column_stack([diagonal @ np.square(given), np.ones(given.shape[1]), given.T @ data])
    if is_given.all():
        return Modes.of(given, notes)
    free, tests = ~is_given, np.concatenate([block.tests[rows] for block, rows in inside.pieces])
    rows = inside.flux_rows[:, free]
    others = _open_modes(rows[rows.any(axis=1)], np.hstack([data, tests])[free].T, diagonal[free])
    vectors = np.zeros((len(data), others.vectors.shape[1]))
    vectors[free] = others.vectors
    free_notes = np.hstack([others.notes[:, :DATA], vectors[:, : others.kept].T @ data])
    return Modes.of(np.hstack([given, vectors]), np.vstack([notes, free_notes]))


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


@cache
def _face_in_patch(shape: PatchShape, side: int) -> tuple[FaceLayout, list[int], Array]:
    """The layers at a side of a patch's cell; their blocks in the patch; and its faces between."""
    whole = layout(shape.lower, shape.upper)
    around = face_layout((1,) * len(shape.lower), shape.cell_upper, side, both=True)
    members = match_rows(whole.corners, around.layers.corners)
    lower = members[: len(members) // 2]
    return around, members.tolist(), whole.faces[lower, around.sides[0]]


def patch_modes(
    medium: Medium,
    shape: PatchShape,
    places: Sequence[Block | None],
    sides: Sequence[int],
    sampling: Sampling,
    groups: Array,
) -> list[Modes]:
    """The modes on some sides of a patch's cell.

    ``places`` are the blocks of its layout, and ``groups`` is as for ``patch_data``.
    """
    whole, faces, faces_of_box = layout(shape.lower, shape.upper), [], []
    for side in sides:
        around, members, on_face = _face_in_patch(shape, side)
        blocks = [places[index] for index in members]
        faces.append(_InnerFace(face_between(around, blocks, medium.joins_layers)))
        faces_of_box.append(on_face)
    if sampling.threshold < KEEP_ALL:
        return [face.modes(None) for face in faces]

    box = Box(whole, places)
    if box.sizes.sum() > _WORTH_ORDERING and box.sizes.min() < box.sizes.max() / 2:
        cheapest, order = dissected(shape.lower, shape.upper, box.sizes)
        box = Box(cheapest, [places[index] for index in order])
    system = PatchSystem(box, np.array(shape.is_free), sampling.may_be_single, groups)
    patch = Samples(medium, box, system)
    unknowns = [ranges(patch.system.starts[chosen], box.sizes[chosen]) for chosen in faces_of_box]
    count = min(sampling.tractions, 8 + max(face.spare for face in faces))
    while True:
        patch.draw(
            count, int(_ROUGH_PER_TRACTION * sampling.roughness * count), sampling.pressure_share
        )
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
