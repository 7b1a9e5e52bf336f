"""Galerkin products Σ_K Φ_Kᵀ M_K Φ_K and Φ_Kᵀ g_K, by dense products on tiles of cells."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse

from ...fine.direct.traces import TraceSystem
from ...support.arrays import Array, Sparse, offsets_of
from ...support.progress import counted
from ..basis.functions import LocalBasis

# A tile has about this many trace values. Larger ones multiply more zeros; smaller ones spend
# their time on adding results into the matrix.
_TILE_VALUES = 768
_PANEL_ROWS = 192


class _UpperTriangle:
    """Sums dense symmetric blocks into panels of consecutive rows.

    ``supports`` are the ascending indices of the blocks to come. Only the first ``rows`` rows
    are kept.
    """

    def __init__(self, supports: list[Array], rows: int, size: int) -> None:
        self._rows, self._size = rows, size
        touching: dict[int, list[Array]] = {}
        for support in supports:
            for panel, part in self.split(support):
                touching.setdefault(panel, []).append(support[part.start :])
        self._columns = {
            panel: np.flatnonzero(np.bincount(np.concatenate(parts))).astype(np.int32)
            for panel, parts in touching.items()
        }
        self._panels = {
            panel: np.zeros((_PANEL_ROWS, len(columns))) for panel, columns in self._columns.items()
        }

    def split(self, support: Array) -> Iterator[tuple[int, slice]]:
        """The panels that a block touches, and its rows in each."""
        panels, starts = np.unique(support[support < self._rows] // _PANEL_ROWS, return_index=True)
        stops = [*starts[1:], np.searchsorted(support, self._rows)]
        return ((int(p), slice(a, b)) for p, a, b in zip(panels, starts, stops, strict=False))

    def add(self, support: Array, left: Array, right: Array) -> None:
        """Add ``left @ right.T``."""
        for panel, part in self.split(support):
            target = self._panels[panel]
            columns = np.searchsorted(self._columns[panel], support[part.start :])
            places = (support[part, None] % _PANEL_ROWS * target.shape[1] + columns).ravel()
            np.add.at(target.reshape(-1), places, (left[part] @ right[part.start :].T).ravel())

    def finish(self) -> Sparse:
        """The sum, without its zeros."""
        lengths = np.zeros(self._size + _PANEL_ROWS, dtype=np.int64)
        for panel, block in self._panels.items():
            rows = _PANEL_ROWS * panel + np.arange(_PANEL_ROWS)
            near = np.searchsorted(self._columns[panel], rows[-1])
            block[:, :near] *= self._columns[panel][:near] >= rows[:, None]
            lengths[rows] = np.count_nonzero(block, axis=1)
        starts = offsets_of(lengths)
        kind = np.int32 if starts[-1] < 2**31 else np.int64
        values, columns = np.empty(starts[-1]), np.empty(starts[-1], dtype=kind)
        for panel in list(self._panels):
            block = self._panels.pop(panel)
            entries, present = slice(*starts[_PANEL_ROWS * (panel + np.arange(2))]), block != 0
            values[entries] = block[present]
            columns[entries] = np.broadcast_to(self._columns[panel], block.shape)[present]
        starts = starts[: self._size + 1].astype(kind)
        return Sparse((values, columns, starts), shape=(self._size, self._size))


def galerkin(
    system: TraceSystem, basis: LocalBasis, wanted: Array, matrices: Array, loads: Array
) -> tuple[Sparse, Sparse]:
    """This rank's share of the products that involve a ``wanted`` column. Not collective.

    For ``matrices`` (cells, trace, trace) and ``loads`` (cells, trace, k) it returns the upper
    triangle of Σ Φ_Kᵀ M_K Φ_K, and the g_Kᵀ Φ_K one below the other, (cells·k, columns).
    """
    size, count, width = len(wanted), int(wanted.sum()), loads.shape[2]
    step = max(1, _TILE_VALUES // loads.shape[1])
    # For an update, number the wanted columns first. Then their rows of the upper triangle hold
    # every entry that changes. The end undoes this.
    is_update, order = count < size, np.argsort(~wanted, kind="stable")
    new_index = np.argsort(order)
    tiles = []
    for start in range(0, len(matrices), step):
        faces, local = np.unique(system.local_faces[start : start + step], return_inverse=True)
        support = basis.support(faces)
        if wanted[support].any():
            tiles.append((start, faces, local.reshape(-1, system.grid.dim + 1), support))
    upper = _UpperTriangle([np.sort(new_index[tile[3]]) for tile in tiles], count, size)

    lengths = np.zeros((len(matrices), width), dtype=np.int64)
    most = width * sum(len(local) * wanted[support].sum() for *_, local, support in tiles)
    values, columns, end = np.empty(most), np.empty(most, dtype=np.int32), 0
    for start, faces, local, support in counted(tiles, "coarse matrix"):
        if is_update:
            support = support[np.argsort(new_index[support])]
        dense = basis.dense(faces, support)
        weighted = np.zeros(dense.shape)
        for cell, places in enumerate(local, start):
            on_cell = dense[:, places].reshape(len(support), -1)
            alive = np.flatnonzero(on_cell.any(axis=1))
            on_cell = on_cell[alive]
            product = (on_cell @ matrices[cell]).reshape(len(alive), len(places), -1)
            weighted[alive[:, None], places] += product
            chosen = wanted[support[alive]]
            lengths[cell] = chosen.sum()
            entries = slice(end, end := end + lengths[cell].sum())
            values[entries] = (on_cell @ loads[cell])[chosen].T.ravel()
            columns[entries] = np.tile(support[alive[chosen]], width)
        upper.add(
            new_index[support], *(part.reshape(len(support), -1) for part in (dense, weighted))
        )

    matrix = upper.finish()
    if is_update:
        entries = matrix.tocoo()
        pairs = np.sort([order[entries.row], order[entries.col]], axis=0).astype(np.int32)
        matrix = Sparse((entries.data, tuple(pairs)), shape=matrix.shape)
    starts = offsets_of(lengths.ravel())
    starts = starts.astype(scipy.sparse.get_index_dtype(maxval=starts[-1]))
    return matrix, Sparse((values[:end], columns[:end], starts), shape=(lengths.size, size))
