"""The force of the fluid on a side, from the residual of the momentum equation.

Test that equation with a velocity whose means are a unit vector on the side's fine faces, and whose
other unknowns vanish. What is left over is the force that the side exerts. This converges faster
than the integral of the discrete stress, and balances all other forces exactly.
"""

import numpy as np

from ..discrete.loads import Loads
from ..discrete.stokes import StokesProblem
from ..mesh import polynomials, refinement
from ..problem.layout import TraceLayout
from ..support.arrays import Array, chunks
from ..support.parallel import total
from ..support.progress import one_thread
from .fields import Fields


def side_sums(layout: TraceLayout, loads: Array) -> Array:
    """Loads in flux coordinates (cells, fine cells, n), summed over the means on each face of
    their coarse cell: (cells, sides, d)."""
    element = layout.element
    cell_type = layout.element.cell_type
    by_face = loads.reshape(len(loads), loads.shape[1] * cell_type.sides, element.per_face)
    on_sides = refinement.boundary_faces(cell_type, layout.refinements)
    return by_face[:, on_sides, : element.dim].sum(axis=2)


def force_sums(problem: StokesProblem, loads: Loads) -> Array:
    """The :func:`side_sums` of a force on all owned cells, from its loads on the local basis."""
    matrices = problem.matrices
    sums = np.empty((problem.mesh.owned_cells, problem.mesh.sides, problem.mesh.dim))
    for cells in problem.chunks:
        in_fluxes = matrices.apply(matrices.from_fluxes.mT, cells, loads(cells))
        sums[cells] = side_sums(problem.layout, in_fluxes)
    return sums


def stiffness_times(problem: StokesProblem, cells: Array | slice, velocity: Array) -> Array:
    """a(u, ·) on each fine cell of some owned cells, as a load on the local basis."""
    matrices = problem.matrices
    result = problem.viscosity[cells, :, None] * matrices.apply(matrices.viscous, cells, velocity)
    for entry, masses in problem.frictions(cells):
        drag = problem.drag_entries[cells, :, entry, None]
        result += drag * matrices.apply(masses, cells, velocity)
    return result


def cell_residuals(problem: StokesProblem, cells: Array | slice, velocity: Array) -> Array:
    """:func:`stiffness_times`, in flux coordinates."""
    matrices = problem.matrices
    return matrices.apply(matrices.from_fluxes.mT, cells, stiffness_times(problem, cells, velocity))


@one_thread()
def forces_on(fields: Fields, half_faces: Array, body_force: Array | None) -> Array:
    """The force on each of some coarse half-faces, of the flow in its cell, (n, d). Collective.

    ``body_force`` holds the :func:`side_sums` of its load on the owned cells.
    """
    problem = fields.problem
    mesh = fields.problem.mesh
    dim = fields.problem.mesh.dim
    all_cells, all_sides = np.divmod(half_faces, mesh.sides)
    is_owned = (all_cells >= mesh.cells.start) & (all_cells < mesh.cells.stop)
    owned_cells = all_cells[is_owned] - mesh.cells.start
    sides = all_sides[is_owned]
    forces = np.zeros((len(half_faces), dim))
    rows = np.flatnonzero(is_owned)
    for part in chunks(len(owned_cells), mesh.fine_per_cell * problem.layout.element.per_cell):
        cells = owned_cells[part]
        loads = cell_residuals(problem, cells, fields.velocity[cells])
        loads[:, :, problem.layout.element.fluxes] -= fields.pressure[cells, :, None]
        residuals = side_sums(problem.layout, loads)
        if body_force is not None:
            residuals -= body_force[cells]

        # From flux coordinates to each face's frame, and on to Cartesian components.
        chosen = np.arange(len(cells)), sides[part]
        frame_to_flux = problem.matrices.frame_to_flux(cells)[chosen][:, :dim, :dim]
        faces = mesh.tessellation.cell_faces[mesh.cells][cells][chosen]
        frames = mesh.tessellation.frames[faces]
        forces[rows[part]] = -np.einsum("ka,kab,kbj->kj", residuals[chosen], frame_to_flux, frames)
    return total(mesh.comm, forces)


def viscous_normal_stresses(fields: Fields, half_faces: Array) -> Array:
    """The mean of ν ∂(u·n)/∂n on each of some coarse half-faces; twice that
    for the symmetric stress. Collective."""
    problem = fields.problem
    mesh = fields.problem.mesh
    dim = fields.problem.mesh.dim
    cells, sides = np.divmod(half_faces, mesh.sides)
    rows = np.flatnonzero((cells >= mesh.cells.start) & (cells < mesh.cells.stop))
    own = cells[rows, None] - mesh.cells.start
    fine, fine_faces = np.divmod(mesh.boundary_faces[sides[rows]], mesh.sides)
    kinds = problem.matrices.first_kind[own] + problem.matrices.fine_shapes[fine]

    # The mean over a face is that of the values at the centres of its pieces.
    table = problem.matrices.gradient_at_nodes
    centres = polynomials.lagrange((1 - np.eye(dim + 1)) / dim, problem.layout.element.degree - 1)
    at_centres = centres @ table.reshape(len(table), mesh.pieces, centres.shape[1], -1)
    at_centres = at_centres.reshape(len(table), mesh.pieces * (dim + 1), dim**2, -1)
    at_centres = at_centres[:, mesh.cell_type.side_pieces].mean(axis=2)
    gradients = np.vecdot(at_centres[kinds, fine_faces], fields.velocity[own, fine, None])
    faces = mesh.tessellation.cell_faces.ravel()[half_faces[rows]]
    normals = mesh.tessellation.frames[faces, 0]
    stretching = np.einsum(
        "kfij,ki,kj->kf", gradients.reshape(*fine.shape, dim, dim), normals, normals
    )
    result = np.zeros(len(half_faces))
    result[rows] = (problem.viscosity[own, fine] * stretching).mean(axis=1)
    return total(mesh.comm, result) * (2 if problem.stress == "symmetric" else 1)
