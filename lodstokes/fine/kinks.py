"""The jumps of the shear stress across the fine faces, in the norm of the energy.

The bubbles of MTW take up the curvature of a flow, and so measure the error. But they lock on cells
that are much longer across the flow than along it, and where a drag confines the shear to a layer
thinner than a cell. The velocity is then continuous and linear, and its error shows in its kinks:

    kinks = Σ |F| · |jump of the tangential traction|² / k

Here k is the stiffness with which the true flow would answer a traction on the face F: that of
the two cells' viscosity, or √(νσ) of a boundary layer that they cannot resolve.
"""

import numpy as np

from ..mesh import refinement
from ..problem.boundary import BoundaryType
from ..problem.stokes import StokesProblem
from ..support.arrays import Array
from .fields import Fields
from .jumps import heights, inner_pairs

_THINNER = 6  # A parabola between kinks is as stiff as plain shear in a cell this much thinner.


def _traction_maps(problem: StokesProblem) -> Array:
    """From a kind's local basis to the tangential traction of the linear part on each face, for
    ν = 1 and times the face's area: (kinds, (d + 1)·d, n)."""
    matrices, dim = problem.matrices, problem.grid.dim
    normals, linear = matrices.frames[:, :, 0], matrices.element.linear
    along = np.eye(dim) - normals[..., None] * normals[..., None, :]
    # The linear function of face F has the mean 1 there and 0 on the others. So by the divergence
    # theorem, its row of the viscous matrix is the integral of the traction over F.
    rows = matrices.viscous[:, :linear, :linear].reshape(-1, dim + 1, dim, linear)
    maps = np.zeros((len(rows), linear, matrices.element.per_cell))
    maps[:, :, :linear] = (along @ rows).reshape(-1, linear, linear)
    return maps


def _energies(sums: Array) -> Array:
    """The energy of each row of fine faces, from the sums of their two sides' values."""
    viscous, of_layers = sums[..., -2], sums[..., -1]
    stiffness = np.where(of_layers > 0, of_layers, viscous)
    return (np.square(sums[..., :-2]).sum(axis=-1) / stiffness).sum(axis=-1)


def kink_energies(fields: Fields) -> Array:
    """The sum on each owned coarse cell; a coarse face counts for its first one. Collective."""
    problem, grid, dim = fields.problem, fields.problem.grid, fields.problem.grid.dim
    matrices, maps, thickness = (
        problem.matrices,
        _traction_maps(problem),
        heights(problem) / _THINNER,
    )
    pairs = inner_pairs(dim, grid.refinements) @ np.kron(np.eye(2, dtype=int), [[dim + 1], [1]])
    outer = refinement.boundary_faces(dim, grid.refinements)
    on_coarse_faces = np.empty((grid.owned_cells, *outer.shape, dim + 2))
    energies, drag = np.empty(grid.owned_cells), problem.mean_drag
    for cells in problem.chunks:
        kinds, viscosity = matrices.kinds(cells), problem.viscosity[cells, :, None]
        sides = np.zeros((*kinds.shape, dim + 1, dim + 2))
        tractions = viscosity * matrices.apply(maps, cells, fields.velocity[cells])
        sides[..., :dim] = tractions.reshape(*kinds.shape, dim + 1, dim)
        sides[..., dim] = viscosity * (matrices.areas / thickness)[kinds]
        if drag[cells].any():
            of_layers = np.sqrt(viscosity * drag[cells, :, None]) * matrices.areas[kinds]
            sides[..., -1] = np.where(_THINNER * of_layers > 2 * sides[..., dim], of_layers, 0)
        sides = sides.reshape(len(kinds), -1, dim + 2)
        energies[cells] = _energies(sides[:, pairs[:, 0]] + sides[:, pairs[:, 1]])
        on_coarse_faces[cells] = sides[:, outer]
    is_inner = problem.boundary.types[grid.faces] == BoundaryType.INNER
    first_cells = grid.triangulation.face_cells[grid.faces, 0] - grid.cells.start
    of_faces = _energies(grid.sum_on_faces(on_coarse_faces)) * is_inner
    return energies + np.bincount(first_cells, of_faces, grid.owned_cells)
