"""The force of the fluid on a side, from the residual of the momentum equation.

Test that equation with a velocity whose means are a unit vector on the side's fine faces, and whose
other unknowns vanish. What is left over is the force that the side exerts. This converges faster
than the integral of the discrete stress, and balances all other forces exactly.
"""

import numpy as np

from ..mesh import refinement
from ..problem.layout import TraceLayout
from ..problem.stokes import StokesProblem
from ..support.arrays import Array, chunks
from ..support.parallel import total
from ..support.progress import one_thread


def side_sums(layout: TraceLayout, loads: Array) -> Array:
    """Loads in flux coordinates (cells, fine cells, n), summed over the means on each face of
    their coarse cell: (cells, d + 1, d)."""
    dim, per_face = layout.element.dim, layout.element.per_face
    by_face = loads.reshape(len(loads), loads.shape[1] * (dim + 1), per_face)
    return by_face[:, refinement.boundary_faces(dim, layout.refinements), :dim].sum(axis=2)


def cell_residuals(problem: StokesProblem, cells: Array | slice, velocity: Array) -> Array:
    """a(u, ·) on each fine cell of some owned cells, as a load in flux coordinates."""
    matrices = problem.matrices
    result = problem.viscosity[cells, :, None] * matrices.apply(matrices.viscous, cells, velocity)
    for entry, masses in problem.frictions(cells):
        drag = problem.drag_entries[cells, :, entry, None]
        result += drag * matrices.apply(masses, cells, velocity)
    return matrices.apply(matrices.from_fluxes.mT, cells, result)


@one_thread()
def force_on(
    problem: StokesProblem, half_faces: Array, velocity: Array, pressure: Array, loads: Array | None
) -> Array:
    """The force on some half-faces of the coarse mesh, for the fields of a flow. Collective.

    ``loads`` are the :func:`side_sums` of the body force on the owned cells.
    """
    grid, matrices, dim = problem.grid, problem.matrices, problem.grid.dim
    owners, sides = np.divmod(half_faces, dim + 1)
    here = (owners >= grid.cells.start) & (owners < grid.cells.stop)
    owners, sides, force = owners[here] - grid.cells.start, sides[here], np.zeros(dim)
    for part in chunks(len(owners), velocity.shape[1] * velocity.shape[2]):
        cells, chosen = owners[part], (np.arange(part.stop - part.start), sides[part])
        in_fluxes = cell_residuals(problem, cells, velocity[cells])
        in_fluxes[:, :, problem.layout.element.fluxes] -= pressure[cells, :, None]
        left = side_sums(problem.layout, in_fluxes) - (0 if loads is None else loads[cells])
        rotation = matrices.rotation(cells)[chosen][:, :dim, :dim]
        frames = grid.triangulation.frames[grid.triangulation.cell_faces[grid.cells][cells][chosen]]
        force -= np.einsum("ka,kab,kbj->j", left[chosen], rotation, frames)
    return total(grid.comm, force)
