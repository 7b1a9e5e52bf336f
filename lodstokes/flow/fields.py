"""A flow on the fine cells, and its values at points."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..discrete.loads import Loads
from ..discrete.stokes import StokesProblem
from ..mesh import polynomials
from ..mesh.locate import locate_fine
from ..support.arrays import Array, chunks
from ..support.parallel import everywhere, total
from ..support.progress import one_thread
from .linear_pressure import tilts_of_velocity, zero_tilts


@dataclass(frozen=True, eq=False)
class Fields:
    """The velocity and the pressure on this rank's fine cells.

    Attributes:
        problem: The problem, with its mesh and element.
        velocity: In the element's local basis, (cells, fine cells, n).
        pressure: The post-processed pressure (5.3), by its means, (cells, fine cells).
        tilts: Its linear part, as ``linear_pressure.py`` holds it.
    """

    problem: StokesProblem
    velocity: Array
    pressure: Array
    tilts: Array

    def pressure_at_nodes(self, cells: slice = slice(None)) -> Array:
        """The pressure on the simplices of some cells, at the ``polynomials.nodes`` of its degree.

        The shape is (simplices, fine simplices, nodes).
        """
        mesh = self.problem.mesh
        values = self.pressure[cells, :, None, None]
        if self.tilts.shape[-1]:
            values = values + np.tensordot(self.tilts[cells], mesh.cell_type.pieces, (2, 2))
        return mesh.by_simplex(values)

    def mean_velocities(self) -> Array:
        """The velocity's mean on each fine cell, (cells, fine cells, d)."""
        to_means = self.problem.matrices.mean_of_linear
        return self.velocity[:, :, : to_means.shape[1]] @ to_means.T

    @property
    def at_midpoints(self) -> Array:
        """A simplex's linear velocity at its faces' midpoints, (cells, fine cells, d + 1, d)."""
        dim = self.problem.mesh.dim
        return self.velocity[:, :, : (dim + 1) * dim].reshape(*self.pressure.shape, dim + 1, dim)

    def coarse_pressure(self) -> Array:
        """The mean pressure on the coarse cells of all ranks. Collective."""
        return everywhere(self.problem.mesh.comm, self.pressure.mean(axis=1))

    def integral(self) -> Array:
        """∫u over the domain, (d,). Collective."""
        mesh = self.problem.mesh
        means = self.mean_velocities().mean(axis=1)
        return total(mesh.comm, mesh.tessellation.volumes[mesh.cells] @ means)


def fields_of(
    problem: StokesProblem,
    velocity: Array,
    pressure: Array,
    loads: Loads,
    chunks: Iterable[slice] | None = None,
) -> Fields:
    """The fields of a velocity and the cells' mean pressures, under ``loads`` on the local basis.

    The pressure's linear part is found in all cells, or only in some ``chunks`` of them.
    """
    matrices = problem.matrices
    tilts = zero_tilts(problem)
    for cells in (problem.chunks if chunks is None else chunks) if tilts.size else ():
        on_linear = loads(cells)[:, :, : matrices.element.linear]
        tilts[cells] = matrices.apply(matrices.pressure_tilts.of_linear_load, cells, on_linear)
        tilts[cells] += tilts_of_velocity(problem, cells, velocity[cells])
    return Fields(problem, velocity, pressure, tilts)


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells that each have their own points, as result files hold them.

    Attributes:
        shape: meshio's name for them.
        points: The coordinates of their points, (cells, points, 3).
        at_points: Fields by their names, (cells, points) or (cells, points, components).
        on_cells: The means of fields, (cells,) or (cells, components).
    """

    shape: str
    points: Array
    at_points: dict[str, Array]
    on_cells: dict[str, Array]


def velocity_at_nodes(problem: StokesProblem, cells: Array | slice, velocity: Array) -> Array:
    """A velocity on some owned cells as users see it, at the nodes of the cells' pieces.

    ``velocity`` is in the local basis. The result is (simplices, fine simplices, nodes, d).
    """
    mesh = problem.mesh
    table = problem.matrices.velocity_at_nodes
    values = problem.matrices.apply(table, cells, velocity[:, :, : table.shape[2]])
    nodes = table.shape[1] // (mesh.pieces * mesh.dim)
    return mesh.by_simplex(values.reshape(*values.shape[:2], mesh.pieces, nodes, mesh.dim))


def velocity_sampler(fields: Fields, barycentric: Array) -> Callable[[slice], Array]:
    """The whole velocity, bubbles included, at the same points of each fine simplex.

    The function takes a range of the owned simplices that are whole cells, and gives (simplices,
    fine simplices, points, d).
    """
    mesh = fields.problem.mesh
    matrices = fields.problem.matrices
    table = matrices.bases.values(mesh.cell_type.on_all_pieces(barycentric))
    table = table.reshape(len(table), -1, table.shape[-1])

    def values_on(simplices: slice) -> Array:
        cells = mesh.cells_of(simplices)
        values = matrices.apply(table, cells, fields.velocity[cells])
        shape = (*values.shape[:2], mesh.pieces, len(barycentric), mesh.dim)
        return mesh.by_simplex(values.reshape(shape))

    return values_on


def point_values(fields: Fields, points: Array) -> tuple[Array, Array]:
    """The velocity (n, d), and pressure, viscosity and drag (n, 3), at points (n, d). Collective.

    All ranks pass the same points and get all values, which are NaN outside the domain. Of the
    velocity, the polynomial part is taken.
    """

    def on_cells(where: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        return fields.velocity[where], fields.pressure[where], fields.tilts[where]

    return values_at_points(fields.problem, on_cells, points)


@one_thread()
def values_at_points(
    problem: StokesProblem,
    on_cells: Callable[[tuple[Array, ...]], tuple[Array, Array, Array]],
    points: Array,
) -> tuple[Array, Array]:
    """:func:`point_values` for a flow whose fields need not be built. Collective.

    ``on_cells`` gives its velocity, pressure and tilts at an index (cells, fine cells).
    """
    mesh = problem.mesh
    dim = problem.mesh.dim
    degree = problem.layout.element.degree
    cells, fine, pieces, local = locate_fine(problem.grid, mesh, points)
    here = np.flatnonzero((cells >= mesh.cells.start) & (cells < mesh.cells.stop))
    owned = cells[here] - mesh.cells.start
    fine = fine[here]
    pieces = pieces[here]
    local = local[here]
    table = problem.matrices.velocity_at_nodes
    table = table.reshape(len(table), mesh.pieces, -1, table.shape[2])
    kinds = problem.matrices.first_kind[owned] + problem.matrices.fine_shapes[fine]

    values = np.zeros((len(points), dim + 3))
    for part in chunks(len(here), table[0, 0].size):
        in_local_basis, pressure, tilts = on_cells((owned[part], fine[part]))
        at_nodes = table[kinds[part], pieces[part]] @ in_local_basis[:, : table.shape[3], None]
        weights = polynomials.lagrange(local[part], degree)
        velocity = np.einsum("pn,pnd->pd", weights, at_nodes.reshape(*weights.shape, dim))
        if tilts.shape[-1]:
            in_cell = np.einsum("pi,pij->pj", local[part], mesh.cell_type.pieces[pieces[part]])
            pressure = pressure + np.vecdot(in_cell, tilts)
        values[here[part], : dim + 1] = np.column_stack([velocity, pressure])
    values[here, -2] = problem.viscosity[owned, fine]
    values[here, -1] = problem.mean_drag[owned, fine]
    values = total(mesh.comm, values)
    values[cells < 0] = np.nan
    return values[:, :dim], values[:, dim:]
