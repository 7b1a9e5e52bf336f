"""Splitting each face's trace into coarse modes and the fine-scale space W of (3.3).

A trace is its d means plus *fluctuations* of mean zero. In the paper W holds all fluctuations.
The adaptive variant solves B v = λ A v on them, where A is the energy of a fluctuation alone
and B its least energy when the other faces of the two cells may follow. A small λ marks a
mode that spreads cheaply from face to face, so it becomes a coarse unknown.

Components that a boundary condition fixes stay in the arrays as decoupled dummies, which keeps
all blocks the same size.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.linalg

from ..arrays import Array, chunks
from ..fine.traces import TraceSystem
from ..linalg.dense import inverse_cholesky
from ..mesh import refinement
from ..parallel import everywhere, together

THRESHOLD = 0.5


@dataclass(frozen=True, eq=False)
class FaceModes:
    """The fluctuations of the owned faces.

    Attributes:
        vectors: A-orthonormal eigenvectors, (faces, trace, fluctuations).
        values: Their eigenvalues λ, ascending, (faces, fluctuations).
        adaptive: How many of them are coarse unknowns, for the faces of all ranks.
        hats: The part in W of each corner's hat function in each Cartesian direction,
            (faces, trace, d·d).
    """

    vectors: Array
    values: Array
    adaptive: Array
    hats: Array

    def fine_scale(self, faces: Array, first_owned: int) -> Array:
        """The basis of W on some owned faces, with zero columns in place of adaptive modes."""
        keep = np.arange(self.vectors.shape[2]) >= self.adaptive[first_owned + faces, None]
        return self.vectors[faces] * keep[:, None]

    def jacobi(self, residual: Array, first_owned: int) -> Array:
        """W Wᵀ r for trace vectors (faces, trace, k): the solution on each face's W alone."""
        adaptive = self.adaptive[first_owned : first_owned + len(residual), None]
        in_w = np.arange(self.vectors.shape[2]) >= adaptive
        return self.vectors @ (self.vectors.mT @ residual * in_w[:, :, None])


@cache
def _fluctuations(dim: int, count: int) -> Array:
    return np.kron(scipy.linalg.helmert(count).T, np.eye(dim))


def hat_values(dim: int, refinements: int) -> Array:
    """The hat functions of a coarse face's corners on its fine faces, (fine faces, d)."""
    return refinement.fine_cells(dim - 1, refinements).mean(axis=1) / 2**refinements


def _cell_energies(system: TraceSystem, cells: Array) -> Array:
    """Each cell's share of A and of B, (cells, d + 1, 2, n, n)."""
    grid, sides = system.grid, system.grid.dim + 1
    basis = _fluctuations(grid.dim, grid.fine_per_face)
    width, size = basis.shape
    free = system.problem.boundary.free[grid.mesh.cell_faces[grid.cells]]
    result = np.empty((len(cells), sides, 2, size, size))
    stiffness, side, entry = system.stiffness, np.arange(sides), np.arange(sides * size)
    for part in chunks(len(cells), (sides * width) ** 2 // 4):
        count = part.stop - part.start
        keep = np.tile(free[cells[part]], grid.fine_per_face - 1)
        blocks = stiffness[cells[part]].reshape(count, sides, width, sides, width)
        own = basis.T @ blocks[:, side, :, side].swapaxes(0, 1) @ basis
        own *= keep[..., None] & keep[..., None, :]
        result[part, :, 0] = own + np.eye(size) * ~keep[..., None]
        if size:
            whole = basis.T @ (blocks.reshape(-1, width) @ basis).reshape(count, sides, width, -1)
            whole, keep = whole.reshape(count, len(entry), -1), keep.reshape(count, -1)
            whole *= keep[:, :, None] & keep[:, None]
            whole[:, entry, entry] += ~keep
            columns = inverse_cholesky(whole).reshape(count, -1, sides, size).swapaxes(1, 2)
            root = inverse_cholesky((columns.mT @ columns).reshape(-1, size, size))
            result[part, :, 1] = (root.mT @ root).reshape(count, sides, size, size)
    return result


def _face_energies(system: TraceSystem, faces: Array) -> Array:
    """A and B of some owned faces, (faces, 2, n, n). Collective."""
    grid = system.grid
    system.condense()
    cell, side = np.divmod(grid.mesh.face_slots[grid.faces][faces], grid.dim + 1)
    halo = grid.cell_halo(np.unique(cell[cell >= 0]))
    shares = halo.compute(lambda cells: _cell_energies(system, cells))
    place, inner = np.searchsorted(halo.wanted, cell), np.flatnonzero(cell[:, 1] >= 0)
    energies = shares[place[:, 0], side[:, 0]]
    for part in chunks(len(inner), int(np.prod(shares.shape[2:]))):
        energies[inner[part]] += shares[place[inner[part], 1], side[inner[part], 1]]
    return energies


def face_modes(
    system: TraceSystem, adaptive: bool, reuse: tuple[FaceModes, Array] | None = None
) -> FaceModes:
    """The modes of the owned faces. Collective.

    With ``reuse = (modes, changed)``, only the faces marked as changed are computed.
    """
    grid, dim = system.grid, system.grid.dim
    basis = _fluctuations(dim, grid.fine_per_face)
    count = grid.owned_faces
    if reuse is None:
        faces, vectors = np.arange(count), np.empty((count, *basis.shape))
        values, hats = np.empty((count, basis.shape[1])), np.empty((count, len(basis), dim**2))
    else:
        faces, old = np.flatnonzero(reuse[1][grid.faces]), reuse[0]
        vectors, values, hats = old.vectors.copy(), old.values.copy(), old.hats.copy()
    energies, threshold = _face_energies(system, faces), THRESHOLD if adaptive else -np.inf
    free, frames = system.problem.boundary.free[grid.faces], grid.mesh.frames[grid.faces]
    corners = hat_values(dim, grid.refinements)
    with together(grid.comm):
        for part in chunks(len(faces), basis.size // 4):
            here = faces[part]
            keep = np.tile(free[here], grid.fine_per_face - 1)[:, :, None]
            linear = np.einsum("mv,fcj->fmcvj", corners, frames[here])
            linear = basis.T @ linear.reshape(len(here), len(basis), -1) * keep
            modes = inverse_cholesky(energies[part, 0]).mT
            values[here], rotation = np.linalg.eigh(modes.mT @ energies[part, 1] @ modes)
            modes, coarse = modes @ rotation, values[here, :, None] < threshold
            linear -= modes @ (coarse * (modes.mT @ (energies[part, 0] @ linear)))
            vectors[here], hats[here] = basis @ (modes * keep), basis @ (linear * keep)
    return FaceModes(vectors, values, everywhere(grid.comm, (values < threshold).sum(axis=1)), hats)
