"""A flow on the fine simplices, and its values at points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..discrete.stokes import StokesProblem
from ..mesh import polynomials, refinement
from ..mesh.locate import locate
from ..support.arrays import Array, chunks
from ..support.parallel import everywhere, total
from ..support.progress import one_thread


def _at_nodes(means: Array, tilts: Array) -> Array:
    """A pressure at the nodes of its cells, from its means and its linear part, if it has one."""
    return means[..., None] + tilts if tilts.shape[-1] else means[..., None]


@dataclass(frozen=True, eq=False)
class Fields:
    """The velocity and the pressure on this rank's fine cells.

    Attributes:
        problem: The problem, with its grid and element.
        velocity: In the element's local basis, (cells, fine cells, n).
        pressure: The post-processed pressure (5.3), by its means, (cells, fine cells).
        tilts: Its linear part, as ``linear_pressure.py`` holds it.
    """

    problem: StokesProblem
    velocity: Array
    pressure: Array
    tilts: Array

    def pressure_at_nodes(self, cells: Any = slice(None)) -> Array:
        """The pressure at the ``polynomials.nodes`` of its degree, (cells, fine cells, nodes).

        ``cells`` may be any index into the first two axes.
        """
        return _at_nodes(self.pressure[cells], self.tilts[cells])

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
        return total(grid.comm, grid.tessellation.volumes[grid.cells] @ means)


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
    """The polynomial part of a velocity on some owned cells, at the ``polynomials.nodes``.

    ``velocity`` is in the local basis, and the result has the shape (cells, fine cells, nodes, d).
    """
    matrices, part = problem.matrices, velocity[:, :, : problem.layout.element.polynomial]
    values = matrices.apply(matrices.velocity_at_nodes, cells, part)
    return values.reshape(*values.shape[:2], values.shape[2] // problem.grid.dim, problem.grid.dim)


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
    grid, dim = problem.grid, problem.grid.dim
    cells, barycentric = locate(grid, points)
    here = np.flatnonzero((cells >= grid.cells.start) & (cells < grid.cells.stop))
    fine, local = refinement.descend(barycentric[here], grid.refinements)
    owned, element = cells[here] - grid.cells.start, problem.layout.element
    table = problem.matrices.velocity_at_nodes
    kinds = problem.matrices.first_kind[owned] + problem.matrices.fine_shapes[fine]
    values = np.zeros((len(points), dim + 3))
    for part in chunks(len(here), table[0].size):
        in_local_basis, means, tilts = on_cells((owned[part], fine[part]))
        at_nodes = table[kinds[part]] @ in_local_basis[:, : element.polynomial, None]
        weights = polynomials.lagrange(local[part], element.degree)
        velocity = np.einsum("pn,pnd->pd", weights, at_nodes.reshape(*weights.shape, dim))
        weights = polynomials.lagrange(local[part], element.degree - 1)
        pressure = np.vecdot(weights, _at_nodes(means, tilts))
        values[here[part], : dim + 1] = np.column_stack([velocity, pressure])
    values[here, -2] = problem.viscosity[owned, fine]
    values[here, -1] = problem.mean_drag[owned, fine]
    values = total(grid.comm, values)
    values[cells < 0] = np.nan
    return values[:, :dim], values[:, dim:]
