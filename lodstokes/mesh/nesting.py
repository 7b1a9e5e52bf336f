"""Two grids of one domain, where each fine cell of the one lies in a fine cell of the other.

This holds if they differ only in their refinements, or have the same fine mesh.
"""

import math

import numpy as np

from ..support.arrays import Array, chunks, distinct
from ..support.exceptions import InputError
from ..support.parallel import Halo, together
from . import refinement
from .locate import barycentric_in, locate
from .two_scale import TwoScaleMesh

# Coordinates are rounded to multiples of 1/_STEPS. Halves, thirds and fifths stay exact.
_STEPS = 2**12 * 3**2 * 5
_NOT_NESTED = (
    "The two solutions live on different grids. Their fine meshes must be equal, or one must "
    "refine the other, and both must use the same ranks."
)


class Nesting:
    """Where this rank's fine cells of a grid lie in those of a ``coarser`` one. Collective.

    A cell's *parent* is the fine cell of the coarser grid that holds it.

    Attributes:
        parents: Each cell's parent, as a row of :meth:`on_parents`, (cells, fine cells).
        positions: Each cell's position in its parent, as a row of ``corners``, (cells, fine cells).
        corners: For each position, the barycentric coordinates of the cell's corners in its parent,
            (positions, corners, d + 1).
    """

    def __init__(self, grid: TwoScaleMesh, coarser: TwoScaleMesh) -> None:
        volumes = [each.tessellation.volumes.sum() for each in (grid, coarser)]
        is_alike = (grid.dim, grid.comm.size) == (coarser.dim, coarser.comm.size)
        if not (is_alike and math.isclose(*volumes, rel_tol=1e-5)):
            raise InputError(_NOT_NESTED)
        with together(grid.comm):
            parents, corners = _find_parents(grid, coarser)
        wanted, rows = np.unique(parents, return_inverse=True)
        member, positions = distinct(corners.reshape(-1, (grid.dim + 1) ** 2).T)
        self.parents = rows.reshape(grid.owned_cells, grid.fine_per_cell)
        self.positions = positions.reshape(self.parents.shape)
        self.corners = corners[member] / _STEPS
        self._halo = Halo(coarser.comm, coarser.fine_per_cell * coarser.cell_offsets, wanted)

    def on_parents(self, values: Array) -> Array:
        """Fetch values of the coarser grid, (cells, fine cells, ...), as (parents, ...)."""
        cells, fine_cells, *rest = values.shape
        return self._halo.read(values.reshape(cells * fine_cells, *rest))

    def on_each_cell(self, values: Array) -> Array:
        """Give each fine cell the value of its parent. Both shapes are (cells, fine cells, ...)."""
        return self.on_parents(values)[self.parents]


def _find_parents(grid: TwoScaleMesh, coarser: TwoScaleMesh) -> tuple[Array, Array]:
    """Each owned fine cell's parent, and the coordinates of its corners there, times ``_STEPS``."""
    dim = grid.dim
    ours = np.moveaxis(grid.fine_points(np.eye(dim + 1), slice(None))[:dim], 0, -1)
    ours = ours.reshape(-1, dim + 1, dim)
    parents = np.empty(len(ours), np.int64)
    corners = np.empty((len(ours), dim + 1, dim + 1), np.int32)
    weights = refinement.fine_cells(coarser.cell_type, coarser.refinements) / 2**coarser.refinements
    for part in chunks(len(ours), 64):
        cells, barycentric = locate(coarser, ours[part].mean(axis=1))
        if cells.min() < 0:
            raise InputError(_NOT_NESTED)
        fine = refinement.descend(coarser.cell_type, barycentric, coarser.refinements)[0]
        theirs = weights[fine] @ coarser.tessellation.points[coarser.tessellation.cells[cells]]
        each = [barycentric_in(theirs, ours[part, corner]) for corner in range(dim + 1)]
        found = np.rint(_STEPS * np.stack(each, axis=1))
        if found.min() < -1:
            raise InputError(_NOT_NESTED)
        parents[part] = cells * coarser.fine_per_cell + fine
        corners[part] = found
    return parents, corners
