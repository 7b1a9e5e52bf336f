"""A flow that the iterative solver found on the fine cells."""

import numpy as np

from ...support.arrays import Array
from ...support.parallel import total
from ..fields import Fields
from ..sides import side_sums
from ..simplex_flow import SimplexFlow


class IteratedFlow(SimplexFlow):
    """A flow that is held as its fine fields. Building it is collective.

    Args:
        fields: The velocity and the pressure.
        body_force: The ``sides.side_sums`` of the force's load.
        iterations: The steps of MINRES.
        error: The relative energy error that they left.
    """

    def __init__(self, fields: Fields, body_force: Array, iterations: int, error: float) -> None:
        super().__init__(fields.problem, _face_means(fields), fields.coarse_pressure(), iterations)
        self._fields = self._found = fields
        self._body_force, self._error = body_force, error

    def build_fields(self) -> Fields:
        return self._found

    def momentum_balance(self) -> tuple[Fields, Array]:
        return self._found, self._body_force

    def estimate_error(self) -> float:
        return self._error


def _face_means(fields: Fields) -> Array:
    """The mean velocity on every coarse face, in its frame, as its first cell sees it."""
    problem, grid, dim = fields.problem, fields.problem.grid, fields.problem.grid.dim
    matrices, triangulation = problem.matrices, grid.triangulation
    means = np.zeros((len(triangulation.face_cells), dim))
    for cells in problem.chunks:
        fluxes = matrices.apply(matrices.to_fluxes, cells, fields.velocity[cells])
        frame_to_flux = matrices.frame_to_flux(cells)[:, :, :dim, :dim]
        sums = np.linalg.solve(frame_to_flux, side_sums(problem.layout, fluxes)[..., None])[..., 0]
        is_first = triangulation.is_first[grid.cells][cells]
        faces = triangulation.cell_faces[grid.cells][cells][is_first]
        means[faces] = sums[is_first] / grid.fine_per_face
    return total(grid.comm, means)
