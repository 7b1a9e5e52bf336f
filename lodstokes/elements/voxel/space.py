"""The velocities inside one voxel, with the matrices of the UFL forms on them."""

from collections.abc import Iterable
from functools import cache, cached_property, reduce
from itertools import product
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.special import eval_sh_legendre

import basix.ufl
import dolfinx
import ufl

from ...support.arrays import Array, Sparse
from .. import forms
from .line import DEGREE, SIZE, Line
from .moments import MEAN, Moment, Moments

_CELL_NAMES = {2: "quadrilateral", 3: "hexahedron"}
_DIVERGENCE_DEGREE = DEGREE - 2

# A boundary layer exp(-x·√σ) has the energy √σ. The quartic (1 - x/w)⁴ comes nearest to that,
# within 0.8 %, for w = 4.5/√σ.
_LAYER_WIDTH = 4.5
_THINNEST_LAYER = 1e-7  # A thinner one holds less of the flow than rounding would cost.


class LocalForms:
    """The forms a and b for Lagrange elements on boxes, compiled for any mesh.

    The form a treats all components alike, so it is compiled for one.
    """

    def __init__(self, dim: int) -> None:
        cell = _CELL_NAMES[dim]
        domain = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dim,)))
        self.elements = {
            "component": basix.ufl.element("Lagrange", cell, DEGREE),
            "velocity": basix.ufl.element("Lagrange", cell, DEGREE, shape=(dim,)),
            "pressure": basix.ufl.element("Lagrange", cell, _DIVERGENCE_DEGREE),
        }
        component, velocity, pressure = (
            ufl.FunctionSpace(domain, element) for element in self.elements.values()
        )
        self.viscosity = ufl.Constant(domain)
        self.drag = ufl.Constant(domain)
        u = ufl.TrialFunction(component)
        v = ufl.TestFunction(component)
        self.energy = forms.compile_form(forms.energy(u, v, self.viscosity, self.drag))
        self.divergence = forms.compile_form(
            forms.divergence(ufl.TrialFunction(velocity), ufl.TestFunction(pressure))
        )


@cache
def local_forms(dim: int) -> LocalForms:
    """The compiled forms. Under MPI, call this first through :func:`forms.in_turn`."""
    return LocalForms(dim)


def tensor(factors: Iterable[Array]) -> Array:
    """The product of one vector or matrix for each axis; the last axis runs fastest."""
    return reduce(np.kron, factors)


def _layer(drag: float, length: float) -> float:
    """The boundary layer's share of an edge, in three digits, so that no cell is a sliver."""
    share = _LAYER_WIDTH / (length * np.sqrt(drag)) if drag else 1.0
    return float(f"{np.clip(share, _THINNEST_LAYER, 1.0):.3g}")


def _cut_box(breaks: list[Array], spacing: Array) -> dolfinx.mesh.Mesh:
    """The voxel, cut along each axis at the given shares of its edge."""
    dim = len(breaks)
    counts = [len(cuts) - 1 for cuts in breaks]
    create: Any = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
    corners = [np.zeros(dim), np.array(counts, dtype=float)]
    mesh = create(MPI.COMM_SELF, corners, counts, dolfinx.mesh.CellType[_CELL_NAMES[dim]])
    for axis, cuts in enumerate(breaks):
        ticks = np.rint(mesh.geometry.x[:, axis]).astype(int)
        mesh.geometry.x[:, axis] = spacing[axis] * cuts[ticks]
    return mesh


def _assemble(
    form: Any, spaces: list[dolfinx.fem.FunctionSpace], constants: dict[Any, float]
) -> Sparse:
    """The matrix of a compiled form on a test and a trial space, with its constants' values."""
    mesh = spaces[0].mesh
    given = {key: dolfinx.fem.Constant(mesh, value) for key, value in constants.items()}
    return forms.assemble(dolfinx.fem.create_form(form, spaces, mesh, {}, {}, given))


class LocalSpace:
    """The velocities in a voxel of one phase. Each component has 5^d coefficients.

    A component is a quartic along its own axis, and may have boundary layers along the others.

    Attributes:
        lines: For each component, its :class:`Line` along each axis.
        energy: The form a, by component, (d, 5^d, 5^d).
        viscous, mass: The form a for (ν, σ) = (1, 0) and (0, 1).
        divergence: The form b against the polynomials of mean zero up to degree 2, by component,
            (d, polynomials, 5^d).
        moments: All moments of the highest accuracy, by component, (d, moments, 5^d).
    """

    def __init__(self, spacing: Array, drag: float) -> None:
        dim = len(spacing)
        self.spacing = spacing
        self.drag = drag
        layered = [Line(_layer(drag, length)) for length in spacing]
        self.lines = [
            [Line(1.0) if axis == component else layered[axis] for axis in range(dim)]
            for component in range(dim)
        ]

        # Our functions are piecewise quartic. So DOLFINx assembles the forms for Lagrange elements
        # on those pieces, and the functions' values at the nodes restrict them to our space.
        mesh = _cut_box([line.breaks for line in layered], spacing)
        scalars, vectors, pressures = (
            dolfinx.fem.functionspace(mesh, element)
            for element in local_forms(dim).elements.values()
        )
        self.viscous = self._energy(scalars, viscosity=1.0, drag=0.0)
        self.mass = self._energy(scalars, viscosity=0.0, drag=1.0)
        self.energy = self.viscous + drag * self.mass
        self.divergence = self._divergence(pressures, vectors)

        every = Moments(dim, "high").of_voxel
        self.moments = np.zeros((dim, len(every), self.mass.shape[1]))
        for row, moment in enumerate(every):
            self.moments[moment.component, row] = self._moment(moment)
        self._traces: dict[tuple[int, ...], Array] = {}

    def _nodes(self, space: dolfinx.fem.FunctionSpace) -> Array:
        """The nodes of a Lagrange space on the voxel, as points of the unit cube."""
        return space.tabulate_dof_coordinates()[:, : len(self.spacing)] / self.spacing

    def _energy(self, scalars: dolfinx.fem.FunctionSpace, viscosity: float, drag: float) -> Array:
        """The form a on each component's basis, from its matrix on the space ``scalars``."""
        compiled = local_forms(len(self.spacing))
        constants = {compiled.viscosity: viscosity, compiled.drag: drag}
        matrix = _assemble(compiled.energy, [scalars, scalars], constants)
        return np.array([basis.T @ (matrix @ basis) for basis in self.values(self._nodes(scalars))])

    def _divergence(
        self, pressures: dolfinx.fem.FunctionSpace, vectors: dolfinx.fem.FunctionSpace
    ) -> Array:
        """The form b between the polynomials of mean zero and each component's basis."""
        dim = len(self.spacing)
        matrix = _assemble(local_forms(dim).divergence, [pressures, vectors], {})
        tested = _mean_free_polynomials(self._nodes(pressures)) @ matrix
        bases = self.values(self._nodes(vectors))
        return np.array([tested[:, component::dim] @ bases[component] for component in range(dim)])

    def values(self, points: Array) -> Array:
        """The basis functions at points (n, d) of the unit cube, by component, (d, n, 5^d)."""

        def times(so_far: Array, factor: Array) -> Array:
            return (so_far[:, :, None] * factor[:, None, :]).reshape(len(points), -1)

        return np.array([reduce(times, map(Line.values, lines, points.T)) for lines in self.lines])

    def _moment(self, moment: Moment) -> Array:
        """A moment of each basis function of its component."""
        normal, side = divmod(moment.face, 2)
        factors = [line.means for line in self.lines[moment.component]]
        factors[normal] = Line.end(side)
        if moment.slope != MEAN:
            factors[moment.slope] = self.lines[moment.component][moment.slope].slopes
        return tensor(factors)

    def trace_mass(self, component: int, offset: Array) -> Array:
        """∫uv over the face or edge that the voxel shares with its neighbour at ``offset``."""
        key = (component, *offset.tolist())
        if key not in self._traces:
            factors = []
            for line, step, length in zip(self.lines[component], offset, self.spacing, strict=True):
                factors.append(np.diag(Line.end(int(step > 0))) if step else length * line.mass)
            self._traces[key] = tensor(factors)
        return self._traces[key]

    @cached_property
    def wall_shear(self) -> Array:
        """Rows whose squares sum to ∫ (∂u/∂n)² + σu² over a face, (d, 2d, rows, 5^d).

        They are there for each component and face, and vanish for the normal component.
        """
        dim = len(self.spacing)
        rows = np.zeros((dim, 2 * dim, 2 * SIZE ** (dim - 1), SIZE**dim))
        for component, face in product(range(dim), range(2 * dim)):
            normal, side = divmod(face, 2)
            if normal != component:
                lines = self.lines[component]
                factors = [
                    np.linalg.cholesky(length * line.mass).T
                    for line, length in zip(lines, self.spacing, strict=True)
                ]
                derivative = lines[normal].end_derivatives(side) / self.spacing[normal]
                factors[normal] = np.array([derivative, np.sqrt(self.drag) * Line.end(side)])
                rows[component, face] = tensor(factors)
        return rows


def _mean_free_polynomials(points: Array) -> Array:
    """Products of Legendre polynomials at points of the unit cube, (polynomials, points)."""
    every = product(range(_DIVERGENCE_DEGREE + 1), repeat=points.shape[1])
    chosen = [degrees for degrees in every if 0 < sum(degrees) <= _DIVERGENCE_DEGREE]
    return np.array([eval_sh_legendre(degrees, points).prod(axis=1) for degrees in chosen])
