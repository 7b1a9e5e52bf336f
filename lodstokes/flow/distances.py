"""The distance of a flow from exact fields, or from a flow of another element or grid.

Both sides are sampled on each fine simplex, at the nodes of a polynomial that holds the velocities:
exactly, or for cubes up to degree 5. The norms of their difference are then those of a polynomial.
The nodes lie inside the cells, so an exact field may jump between them. All is collective.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

import basix
import ufl

from ..discrete.stokes import StokesProblem
from ..mesh import polynomials, refinement
from ..mesh.cell_mesh import CellMesh
from ..mesh.cell_types import Simplex
from ..mesh.nesting import Nesting
from ..problem.boundary import NO_RATE, BoundaryType
from ..problem.fields import sampler
from ..problem.sampling import Sites
from ..problem.tensor import as_matrices
from ..support.arrays import Array
from ..support.exceptions import InputError
from ..support.parallel import everywhere, together, total
from ..support.progress import one_thread
from .fields import Fields, velocity_sampler
from .norms import Norms

_LEAST_DEGREE = 4  # At which exact fields are sampled.
_MOST_DEGREE = 8  # What a cube's bubbles have beyond it changes an error by less than 0.5 %.
_CACHED_POSITIONS = 512  # Each takes up to 220 kB.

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
    """Polynomials on a simplex, which are given by their values at some nodes.

    Attributes:
        lagrange: The Basix element.
        nodes: Its barycentric nodes, (nodes, d + 1).
        to_coefficients: The map from values to the coefficients in a basis that is orthonormal in
            the mean.
        to_derivatives: The same map for the derivative along each reference axis.
    """

    lagrange: Any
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
    return _Polynomials(lagrange, nodes, maps[0], maps[1:])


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


def _refuse_jumps_inside_cells(velocity: Any, fine_cells: int) -> None:
    """Refuse a velocity that jumps on a finer mesh, since its samples would have wild gradients."""
    for part in velocity if isinstance(velocity, tuple | list) else [velocity]:
        is_ufl = isinstance(part, ufl.core.expr.Expr)
        for function in ufl.algorithms.extract_coefficients(part) if is_ufl else ():
            topology = function.function_space.mesh.topology
            is_finer = topology.index_map(topology.dim).size_global > fine_cells
            if is_finer and function.ufl_element() not in ufl.H1:
                raise InputError(
                    "The reference velocity is a discontinuous Function on a finer mesh, so it "
                    "jumps inside the solution's cells. If it belongs to a Solution, pass that "
                    "Solution as the reference. Otherwise interpolate it into a continuous space."
                )


@one_thread()
def from_exact(fields: Fields, velocity: Any, pressure: Any) -> Norms:
    """The norms of the error. The pressure's level counts only if the problem fixes it."""
    problem = fields.problem
    grid = fields.problem.grid
    _refuse_jumps_inside_cells(velocity, grid.num_fine_cells)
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
    """The norms of ``fields - reference``, with the coefficients of the reference.

    The difference is integrated on the finer of the two fine meshes, or if they are equal on the
    grid of ``fields``. The coarse pressure belongs to that grid too.
    """
    finer, coarser = fields, reference
    if reference.problem.grid.num_fine_cells > fields.problem.grid.num_fine_cells:
        finer, coarser = reference, fields
    grid = finer.problem.grid
    basis = _polynomials(grid.dim, max(_degree(fields), _degree(reference)))
    energy = _Energy.of(reference.problem)
    own = _own_values(finer, basis.nodes)
    if all(grid.comm.allgather(grid.matches(coarser.problem.grid))):
        theirs = _own_values(coarser, basis.nodes)
        other = coarser.problem.mesh
    else:
        nesting = Nesting(grid, coarser.problem.grid)
        theirs = _fetched_values(coarser, nesting, basis)
        other = grid
        if reference is coarser:
            coefficients = map(nesting.on_each_cell, (energy.viscosity, energy.drag_entries))
            energy = _Energy(energy.stress, *coefficients)
    mesh = finer.problem.mesh
    return _norms(mesh, other, energy, basis, lambda cells: own(cells) - theirs(cells), True)


def _fetched_values(fields: Fields, nesting: Nesting, basis: _Polynomials) -> _Values:
    """A flow's values at the nodes of this rank's fine cells of a grid that nests in its own."""
    all_cells = slice(0, fields.problem.grid.owned_cells)
    in_parents = nesting.on_parents(_own_values(fields, basis.nodes)(all_cells))

    @lru_cache(maxsize=_CACHED_POSITIONS)
    def interpolation(position: int) -> Array:
        points = basis.nodes @ nesting.corners[position]
        return basis.lagrange.tabulate(0, np.ascontiguousarray(points[:, 1:]))[0, ..., 0]

    def values(cells: slice) -> Array:
        found = in_parents[nesting.parents[cells]]
        positions = nesting.positions[cells]
        for position in np.unique(positions).tolist():
            chosen = positions == position
            found[chosen] = interpolation(position) @ found[chosen]
        return found

    return values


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
