"""The multiscale basis Φ, stored as the traces of its functions, face by face."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array, Sparse, offsets_of, ranges
from ..support.memory import zeros
from ..support.parallel import exchange, together
from .patches import Patches


@dataclass(frozen=True, eq=False)
class Piece:
    """A patch's contribution to the basis: ``values`` has the shape (faces, columns, trace)."""

    faces: Array
    columns: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Basis:
    """For each of some faces, the columns that do not vanish on it and their traces.

    The entries of face i are ``starts[i]:starts[i + 1]`` of ``columns``, which ascend, and of
    ``values`` (entries, trace). There are ``size`` columns in all.
    """

    starts: Array
    columns: Array
    values: Array
    size: int

    def entries(self, face: int) -> slice:
        """The entries of one face."""
        return slice(self.starts[face], self.starts[face + 1])

    def expand(self, coefficients: Array) -> Array:
        """Φc, as (faces, trace)."""
        count = len(self.columns)
        weights = (coefficients[self.columns], np.arange(count), self.starts)
        return Sparse(weights, shape=(len(self.starts) - 1, count)) @ self.values

    def project(self, trace: Array) -> Array:
        """These faces' share of Φᵀg."""
        products = np.empty(len(self.columns))
        for face, values in enumerate(trace):
            entries = self.entries(face)
            products[entries] = self.values[entries] @ values
        return np.bincount(self.columns, products, self.size)

    def on_faces(self, faces: Array) -> "Basis":
        """A copy of the part on some faces."""
        counts = np.diff(self.starts)[faces]
        entries = ranges(self.starts[faces], counts)
        return Basis(offsets_of(counts), self.columns[entries], self.values[entries], self.size)

    def replaced(self, renumber: Array, other: "Basis") -> "Basis":
        """``other``, joined by our columns under the numbers ``renumber``, where not -1."""
        faces = np.arange(len(self.starts) - 1)
        columns = renumber[self.columns]
        kept = np.flatnonzero(columns >= 0)
        keys = (other.size * np.repeat(faces, np.diff(self.starts)) + columns)[kept]
        added = other.size * np.repeat(faces, np.diff(other.starts)) + other.columns
        places = np.searchsorted(keys, added)
        keys, source = np.insert(keys, places, added), np.insert(kept, places, 0)
        values = zeros(len(source), self.values.shape[1])
        if len(kept):
            self.values.take(source, axis=0, out=values, mode="clip")
        values[places + np.arange(len(places))] = other.values
        starts = np.searchsorted(keys, other.size * np.arange(len(self.starts)))
        return Basis(starts, (keys % other.size).astype(np.int32), values, other.size)


class LocalBasis:
    """The basis on the faces of the owned cells, of which other ranks own a few. Collective."""

    def __init__(self, grid: TwoScaleMesh, basis: Basis) -> None:
        faces = np.unique(grid.mesh.cell_faces[grid.cells])
        ghosts = faces[faces < grid.faces.start]  # A face belongs to its cell of lowest number.
        parts = grid.face_halo(ghosts).ask(basis.on_faces)
        rows = [(part, i) for part in [*parts, basis] for i in range(len(part.starts) - 1)]
        self.columns = [part.columns[part.entries(i)] for part, i in rows]
        self.values = [part.values[part.entries(i)] for part, i in rows]

    def support(self, faces: Sequence[int] | Array) -> Array:
        """The columns that do not vanish on all of some local faces."""
        return np.unique(np.concatenate([self.columns[face] for face in faces]))

    def dense(self, faces: Sequence[int] | Array, columns: Array) -> Array:
        """Some columns, which include the support, as (columns, faces, trace)."""
        result = np.zeros((len(columns), len(faces), self.values[0].shape[1]))
        order = np.argsort(columns)
        for place, face in enumerate(faces):
            rows = order[np.searchsorted(columns, self.columns[face], sorter=order)]
            result[rows, place] = self.values[face]
        return result


def collect(grid: TwoScaleMesh, width: int, patches: Patches, pieces: Iterable[Piece]) -> Basis:
    """Sum the pieces of all ranks into the basis on the owned faces. Collective."""
    columns, size, owned = patches.columns, patches.weights.shape[1], patches.owned(grid)

    def keys(pattern: Sparse, first: int) -> Array:
        pairs = Sparse(pattern).sorted_indices().tocoo()
        return size * (first + pairs.row.astype(np.int64)) + pairs.col

    # Our own faces get entries for all ranks' patches; other faces for our patches only.
    ours, inside = patches.faces[owned].T.tocsr(), patches.faces.T.tocsr()
    parts = [
        keys(
            inside[start:stop] @ columns
            if rank == grid.comm.rank
            else ours[start:stop] @ columns[owned],
            start,
        )
        for rank, (start, stop) in enumerate(
            zip(grid.face_offsets, grid.face_offsets[1:], strict=False)
        )
    ]
    with together(grid.comm):
        sums = [zeros(len(part), width) for part in parts]
        for piece in pieces:
            cuts = np.searchsorted(piece.faces, grid.face_offsets)
            for rank in np.flatnonzero(np.diff(cuts)):
                here = slice(cuts[rank], cuts[rank + 1])
                wanted = size * piece.faces[here, None].astype(np.int64) + piece.columns
                sums[rank][np.searchsorted(parts[rank], wanted)] += piece.values[here]

    own_keys, values = parts[grid.comm.rank], sums[grid.comm.rank]
    for their_keys, theirs in exchange(grid.comm, list(zip(parts, sums, strict=True))):
        if theirs is not values:
            values[np.searchsorted(own_keys, their_keys)] += theirs
    starts = np.searchsorted(own_keys, size * np.arange(grid.faces.start, grid.faces.stop + 1))
    return Basis(starts, (own_keys % size).astype(np.int32), values, size)
