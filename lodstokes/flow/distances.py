"""The distance of a flow from exact fields, or from a flow of another element or another H.

Both sides are sampled on each fine simplex, at the nodes of a polynomial that holds the velocities:
exactly, or for cubes up to degree 5. The norms of their difference are then those of a polynomial.
The nodes lie inside the cells, so an exact field may jump between them. All is collective.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import basix

from ..discrete.stokes import StokesProblem
from ..mesh import polynomials, refinement
from ..mesh.cell_mesh import CellMesh
from ..mesh.cell_types import Simplex
from ..mesh.locate import locate
from ..mesh.two_scale import TwoScaleMesh
from ..problem.boundary import NO_RATE, BoundaryType
from ..problem.fields import sampler
from ..problem.sampling import Sites
from ..problem.tensor import as_matrices
from ..support.arrays import Array, chunks, distinct
from ..support.exceptions import InputError
from ..support.parallel import Halo, everywhere, together, total
from ..support.progress import one_thread
from .fields import Fields, velocity_sampler
from .norms import Norms

_LEAST_DEGREE = 4  # At which exact fields are sampled.
_MOST_DEGREE = 8  # What a cube's bubbles have beyond it changes an error by less than 0.5 %.
_SAME_PLACE = 1e-6  # Of a fine cell's size.
DIFFERENT_GRIDS = (
    "The two solutions live on different grids. Solve both on the same fine mesh and the same "
    "ranks; only the coarse one may differ."
)

# The velocity and then the pressure at the nodes of some owned cells, (cells, fine cells, nodes,
# d + 1).
_Values = Callable[[slice], Array]


class _Energy(NamedTuple):
    """What defines the energy: the stress, and ν and σ's entries on the owned fine simplices."""

    stress: str
    viscosity: Array
    drag_entries: Array

    @classmethod
    def of(cls, problem: StokesProblem) -> "_Energy":
        """The energy of a problem, on its own grid."""
        coefficients = problem.viscosity[:, :, None], problem.drag_entries[:, :, None]
        return cls(problem.stress, *map(problem.mesh.by_simplex, coefficients))


class _Polynomials(NamedTuple):
    """The barycentric nodes; the map from values there to coefficients in a basis that is
    orthonormal in the mean; and those maps for the derivatives along the reference axes."""

    nodes: Array
    to_coefficients: Array
    to_derivatives: Array


@cache
def _polynomials(dim: int, degree: int) -> _Polynomials:
    cell = Simplex(dim).basix_type
    variant = basix.LagrangeVariant.gl_centroid
    lagrange = basix.create_element(
        basix.ElementFamily.P, cell, degree, variant, discontinuous=True
    )
    points, weights = basix.make_quadrature(cell, 2 * degree)
    orthonormal = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, degree, points)
    maps = (
        math.sqrt(math.factorial(dim))
        * orthonormal
        * weights
        @ lagrange.tabulate(1, points)[..., 0]
    )
    nodes = np.column_stack([1 - lagrange.points.sum(axis=1), lagrange.points])
    return _Polynomials(nodes, maps[0], maps[1:])


def _degree(fields: Fields) -> int:
    return min(fields.problem.layout.element.total_degree, _MOST_DEGREE)


def _own_values(fields: Fields, nodes: Array) -> _Values:
    mesh = fields.problem.mesh
    velocity_on = velocity_sampler(fields, nodes)
    of_pressure = polynomials.lagrange(nodes, fields.problem.layout.element.degree - 1).T

    def values(simplices: slice) -> Array:
        pressure = fields.pressure_at_nodes(mesh.cells_of(simplices)) @ of_pressure
        return np.concatenate([velocity_on(simplices), pressure[..., None]], axis=3)

    return values


@one_thread()
def from_exact(fields: Fields, velocity: Any, pressure: Any) -> Norms:
    """The norms of the error. The pressure's level counts only if the problem fixes it."""
    problem = fields.problem
    grid = fields.problem.grid
    basis = _polynomials(grid.dim, max(_degree(fields), _LEAST_DEGREE))
    sites = Sites(grid, basis.nodes, grid.refinements)
    exact_velocity = sampler("The exact velocity", velocity, sites, grid.dim)
    exact_pressure = sampler("The exact pressure", pressure, sites, 1)
    own = _own_values(fields, basis.nodes)

    def error(cells: slice) -> Array:
        return own(cells) - np.concatenate([exact_velocity(cells), exact_pressure(cells)], axis=3)

    boundary = problem.boundary
    is_open = (boundary.types == BoundaryType.PRESSURE) & (boundary.rate_sides == NO_RATE)
    return _norms(
        problem.mesh, problem.mesh, _Energy.of(problem), basis, error, bool(is_open.any())
    )


@one_thread()
def between(fields: Fields, reference: Fields) -> Norms:
    """The norms of ``fields - reference``, with the latter's coefficients and the former's coarse
    cells."""
    grid = fields.problem.grid
    basis = _polynomials(grid.dim, max(_degree(fields), _degree(reference)))
    own = _own_values(fields, basis.nodes)
    if all(grid.comm.allgather(grid.matches(reference.problem.grid))):
        energy = _Energy.of(reference.problem)
        theirs = _own_values(reference, basis.nodes)
        other = reference.problem.mesh
    else:
        energy, theirs = _fetched(reference, grid, basis.nodes)
        other = grid
    mesh = fields.problem.mesh
    return _norms(mesh, other, energy, basis, lambda cells: own(cells) - theirs(cells), True)


def _matching_cells(grid: TwoScaleMesh, other: TwoScaleMesh) -> tuple[Array, Array]:
    """For each owned fine cell: its number in the other grid, and which of its corners is the
    first, the second, ... there."""
    dim = grid.dim
    if (dim, grid.num_fine_cells, grid.comm.size) != (
        other.dim,
        other.num_fine_cells,
        other.comm.size,
    ):
        raise InputError(DIFFERENT_GRIDS)
    ours = np.moveaxis(grid.fine_points(np.eye(dim + 1), slice(None))[:dim], 0, -1)
    ours = ours.reshape(-1, dim + 1, dim)
    places = np.empty(len(ours), np.int64)
    orders = np.empty((len(ours), dim + 1), np.int64)
    weights = refinement.fine_cells(other.cell_type, other.refinements) / 2**other.refinements
    with together(grid.comm):
        for part in chunks(len(ours), 64):
            cells, barycentric = locate(other, ours[part].mean(axis=1))
            fine = refinement.descend(other.cell_type, barycentric, other.refinements)[0]
            theirs = weights[fine] @ other.tessellation.points[other.tessellation.cells[cells]]
            gaps = np.linalg.norm(theirs[:, :, None] - ours[part, None], axis=3)
            if (gaps.min(axis=2) > _SAME_PLACE * gaps.max(axis=2)).any() or cells.min() < 0:
                raise InputError(DIFFERENT_GRIDS)
            places[part] = cells * other.fine_per_cell + fine
            orders[part] = gaps.argmin(axis=2)
    return places, orders


def _fetched(fields: Fields, grid: TwoScaleMesh, nodes: Array) -> tuple[_Energy, _Values]:
    """A flow's coefficients and values on this rank's fine cells of another grid."""
    problem = fields.problem
    source = fields.problem.grid
    places, orders = _matching_cells(grid, source)
    wanted, rows = np.unique(places, return_inverse=True)
    halo = Halo(source.comm, source.fine_per_cell * source.cell_offsets, wanted)

    def fetch(values: Array) -> Array:
        by_fine_cell = values.reshape(source.owned_cells * source.fine_per_cell, *values.shape[2:])
        found = halo.read(by_fine_cell)[rows]
        return found.reshape(grid.owned_cells, grid.fine_per_cell, *values.shape[2:])

    # A cell has the same corners in both grids, but perhaps in another order. The nodes are
    # symmetric, so they too only change their order.
    member, variant = distinct(orders.T)
    in_their_corners = nodes[:, orders[member]].swapaxes(0, 1)
    their_nodes = np.abs(in_their_corners[:, :, None] - nodes).sum(axis=3).argmin(axis=2)
    variant = variant.reshape(grid.owned_cells, grid.fine_per_cell)
    at_nodes = fetch(_own_values(fields, nodes)(slice(0, source.owned_cells)))

    def values(cells: slice) -> Array:
        return np.take_along_axis(at_nodes[cells], their_nodes[variant[cells], :, None], axis=2)

    stress, viscosity, drag_entries = _Energy.of(problem)
    return _Energy(stress, fetch(viscosity), fetch(drag_entries)), values


def _norms(
    mesh: CellMesh,
    other: CellMesh,
    energy_of: _Energy,
    basis: _Polynomials,
    error: _Values,
    has_level: bool,
) -> Norms:
    """The norms on the cells of a ``mesh``, of an ``error`` that also involves an ``other``'s."""
    grid = mesh.simplices
    dim = mesh.dim
    volumes = grid.tessellation.volumes
    edges = grid.cell_type.fine_shapes[:, 1:] @ grid.tessellation.corners[grid.cells, None]
    inverses = np.linalg.inv(edges / 2**grid.refinements)
    shapes = refinement.shapes_of_cells(grid.cell_type, grid.refinements)
    # Each coarse cell's mean energy, |∇u|² and |u|², and its pressure's variance and mean.
    means = np.zeros((grid.owned_cells, 5))
    with together(grid.comm):
        for cells in mesh.whole_chunks(other, len(basis.nodes) * dim**2):
            velocity, pressure = np.split(error(cells), [dim], axis=3)
            along_axes = basis.to_derivatives @ velocity[:, :, None]
            gradient = np.einsum("kfja,kfani->kfnij", inverses[cells][:, shapes], along_axes)
            strain = (
                (gradient + gradient.mT) / math.sqrt(2)
                if energy_of.stress == "symmetric"
                else gradient
            )
            velocity = basis.to_coefficients @ velocity
            products = velocity.mT @ velocity
            drag = as_matrices(energy_of.drag_entries[cells], dim)
            energy = energy_of.viscosity[cells] * np.square(strain).sum(axis=(2, 3, 4))
            energy += (drag * products).sum(axis=(2, 3))
            pressure = pressure[..., 0] @ basis.to_coefficients.T
            level = pressure[..., 0].mean(axis=1)
            pressure[..., 0] -= level[:, None]
            squares = [
                np.square(a).reshape(*energy.shape, -1).sum(axis=2)
                for a in (gradient, velocity, pressure)
            ]
            means[cells] = np.column_stack(
                [*(part.mean(axis=1) for part in (energy, *squares)), level]
            )
    *squares, within = total(grid.comm, volumes[grid.cells] @ means[:, :4])
    levels = everywhere(grid.comm, means[:, 4].copy())
    levels -= 0 if has_level else np.average(levels, weights=volumes)
    coarse = mesh.tessellation.volumes @ levels.reshape(-1, mesh.pieces).mean(axis=1) ** 2
    return Norms(*np.sqrt([*squares, within + volumes @ levels**2, coarse]).tolist())
