"""The distance of a flow from exact fields, or from a flow on the same fine mesh under another H.

Both sides are sampled at the nodes of a polynomial of degree 4 on each fine cell, which holds the
velocity of either element exactly. The norms of their difference are then those of a polynomial.
The nodes lie inside the cells, so an exact field may jump between them. All is collective.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import basix

from ..elements.tables import basis_values
from ..mesh import refinement
from ..mesh.locate import locate
from ..mesh.polynomials import CELL_TYPES
from ..mesh.two_scale import TwoScaleMesh
from ..problem.boundary import NO_RATE, BoundaryType
from ..problem.fields import sampler
from ..problem.sampling import Sites
from ..problem.stokes import StokesProblem
from ..problem.tensor import as_matrices
from ..support.arrays import Array, chunks, distinct
from ..support.exceptions import InputError
from ..support.parallel import Halo, everywhere, together, total
from ..support.progress import one_thread
from .fields import Fields
from .norms import Norms

_DEGREE = 4
_SAME_PLACE = 1e-6  # Of a fine cell's size.
DIFFERENT_GRIDS = (
    "The two solutions live on different grids. Solve both on the same fine mesh and the same "
    "ranks; only the coarse one may differ."
)

# The velocity and the pressure at the nodes of some owned cells, (cells, fine cells, nodes, d|1).
_Values = Callable[[slice], tuple[Array, Array]]


class _Polynomials(NamedTuple):
    """The barycentric nodes; the map from values there to coefficients in a basis that is
    orthonormal in the mean; and those maps for the derivatives along the reference axes."""

    nodes: Array
    to_coefficients: Array
    to_derivatives: Array


@cache
def _polynomials(dim: int) -> _Polynomials:
    cell, variant = CELL_TYPES[dim], basix.LagrangeVariant.gl_centroid
    lagrange = basix.create_element(
        basix.ElementFamily.P, cell, _DEGREE, variant, discontinuous=True
    )
    points, weights = basix.make_quadrature(cell, 2 * _DEGREE)
    orthonormal = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, _DEGREE, points)
    maps = (
        math.sqrt(math.factorial(dim))
        * orthonormal
        * weights
        @ lagrange.tabulate(1, points)[..., 0]
    )
    nodes = np.column_stack([1 - lagrange.points.sum(axis=1), lagrange.points])
    return _Polynomials(nodes, maps[0], maps[1:])


def _own_values(fields: Fields) -> _Values:
    matrices, nodes = fields.problem.matrices, _polynomials(fields.problem.grid.dim).nodes
    table = basis_values(matrices.element, matrices.corners, nodes)

    def values(cells: slice) -> tuple[Array, Array]:
        flat = matrices.apply(
            table.reshape(len(table), -1, table.shape[-1]), cells, fields.velocity[cells]
        )
        return flat.reshape(*flat.shape[:2], *table.shape[1:3]), fields.pressure[
            cells, :, None, None
        ]

    return values


@one_thread()
def from_exact(fields: Fields, velocity: Any, pressure: Any) -> Norms:
    """The norms of the error. The pressure's level counts only if the problem fixes it."""
    problem, grid = fields.problem, fields.problem.grid
    sites = Sites(grid, _polynomials(grid.dim).nodes, grid.refinements)
    exact = (
        sampler("The exact velocity", velocity, sites, grid.dim),
        sampler("The exact pressure", pressure, sites, 1),
    )
    boundary = problem.boundary
    is_open = (boundary.types == BoundaryType.PRESSURE) & (boundary.rate_sides == NO_RATE)
    has_level = bool(is_open.any())
    return _norms(
        problem, _own_values(fields), lambda cells: (exact[0](cells), exact[1](cells)), has_level
    )


@one_thread()
def across_grids(fields: Fields, reference: Fields) -> Norms:
    """The norms of ``fields - reference``, with the latter's coefficients and coarse cells."""
    problem, grid, dim = reference.problem, reference.problem.grid, reference.problem.grid.dim
    places, orders = _matching_cells(grid, fields.problem.grid)
    velocity, pressure = _fetched(fields, places)

    # A cell has the same corners in both grids, but perhaps in another order, and so another basis.
    kinds, nodes = problem.matrices.kinds(slice(None)).ravel(), _polynomials(dim).nodes
    member, variant = distinct([kinds, *orders.T])
    element = fields.problem.layout.element
    table = np.empty((len(member), len(nodes), dim, element.per_cell))
    for order in np.unique(orders, axis=0):
        chosen = (orders[member] == order).all(axis=1)
        chosen_kinds = kinds[member[chosen]]
        corners = problem.matrices.corners[chosen_kinds][:, order]
        table[chosen] = basis_values(element, corners, nodes[:, order])
    shape = reference.pressure.shape
    variant, velocity = variant.reshape(shape), velocity.reshape(*shape, 1, 1, element.per_cell)

    def values(cells: slice) -> tuple[Array, Array]:
        at_nodes = np.vecdot(table[variant[cells]], velocity[cells])
        return at_nodes, pressure.reshape(*shape, 1, 1)[cells]

    return _norms(problem, values, _own_values(reference), has_level=True)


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
    places, orders = np.empty(len(ours), np.int64), np.empty((len(ours), dim + 1), np.int64)
    weights = refinement.fine_cells(dim, other.refinements) / 2**other.refinements
    with together(grid.comm):
        for part in chunks(len(ours), 64):
            cells, barycentric = locate(other, ours[part].mean(axis=1))
            fine = refinement.descend(barycentric, other.refinements)[0]
            theirs = weights[fine] @ other.triangulation.points[other.triangulation.cells[cells]]
            gaps = np.linalg.norm(theirs[:, :, None] - ours[part, None], axis=3)
            if (gaps.min(axis=2) > _SAME_PLACE * gaps.max(axis=2)).any() or cells.min() < 0:
                raise InputError(DIFFERENT_GRIDS)
            places[part], orders[part] = cells * other.fine_per_cell + fine, gaps.argmin(axis=2)
    return places, orders


def _fetched(fields: Fields, places: Array) -> tuple[Array, Array]:
    """The velocity and the pressure on some fine cells of any ranks."""
    grid, (wanted, order) = fields.problem.grid, np.unique(places, return_inverse=True)
    own = np.concatenate([fields.velocity, fields.pressure[..., None]], axis=2)
    halo = Halo(grid.comm, grid.fine_per_cell * grid.cell_offsets, wanted)
    found = halo.read(own.reshape(-1, own.shape[2]))[order]
    return found[:, :-1], found[:, -1]


def _norms(problem: StokesProblem, first: _Values, second: _Values, has_level: bool) -> Norms:
    grid, dim, basis = problem.grid, problem.grid.dim, _polynomials(problem.grid.dim)
    volumes = grid.triangulation.volumes
    inverses = np.linalg.inv(problem.matrices.corners[:, 1:] - problem.matrices.corners[:, :1])
    # Each coarse cell's mean energy, |∇u|² and |u|², and its pressure's variance and mean.
    means = np.zeros((grid.owned_cells, 5))
    with together(grid.comm):
        for cells in chunks(grid.owned_cells, grid.fine_per_cell * len(basis.nodes) * dim**2):
            velocity, pressure = map(np.subtract, first(cells), second(cells))
            along_axes = basis.to_derivatives @ velocity[:, :, None]
            gradient = np.einsum(
                "kfja,kfani->kfnij", inverses[problem.matrices.kinds(cells)], along_axes
            )
            strain = (
                (gradient + gradient.mT) / math.sqrt(2)
                if problem.stress == "symmetric"
                else gradient
            )
            velocity = basis.to_coefficients @ velocity
            products, drag = velocity.mT @ velocity, as_matrices(problem.drag_entries[cells], dim)
            energy = problem.viscosity[cells] * np.square(strain).sum(axis=(2, 3, 4))
            energy += (drag * products).sum(axis=(2, 3))
            pressure = (
                np.broadcast_to(pressure[..., 0], velocity.shape[:3]) @ basis.to_coefficients.T
            )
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
    coarse = volumes @ (levels - (0 if has_level else np.average(levels, weights=volumes))) ** 2
    return Norms(*np.sqrt([*squares, within + coarse, coarse]).tolist())
