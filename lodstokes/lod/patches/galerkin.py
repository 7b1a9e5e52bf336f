"""Galerkin products Σ_K Φ_Kᵀ M_K Φ_K and g_Kᵀ Φ_K. Nothing here communicates.

Φ_K is the basis on the faces of the cell K. Neighbouring cells meet nearly the same columns, so a
few consecutive cells form a *tile*, on which the basis is a dense array and the sum over the cells
is one matrix product.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ...solvers.direct.traces import TraceSystem
from ...support.arrays import Array, Sparse, offsets_of
from ...support.progress import counted
from ..basis.functions import BasisOnFaces

# A tile has about this many trace values. Larger ones multiply more zeros; smaller ones spend
# their time on adding results into the matrix.
_TILE_VALUES = 768
_PANEL_ROWS = 192


@dataclass(frozen=True, eq=False)
class _Tile:
    """A few consecutive owned cells.

    Attributes:
        first_cell: The first of them.
        faces: Their faces, in the numbering of ``BasisOnFaces``.
        cell_faces: Where each cell's faces stand among these, (cells, sides).
        support: The columns of the basis that do not vanish on the tile, the wanted ones first.
    """

    first_cell: int
    faces: Array
    cell_faces: Array
    support: Array


@dataclass(frozen=True, eq=False)
class _OnCell:
    """The basis on one cell of a tile.

    Attributes:
        cell: The cell's index among the owned ones.
        places: Where its faces stand among the tile's, (d + 1,).
        present: Where the columns that do not vanish on it stand in the tile's support.
        traces: Φ_Kᵀ for these columns, (columns, trace).
    """

    cell: int
    places: Array
    present: Array
    traces: Array


def galerkin(
    system: TraceSystem, basis: BasisOnFaces, wanted: Array, matrices: Array, loads: Array
) -> tuple[Sparse, Sparse]:
    """This rank's share of the products that involve a ``wanted`` column. Not collective.

    Args:
        system: Gives the faces of the owned cells.
        basis: Φ on these faces.
        wanted: Marks columns of the basis: all for a new space, and a few for an update.
        matrices: M_K, (cells, cell trace, cell trace).
        loads: k trace loads g_K on each cell, (cells, cell trace, k).

    Returns:
        The upper triangle of Σ Φ_Kᵀ M_K Φ_K, and the g_Kᵀ Φ_K one below the other,
        (cells·k, columns).
    """
    # With the wanted columns numbered first, their rows of the upper triangle hold all entries
    # that involve them.
    order = np.argsort(~wanted, kind="stable")
    new_number = np.argsort(order)
    tiles = list(_tiles(system, basis, wanted, new_number))
    supports = [new_number[tile.support] for tile in tiles]
    upper = _UpperTriangle(supports, rows=int(wanted.sum()), size=len(wanted))
    load_rows = _LoadRows(loads, wanted, tiles)

    # Both products are taken in one pass, since they need the same dense copy of the basis.
    for tile, support in zip(counted(tiles, "coarse matrix"), supports, strict=True):
        dense = basis.dense(tile.faces, tile.support)
        cells = list(_on_cells(tile, dense))
        upper.add(support, dense.reshape(len(dense), -1), _weighted(cells, matrices, dense.shape))
        load_rows.add(tile, cells)

    matrix = upper.finish()
    if not wanted.all():
        matrix = _renumbered_triangle(matrix, order)
    return matrix, load_rows.finish()


def _tiles(
    system: TraceSystem, basis: BasisOnFaces, wanted: Array, new_number: Array
) -> Iterator[_Tile]:
    """The tiles that meet a wanted column, with their supports in the order of ``new_number``."""
    sides = system.mesh.sides
    step = max(1, _TILE_VALUES // (sides * system.width))
    for start in range(0, system.mesh.owned_cells, step):
        faces, places = np.unique(system.local_faces[start : start + step], return_inverse=True)
        support = basis.support(faces)
        if wanted[support].any():
            support = support[np.argsort(new_number[support], kind="stable")]
            yield _Tile(start, faces, places.reshape(-1, sides), support)


def _on_cells(tile: _Tile, dense: Array) -> Iterator[_OnCell]:
    """The basis on each cell of a tile, from that on the tile, (columns, faces, trace)."""
    for cell, places in enumerate(tile.cell_faces, tile.first_cell):
        traces = dense[:, places].reshape(len(dense), -1)
        present = np.flatnonzero(traces.any(axis=1))
        yield _OnCell(cell, places, present, traces[present])


def _weighted(cells: list[_OnCell], matrices: Array, shape: tuple[int, ...]) -> Array:
    """Σ Φ_Kᵀ M_K over the cells of a tile, on which the basis has the given ``shape``.

    The result has a row for each column of the basis, (columns, faces·trace).
    """
    result = np.zeros(shape)
    for each in cells:
        product = each.traces @ matrices[each.cell]
        by_face = product.reshape(len(each.present), len(each.places), -1)
        for side, place in enumerate(each.places):  # A periodic cube may have one face twice.
            result[each.present, place] += by_face[:, side]
    return result.reshape(len(result), -1)


def _renumbered_triangle(upper: Sparse, numbers: Array) -> Sparse:
    """The upper triangle of a symmetric matrix after index i has become ``numbers[i]``."""
    entries = upper.tocoo()
    rows, columns = np.sort([numbers[entries.row], numbers[entries.col]], axis=0).astype(np.int32)
    return Sparse((entries.data, (rows, columns)), shape=upper.shape)


class _LoadRows:
    """Collects the wanted columns of g_Kᵀ Φ_K as compressed rows, for ascending cells."""

    def __init__(self, loads: Array, wanted: Array, tiles: list[_Tile]) -> None:
        self._loads = loads
        self._wanted = wanted
        cells, _, per_cell = loads.shape
        most = per_cell * sum(len(tile.cell_faces) * wanted[tile.support].sum() for tile in tiles)
        self._values = np.empty(most)
        self._columns = np.empty(most, dtype=np.int32)
        self._lengths = np.zeros((cells, per_cell), dtype=np.int64)
        self._end = 0

    def add(self, tile: _Tile, cells: list[_OnCell]) -> None:
        """Append the rows of a tile's cells."""
        for each in cells:
            columns = tile.support[each.present]
            chosen = self._wanted[columns]
            values = (each.traces @ self._loads[each.cell])[chosen].T
            entries = slice(self._end, self._end + values.size)
            self._values[entries] = values.ravel()
            self._columns[entries] = np.tile(columns[chosen], len(values))
            self._lengths[each.cell] = values.shape[1]
            self._end = entries.stop

    def finish(self) -> Sparse:
        """All rows, (cells·k, columns). Those of cells that were not added are empty."""
        starts = offsets_of(self._lengths.ravel())
        starts = starts.astype(scipy.sparse.get_index_dtype(maxval=starts[-1]))
        compressed = self._values[: self._end], self._columns[: self._end], starts
        return Sparse(compressed, shape=(self._lengths.size, len(self._wanted)))


class _UpperTriangle:
    """Sums dense symmetric blocks into panels of consecutive rows.

    A panel is dense on the columns that any block has in its rows.

    Args:
        supports: The ascending indices of each block to come.
        rows: How many leading rows are kept.
        size: The size of the matrix.
    """

    def __init__(self, supports: list[Array], rows: int, size: int) -> None:
        self._rows = rows
        self._size = size
        touching: dict[int, list[Array]] = {}
        for support in supports:
            for panel, part in self._split(support):
                touching.setdefault(panel, []).append(support[part.start :])
        self._columns = {
            panel: np.flatnonzero(np.bincount(np.concatenate(parts))).astype(np.int32)
            for panel, parts in touching.items()
        }
        self._panels = {
            panel: np.zeros((_PANEL_ROWS, len(columns))) for panel, columns in self._columns.items()
        }

    def _split(self, support: Array) -> Iterator[tuple[int, slice]]:
        """The panels that a block touches, and its rows in each."""
        panels, starts = np.unique(support[support < self._rows] // _PANEL_ROWS, return_index=True)
        stops = [*starts[1:], np.searchsorted(support, self._rows)]
        return ((int(p), slice(a, b)) for p, a, b in zip(panels, starts, stops, strict=False))

    def add(self, support: Array, left: Array, right: Array) -> None:
        """Add the symmetric block ``left @ right.T`` at the indices ``support``."""
        for panel, part in self._split(support):
            target = self._panels[panel]
            columns = np.searchsorted(self._columns[panel], support[part.start :])
            places = (support[part, None] % _PANEL_ROWS * target.shape[1] + columns).ravel()
            np.add.at(target.reshape(-1), places, (left[part] @ right[part.start :].T).ravel())

    def finish(self) -> Sparse:
        """The sum, without its zeros. Each panel is freed as soon as it is copied."""
        starts = offsets_of(self._trim_panels())
        index_type = np.int32 if starts[-1] < 2**31 else np.int64
        values = np.empty(starts[-1])
        columns = np.empty(starts[-1], dtype=index_type)
        for panel in list(self._panels):
            block = self._panels.pop(panel)
            present = block != 0
            entries = slice(starts[_PANEL_ROWS * panel], starts[_PANEL_ROWS * (panel + 1)])
            values[entries] = block[present]
            columns[entries] = np.broadcast_to(self._columns[panel], block.shape)[present]
        starts = starts[: self._size + 1].astype(index_type)
        return Sparse((values, columns, starts), shape=(self._size, self._size))

    def _trim_panels(self) -> Array:
        """Clear what the panels hold below the diagonal, and count the entries of each row."""
        lengths = np.zeros(self._size + _PANEL_ROWS, dtype=np.int64)
        for panel, block in self._panels.items():
            rows = _PANEL_ROWS * panel + np.arange(_PANEL_ROWS)
            near = np.searchsorted(self._columns[panel], rows[-1])
            block[:, :near] *= self._columns[panel][:near] >= rows[:, None]
            lengths[rows] = np.count_nonzero(block, axis=1)
        return lengths
