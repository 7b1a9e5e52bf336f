"""The problem: a grid, coefficients and boundary conditions."""

import copy
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any, Self

import numpy as np

from ..mesh.coarse import Name
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array
from ..support.exceptions import InputError
from ..support.parallel import everywhere
from ..support.progress import log
from .boundary import Boundary, Condition, Kind, resolve_boundary
from .coefficients import sample_coefficient
from .elements import element_matrices

_LARGEST_CONTRAST = 1e12  # Here rounding costs half a percent, and it grows in proportion.


class StokesProblem:
    """-div(ν∇u) + σu + ∇p = f and div u = 0, on a two-scale mesh. Collective.

    A coefficient is constant on each fine cell, and sampled at its midpoint now. It is a number,
    a callable of ``x`` with shape (3, n), a DOLFINx ``Function``, a dict from cell tag to any of
    these, or a :class:`Raster`.

    Args:
        grid: The mesh.
        viscosity: ν > 0.
        drag: σ ≥ 0.
        boundary: Conditions by side name or tag. The rest of the boundary is a no-slip wall.
        pressure_robust: Test the force against the Raviart-Thomas interpolant of the test
            function, so that a gradient in the force changes the pressure alone.
    """

    def __init__(
        self,
        grid: TwoScaleMesh,
        viscosity: Any = 1.0,
        drag: Any = 0.0,
        boundary: Mapping[Name, Condition] | Boundary | None = None,
        pressure_robust: bool = False,
    ) -> None:
        if not isinstance(grid, TwoScaleMesh):
            raise InputError(
                f"grid must be a TwoScaleMesh, not {type(grid).__name__}. Build one with box, "
                "read_mesh or TwoScaleMesh(mesh, refinements)."
            )
        if not isinstance(pressure_robust, bool | np.bool_):
            raise InputError(f"pressure_robust must be True or False, not {pressure_robust!r}.")
        self.grid = grid
        self.pressure_robust = bool(pressure_robust)
        self.viscosity = sample_coefficient("viscosity", viscosity, grid, allow_zero=False)
        self.drag = sample_coefficient("drag", drag, grid, allow_zero=True)
        resolved = isinstance(boundary, Boundary)
        self.boundary: Boundary = boundary if resolved else resolve_boundary(grid, boundary)  # type: ignore[assignment, arg-type]
        self._require_held()
        self._warn_of_contrast()
        self.elements = element_matrices(grid)

    def changed(self, viscosity: Any = None, drag: Any = None) -> Self:
        """The same problem with other coefficients; ``None`` keeps one. Collective."""
        other = copy.copy(self)
        if viscosity is not None:
            other.viscosity = sample_coefficient("viscosity", viscosity, self.grid, False)
        if drag is not None:
            other.drag = sample_coefficient("drag", drag, self.grid, True)
        other._require_held()
        other._warn_of_contrast()
        return other

    def difference(self, other: "StokesProblem") -> str | None:
        """The first thing in which two problems differ beyond rounding, if any. Collective."""

        def same(first: Array, second: Array) -> bool:
            return first.shape == second.shape and np.allclose(first, second, 1e-13, 0)

        pairs = zip(astuple(self.boundary), astuple(other.boundary), strict=True)
        agree = {
            "the grid": self.grid.matches(other.grid),
            "the viscosity": same(self.viscosity, other.viscosity),
            "the drag": same(self.drag, other.drag),
            "the boundary conditions": all(same(*pair) for pair in pairs),
            "pressure_robust": self.pressure_robust == other.pressure_robust,
        }
        verdicts = self.grid.comm.allgather(agree)
        return next((name for name in agree if not all(v[name] for v in verdicts)), None)

    @property
    def load_matrices(self) -> Array:
        """For each kind of fine cell, the map from a linear force to its load in flux form."""
        elements = self.elements
        tested = elements.reconstructed if self.pressure_robust else elements.mass
        return elements.cartesian.mT @ tested

    def _warn_of_contrast(self) -> None:
        ends = float(self.viscosity.min(initial=np.inf)), float(self.viscosity.max(initial=0))
        least, most = zip(*self.grid.comm.allgather(ends), strict=True)
        contrast = max(most) / min(least)
        if contrast > _LARGEST_CONTRAST and self.grid.comm.rank == 0:
            log.warning(
                "The viscosity varies by a factor of %.0e, so rounding may spoil the solution. "
                "Limit it to 1e8, at which an inclusion is rigid already.",
                contrast,
            )

    def _require_held(self) -> None:
        """Refuse a part of the domain in which some constant velocity costs no energy."""
        mesh, kinds = self.grid.mesh, self.boundary.kinds
        part = mesh.parts(kinds == Kind.INNER)
        of_face = part[mesh.face_cells[:, 0]]
        dragged = everywhere(self.grid.comm, self.drag.any(axis=1))
        held = np.union1d(part[dragged], of_face[~self.boundary.free.any(axis=1)])
        for label in np.setdiff1d(part, held):
            normals = mesh.frames[(of_face == label) & (kinds == Kind.SLIP), 0]
            strengths, directions = np.linalg.eigh(normals.T @ normals)
            if strengths[0] <= 1e-12 * strengths[-1]:
                direction = np.round(directions[:, 0], 3) + 0.0
                raise InputError(
                    f"Nothing holds the velocity: a uniform flow along {direction} meets no wall, "
                    "no given velocity and no drag. Add one of them."
                )
