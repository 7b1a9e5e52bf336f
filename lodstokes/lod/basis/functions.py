"""The multiscale basis Φ, stored as the traces of its functions, face by face."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...mesh.cell_mesh import CellMesh
from ...support.arrays import Array, Sparse, offsets_of, ranges
from ...support.memory import zeros
from ...support.parallel import exchange, together
from .patches import Job, Patches


@dataclass(frozen=True, eq=False)
class Contribution:
    """What one patch adds to the basis.

    Attributes:
        faces: The faces inside the patch, ascending.
        columns: The columns of the basis that it adds to, ascending.
        values: The traces that it adds, (faces, columns, trace).
    """

    faces: Array
    columns: Array
    values: Array


def contribution_of(job: Job, weights: Sparse, traces: Array) -> Contribution:
    """What a patch adds to the basis, from the traces of a job's generators, (faces, generators,
    trace)."""
    columns, dense = _dense_weights(weights, job.generators)
    return Contribution(job.faces, columns, dense @ traces)


def _dense_weights(weights: Sparse, generators: Array) -> tuple[Array, Array]:
    """The columns of the basis that some generators enter, and the weights (columns, generators).

    This is ``weights[generators]`` without its empty columns, transposed.
    """
    starts = weights.indptr[generators]
    counts = weights.indptr[generators + 1] - starts
    entries = ranges(starts, counts)
    columns, places = np.unique(weights.indices[entries], return_inverse=True)
    dense = np.zeros((len(columns), len(generators)))
    dense[places, np.repeat(np.arange(len(generators)), counts)] = weights.data[entries]
    return columns, dense


@dataclass(frozen=True, eq=False)
class Basis:
    """For each of some faces, the columns that do not vanish on it and their traces.

    The entries of face i are ``starts[i]:starts[i + 1]`` of ``columns``, which ascend, and of
    ``values`` (entries, trace). There are ``size`` columns in all. No method communicates.
    """

    starts: Array
    columns: Array
    values: Array
    size: int

    @classmethod
    def empty(cls, faces: int, width: int) -> "Basis":
        """A basis without columns, on ``faces`` faces whose traces have the length ``width``."""
        return cls(np.zeros(faces + 1, np.int64), np.zeros(0, np.int32), np.zeros((0, width)), 0)

    def entries(self, face: int) -> slice:
        """The entries of one face."""
        return slice(self.starts[face], self.starts[face + 1])

    def expand(self, coefficients: Array) -> Array:
        """The trace Φc of a combination of the columns, (faces, width)."""
        count = len(self.columns)
        weights = (coefficients[self.columns], np.arange(count), self.starts)
        return Sparse(weights, shape=(len(self.starts) - 1, count)) @ self.values

    def project(self, trace: Array) -> Array:
        """These faces' share of Φᵀg, (columns,), for a trace load g, (faces, width)."""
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
        """The sum of ``other`` and of our columns under the new numbers ``renumber``.

        Columns that are numbered -1 are dropped. The others must keep their order, and have no
        entries in ``other``.
        """
        faces = np.arange(len(self.starts) - 1)
        columns = renumber[self.columns]
        kept = np.flatnonzero(columns >= 0)

        # An entry's key ascends with its face and then its column. Merge the two sorted lists.
        keys = (other.size * np.repeat(faces, np.diff(self.starts)) + columns)[kept]
        added = other.size * np.repeat(faces, np.diff(other.starts)) + other.columns
        places = np.searchsorted(keys, added)
        keys = np.insert(keys, places, added)

        # Our values are copied in one pass, with entry 0 standing in where the added ones go.
        source = np.insert(kept, places, 0)
        values = zeros(len(source), self.values.shape[1])
        if len(kept):
            self.values.take(source, axis=0, out=values, mode="clip")
        values[places + np.arange(len(places))] = other.values
        starts = np.searchsorted(keys, other.size * np.arange(len(self.starts)))
        return Basis(starts, (keys % max(other.size, 1)).astype(np.int32), values, other.size)


class BasisOnFaces:
    """The basis on the faces of the owned cells, of which other ranks own a few.

    Building this is collective. Faces are numbered as in ``TraceSystem.local_faces``.

    Attributes:
        columns: For each face, the columns that do not vanish on it.
        values: For each face, their traces, (columns, trace).
    """

    def __init__(self, mesh: CellMesh, basis: Basis) -> None:
        faces = np.unique(mesh.tessellation.cell_faces[mesh.cells])
        ghosts = faces[faces < mesh.faces.start]  # A face belongs to its cell of lowest number.
        parts = mesh.face_halo(ghosts).ask(basis.on_faces)
        rows = [(part, i) for part in [*parts, basis] for i in range(len(part.starts) - 1)]
        self.columns = [part.columns[part.entries(i)] for part, i in rows]
        self.values = [part.values[part.entries(i)] for part, i in rows]

    def support(self, faces: Sequence[int] | Array) -> Array:
        """The columns that are nonzero on at least one of some local faces."""
        return np.unique(np.concatenate([self.columns[face] for face in faces]))

    def dense(self, faces: Sequence[int] | Array, columns: Array) -> Array:
        """The traces (columns, faces, trace) of some columns, which must include the support."""
        result = np.zeros((len(columns), len(faces), self.values[0].shape[1]))
        order = np.argsort(columns)
        for place, face in enumerate(faces):
            rows = order[np.searchsorted(columns, self.columns[face], sorter=order)]
            result[rows, place] = self.values[face]
        return result


class _Collector:
    """Sums the patches' contributions for a range of columns, which are then numbered from 0."""

    def __init__(self, mesh: CellMesh, width: int, patches: Patches, wanted: slice) -> None:
        self._mesh = mesh
        self._wanted = wanted
        self._size = wanted.stop - wanted.start
        columns = patches.columns[:, wanted]
        owned = patches.owned(mesh)

        # Our own faces get entries for all ranks' patches; other faces for our patches only.
        ours = patches.faces[owned].T.tocsr()
        inside = patches.faces.T.tocsr()
        self._keys = []
        for rank, (start, stop) in enumerate(pairwise(mesh.face_offsets)):
            if rank == mesh.comm.rank:
                pattern = inside[start:stop] @ columns
            else:
                pattern = ours[start:stop] @ columns[owned]
            pairs = Sparse(pattern).sorted_indices().tocoo()
            self._keys.append(self._key(start + pairs.row, pairs.col))
        self._sums = [zeros(len(keys), width) for keys in self._keys]

    def _key(self, faces: Array, columns: Array | int) -> Array:
        """One ascending number for a face and a column."""
        return self._size * faces.astype(np.int64) + columns

    def add(self, contribution: Contribution) -> None:
        """Add what a contribution has in the range. Not collective."""
        chosen = slice(
            *np.searchsorted(contribution.columns, [self._wanted.start, self._wanted.stop])
        )
        columns = contribution.columns[chosen] - self._wanted.start
        if len(columns) == 0:
            return
        cuts = np.searchsorted(contribution.faces, self._mesh.face_offsets)
        for rank in np.flatnonzero(np.diff(cuts)):
            here = slice(cuts[rank], cuts[rank + 1])
            entries = np.searchsorted(
                self._keys[rank], self._key(contribution.faces[here, None], columns)
            )
            self._sums[rank][entries] += contribution.values[here, chosen]

    def finish(self) -> Basis:
        """Send the sums to the faces' owners. Collective."""
        comm = self._mesh.comm
        faces = self._mesh.faces
        keys = self._keys[comm.rank]
        values = self._sums[comm.rank]
        for their_keys, theirs in exchange(comm, list(zip(self._keys, self._sums, strict=True))):
            if theirs is not values:
                values[np.searchsorted(keys, their_keys)] += theirs
        starts = np.searchsorted(keys, self._key(np.arange(faces.start, faces.stop + 1), 0))
        return Basis(starts, (keys % max(self._size, 1)).astype(np.int32), values, self._size)


def collect(
    mesh: CellMesh, width: int, patches: Patches, contributions: Iterable[Contribution], size: int
) -> tuple[Basis, Basis]:
    """Sum the contributions of all ranks on the owned faces. Collective.

    Returns the first ``size`` columns, which are the basis, and the others, which are the load
    correctors.
    """
    with together(mesh.comm):
        basis = _Collector(mesh, width, patches, slice(0, size))
        load_correctors = _Collector(mesh, width, patches, slice(size, patches.weights.shape[1]))
        for contribution in contributions:
            basis.add(contribution)
            load_correctors.add(contribution)
    return basis.finish(), load_correctors.finish()
