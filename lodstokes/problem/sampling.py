"""Where fields are sampled, and the checked values of numbers and callables there."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import ufl

from ..mesh import refinement
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array
from ..support.exceptions import InputError


@dataclass(frozen=True, eq=False)
class Sites:
    """The same ``barycentric`` points in each part of the coarse cells, cut ``refinements`` times.

    The parts are the fine cells, or with no refinement the coarse cells themselves. A raster is
    constant on each fine cell, unless the values at the sites are ``for_averages``.
    """

    grid: TwoScaleMesh
    barycentric: Array
    refinements: int
    for_averages: bool = False

    @classmethod
    def midpoints(cls, grid: TwoScaleMesh) -> "Sites":
        """The sites at the midpoints of the fine cells."""
        return cls(grid, np.full((1, grid.dim + 1), 1 / (grid.dim + 1)), grid.refinements)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of parts of a coarse cell, and the number of points in each."""
        return 2 ** (self.grid.dim * self.refinements), len(self.barycentric)

    @cached_property
    def in_coarse_cell(self) -> Array:
        """All sites of a coarse cell, in its barycentric coordinates."""
        sites = self.barycentric @ refinement.fine_cells(self.grid.cell_type, self.refinements)
        return sites.reshape(-1, self.grid.dim + 1) / 2**self.refinements

    def points(self, cells: slice) -> Array:
        """The sites of some owned cells as DOLFINx passes points, (3, cells, parts, points)."""
        points = self.grid.cell_points(self.in_coarse_cell, cells)
        return points.reshape(*points.shape[:2], *self.shape)


@dataclass(frozen=True, eq=False)
class FaceSites:
    """The same points on each of some coarse ``faces``, which all ranks pass alike.

    ``barycentric`` has their coordinates in the coarse face, (fine faces, points, d). The arrays
    below have a row for each site.
    """

    grid: TwoScaleMesh
    faces: Array
    barycentric: Array

    def _for_each_site(self, of_faces: Array) -> Array:
        return np.repeat(of_faces, self.barycentric[:, :, 0].size, axis=0)

    @cached_property
    def points(self) -> Array:
        """The coordinates of the points, (n, 3)."""
        tessellation = self.grid.tessellation
        dim = self.grid.dim
        corners = tessellation.face_corners[self.faces]
        points = np.zeros((len(corners), self.barycentric[:, :, 0].size, 3))
        points[:, :, :dim] = self.barycentric.reshape(-1, dim) @ corners
        return points.reshape(-1, 3)

    @property
    def normals(self) -> Array:
        """The outward normals, (n, d)."""
        return self._for_each_site(self.grid.tessellation.frames[self.faces, 0])

    def cells(self) -> tuple[Array, Array, Array]:
        """The coarse cells, the coordinates in these, (n, d + 1), and the fine cells in them."""
        grid = self.grid
        dim = self.grid.dim
        cells, sides = np.divmod(grid.tessellation.face_halves[self.faces, 0], dim + 1)
        in_cell = self.barycentric.reshape(-1, dim) @ grid.cell_type.face_corners[sides]
        fine = grid.boundary_faces[sides] // (dim + 1)
        return (
            self._for_each_site(cells),
            in_cell.reshape(-1, dim + 1),
            fine.repeat(self.barycentric.shape[1]),
        )


def real_array(name: str, value: Any) -> Array:
    """``value`` as an array of finite floats."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has entries of different lengths.") from None
    if array.dtype.kind not in "biuf":
        found = type(value).__name__ if array.dtype.kind == "O" else array.dtype.name
        raise InputError(f"{name} must consist of real numbers, not of {found}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values. Replace them by finite ones.")
    return array.astype(np.float64, copy=False)


def evaluate(name: str, field: Any, points: Array, rows: int | None) -> Array:
    """A constant or callable at ``points`` (3, n): shape (n,), or (rows, n) for a vector."""
    count = points.shape[1]
    if count == 0:
        return np.zeros((0,) if rows is None else (rows, 0))
    value = _call(name, field, points) if callable(field) else field
    if rows is None:
        return _row(name, value, count, callable(field))
    is_scalar = not isinstance(value, list | tuple) and np.ndim(value) == 0
    if is_scalar or len(value) != rows:
        found = "a scalar" if is_scalar else len(value)
        raise InputError(f"{name} must have {rows} components, one for each axis, not {found}.")
    return np.stack([_row(name, part, count, callable(field)) for part in value])


def _call(name: str, function: Callable[[Array], Any], points: Array) -> Any:
    """Call a user's function, and turn what it raises into an error that names the field."""
    try:
        value = function(points)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, TypeError) and _needs_time(function):
            raise InputError(
                f"{name} is a function of x and t, but is called with x alone. Only evolve has a "
                "time: it takes force(x, t), and boundary=lambda t: {side: condition}."
            ) from None
        raise InputError(
            f"{name} raised {error!r}. It is called with coordinates x of shape (3, n)."
        ) from error
    parts = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(part, ufl.core.expr.Expr) for part in parts):
        raise InputError(
            f"{name} is a Python function that returns UFL, where it must return numbers. Pass the "
            "UFL expression itself. In evolve, write its time as a Constant and set that before "
            "each step."
        )
    return value


def _needs_time(function: Callable[..., Any]) -> bool:
    """Whether a function takes two arguments, and cannot do with one."""

    def takes(count: int) -> bool:
        try:
            inspect.signature(function).bind(*range(count))
        except (TypeError, ValueError):
            return False
        return True

    return takes(2) and not takes(1)


def _row(name: str, value: Any, count: int, varies: bool) -> Array:
    """One component at ``count`` points: a number, or if it ``varies`` a value for each point."""
    array = real_array(name, value)
    if array.ndim == 0 or (varies and array.shape in ((count,), (1, count))):
        return np.broadcast_to(array.ravel(), (count,))
    if varies:
        raise InputError(f"{name} returned shape {array.shape} for {count} points: give one each.")
    raise InputError(f"{name} has shape {array.shape} where a number belongs.")
