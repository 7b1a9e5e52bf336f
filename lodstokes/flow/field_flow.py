"""A flow that is held as its fine fields, as an iteration leaves it."""

import numpy as np

from ..support.arrays import Array
from ..support.parallel import total
from .fields import Fields
from .mesh_flow import MeshFlow
from .sides import side_sums


class FieldFlow(MeshFlow):
    """A flow that is given by its fine fields. Building it is collective.

    Args:
        fields: The velocity and the pressure.
        body_force: The ``sides.side_sums`` of the force's load.
        iterations: The steps of the iteration that found the flow.
        error: The relative energy error that they left.
    """

    def __init__(self, fields: Fields, body_force: Array, iterations: int, error: float) -> None:
        super().__init__(fields.problem, face_means(fields), fields.coarse_pressure(), iterations)
        self._fields = self._found = fields
        self._body_force = body_force
        self._known_error = error

    def build_fields(self) -> Fields:
        return self._found

    def momentum_balance(self) -> tuple[Fields, Array]:
        return self._found, self._body_force

    def estimate_error(self) -> float:
        return self._known_error


def face_means(fields: Fields) -> Array:
    """The mean velocity on every coarse face, in its frame, as its first cell sees it.

    Where the boundary gives it, it is free of the fields' rounding: no flux at all crosses a wall.
    """
    problem = fields.problem
    mesh = fields.problem.mesh
    dim = fields.problem.mesh.dim
    matrices = problem.matrices
    tessellation = mesh.tessellation
    means = np.zeros((len(tessellation.face_cells), dim))
    for cells in problem.chunks:
        fluxes = matrices.apply(matrices.to_fluxes, cells, fields.velocity[cells])
        frame_to_flux = matrices.frame_to_flux(cells)[:, :, :dim, :dim]
        sums = np.linalg.solve(frame_to_flux, side_sums(problem.layout, fluxes)[..., None])[..., 0]
        is_first = tessellation.is_first[mesh.cells][cells]
        faces = tessellation.cell_faces[mesh.cells][cells][is_first]
        means[faces] = sums[is_first] / mesh.fine_per_face
    return np.where(problem.boundary.free, total(mesh.comm, means), problem.boundary.means)
