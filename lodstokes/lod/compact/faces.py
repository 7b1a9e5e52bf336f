"""The modes of a face between two supercells, from the snapshots. Nothing here communicates.

The modes are the principal directions of the snapshots' *traces*, their velocities on the face
(Smetana and Patera, 2016; Hou and Liu, 2016). That needs a norm for traces, and the right one is
the energy that it costs to get a trace wrong. So the norm of a trace is the least energy of a flow
that has it, within the one *layer* of blocks on either side of the face. That flow is at rest on
the layers' other faces, and has a constant divergence in each of their parts.

Whatever the snapshots show, a face also keeps every flux from a part of one layer to a part of the
other. Only so can the coarse flow meet the constraints on the divergence exactly. The mode of such
a flux is the trace of least norm that carries it. That suits a narrow throat, even if no snapshot
passes there.

The flux through each single block of a layer is kept too. A pressure that differs from block to
block then finds the flow that it needs, whichever flows the snapshots happened to show.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dtrmm, dtrsm

from ...linalg.dense import cholesky, eigenpairs, orthonormal, principal_directions
from ...linalg.fronts import Plan
from ...support.arrays import Array
from .blocks import DATA, DIAGONAL, Block, Modes
from .numbering import BlockBox, FaceLayout

_MOST_PARTS = 2**20  # No block has as many parts.


@dataclass(frozen=True, eq=False)
class Face:
    """A supercell's face, as the blocks beside it see it. It has n unknowns.

    Attributes:
        energies: The matrix of the squared norm, (n, n), as the list of its diagonal blocks.
        flux_rows: For each pair of parts that meet there, the row that gives their flux, (pairs,
            n).
        block_rows: The rows that give the flux through each block's share of the face.
        diagonal: ``Block.diagonal`` on the face, as the mean of both sides, (n,).
        pieces: Each block at the face, with the range of its unknowns there.
    """

    energies: list[Array]
    flux_rows: Array
    block_rows: Array
    diagonal: Array
    pieces: list[tuple[Block, slice]]


def face_between_layers(shape: FaceLayout, places: Sequence[Block | None]) -> Face:
    """The face whose norm lets the flow pass between the blocks of each layer.

    ``places`` has the block at each position of the layout, or ``None`` if that is solid. On the
    domain's boundary there is only one layer.
    """
    box = BlockBox(shape.layers, places)
    starts, (on_face, size) = box.starts(shape.on_face, shape.within_layers)
    plan = Plan(box.leaves(box.unknowns(starts), size, kept=on_face))
    energy = np.empty((on_face, on_face))
    plan.factorize(box.matrices(), energy)

    # A flux along the axis leaves a part of the lower layer, and enters one of the upper layer. A
    # first row of zeros stands for the outside of the domain.
    outflow = np.vstack([np.zeros(on_face), plan.outflow])
    fluxes = np.maximum(outflow.max(axis=0), -outflow.min(axis=0))
    pairs_of_parts = outflow.argmax(axis=0) * len(outflow) + outflow.argmin(axis=0)
    counts = box.sizes[shape.on_face]
    blocks = np.arange(len(counts)).repeat(counts)

    pieces = _pieces(shape, places)
    diagonal = np.concatenate([block.diagonal[rows] for block, rows in pieces])
    diagonal = diagonal.reshape(-1, on_face).mean(axis=0)
    flux_rows = _flux_rows(fluxes, pairs_of_parts)
    return Face([energy], flux_rows, _flux_rows(fluxes, blocks), diagonal, pieces)


def face_between_blocks(shape: FaceLayout, places: Sequence[Block | None]) -> Face:
    """The face whose norm holds the flow at rest between the blocks of each layer too.

    That norm needs no elimination: it is the sum of the two blocks' matrices on each of their
    shared faces. The parts are those of single blocks, so ``block_rows`` would add nothing.
    """
    pieces = _pieces(shape, places)
    half = len(pieces) // 2
    matrices = [block.matrix[rows, rows] for block, rows in pieces]
    energies = [np.add(*pair, dtype=float) for pair in zip(matrices, matrices[half:], strict=False)]

    # Each of these has a row for the lower layer, and one for the upper layer.
    diagonal = np.concatenate([block.diagonal[rows] for block, rows in pieces]).reshape(2, -1)
    fluxes = np.concatenate([block.fluxes[rows] for block, rows in pieces]).reshape(2, -1)
    parts = np.concatenate([block.parts_left[rows] for block, rows in pieces]).reshape(2, -1) + 1
    blocks = np.arange(half).repeat([len(energy) for energy in energies])
    pairs_of_parts = (blocks * _MOST_PARTS + parts[0]) * _MOST_PARTS + parts[1]
    flux_rows = _flux_rows(np.maximum(fluxes[0], -fluxes[1]), pairs_of_parts)
    return Face(energies, flux_rows, flux_rows[:0], diagonal.mean(axis=0), pieces)


def _pieces(shape: FaceLayout, places: Sequence[Block | None]) -> list[tuple[Block, slice]]:
    """The ``Face.pieces``: those of the lower layer, and then their neighbours in the upper."""
    pairs = zip(places, shape.sides, strict=True)
    return [(block, block.side(side)) for block, side in pairs if block and block.counts[side]]


def _flux_rows(fluxes: Array, labels: Array) -> Array:
    """For each label that unknowns with a flux have, the row that sums their ``fluxes``."""
    present = np.array(sorted(set(labels[fluxes != 0].tolist())), dtype=np.int64)
    return (labels == present[:, None]) * fluxes


class InnerFace:
    """Chooses the modes of a face between two supercells.

    With the factorization L Lᵀ of the face's energy, a trace u has the norm |Lᵀu|. So all is done
    in the *coordinates* Lᵀu, in which norms and angles are the usual ones. The *carriers* of some
    fluxes are the traces of least norm that have them.

    Attributes:
        without_flux: The dimension of the traces that carry no flux, and so the most directions
            that the snapshots can find.
    """

    def __init__(self, face: Face) -> None:
        self._face = face
        self.without_flux = len(face.diagonal) - len(face.flux_rows)
        self._factors = [cholesky(energy) for energy in face.energies]
        self._carriers = self._least_traces(face.flux_rows)
        self._carriers_of_blocks = self._least_traces(face.block_rows)

    def _least_traces(self, rows: Array) -> Array:
        """Orthonormal coordinates that span the traces of least norm for given values of rows."""
        return orthonormal(self._apply(dtrsm, rows.T, transposed=False))

    def _apply(self, routine: Callable[..., Array], columns: Array, transposed: bool) -> Array:
        """Multiply columns by L or Lᵀ with BLAS's ``dtrmm``, or by the inverse with ``dtrsm``."""
        rows = np.array(columns.T, dtype=float, order="F")  # Each block's share is then contiguous.
        start = 0
        for factor in self._factors if rows.size else ():
            own = rows[:, start : start + len(factor)]
            routine(
                1.0, factor, own, side=True, lower=True, trans_a=not transposed, overwrite_b=True
            )
            start += len(factor)
        return rows.T

    def principal(self, traces: Array, threshold: float) -> Array:
        """The directions without flux in which some traces exceed a threshold, in coordinates.

        The traces that carry the single blocks' fluxes join them, with a weight that lies safely
        above the threshold.
        """
        samples = self._apply(dtrmm, traces, transposed=True)
        if self._carriers_of_blocks.size:
            samples = np.hstack([samples, max(1.0, 4 * threshold) * self._carriers_of_blocks])
        samples -= self._carriers @ (self._carriers.T @ samples)
        return principal_directions(samples, threshold)[:, : self.without_flux]

    def modes(self, directions: Array | None) -> Modes:
        """The modes of the fluxes, and of the :meth:`principal` directions. ``None`` keeps all."""
        rows = self._face.flux_rows
        root = np.sqrt(self._face.diagonal)[:, None]
        if directions is None:
            directions = (
                scipy.linalg.null_space(self._carriers.T) if len(rows) else np.eye(len(root))
            )
        traces = self._apply(dtrsm, np.hstack([self._carriers, directions]), transposed=True)
        carrying, fluxless = np.split(traces, [len(rows)], axis=1)
        carrying = np.linalg.solve((rows @ carrying).T, carrying.T).T  # Each has one flux of 1.

        # Only the span of the modes matters to this level. But the next level puts springs and
        # random tractions on single modes, which must mean the same as on single fine unknowns. So
        # the basis is made orthogonal both in uᵀ diag v and in the plain uᵀv. The second
        # separates the modes on stiff places from those on soft ones.
        fluxless = orthonormal(root * fluxless)
        carrying -= fluxless @ (fluxless.T @ (root * carrying)) / root
        fluxless = fluxless / root
        fluxless = fluxless @ eigenpairs(fluxless.T @ fluxless)[1]
        vectors = np.hstack([carrying, fluxless / np.sqrt(np.vecdot(fluxless.T, fluxless.T))])
        return modes_with_exact_fluxes(vectors, rows, self._face.diagonal, kept=vectors.shape[1])


def modes_with_exact_fluxes(vectors: Array, rows: Array, diagonal: Array, kept: int) -> Modes:
    """The modes of some vectors, of which the first should have one flux of 1, and the rest none.

    What rounding has added to these fluxes is taken off again, where the face is softest. No two of
    the flux ``rows`` share an unknown.
    """
    excess = rows @ vectors - np.eye(len(rows), vectors.shape[1])
    softest = rows / diagonal
    vectors -= (softest.T / np.vecdot(rows, softest)) @ excess
    notes = np.zeros((kept, DATA + 1))
    notes[:, DIAGONAL] = diagonal @ np.square(vectors[:, :kept])
    return Modes.of(vectors, notes)
