"""Fluxes, forces and pressures on facets of the simplices that are no whole faces of the cubes.

Such a side cuts through cubes, or covers half of a square. The flow has no unknowns for it, so its
fields are integrated. Each function takes the simplices' half-faces out of which the side is
crossed, and is collective.
"""

import numpy as np

from ..mesh import polynomials
from ..support.arrays import Array
from ..support.parallel import total
from .derived import gradient
from .fields import Fields, velocity_at_nodes


def flux(fields: Fields, half_faces: Array) -> float:
    """∫ u·n, which is exact."""
    velocity = velocity_at_nodes(fields.problem, slice(None), fields.velocity)
    means = _means(fields, half_faces, velocity, fields.problem.layout.element.degree)
    return float(np.vdot(means, _normals_times_areas(fields, half_faces)))


def force(fields: Fields, half_faces: Array) -> Array:
    """Minus the integral of the traction, (d,)."""
    problem = fields.problem
    gradients = gradient(fields)
    if problem.stress == "symmetric":
        gradients = gradients + gradients.mT
    viscosity = problem.mesh.by_simplex(problem.viscosity[:, :, None])
    stresses = viscosity[..., None, None, None] * gradients
    stresses -= fields.pressure_at_nodes()[..., None, None] * np.eye(problem.grid.dim)
    means = _means(fields, half_faces, stresses, problem.layout.element.degree - 1)
    return -np.einsum("fij,fj->i", means, _normals_times_areas(fields, half_faces))


def mean_pressure(fields: Fields, half_faces: Array) -> float:
    """The mean of the pressure."""
    degree = fields.problem.layout.element.degree - 1
    means = _means(fields, half_faces, fields.pressure_at_nodes(), degree)
    areas = np.linalg.norm(_normals_times_areas(fields, half_faces), axis=1)
    return float(np.average(means, weights=areas))


def _normals_times_areas(fields: Fields, half_faces: Array) -> Array:
    tessellation = fields.problem.grid.tessellation
    normals = tessellation.frames[tessellation.cell_faces.ravel()[half_faces], 0]
    return tessellation.signed_areas.ravel()[half_faces, None] * normals


def _means(fields: Fields, half_faces: Array, at_nodes: Array, degree: int) -> Array:
    """The mean on each half-face of a field that is given at the nodes of the fine simplices."""
    grid = fields.problem.grid
    points, weights = grid.cell_type.face_type.quadrature(degree)
    to_means = weights @ polynomials.lagrange(points @ grid.cell_type.face_corners, degree)

    cells, sides = np.divmod(half_faces, grid.sides)
    is_owned = grid.owner(cells) == grid.comm.rank
    fine, fine_sides = np.divmod(grid.boundary_faces[sides[is_owned]], grid.sides)
    values = at_nodes[cells[is_owned, None] - grid.cells.start, fine]
    means = np.zeros((len(half_faces), *at_nodes.shape[3:]))
    means[is_owned] = np.einsum("fsn,fsn...->f...", to_means[fine_sides], values)
    return total(grid.comm, means / grid.fine_per_face)
