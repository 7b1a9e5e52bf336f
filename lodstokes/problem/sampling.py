"""Where fields are sampled, and the checked values of numbers and callables there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..mesh import refinement
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array
from ..support.exceptions import InputError


@dataclass(frozen=True, eq=False)
class Sites:
    """The same ``barycentric`` points in each part of the coarse cells, cut ``refinements`` times.

    The parts are the fine cells, or with no refinement the coarse cells themselves.
    """

    grid: TwoScaleMesh
    barycentric: Array
    refinements: int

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
        sites = self.barycentric @ refinement.fine_cells(self.grid.dim, self.refinements)
        return sites.reshape(-1, self.grid.dim + 1) / 2**self.refinements

    def points(self, cells: slice) -> Array:
        """The sites of some owned cells as DOLFINx passes points, (3, cells, parts, points)."""
        points = self.grid.cell_points(self.in_coarse_cell, cells)
        return points.reshape(*points.shape[:2], *self.shape)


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
        return function(points)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{name} raised {error!r}. It is called with coordinates x of shape (3, n)."
        ) from error


def _row(name: str, value: Any, count: int, varies: bool) -> Array:
    """One component at ``count`` points: a number, or if it ``varies`` a value for each point."""
    array = real_array(name, value)
    if array.ndim == 0 or (varies and array.shape in ((count,), (1, count))):
        return np.broadcast_to(array.ravel(), (count,))
    if varies:
        raise InputError(f"{name} returned shape {array.shape} for {count} points: give one each.")
    raise InputError(f"{name} has shape {array.shape} where a number belongs.")
