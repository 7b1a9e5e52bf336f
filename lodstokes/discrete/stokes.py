"""The problem: a grid, coefficients and boundary conditions."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..elements.choice import ELEMENTS, PAPERS_ELEMENT, element_name
from ..elements.forms import STRESSES
from ..mesh.two_scale import TwoScaleMesh
from ..problem.boundary import Boundary, BoundaryType
from ..problem.coefficients import Sampled, beside_viscosity, sample_drag, sample_viscosity
from ..problem.conditions import Conditions
from ..problem.layout import TraceLayout
from ..problem.motions import require_held
from ..problem.resolving import resolve_boundary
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
    """-div(ν∇u) + σu + ∇p = f and div u = 0, on a two-scale mesh. Collective.

    A coefficient is a number, a callable of ``x`` with shape (3, n), a DOLFINx ``Function``, a UFL
    expression, a :class:`Raster`, or a dict from cell tag to any of these. It is evaluated now, and
    averaged over each fine cell. The elements CR and MTW take its value at the cell's midpoint.

    A force is ``None``, a list of d coefficients, a callable that returns d rows, a ``Function``, a
    UFL vector, or a dict of these by region. It is integrated exactly up to degree 2. A
    ``Function`` or UFL expression may live on any mesh that covers the grid, but is sampled fastest
    on the grid's own. Its value is taken when it is passed, and in ``evolve`` at each step.

    A channel that a pressure drop drives through a fluid whose viscosity grows upwards:

    >>> ends = {"xmin": ls.Pressure(1), lambda x: np.isclose(x[0], 1): ls.Pressure(0)}
    >>> grid = ls.box((2, 2), 3)
    >>> problem = ls.StokesProblem(grid, lambda x: 1 + x[1], boundary=ends, stress="symmetric")
    >>> problem.element
    'quadratic'

    Args:
        grid: The mesh.
        viscosity: ν > 0.
        drag: σ ≥ 0, or a :class:`Tensor`.
        boundary: Conditions by a side's name or tag, or by a predicate of ``x`` that holds at
            the vertices of its coarse facets. The rest of the boundary is a no-slip wall. A
            ``Velocity`` on inner facets makes them a thin wall. A solve may give a side new values,
            but no other kind of condition.
        pressure_robust: Test the force against the Raviart-Thomas interpolant of the test
            function, so that a gradient in the force changes the pressure alone. Only CR
            needs that; the other elements do so as they are.
        element: ``"quadratic"``, the default, which is of second order; ``"CR"``, the paper's; or
            ``"MTW"``. docs/elements.md compares them.
        stress: ``"symmetric"`` for a fluid's viscous term -div(2ν ε(u)), or ``"gradient"`` for the
            paper's. A viscosity that varies needs one of them, unless the element is CR. With a
            constant one, the default is ``"gradient"``.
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
        self.element = element_name(element, self.stress)
        self._element_is_ours = element is None and self.stress == "gradient"
        self.layout = TraceLayout(ELEMENTS[self.element](grid.dim), grid.refinements)
        is_new = not isinstance(boundary, Boundary)
        # The sides and the coefficients as they were given, for ``evolve`` to see them change.
        self.conditions: Conditions = {}
        self.sources = {"viscosity": list(sources_in(viscosity)), "drag": list(sources_in(drag))}
        if not isinstance(boundary, Boundary):
            conditions, (grid, boundary) = boundary, resolve_boundary(grid, self.layout, boundary)
            self.conditions = dict(conditions or {})
        self.grid, self.boundary = grid, boundary
        self.sampled_viscosity = sample_viscosity(viscosity, grid, self._is_averaged)
        self.sampled_drag = sample_drag(drag, grid, self._is_averaged, self.viscosity)
        _require_held(self)
        if is_new:
            warn_of_curved_slip(
                grid.tessellation, np.flatnonzero(boundary.types == BoundaryType.SLIP)
            )
        self._check_viscosity()
        self.matrices = element_matrices(grid, self.layout.element, self.stress)

    @property
    def _is_averaged(self) -> bool:
        return self.layout.element.degree > 1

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
        comm, viscosity = self.grid.comm, self.viscosity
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
        """This problem with CR, unless the user chose another element or stress. Collective.

        The means are the first moments of every element, so the boundary data carry over.
        """
        if self.element == PAPERS_ELEMENT or not self._element_is_ours:
            return self
        dim = self.grid.dim
        means = {name: getattr(self.boundary, name)[:, :, :dim] for name in ("velocity", "load")}
        other = self.with_boundary(replace(self.boundary, **means).trimmed())
        other.sampled_viscosity = Sampled(self.sampled_viscosity.at_midpoints)
        other.sampled_drag = Sampled(self.sampled_drag.at_midpoints)
        other.conditions = self.conditions
        other.element = PAPERS_ELEMENT
        other.layout = TraceLayout(ELEMENTS[PAPERS_ELEMENT](dim), self.grid.refinements)
        other.matrices = element_matrices(self.grid, other.layout.element, self.stress)
        return other

    @cached_property
    def boundary_data(self) -> BoundaryData:
        """The ways in which a solve may change the boundary."""
        return BoundaryData(self.grid, self.layout, self.boundary)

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
        other.boundary, other.conditions = boundary, {}
        vars(other).pop("boundary_data", None)
        return other

    def changed(self, viscosity: Any = None, drag: Any = None) -> Self:
        """The same problem with other coefficients; ``None`` keeps one. Collective."""
        self.grid.require_unmoved()
        other = copy.copy(self)
        if viscosity is not None:
            other.sampled_viscosity = sample_viscosity(viscosity, self.grid, self._is_averaged)
            other.sampled_drag = beside_viscosity(self.sampled_drag, self.grid, other.viscosity)
            other.sources = other.sources | {"viscosity": list(sources_in(viscosity))}
        if drag is not None:
            other.sampled_drag = sample_drag(drag, self.grid, self._is_averaged, other.viscosity)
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

        ours, theirs = self.boundary, other.boundary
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
        values_per_cell = self.grid.fine_per_cell * self.grid.dim * self.layout.element.per_face
        return list(chunks(self.grid.owned_cells, values_per_cell))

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
    grid, drag = problem.grid, problem.drag
    # Only the directions of the drag matter here. So each fine cell's is scaled to size 1.
    if drag.ndim == 2:
        directions = drag.any(axis=1)[:, None].astype(float)
    else:
        sizes = problem.mean_drag[:, :, None]
        directions = (drag / np.where(sizes > 0, sizes, 1)).mean(axis=1)
    drags = as_matrices(everywhere(grid.comm, directions), grid.dim)
    require_held(grid.tessellation, problem.boundary, drags, problem.stress == "symmetric")
