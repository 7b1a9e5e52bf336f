"""Evaluating what users pass as a field: numbers, callables and DOLFINx functions."""

from collections.abc import Callable
from typing import Any

import numpy as np

import basix
import dolfinx
import ufl

from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array
from ..support.exceptions import InputError
from ..support.parallel import exchange, together


def quadrature(dim: int, degree: int) -> tuple[Array, Array]:
    """Barycentric points inside a simplex of dimension 1 to 3, and weights that sum to 1."""
    cell = (basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron)[dim - 1]
    points, weights = basix.make_quadrature(cell, degree, basix.QuadratureType.gauss_jacobi)
    points, weights = np.asarray(points), np.asarray(weights)
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def real_array(name: str, value: Any) -> Array:
    """``value`` as an array of finite floats."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has entries of different lengths.") from None
    if array.dtype.kind not in "biuf":
        kind = type(value).__name__ if array.dtype.kind == "O" else array.dtype.name
        raise InputError(f"{name} must consist of real numbers, not of {kind}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values. Replace them by finite ones.")
    return array.astype(np.float64, copy=False)


def evaluate(name: str, field: Any, points: Array, rows: int | None) -> Array:
    """A constant or callable at ``points`` (3, n): shape (n,), or (rows, n) for a vector."""
    if isinstance(field, ufl.core.expr.Expr):
        raise InputError(f"{name} is a UFL expression. Interpolate it into a Function first.")
    count = points.shape[1]
    if count == 0:
        return np.zeros((0,) if rows is None else (rows, 0))
    value = _call(name, field, points) if callable(field) else field
    if rows is None:
        return _row(name, value, count, callable(field))
    if (not isinstance(value, list | tuple) and np.ndim(value) == 0) or len(value) != rows:
        found = len(value) if isinstance(value, list | tuple) or np.ndim(value) else "a scalar"
        raise InputError(f"{name} must have {rows} components, one for each axis, not {found}.")
    return np.stack([_row(name, part, count, callable(field)) for part in value])


def _call(name: str, function: Callable[[Array], Any], points: Array) -> Any:
    try:
        return function(points)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{name} raised {error!r}. It is called with coordinates x of shape (3, n)."
        ) from error


def _row(name: str, value: Any, count: int, varies: bool) -> Array:
    array = real_array(name, value)
    if array.ndim == 0 or (varies and array.shape in ((count,), (1, count))):
        return np.broadcast_to(array.ravel(), (count,))
    if varies:
        raise InputError(f"{name} returned shape {array.shape} for {count} points: give one each.")
    raise InputError(f"{name} has shape {array.shape} where a number belongs.")


def check_function(name: str, function: dolfinx.fem.Function, size: int) -> None:
    """Refuse a function that does not have ``size`` components at every point."""
    if function.function_space.ufl_element().is_quadrature:
        raise InputError(f"{name} has values only at quadrature points. Use a DG space instead.")
    found = int(np.prod(function.ufl_shape))
    if found != size:
        raise InputError(f"{name} is a Function with {found} components, but needs {size}.")


def sample_function(
    name: str, function: dolfinx.fem.Function, grid: TwoScaleMesh, barycentric: Array
) -> Array:
    """A function at some points of each owned fine cell. Collective.

    The shape is (cells, fine cells, points, components).
    """
    shape = (grid.owned_cells, grid.fine_per_cell, len(barycentric))
    size = int(np.prod(function.ufl_shape))
    points = grid.fine_points(barycentric, slice(None)).reshape(3, -1).T
    if function.function_space.mesh is vars(grid).get("fine"):
        function.x.scatter_forward()
        cells = np.arange(len(points)) // len(barycentric)
        values = function.eval(points, cells.astype(np.int32))
    else:
        values = function_at(name, function, grid, points)
    with together(grid.comm):
        checked = real_array(name, values)
    return checked.reshape(*shape, size)


def function_at(
    name: str, function: dolfinx.fem.Function, grid: TwoScaleMesh, points: Array
) -> Array:
    """A function on any mesh at this rank's ``points`` (n, 3), as (n, components). Collective."""
    mesh, size = function.function_space.mesh, int(np.prod(function.ufl_shape))
    function.x.scatter_forward()
    # DOLFINx's collision test has an absolute tolerance, which fails on micrometre cells. So the
    # mesh is scaled to unit size meanwhile, by a power of two, which is undone exactly.
    scale = np.exp2(-np.round(np.log2((grid.mesh.upper - grid.mesh.lower).max())))
    mesh.geometry.x[:] *= scale
    try:
        scaled = np.ascontiguousarray(scale * points, dtype=mesh.geometry.x.dtype)
        found = dolfinx.geometry.determine_point_ownership(mesh, scaled, 1e-9)
    finally:
        mesh.geometry.x[:] /= scale
    with together(grid.comm):
        if (found.src_owner < 0).any():
            raise InputError(f"{name} is a Function on a mesh that does not cover the grid.")
    values = np.reshape(function.eval(found.dest_points / scale, found.dest_cells), (-1, size))
    parts = exchange(mesh.comm, [values[found.dest_owner == r] for r in range(mesh.comm.size)])
    result = np.empty((len(points), size))
    result[np.argsort(found.src_owner, kind="stable")] = np.concatenate(parts)
    return result


def values_at(name: str, field: Any, grid: TwoScaleMesh, points: Array, size: int) -> Array:
    """Any field at ``points`` (n, 3) that all ranks pass alike, as (n, size). Collective."""
    if isinstance(field, dolfinx.fem.Function):
        check_function(name, field, size)
        field = function_at(name, field, grid, points)
        with together(grid.comm):
            values = real_array(name, field)
        return values
    given = field.value if isinstance(field, dolfinx.fem.Constant) else field
    with together(grid.comm):
        values = evaluate(name, given, points.T.copy(), size if size > 1 else None)
    return values.reshape(size, len(points)).T
