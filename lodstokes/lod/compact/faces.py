"""A face of a cell, the norm on it, and its modes for some sample flows. Nothing here communicates.

On an inner face the modes are the principal directions of the flows' traces (Smetana and Patera,
2016; Hou and Liu, 2016). The norm is the face's own energy: that of a flow which is at rest on all
other faces of the layer of blocks on either side. Every flux between two parts of these layers is
kept too, so that the divergence can be exact. Its mode is the one of least energy, which suits a
tight throat even if no sample flow passes there. With the diagonal as the norm it would not.

A face on the domain's boundary needs no flows. Where its velocity is free, only its fluxes, its
tests and the work of the data's pressures are kept, and the rest is eliminated exactly. Where it is
given, its modes span the data's velocities.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dtrmm, dtrsm

from ...linalg.dense import cholesky, column_space, eigenpairs, orthonormal, principal_directions
from ...linalg.fronts import Plan
from ...support.arrays import Array
from .blocks import DATA, DIAGONAL, IS_GIVEN, OUTFLOW, PART, Block, Modes, stacked
from .boxes import Box, FaceLayout

_DEPENDENT = 1e-9  # The singular value below which a unit functional adds nothing to others.
_MOST_PARTS = 2**20  # Of a block.


@dataclass(frozen=True, eq=False)
class Face:
    """A cell's face between its layers of blocks, while all their other faces are at rest.

    Attributes:
        energies: The blocks on the diagonal of the matrix on the face's unknowns. It has no others.
        flux_rows: A row for each pair of the layers' parts that meet, which gives their flux.
        block_rows: The same for each pair of blocks.
        notes: The notes on the unknowns up to their data, with the mean diagonal of both sides.
        pieces: For each block, its unknowns on the face.
    """

    energies: list[Array]
    flux_rows: Array
    block_rows: Array
    notes: Array
    pieces: list[tuple[Block, slice]]


def _flux_rows(fluxes: Array, labels: Array) -> Array:
    """A row for each distinct label among the unknowns with a flux, which sums their fluxes."""
    present = np.array(sorted(set(labels[fluxes != 0].tolist())), dtype=np.int64)
    return (labels == present[:, None]) * fluxes


def face_between(shape: FaceLayout, places: Sequence[Block | None]) -> Face:
    """The face of the blocks ``places`` in a layout. The flow may pass within each layer."""
    box = Box(shape.layers, places)
    starts, (kept, size) = box.starts(shape.on_face, shape.within_layers)
    plan = Plan(box.leaves(box.unknowns(starts), size, kept))
    energy = np.empty((kept, kept))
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
    counts = box.sizes[shape.on_face]
    block_rows = _flux_rows(fluxes, np.arange(len(counts)).repeat(counts))
    return Face([energy], _flux_rows(fluxes, pairs), block_rows, notes[:kept], pieces)


def face_between_blocks(shape: FaceLayout, places: Sequence[Block | None]) -> Face:
    """The same if the faces within the layers are at rest too, which takes no elimination.

    Each block then has parts of its own, and there are no ``block_rows``.
    """
    pieces = [(b, b.side(side)) for b, side in zip(places, shape.sides, strict=True) if b]
    pieces = [(block, rows) for block, rows in pieces if rows.stop > rows.start]
    half = len(pieces) // 2
    of_blocks = [block.matrix[rows, rows] for block, rows in pieces]
    energies = [
        np.add(below, above, dtype=float)
        for below, above in zip(of_blocks[:half], of_blocks[half:], strict=True)
    ]
    both = np.concatenate([block.summary[:, rows] for block, rows in pieces], axis=1)
    size = both.shape[1] // 2
    lower = both[:, :size]
    upper = both[:, size:]
    piece = np.arange(half).repeat([len(energy) for energy in energies])
    pairs = (piece * _MOST_PARTS + lower[PART]) * _MOST_PARTS + upper[PART]
    outflow_below = lower[OUTFLOW]
    inflow_above = -upper[OUTFLOW]
    flux_rows = _flux_rows(np.maximum(outflow_below, inflow_above), pairs)
    notes = np.zeros((size, DATA))
    notes[:, DIAGONAL] = (lower[DIAGONAL] + upper[DIAGONAL]) / 2
    return Face(energies, flux_rows, flux_rows[:0], notes, pieces)


class InnerFace:
    """A face between two layers. With its energy L Lᵀ, the coordinates Lᵀu have the usual norm.

    Attributes:
        spare: The number of dimensions without flux.
    """

    def __init__(self, face: Face) -> None:
        self._diagonal = face.notes[:, DIAGONAL]
        self._flux_rows = face.flux_rows
        self.spare = len(self._diagonal) - len(self._flux_rows)
        self._factors = [cholesky(energy) for energy in face.energies]
        self._with_flux, self._forced = (
            orthonormal(self._apply(dtrsm, rows.T, transposed=False)) if len(rows) else rows.T
            for rows in (face.flux_rows, face.block_rows)
        )

    def _apply(self, routine: Callable[..., Array], columns: Array, transposed: bool) -> Array:
        """Multiply by L or by Lᵀ with ``dtrmm``, or solve with ``dtrsm``."""
        rows = np.array(columns.T, dtype=float, order="F")
        start = 0
        for factor in self._factors if rows.size else ():
            own = rows[:, start : start + len(factor)]
            routine(
                1.0, factor, own, side=True, lower=True, trans_a=not transposed, overwrite_b=True
            )
            start += len(factor)
        return rows.T

    def principal(self, traces: Array, threshold: float) -> Array:
        """The directions without flux in which some traces exceed a threshold, as columns."""
        samples = self._apply(dtrmm, traces, transposed=True)
        if self._forced.size:
            samples = np.hstack([samples, max(1.0, 4 * threshold) * self._forced])
        samples -= self._with_flux @ (self._with_flux.T @ samples)
        return principal_directions(samples, threshold)[:, : self.spare]

    def modes(self, directions: Array | None) -> Modes:
        """The flux modes of least energy, and the :meth:`principal` directions, or else all."""
        rows = self._flux_rows
        root = np.sqrt(self._diagonal)[:, None]
        if directions is None:
            directions = (
                scipy.linalg.null_space(self._with_flux.T) if len(rows) else np.eye(len(root))
            )
        vectors = np.concatenate([self._with_flux, directions], axis=1)
        vectors = self._apply(dtrsm, vectors, transposed=True)
        carrying = vectors[:, : len(rows)]
        free = vectors[:, len(rows) :]
        carrying = root * np.linalg.solve((rows @ carrying).T, carrying.T).T

        # The next level's tractions and springs must mean the same as this one's. So the modes are
        # made orthogonal in the fine diagonal, and then orthonormal, which parts stiff from soft.
        free = orthonormal(root * free)
        carrying = (carrying - free @ (free.T @ carrying)) / root
        free = free / root
        free = free @ eigenpairs(free.T @ free)[1]
        vectors = np.concatenate([carrying, free / np.sqrt(np.vecdot(free.T, free.T))], axis=1)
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
    is_given = inside.notes[:, IS_GIVEN] > 0
    diagonal = inside.notes[:, DIAGONAL]
    data = stacked([block.data[rows] for block, rows in inside.pieces])
    data = data if data[:, 1:].any() else data[:, :1]
    given = column_space(data * is_given[:, None]) * is_given[:, None]
    notes = np.column_stack([diagonal @ np.square(given), np.ones(given.shape[1]), given.T @ data])
    if is_given.all():
        return Modes.of(given, notes)
    free = ~is_given
    tests = np.concatenate([block.tests[rows] for block, rows in inside.pieces])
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
