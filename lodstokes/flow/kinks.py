"""The jumps of the shear stress across the fine faces, in the norm of the energy.

The bubbles of an element take up what its polynomial part lacks, and so measure the error. But they
lock on cells that are much longer across the flow than along it, and where a drag confines the
shear to a layer thinner than a cell. The velocity is then a continuous polynomial on each cell, and
its error shows in its kinks:

    kinks = Σ |F| · |jump of the tangential traction|² / k

Here k is the stiffness with which the true flow would answer a traction on the face F: that of
the two cells' viscosity, or √(νσ) of a boundary layer that they cannot resolve.
"""

import numpy as np

from ..discrete.stokes import StokesProblem
from ..mesh import polynomials
from ..problem.boundary import BoundaryType
from ..support.arrays import Array, chunks
from .fields import Fields
from .jumps import inner_pairs

# By the element's degree: the lowest polynomial that it lacks is, between kinks, as stiff as plain
# shear in a cell this much thinner.
_THINNER = {1: 6, 2: 20}


def _traction_maps(problem: StokesProblem) -> Array:
    """From a kind's local basis to the tangential traction of the polynomial part on each face.

    It is that for ν = 1, times the face's area, by its moments against the face's weights:
    (kinds, sides·weights·d, functions of the polynomial part).
    """
    matrices = problem.matrices
    element = problem.layout.element
    dim = problem.mesh.dim
    on_face, to_means = element.face_quadrature(element.degree - 1)
    to_means = to_means[: polynomials.count(dim - 1, element.degree - 1)]
    points = np.vstack(on_face @ element.cell_type.face_corners)
    sides = element.cell_type.sides
    weights = np.kron(np.eye(sides), to_means)
    maps = np.empty((len(matrices.corners), sides, len(to_means), dim, element.polynomial))
    for kinds in chunks(len(maps), maps[0].size):
        gradients = matrices.bases[kinds].gradients(points, weights, element.polynomial)
        if problem.stress == "symmetric":
            gradients = gradients + gradients.swapaxes(2, 3)
        gradients = gradients.reshape(len(gradients), sides, len(to_means), dim, dim, -1)
        normals = matrices.frames[kinds, :, 0]
        areas = matrices.areas[kinds]
        tractions = np.einsum("kfwijn,kfj,kf->kfwin", gradients, normals, areas)
        along = np.eye(dim) - normals[..., None] * normals[..., None, :]
        maps[kinds] = along[:, :, None] @ tractions
    return maps.reshape(len(maps), -1, element.polynomial)


def _energies(sums: Array) -> Array:
    """The energy of each row of fine faces, from the sums of their two sides' values."""
    viscous = sums[..., -2]
    of_layers = sums[..., -1]
    stiffness = np.where(of_layers > 0, of_layers, viscous)
    return (np.square(sums[..., :-2]).sum(axis=-1) / stiffness).sum(axis=-1)


def kink_energies(fields: Fields) -> Array:
    """The sum on each owned coarse cell; a coarse face counts for its first one. Collective."""
    problem = fields.problem
    mesh = fields.problem.mesh
    matrices = problem.matrices
    element = problem.layout.element
    maps = _traction_maps(problem)
    thinner = _THINNER[element.degree]
    stiffnesses = thinner * matrices.areas / matrices.heights
    pairs = inner_pairs(mesh.cell_type, mesh.refinements) @ np.kron(
        np.eye(2, dtype=int), [[mesh.sides], [1]]
    )
    outer = mesh.boundary_faces
    size = maps.shape[1] // mesh.sides + 2  # A face's traction, and then its two stiffnesses.
    on_coarse_faces = np.empty((mesh.owned_cells, *outer.shape, size))
    energies = np.empty(mesh.owned_cells)
    drag = problem.mean_drag
    for cells in problem.chunks:
        kinds = matrices.kinds(cells)
        viscosity = problem.viscosity[cells, :, None]
        sides = np.zeros((*kinds.shape, mesh.sides, size))
        velocity = fields.velocity[cells, :, : element.polynomial]
        tractions = viscosity * matrices.apply(maps, cells, velocity)
        sides[..., :-2] = tractions.reshape(*kinds.shape, mesh.sides, -1)
        sides[..., -2] = viscosity * stiffnesses[kinds]
        if drag[cells].any():
            of_layers = np.sqrt(viscosity * drag[cells, :, None]) * matrices.areas[kinds]
            sides[..., -1] = np.where(thinner * of_layers > 2 * sides[..., -2], of_layers, 0)
        sides = sides.reshape(len(kinds), -1, size)
        energies[cells] = _energies(sides[:, pairs[:, 0]] + sides[:, pairs[:, 1]])
        on_coarse_faces[cells] = sides[:, outer]
    is_inner = problem.boundary.types[mesh.faces] == BoundaryType.INNER
    first_cells = mesh.tessellation.face_cells[mesh.faces, 0] - mesh.cells.start
    of_faces = _energies(mesh.sum_on_faces(on_coarse_faces)) * is_inner
    return energies + np.bincount(first_cells, of_faces, mesh.owned_cells)


def bubble_traction_energies(fields: Fields) -> Array:
    """The sum of ``kinks`` for the tangential traction with which a cell's bubbles pull on its own
    faces.

    A linear velocity cannot move at all in a layer of one cell between far stiffer ones, and so has
    no kinks. But its locked bubbles still pass on the force that should drive it. The stiffness k
    is that of the cell alone. Not collective.
    """
    problem = fields.problem
    dim = fields.problem.mesh.dim
    matrices = problem.matrices
    element = problem.layout.element
    loads = matrices.from_fluxes.mT @ matrices.viscous[:, :, element.polynomial :]
    on_means = loads.reshape(len(loads), dim + 1, element.per_face, -1)[:, :, 1:dim]
    maps = (matrices.areas[:, :, None, None] * on_means).reshape(len(loads), -1, loads.shape[2])
    stiffnesses = _THINNER[element.degree] * matrices.areas / matrices.heights
    energies = np.empty(problem.mesh.owned_cells)
    drag = problem.mean_drag
    for cells in problem.chunks:
        kinds = matrices.kinds(cells)
        viscosity = problem.viscosity[cells, :, None]
        bubbles = fields.velocity[cells, :, element.polynomial :]
        tractions = viscosity * matrices.apply(maps, cells, bubbles)
        squares = np.square(tractions).reshape(*kinds.shape, dim + 1, -1).sum(axis=3)
        of_layers = np.sqrt(viscosity * drag[cells, :, None]) * matrices.areas[kinds]
        stiffness = np.maximum(viscosity * stiffnesses[kinds], of_layers)
        energies[cells] = (squares / stiffness).sum(axis=(1, 2))
    return energies
