"""The problem: a grid, coefficients and boundary conditions."""

import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..elements.choice import CUBE, ELEMENTS, PAPERS_ELEMENT, QUADRATIC, element_name
from ..elements.tables import STRESSES
from ..mesh.cell_mesh import CellMesh
from ..mesh.cubes import find_cubes, required_cubes
from ..mesh.two_scale import TwoScaleMesh
from ..problem.boundary import Boundary, BoundaryType
from ..problem.coefficients import CoefficientSampler
from ..problem.conditions import Conditions
from ..problem.face_data import means_on_simplices
from ..problem.layout import TraceLayout
from ..problem.motions import require_held
from ..problem.resolving import Sides, find_sides, resolve_boundary
from ..problem.side_checks import warn_of_curved_slip
from ..problem.tensor import as_matrices, mean_of_diagonal
from ..problem.watching import sources_in
from ..support.arrays import Array, chunks
from ..support.exceptions import InputError, one_of
from ..support.parallel import everywhere
from ..support.progress import log, one_thread
from .boundary_data import BoundaryData
from .matrices import ElementMatrices, element_matrices

BOUNDARY_DATA = "the boundary data"  # One of the differences between problems.

# What a solve takes for the boundary: new values by side, or the boundary of an equal problem.
NewData = Conditions | Boundary | None

_LARGEST_CONTRAST = 1e11  # Here rounding costs up to a percent, and it grows in proportion.
_CONSTANT = 1 + 1e-9  # A smaller contrast is rounding.
_ROUNDING_NOTICE = (
    "The viscosity varies by a factor of %.0e, so rounding may spoil the solution. Limit it to "
    "1e8, at which an inclusion is rigid already."
)
_STRESS_NOTICE = (
    "The viscosity varies, and the element CR has only the paper's stress ν∇u. A fluid needs "
    "stress='symmetric' and another element; to drop this notice, give stress='gradient'."
)
_STRESS_NEEDED = (
    "The viscosity varies, so the problem must state its stress. stress='symmetric' is the "
    "2ν ε(u) of a real fluid, in which a stiff body turns freely. stress='gradient' is the ν∇u of "
    "Hauck and Lozinski's paper and of Brinkman's equation, in which a stiff body resists turning."
)


class StokesProblem:
    """The equations -div(ν∇u) + σu + ∇p = f and div u = 0 on a grid, without the force f.

    Building a problem is collective. The force is given later, to a solver.

    A *coefficient* is a number; a function of ``x``, which is an array of shape (3, n); a
    ``Raster``; a DOLFINx ``Function``; a UFL expression; or a dict from each region's name or tag
    to any of these. It is evaluated when the problem is built, and averaged over each fine cell.
    The elements CR and MTW take its value at the cell's midpoint instead.

    A *force* is ``None``; a list of one coefficient for each axis; a function of ``x`` that returns
    one row for each axis; a vector ``Function``; a UFL vector; or a dict of these by region. On
    each fine cell it is replaced by a polynomial, which is exact up to degree 2. A ``Function`` or
    a UFL expression may live on any mesh that covers the grid, but is evaluated fastest on
    ``grid.fine`` or ``grid.coarse``.

    In this channel a pressure drop drives a fluid whose viscosity grows upwards:

    >>> ends = {"xmin": ls.Pressure(1), lambda x: np.isclose(x[0], 1): ls.Pressure(0)}
    >>> grid = ls.box((2, 2), 3)
    >>> problem = ls.StokesProblem(grid, lambda x: 1 + x[1], boundary=ends, stress="symmetric")
    >>> problem.element
    'quadratic'
    >>> ls.StokesProblem(grid, ls.Raster([[2], [1]]), stress="symmetric").element
    'cube'

    Args:
        grid: A ``TwoScaleMesh``, as from ``box`` or ``read_mesh``.
        viscosity: The coefficient ν > 0.
        drag: The coefficient σ ≥ 0, or a ``Tensor``.
        boundary: A dict from sides to conditions. A side is a name, a tag, or a function of ``x``
            that is true at all vertices of the side's coarse facets. The rest of the boundary is a
            no-slip wall. A ``Velocity`` on inner facets makes them a thin wall.
        pressure_robust: Only for the element CR, with which a gradient in the force, such as
            gravity, leaks into the velocity. If true, the force is tested against the
            Raviart-Thomas interpolant of the test function (Linke's remedy), and a gradient changes
            the pressure alone. The other elements have this property anyway.
        element: ``"cube"`` is the element of second order on the squares or cubes of a box, and
            ``"quadratic"`` the same on triangles or tetrahedra. ``"CR"`` (Crouzeix-Raviart) is the
            paper's element, and ``"MTW"`` is that of Mardal, Tai and Winther. The default is
            ``"cube"`` on a box. It is ``"quadratic"`` on any other grid, and on a box in three
            cases: if it has a thin wall, in 2D if a coefficient varies inside a fine square, and in
            3D if the boundary condition changes within a face of a coarse cube. docs/problems.md
            compares the elements.
        stress: ``"symmetric"`` for the viscous term -div(2ν ε(u)) of a real fluid, or
            ``"gradient"`` for the paper's -div(ν∇u). If the viscosity varies you must choose,
            unless the element is CR. Otherwise the default is ``"gradient"``.
    """

    @one_thread()
    def __init__(
        self,
        grid: TwoScaleMesh,
        viscosity: Any = 1.0,
        drag: Any = 0.0,
        boundary: Conditions | Boundary | None = None,
        pressure_robust: bool = False,
        element: str | None = None,
        stress: str | None = None,
    ) -> None:
        if not isinstance(grid, TwoScaleMesh):
            raise InputError(
                f"grid must be a TwoScaleMesh, not {type(grid).__name__}. Build one with box, "
                "read_mesh or TwoScaleMesh(mesh, refinements)."
            )
        grid.require_unmoved()
        if not isinstance(pressure_robust, bool | np.bool_):
            raise InputError(f"pressure_robust must be True or False, not {pressure_robust!r}.")
        self.pressure_robust = bool(pressure_robust)
        self.stress = "gradient" if stress is None else one_of("stress", stress, STRESSES)
        self._stress_is_known = stress is not None
        self._element_is_ours = element is None and self.stress == "gradient"
        name = element_name(element, self.stress)

        # The sides and the coefficients as they were given, for ``evolve`` to see them change.
        self.conditions: Conditions = {}
        self.sources = {"viscosity": list(sources_in(viscosity)), "drag": list(sources_in(drag))}
        sides: Sides = []
        if not isinstance(boundary, Boundary):
            grid, sides = find_sides(grid, boundary)
            self.conditions = dict(boundary or {})
        self.grid = grid

        if name is not None:
            self._discretize(name, viscosity, drag)
        else:
            self._discretize_by_default(sides, viscosity, drag)
        if not isinstance(boundary, Boundary):
            boundary = resolve_boundary(grid, self.mesh, self.layout, sides)
        self.boundary = boundary
        _require_held(self)
        if sides and self.mesh is grid:
            warn_of_curved_slip(grid.tessellation, boundary.types == BoundaryType.SLIP)
        self._check_viscosity()

    def _take_element(self, name: str) -> None:
        """Set the element, with the cells that it lives on."""
        element = ELEMENTS[name](self.grid.dim)
        self.element = name
        self.mesh: CellMesh = self.grid if name != CUBE else required_cubes(self.grid)
        self.layout = TraceLayout(element, self.grid.refinements)
        self.matrices = element_matrices(self.mesh, element, self.stress)
        self._sampler = CoefficientSampler(self.grid, self.mesh, averaged=element.degree > 1)

    def _discretize(self, element: str, viscosity: Any, drag: Any) -> None:
        self._take_element(element)
        self.sampled_viscosity = self._sampler.viscosity(viscosity)
        self.sampled_drag = self._sampler.drag(drag, self.viscosity)

    def _discretize_by_default(self, sides: Sides, viscosity: Any, drag: Any) -> None:
        """Take cubes on a box whose conditions fit them, and otherwise the simplices.

        In 2D, triangles are more accurate than squares if a coefficient varies inside those.
        """
        cubes = find_cubes(self.grid)
        has_inner_faces = cubes is not None and cubes.num_fine_cells > 1
        if cubes and has_inner_faces and all(cubes.made_of(on) is not None for _, on, _ in sides):
            self._discretize(CUBE, viscosity, drag)
            varies = self.sampled_viscosity.variation or self.sampled_drag.variation
            if self.grid.dim == 3 or not varies:
                return
        self._discretize(QUADRATIC, viscosity, drag)

    @property
    def viscosity(self) -> Array:
        """ν on the owned fine cells, (cells, fine cells)."""
        return self.sampled_viscosity.values

    @property
    def drag(self) -> Array:
        """σ in the same form. A tensor has a further axis, for its entries."""
        return self.sampled_drag.values

    def _check_viscosity(self) -> None:
        """Refuse a viscosity that varies without a stated stress, and note too large a contrast."""
        comm = self.grid.comm
        viscosity = self.viscosity
        ends = float(viscosity.min(initial=np.inf)), float(viscosity.max(initial=0))
        least, most = zip(*comm.allgather(ends), strict=True)
        contrast = max(most) / min(least)
        if contrast > _LARGEST_CONTRAST and comm.rank == 0:
            log.warning(_ROUNDING_NOTICE, contrast)
        varies = contrast > _CONSTANT or self.sampled_viscosity.variation is not None
        if varies and not self._stress_is_known:
            if self.element != PAPERS_ELEMENT:
                raise InputError(_STRESS_NEEDED)
            self._stress_is_known = True
            if comm.rank == 0:
                log.warning(_STRESS_NOTICE)

    def with_papers_element(self) -> Self:
        """This problem with CR, unless the user chose another element or stress."""
        if self.element == PAPERS_ELEMENT or not self._element_is_ours:
            return self
        other = copy.copy(self)
        vars(other).pop("boundary_data", None)
        StokesProblem._take_element(other, PAPERS_ELEMENT)
        other.sampled_viscosity = self.sampled_viscosity.for_first_order(self.mesh)
        other.sampled_drag = self.sampled_drag.for_first_order(self.mesh)
        other.boundary = means_on_simplices(self.mesh, self.layout, self.boundary)
        return other

    @cached_property
    def boundary_data(self) -> BoundaryData:
        """The ways in which a solve may change the boundary."""
        return BoundaryData(self.grid, self.mesh, self.layout, self.boundary)

    def boundary_for(self, conditions: NewData) -> Boundary:
        """The boundary with new values on some sides. Collective."""
        if isinstance(conditions, Boundary):
            return conditions
        if conditions is None or conditions == {}:
            return self.boundary
        return self.boundary_data.changed(conditions)

    def with_boundary(self, boundary: Boundary) -> Self:
        """The same problem with other boundary data."""
        if boundary is self.boundary:
            return self
        other = copy.copy(self)
        other.boundary = boundary
        other.conditions = {}
        vars(other).pop("boundary_data", None)
        return other

    def changed(self, viscosity: Any = None, drag: Any = None) -> Self:
        """The same problem with other coefficients; ``None`` keeps one. Collective."""
        self.grid.require_unmoved()
        other = copy.copy(self)
        if viscosity is not None:
            other.sampled_viscosity = self._sampler.viscosity(viscosity)
            other.sampled_drag = self._sampler.beside_viscosity(self.sampled_drag, other.viscosity)
            other.sources = other.sources | {"viscosity": list(sources_in(viscosity))}
        if drag is not None:
            other.sampled_drag = self._sampler.drag(drag, other.viscosity)
            other.sources = other.sources | {"drag": list(sources_in(drag))}
            _require_held(other)
        StokesProblem._check_viscosity(other)
        return other

    def difference(self, other: "StokesProblem", ignored: tuple[str, ...] = ()) -> str | None:
        """The first thing in which two problems differ beyond rounding, if any. Collective."""

        def same(first: Array, second: Array, noise: float = 0.0) -> bool:
            if first is second or np.shape(first) != np.shape(second):
                return first is second
            return np.allclose(first, second, 1e-13, noise * np.abs(first).max(initial=0))

        def alike(names: list[str], first: Boundary, second: Boundary) -> bool:
            return all(same(getattr(first, name), getattr(second, name), 1e-13) for name in names)

        ours = self.boundary
        theirs = other.boundary
        agree = {
            "the grid": self.grid.matches(other.grid),
            "the element": self.element == other.element,
            "the stress": self.stress == other.stress,
            "the viscosity": same(self.viscosity, other.viscosity),
            "the drag": same(self.drag, other.drag),
            "the boundary conditions": alike(["types", "rate_sides"], ours, theirs),
            BOUNDARY_DATA: BOUNDARY_DATA in ignored
            or alike(["data_faces", "velocity", "load", "rates"], ours.trimmed(), theirs.trimmed()),
            "pressure_robust": self.pressure_robust == other.pressure_robust,
        }
        verdicts = self.grid.comm.allgather(agree)
        differing = (name for name in agree if not all(verdict[name] for verdict in verdicts))
        return next((name for name in differing if name not in ignored), None)

    @property
    def chunks(self) -> list[slice]:
        """Ranges of the owned coarse cells, so small that the work on each fits the cache."""
        values_per_cell = (
            self.mesh.fine_per_cell * (self.mesh.sides - 1) * self.layout.element.per_face
        )
        return list(chunks(self.mesh.owned_cells, values_per_cell))

    @property
    def load_matrices(self) -> Array:
        """For each kind of fine cell, the map from a force to its load in flux coordinates."""
        return self.matrices.robust_load if self.pressure_robust else self.matrices.load

    @property
    def drag_entries(self) -> Array:
        """σ as (cells, fine cells, entries); a scalar has one entry."""
        return np.atleast_3d(self.drag)

    @property
    def mean_drag(self) -> Array:
        """σ averaged over the directions, (cells, fine cells)."""
        if self.drag.ndim == 2:
            return self.drag
        return mean_of_diagonal(self.drag, self.grid.dim)

    def frictions(
        self, cells: Array | slice, matrices: ElementMatrices | None = None
    ) -> list[tuple[int, Array]]:
        """The terms of (σu, v) that do not vanish on some owned cells.

        Each is an index into :attr:`drag_entries`, and the matrices (kinds, n, n) that this entry
        multiplies. They come from ``matrices``, by default the problem's own.
        """
        present = np.flatnonzero(self.drag_entries[cells].any(axis=(0, 1))).tolist()
        if matrices is None:
            matrices = self.matrices
        if self.drag.ndim == 2:
            return [(0, matrices.mass)] if present else []
        return [(entry, matrices.tensor_masses[entry]) for entry in present]


def _require_held(problem: StokesProblem) -> None:
    """Refuse a problem in which some flow costs no energy. Collective."""
    mesh = problem.mesh
    drag = problem.drag
    # Only the directions of the drag matter here. So each fine cell's is scaled to size 1.
    if drag.ndim == 2:
        directions = drag.any(axis=1)[:, None].astype(float)
    else:
        sizes = problem.mean_drag[:, :, None]
        directions = (drag / np.where(sizes > 0, sizes, 1)).mean(axis=1)
    drags = as_matrices(everywhere(mesh.comm, directions), mesh.dim)
    require_held(mesh.tessellation, problem.boundary, drags, problem.stress == "symmetric")
