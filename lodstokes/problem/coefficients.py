"""Viscosity and drag as one value on each fine cell."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import dolfinx

from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array, chunks
from ..support.exceptions import InputError, unknown
from ..support.parallel import together
from .raster import Raster, sample_raster
from .sampling import check_function, evaluate, sample_function


@dataclass(frozen=True, eq=False)
class Sampled:
    """A coefficient that is already known on this rank's fine cells, (cells, fine cells)."""

    values: Array


def sample_coefficient(name: str, field: Any, grid: TwoScaleMesh, allow_zero: bool) -> Array:
    """A coefficient at the midpoints of the owned fine cells, (cells, fine cells). Collective."""
    midpoint = np.full((1, grid.dim + 1), 1 / (grid.dim + 1))
    if isinstance(field, Sampled):
        values = field.values
    elif isinstance(field, Raster):
        values = sample_raster(name, field, grid)
    elif isinstance(field, dolfinx.fem.Function):
        check_function(name, field, 1)
        values = sample_function(name, field, grid, midpoint)[:, :, 0, 0]
    elif isinstance(field, Mapping):
        values = _by_region(name, field, grid, allow_zero)
    elif isinstance(field, np.ndarray | list) and np.ndim(field) > 1:
        raise InputError(f"{name} is an array. Wrap an image as lodstokes.Raster(array).")
    else:
        values = np.empty((grid.owned_cells, grid.fine_per_cell))
        given = field.value if isinstance(field, dolfinx.fem.Constant) else field
        with together(grid.comm):
            for cells in chunks(grid.owned_cells, grid.fine_per_cell):
                points = grid.fine_points(midpoint, cells).reshape(3, -1)
                values[cells] = evaluate(name, given, points, None).reshape(-1, values.shape[1])
    least = min(grid.comm.allgather(values.min(initial=np.inf)))
    if least < 0 or (least == 0 and not allow_zero):
        bound = "zero or positive" if allow_zero else "positive"
        raise InputError(f"{name} must be {bound} everywhere, but its least value is {least:g}.")
    return values


def _by_region(name: str, field: Mapping[Any, Any], grid: TwoScaleMesh, allow_zero: bool) -> Array:
    regions = grid.mesh.regions
    values = np.full((grid.owned_cells, grid.fine_per_cell), np.nan)
    covered = np.zeros(grid.num_coarse_cells, dtype=bool)
    for tag, value in field.items():
        if tag not in regions:
            raise unknown(f"cell tag in {name}:", tag, regions)
        inside = np.zeros_like(covered)
        inside[regions[tag]] = True
        here, shared = inside[grid.cells], (inside & covered)[grid.cells]
        sampled = sample_coefficient(f"{name}[{tag!r}]", value, grid, allow_zero)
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
    return values
