"""How much of a pressure gradient leaks into a velocity whose normal component may jump.

Crouzeix-Raviart functions are continuous only in their means on the faces. So a linear pressure
g·x does work on them, even where they are free of divergence. On a cell k that work is T:∇v, with

    T = Σ |F| n ⊗ (C_F g),

summed over the faces F, where C_F is the covariance of the position on F. It drives a spurious flow
whose energy is about |dev T|²/(ν|k|). This needs the cells' shapes alone, and no fine flow.
"""

import numpy as np
import scipy.sparse

from ..mesh import refinement
from ..mesh.coarse import Triangulation
from ..problem.stokes import StokesProblem
from ..support.arrays import Array
from ..support.parallel import total
from .fields import Fields

_DRAG_AS_VISCOSITY = 0.1  # A flow that varies from cell to cell feels ν + this·σh².


def leak_forms(problem: StokesProblem) -> Array:
    """The matrices Q (owned cells, d, d) for which gᵀQ g is the leak's energy. Not collective."""
    grid, matrices, dim = problem.grid, problem.matrices, problem.grid.dim
    corners = matrices.corners[:, refinement.face_corners(dim)]
    arms = corners - corners.mean(axis=2, keepdims=True)
    covariances = arms.mT @ arms / (dim * (dim + 1))
    stresses = np.einsum("kf,kfa,kfbg->kgab", matrices.areas, matrices.frames[:, :, 0], covariances)
    stresses -= np.einsum("kgaa->kg", stresses)[:, :, None, None] * np.eye(dim) / dim
    by_kind = np.einsum("kgab,khab->kgh", stresses, stresses)

    shares = np.bincount(matrices.fine_shapes)
    of_cells = by_kind[matrices.first_kind[:, None] + np.arange(len(shares))]
    volumes = grid.triangulation.volumes[grid.cells, None] / grid.fine_per_cell
    felt = problem.viscosity + _DRAG_AS_VISCOSITY * volumes ** (2 / dim) * problem.mean_drag
    return np.einsum("s,csgh,c->cgh", shares, of_cells, (1 / felt / volumes).mean(axis=1))


def leaked_energy(fields: Fields) -> float:
    """The leak of a flow's own pressure, taken as linear on each coarse cell. Collective."""
    grid, triangulation = fields.problem.grid, fields.problem.grid.triangulation
    if grid.refinements:
        centres = refinement.fine_cells(grid.dim, grid.refinements).mean(axis=1)
        at_vertices = fields.pressure @ np.linalg.pinv(centres / 2**grid.refinements).T
        corners = triangulation.points[triangulation.cells[grid.cells]]
        rises = at_vertices[:, 1:] - at_vertices[:, :1]
        edges = corners[:, 1:] - corners[:, :1]
        gradients = np.linalg.solve(edges, rises[..., None])[..., 0]
    else:
        mean = gradient_fit(triangulation)[0] @ fields.coarse_pressure()
        gradients = np.broadcast_to(mean, (grid.owned_cells, grid.dim))
    own = np.einsum("cg,cgh,ch->", gradients, leak_forms(fields.problem), gradients)
    return float(total(grid.comm, own))


def gradient_fit(triangulation: Triangulation) -> tuple[Array, Array]:
    """The least-squares fit of one gradient to the pressures of neighbouring coarse cells.

    Returns the map from the pressures to the gradient, (d, cells), and the projector (d, d) onto
    the directions in which no two cells lie beside each other.
    """
    pairs = triangulation.face_cells[(triangulation.face_cells[:, 1] >= 0) & ~triangulation.wraps]
    centres = triangulation.points[triangulation.cells].mean(axis=1)
    rows = np.repeat(np.arange(len(pairs)), 2)
    differences = scipy.sparse.csr_array(
        (np.tile([-1.0, 1.0], len(pairs)), (rows, pairs.ravel())), shape=(len(pairs), len(centres))
    )
    steps = differences @ centres
    inverse = np.linalg.pinv(steps, rcond=1e-10)
    return (differences.T @ inverse.T).T, np.eye(triangulation.dim) - inverse @ steps
