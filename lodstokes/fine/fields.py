"""A flow on the fine simplices, and its values at points, at corners and in voxels."""

from dataclasses import dataclass, field

import numpy as np

from ..mesh import refinement
from ..mesh.locate import locate
from ..problem.stokes import StokesProblem
from ..support.arrays import Array
from ..support.parallel import everywhere, total
from ..support.progress import one_thread


@dataclass(frozen=True, eq=False)
class Fields:
    """The velocity and the pressure on this rank's fine cells.

    Attributes:
        problem: The problem, with its grid and element.
        velocity: In the element's local basis, (cells, fine cells, n).
        pressure: The post-processed pressure (5.3), (cells, fine cells).
    """

    problem: StokesProblem
    velocity: Array
    pressure: Array

    @property
    def at_midpoints(self) -> Array:
        """The velocity's linear part at the midpoints of faces, (cells, fine cells, d + 1, d)."""
        dim = self.problem.grid.dim
        return self.velocity[:, :, : (dim + 1) * dim].reshape(*self.pressure.shape, dim + 1, dim)

    def coarse_pressure(self) -> Array:
        """The mean pressure on the coarse cells of all ranks. Collective."""
        return everywhere(self.problem.grid.comm, self.pressure.mean(axis=1))

    def integral(self) -> Array:
        """∫u over the domain, (d,). Collective."""
        grid, means = self.problem.grid, self.at_midpoints.mean(axis=(1, 2))
        return total(grid.comm, grid.triangulation.volumes[grid.cells] @ means)


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells that each have their own corners, as result files hold them.

    Attributes:
        shape: meshio's name for them.
        corners: Their coordinates, (cells, corners, 3).
        velocity: The velocity at the corners, in the same form.
        data: The pressure, the viscosity and the drag, (cells, 3).
        tensors: Further fields by their names, each 3 × 3 by rows, (cells, 9).
    """

    shape: str
    corners: Array
    velocity: Array
    data: Array
    tensors: dict[str, Array] = field(default_factory=dict)


def simplex_cells(fields: Fields) -> Cells:
    """This rank's fine cells, with the velocity's linear part. Not collective."""
    problem, dim = fields.problem, fields.problem.grid.dim
    corners = np.moveaxis(problem.grid.fine_points(np.eye(dim + 1), slice(None)), 0, -1)
    corners = corners.reshape(-1, dim + 1, 3)
    at_faces = fields.at_midpoints.reshape(-1, dim + 1, dim)
    velocity = np.zeros(corners.shape)
    velocity[:, :, :dim] = at_faces.sum(axis=1, keepdims=True) - dim * at_faces
    is_mirrored = np.linalg.det((corners[:, 1:] - corners[:, :1])[:, :, :dim]) < 0
    for values in (corners, velocity):  # VTK's filters expect a positive orientation.
        values[is_mirrored, :2] = values[is_mirrored, 1::-1]
    data = [fields.pressure, problem.viscosity, problem.mean_drag]
    shape = "triangle" if dim == 2 else "tetra"
    return Cells(shape, corners, velocity, np.column_stack([part.ravel() for part in data]))


@one_thread()
def point_values(fields: Fields, points: Array) -> tuple[Array, Array]:
    """The velocity's linear part (n, d), and pressure, viscosity and drag (n, 3), at points (n, d).

    All ranks pass the same points and get all values, which are NaN outside the domain. Collective.
    """
    problem, grid, dim = fields.problem, fields.problem.grid, fields.problem.grid.dim
    cells, barycentric = locate(grid, points)
    here = np.flatnonzero((cells >= grid.cells.start) & (cells < grid.cells.stop))
    fine, local = refinement.descend(barycentric[here], grid.refinements)
    place = (cells[here] - grid.cells.start, fine)
    values = np.zeros((len(points), dim + 3))
    values[here, :dim] = np.einsum("nf,nfd->nd", 1 - dim * local, fields.at_midpoints[place])
    for column, scalar in enumerate((fields.pressure, problem.viscosity, problem.mean_drag), dim):
        values[here, column] = scalar[place]
    values = total(grid.comm, values)
    values[cells < 0] = np.nan
    return values[:, :dim], values[:, dim:]
