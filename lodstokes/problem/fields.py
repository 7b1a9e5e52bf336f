"""Every form in which users give a field, sampled by one set of rules.

A field is a number, a callable of ``x``, a DOLFINx ``Constant`` or ``Function``, a UFL expression,
a ``Raster``, or a dict from regions to fields. A vector field may also list its components.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

import dolfinx
import ufl

from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array, chunks
from ..support.exceptions import InputError, unknown
from ..support.parallel import together
from .expressions import UflFormula, expression_degree, is_expression, require_shape
from .fine_mesh import lives_on_fine_mesh, sample_on_fine_mesh
from .functions import check_function, coarse_degree, function_on_faces, sample_function
from .raster import Raster, sample_raster
from .sampling import FaceSites, Sites, evaluate

# Gives the values on some owned coarse cells, (cells, parts of a cell, points, components). It
# does not communicate, and may raise on one rank alone.
Sampler = Callable[[slice], Array]


def is_uniform(field: Any) -> bool:
    """Whether a field is given by numbers alone."""
    if isinstance(field, list | tuple):
        return all(map(is_uniform, field))
    if isinstance(field, dolfinx.fem.Constant):
        return True
    return not (callable(field) or isinstance(field, Raster | Mapping))


def polynomial_degree(field: Any, grid: TwoScaleMesh) -> int | None:
    """The degree of a field on the coarse cells, if its form shows it to be a polynomial."""
    if isinstance(field, list | tuple | Mapping):
        parts = field.values() if isinstance(field, Mapping) else field
        degrees = [polynomial_degree(part, grid) for part in parts]
        known = [degree for degree in degrees if degree is not None]
        return max(known, default=0) if len(known) == len(degrees) else None
    if isinstance(field, ufl.core.expr.Expr):
        return expression_degree(field, lambda function: coarse_degree(function, grid))
    return 0 if is_uniform(field) else None


def _plain(field: Any) -> Any:
    """A field with its ``Constant``s replaced by their present values."""
    if isinstance(field, list | tuple):
        return [_plain(part) for part in field]
    return field.value.copy() if isinstance(field, dolfinx.fem.Constant) else field


def _lists_components(field: Any, size: int) -> bool:
    """Whether a vector field is a list of its components, of which some are more than numbers."""
    is_list = isinstance(field, list | tuple) and size > 1 and len(field) == size
    return is_list and not is_uniform(field)


def _at_points(name: str, field: Any, points: Array, size: int) -> Array:
    """Numbers or a callable at points (3, ...), as (..., size)."""
    values = evaluate(name, _plain(field), points.reshape(3, -1), size if size > 1 else None)
    return values.T.reshape(*points.shape[1:], size)


def sampler(name: str, field: Any, sites: Sites, size: int) -> Sampler:
    """Prepare to sample a field of ``size`` components. Collective."""
    if isinstance(field, dolfinx.fem.Function):
        check_function(name, field, size)
        return sample_function(name, field, sites)
    if is_expression(field):
        require_shape(name, field, size)
        if lives_on_fine_mesh(field, sites):
            return sample_on_fine_mesh(name, field, sites)
        return _of_expression(UflFormula(name, field, size, sites.grid.comm), name, sites)
    if isinstance(field, Mapping):
        return _by_region(name, field, sites, size)
    if _lists_components(field, size):
        parts = [sampler(f"{name}[{i}]", part, sites, 1) for i, part in enumerate(field)]
        return lambda cells: np.concatenate([part(cells) for part in parts], axis=3)
    if isinstance(field, Raster):
        if size > 1:
            raise InputError(f"{name} needs {size} components. List them, as in (0, raster).")
        return sample_raster(name, field, sites)
    return lambda cells: _at_points(name, field, sites.points(cells), size)


def sample(name: str, field: Any, sites: Sites, size: int) -> Array:
    """A field on all owned cells, (cells, parts of a cell, points, components). Collective."""
    grid = sites.grid
    values_on = sampler(name, field, sites, size)
    result = np.empty((grid.owned_cells, *sites.shape, size))
    with together(grid.comm):
        for cells in chunks(grid.owned_cells, int(np.prod(sites.shape))):
            result[cells] = values_on(cells)
    return result


def _components(field: Any) -> int:
    return int(np.prod(field.ufl_shape))


def _coordinates(field: ufl.SpatialCoordinate) -> Callable[[Array], Array]:
    return lambda x: x[: _components(field)] if _components(field) > 1 else x[0]


def _of_expression(formula: UflFormula, name: str, sites: Sites) -> Sampler:
    """Sample a formula's inputs at the sites, and evaluate it on their values."""

    def of_input(field: Any) -> Sampler:
        if isinstance(field, ufl.FacetNormal):
            raise InputError(f"{name} holds a FacetNormal, which only a boundary value may.")
        return sampler(name, _evaluable(field), sites, _components(field))

    inputs = [of_input(field) for field in formula.inputs]

    def values_on(cells: slice) -> Array:
        count = len(range(sites.grid.owned_cells)[cells]) * int(np.prod(sites.shape))
        values = formula([part(cells).reshape(count, -1) for part in inputs], count)
        return values.reshape(-1, *sites.shape, values.shape[1])

    return values_on


def _evaluable(field: Any) -> Any:
    """An input of a formula, in a form that is sampled like users' fields."""
    if isinstance(field, ufl.SpatialCoordinate):
        return _coordinates(field)
    if isinstance(field, dolfinx.fem.Constant):
        return field.value.ravel().copy() if _components(field) > 1 else field.value.item()
    return field


def _by_region(name: str, field: Mapping[Any, Any], sites: Sites, size: int) -> Sampler:
    """Sample a dict from regions to fields. It must give every cell exactly one value."""
    grid = sites.grid
    regions = sites.grid.tessellation.regions
    values = np.empty((grid.owned_cells, *sites.shape, size))
    covered = np.zeros(grid.num_coarse_cells, dtype=bool)
    for tag, value in field.items():
        if tag not in regions:
            raise unknown(f"cell tag in {name}:", tag, regions)
        inside = np.zeros_like(covered)
        inside[regions[tag]] = True
        here = inside[grid.cells]
        shared = (inside & covered)[grid.cells]
        sampled = sample(f"{name}[{tag!r}]", value, sites, size)
        with together(grid.comm):
            if not np.array_equal(values[shared], sampled[shared]):
                raise InputError(
                    f"{name} gives two values to cells that lie in {tag!r} and in another "
                    "region. Leave one of the overlapping regions out."
                )
        values[here] = sampled[here]
        covered |= inside
    if not covered.all():
        missing = [tag for tag, cells in regions.items() if not covered[cells].all()]
        where = f"the regions {missing}" if missing else "cells without a tag"
        raise InputError(f"{name} has no value for {where}. Give one for every cell.")
    return lambda cells: values[cells]


def uniform_value(name: str, field: Any, size: int) -> Array:
    """A field that :func:`is_uniform`, as (size,)."""
    if size == 1 and isinstance(field, float | int) and math.isfinite(field):
        return np.array([field], dtype=float)
    return _at_points(name, field, np.zeros((3, 1)), size)[0]


def uniform_result(function: Callable[[Any], Any], grid: TwoScaleMesh) -> list[float] | None:
    """The value of a vector function of x, if it makes no use of x. Collective.

    It is called with an object in place of x, on which any use fails.
    """
    result = None
    with suppress(Exception):  # If the function is at fault, calling it with points will tell.
        result = uniform_value("", list(map(float, function(object()))), grid.dim).tolist()
    return result if all(grid.comm.allgather(result is not None)) else None


def values_on_faces(name: str, field: Any, sites: FaceSites, size: int) -> Array:
    """A field on the boundary, (sites, size). UFL may use ``FacetNormal`` there. Collective."""
    comm = sites.grid.comm
    if isinstance(field, ufl.FacetNormal) and size == sites.grid.dim:
        return sites.normals
    if is_expression(field):
        formula = UflFormula(name, field, size, comm)
        inputs = [
            values_on_faces(name, _evaluable(part), sites, _components(part))
            for part in formula.inputs
        ]
        return formula(inputs, len(sites.points))
    if _lists_components(field, size):
        return np.hstack([values_on_faces(name, part, sites, 1) for part in field])
    if isinstance(field, dolfinx.fem.Function):
        check_function(name, field, size)
        return function_on_faces(name, field, sites)
    with together(comm):
        values = _at_points(name, field, sites.points.T.copy(), size)
    return values
