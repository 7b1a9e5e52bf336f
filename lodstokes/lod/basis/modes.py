"""Splitting each face's trace into coarse unknowns and the fine-scale space W of (3.3).

A trace is its d means plus *fluctuations* of mean zero. The *modes* of a face are the basis of its
fluctuations that solves B v = θ A v. Here A is the energy of a fluctuation alone, and B its least
energy when the fluctuations on the other faces of the two cells may follow. So 0 < θ ≤ 1, and
√(1 - θ) is the *strength* with which a mode couples to other faces. The modes are A-orthonormal,
which makes the diagonal blocks of a patch's matrix the identity.

In the paper, W holds all fluctuations. But a mode with a small θ spreads cheaply from face to
face, and its correctors fade slowly. The adaptive variant takes such modes out of W, and makes
them coarse unknowns like the means. Three ranges of θ have names:

    adaptive   θ < 0.5         coarse unknowns of the adaptive variant;
    slow       θ < 0.99        solved for directly in the preconditioner of ``patch_iteration.py``;
    coupled    θ < 1 - 1e-12   kept in the adaptive variant's patch matrices.

Components that a boundary condition fixes stay in the arrays as decoupled dummies, which keeps
all blocks the same size.
"""

from dataclasses import dataclass

import numpy as np

from ...linalg.dense import inverse_cholesky
from ...problem.layout import TraceLayout
from ...solvers.direct.traces import TraceSystem
from ...support.arrays import Array, chunks, offsets_of
from ...support.memory import zeros
from ...support.parallel import Comm, Halo, everywhere, together

THRESHOLD = 0.5  # The θ below which a mode is a coarse unknown of the adaptive variant.
_COUPLED_STRENGTH = 1e-6
_SLOW_STRENGTH = 0.1


@dataclass(frozen=True, eq=False)
class FaceModes:
    """The modes of the owned faces.

    Attributes:
        vectors: The modes' traces, (faces, width, fluctuations).
        values: Their eigenvalues θ, ascending, (faces, fluctuations).
        adaptive_counts: How many of a face's modes are coarse unknowns, on all ranks' faces.
        hats: The part in W of each corner's hat function in each Cartesian direction,
            (faces, width, corners·d).
    """

    vectors: Array
    values: Array
    adaptive_counts: Array
    hats: Array

    def fine_scale(self, faces: Array, first_owned: int) -> Array:
        """The basis of W on some owned faces, (faces, width, fluctuations).

        Adaptive modes leave columns of zeros. ``faces`` count from the face ``first_owned``.
        """
        keep = np.arange(self.vectors.shape[2]) >= self.adaptive_counts[first_owned + faces, None]
        return self.vectors[faces] * keep[:, None]

    def jacobi(self, residual: Array, first_owned: int) -> Array:
        """J r = W Wᵀ r for trace vectors (faces, width, k): each face's solution in W alone."""
        adaptive = self.adaptive_counts[first_owned : first_owned + len(residual), None]
        in_w = np.arange(self.vectors.shape[2]) >= adaptive
        return self.vectors @ (self.vectors.mT @ residual * in_w[:, :, None])


def coupled_modes(comm: Comm, modes: FaceModes, adaptive: bool) -> int:
    """How many leading modes of a face enter the patch matrices. Collective.

    On a wide face, most modes fade before they reach another face, so their rows are those of the
    identity. Only the adaptive variant leaves these modes out. In the other variants, a high
    contrast could amplify even so weak a coupling.
    """
    if not adaptive:
        return int(modes.values.shape[1])
    return _most_stronger_than(comm, modes, _COUPLED_STRENGTH)


def slow_modes(comm: Comm, modes: FaceModes) -> int:
    """How many leading modes of a face would hold up an iteration on a patch. Collective."""
    return _most_stronger_than(comm, modes, _SLOW_STRENGTH)


def _most_stronger_than(comm: Comm, modes: FaceModes, strength: float) -> int:
    """The largest number of modes above a strength that a face of any rank has."""
    counts = (modes.values < 1 - strength**2).sum(axis=1)
    return max(comm.allgather(int(counts.max(initial=0))))


def face_modes(
    system: TraceSystem, adaptive: bool, reuse: tuple[FaceModes, Array] | None = None
) -> FaceModes:
    """The modes of the owned faces. Collective.

    With ``reuse = (modes, changed)``, only the faces marked as changed are computed.
    """
    mesh = system.mesh
    layout = system.layout
    if reuse is None:
        wanted = np.ones(len(mesh.tessellation.face_cells), dtype=bool)
        vectors = np.empty((mesh.owned_faces, *layout.fluctuations.shape))
        values = np.empty((mesh.owned_faces, layout.fluctuations.shape[1]))
        corners = len(mesh.cell_type.face_type.vertices)
        hats = np.empty((mesh.owned_faces, layout.width, corners * mesh.dim))
    else:
        old, wanted = reuse
        vectors = old.vectors.copy()
        values = old.values.copy()
        hats = old.hats.copy()

    faces = np.flatnonzero(wanted[mesh.faces])
    energies = _face_energies(system, wanted)
    threshold = THRESHOLD if adaptive else -np.inf
    with together(mesh.comm):
        for part in chunks(len(faces), layout.fluctuations.size // 4):
            here = faces[part]
            values[here], vectors[here], hats[here] = _solve_eigenproblems(
                system, mesh.faces.start + here, energies[part], threshold
            )
    return FaceModes(vectors, values, everywhere(mesh.comm, (values < threshold).sum(axis=1)), hats)


def _solve_eigenproblems(
    system: TraceSystem, faces: Array, energies: Array, threshold: float
) -> tuple[Array, Array, Array]:
    """The ``values``, ``vectors`` and ``hats`` of some faces, from their A and B."""
    layout = system.layout
    basis = system.layout.fluctuations
    alone = energies[:, 0]
    followed = energies[:, 1]
    orthonormal = inverse_cholesky(alone).mT
    values, rotation = np.linalg.eigh(orthonormal.mT @ followed @ orthonormal)
    modes = orthonormal @ rotation

    # Take the means out of the hats, and then the adaptive modes, orthogonally in energy.
    is_free = system.problem.boundary.free[faces][:, layout.fluctuation_components, None]
    is_adaptive = values[:, :, None] < threshold
    hats = basis.T @ layout.hats(system.mesh.tessellation, faces) * is_free
    hats -= modes @ (is_adaptive * (modes.mT @ (alone @ hats)))
    return values, basis @ (modes * is_free), basis @ (hats * is_free)


def _face_energies(system: TraceSystem, wanted: Array) -> Array:
    """A and B of the owned faces among the ``wanted``, (faces, 2, n, n). Collective."""
    mesh = system.mesh
    size = system.width - system.mesh.dim
    cell_faces = mesh.tessellation.cell_faces[mesh.cells]
    stiffness = system.stiffness
    free = system.problem.boundary.free
    is_wanted = wanted[cell_faces]
    cells = np.flatnonzero(is_wanted.any(axis=1))
    faces = np.unique(cell_faces[is_wanted])
    with together(mesh.comm):
        energies = zeros(len(faces), 2, size, size)
        if size > 0:
            for part in chunks(len(cells), stiffness.shape[1] ** 2):
                here = cell_faces[cells[part]]
                matrices, is_repeat = _with_each_face_once(stiffness[cells[part]], here)
                shares = _cell_energies(system.layout, matrices, free[here] & ~is_repeat[..., None])
                for cell, side in np.argwhere(wanted[here] & ~is_repeat).tolist():
                    energies[faces.searchsorted(here[cell, side])] += shares[cell, side]
    # The halo numbers the wanted faces only.
    numbers = offsets_of(wanted)
    return Halo(mesh.comm, numbers[mesh.face_offsets], numbers[faces]).add(energies)


def _with_each_face_once(stiffness: Array, faces: Array) -> tuple[Array, Array]:
    """Some cells' S_K, and which of their sides repeat the face before.

    A cube that is its own periodic neighbour has one face on two sides. The rows and columns of
    the second are added to those of the first.
    """
    is_repeat = np.diff(faces, axis=1, prepend=-1) == 0
    width = stiffness.shape[1] // faces.shape[1]
    by_side = stiffness.reshape(len(faces), *(faces.shape[1], width) * 2)
    cells, sides = np.nonzero(is_repeat)
    by_side[cells, sides - 1] += by_side[cells, sides]
    by_side[cells, :, :, sides - 1] += by_side[cells, :, :, sides]
    return stiffness, is_repeat


def _cell_energies(layout: TraceLayout, stiffness: Array, free: Array) -> Array:
    """Some cells' shares of A and of B, (cells, sides, 2, n, n), given their free components."""
    count, sides, _ = free.shape
    size = layout.fluctuations.shape[1]
    whole = _on_fluctuations(layout, stiffness, free)
    result = np.empty((count, sides, 2, size, size))
    result[:, :, 0] = np.einsum("kiaib->kiab", whole.reshape(count, sides, size, sides, size))
    # rows·rowsᵀ is a face's diagonal block of the inverse. Its inverse in turn is the Schur
    # complement on that face: the least energy when the cell's other faces follow.
    rows = inverse_cholesky(whole).mT.reshape(count * sides, size, sides * size)
    root = inverse_cholesky(rows @ rows.mT)
    result[:, :, 1] = (root.mT @ root).reshape(count, sides, size, size)
    return result


def _on_fluctuations(layout: TraceLayout, stiffness: Array, free: Array) -> Array:
    """Some cells' S_K on their faces' fluctuations, with unit rows for the fixed components."""
    count, sides, _ = free.shape
    basis = layout.fluctuations
    width, size = basis.shape
    whole = basis.T @ (stiffness.reshape(-1, width) @ basis).reshape(count, sides, width, -1)
    whole = whole.reshape(count, sides * size, sides * size)
    cell, fixed = np.nonzero(~free[..., layout.fluctuation_components].reshape(count, -1))
    whole[cell, fixed] = 0
    whole[cell, :, fixed] = 0
    whole[cell, fixed, fixed] = 1
    return whole
