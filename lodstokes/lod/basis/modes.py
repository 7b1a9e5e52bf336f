"""Splitting each face's trace into coarse modes and the fine-scale space W of (3.3).

A trace is its d means plus *fluctuations* of mean zero. In the paper W holds all fluctuations.
The adaptive variant solves B v = λ A v on them, where A is the energy of a fluctuation alone
and B its least energy when the other faces of the two cells may follow. A small λ marks a
mode that spreads cheaply from face to face, so it becomes a coarse unknown.

Components that a boundary condition fixes stay in the arrays as decoupled dummies, which keeps
all blocks the same size.
"""

from dataclasses import dataclass

import numpy as np

from ...fine.direct.traces import TraceSystem
from ...linalg.dense import inverse_cholesky
from ...problem.layout import TraceLayout
from ...support.arrays import Array, chunks, offsets_of
from ...support.memory import zeros
from ...support.parallel import Halo, everywhere, together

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


def _cell_energies(layout: TraceLayout, stiffness: Array, free: Array) -> Array:
    """Some cells' shares of A and of B, (cells, d + 1, 2, n, n), given their free components."""
    (count, sides, _), basis = free.shape, layout.fluctuations
    width, size = basis.shape
    whole = basis.T @ (stiffness.reshape(-1, width) @ basis).reshape(count, sides, width, -1)
    whole = whole.reshape(count, sides * size, sides * size)
    cell, fixed = np.nonzero(~free[..., layout.fluctuation_components].reshape(count, -1))
    whole[cell, fixed] = whole[cell, :, fixed] = 0
    whole[cell, fixed, fixed] = 1
    result = np.empty((count, sides, 2, size, size))
    result[:, :, 0] = np.einsum("kiaib->kiab", whole.reshape(count, sides, size, sides, size))
    # rows·rowsᵀ is a face's diagonal block of the inverse. Its inverse in turn is the Schur
    # complement on that face: the least energy when the cell's other faces follow.
    rows = inverse_cholesky(whole).mT.reshape(count * sides, size, sides * size)
    root = inverse_cholesky(rows @ rows.mT)
    result[:, :, 1] = (root.mT @ root).reshape(count, sides, size, size)
    return result


def _face_energies(system: TraceSystem, wanted: Array) -> Array:
    """A and B of the owned faces among the ``wanted``, (faces, 2, n, n). Collective."""
    grid, stiffness = system.grid, system.stiffness
    of_cell, size = grid.triangulation.cell_faces[grid.cells], system.width - grid.dim
    cells, faces = np.flatnonzero(wanted[of_cell].any(axis=1)), np.unique(of_cell[wanted[of_cell]])
    with together(grid.comm):
        energies = zeros(len(faces), 2, size, size)
        for part in chunks(len(cells) if size else 0, stiffness.shape[1] ** 2):
            here = of_cell[cells[part]]
            shares = _cell_energies(
                system.layout, stiffness[cells[part]], system.problem.boundary.free[here]
            )
            for cell, side in np.argwhere(wanted[here]).tolist():
                energies[faces.searchsorted(here[cell, side])] += shares[cell, side]
    offsets = offsets_of(wanted)
    return Halo(grid.comm, offsets[grid.face_offsets], offsets[faces]).add(energies)


def face_modes(
    system: TraceSystem, adaptive: bool, reuse: tuple[FaceModes, Array] | None = None
) -> FaceModes:
    """The modes of the owned faces. Collective.

    With ``reuse = (modes, changed)``, only the faces marked as changed are computed.
    """
    grid, dim, layout = system.grid, system.grid.dim, system.layout
    basis = layout.fluctuations
    count = grid.owned_faces
    wanted = np.ones(len(grid.triangulation.face_cells), dtype=bool) if reuse is None else reuse[1]
    if reuse is None:
        vectors, values = np.empty((count, *basis.shape)), np.empty((count, basis.shape[1]))
        hats = np.empty((count, len(basis), dim**2))
    else:
        vectors, values, hats = (
            a.copy() for a in (reuse[0].vectors, reuse[0].values, reuse[0].hats)
        )
    faces, energies = np.flatnonzero(wanted[grid.faces]), _face_energies(system, wanted)
    threshold = THRESHOLD if adaptive else -np.inf
    free = system.problem.boundary.free[grid.faces]
    with together(grid.comm):
        for part in chunks(len(faces), basis.size // 4):
            here = faces[part]
            keep = free[here][:, layout.fluctuation_components, None]
            linear = basis.T @ layout.hats(grid.triangulation, grid.faces.start + here) * keep
            modes = inverse_cholesky(energies[part, 0]).mT
            values[here], rotation = np.linalg.eigh(modes.mT @ energies[part, 1] @ modes)
            modes, coarse = modes @ rotation, values[here, :, None] < threshold
            # Take the adaptive modes out of the hats, orthogonally in energy.
            linear -= modes @ (coarse * (modes.mT @ (energies[part, 0] @ linear)))
            vectors[here], hats[here] = basis @ (modes * keep), basis @ (linear * keep)
    return FaceModes(vectors, values, everywhere(grid.comm, (values < threshold).sum(axis=1)), hats)
