"""Viscosity and drag as one value on each fine cell. All sampling is collective.

The elements of first order take the value at the cell's midpoint. For the others, a coefficient is
``averaged``, as ``averaging.py`` explains.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import ufl

from ..mesh.cell_mesh import CellMesh
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array, chunks
from ..support.exceptions import InputError
from ..support.parallel import together
from .averaging import (
    Summary,
    Variation,
    arithmetic_mean,
    drag_at_rims,
    sample_points,
    sliding_drag,
)
from .fields import Sampler, is_uniform, polynomial_degree, sample, sampler
from .sampling import Sites
from .tensor import Tensor, as_matrices, mean_of_diagonal

_ROUNDING = 1e-12  # Relative to a tensor's diagonal.


@dataclass(frozen=True, eq=False)
class Sampled:
    """A coefficient on this rank's fine cells.

    Attributes:
        values: Its value on each, (cells, fine cells). A tensor has one more axis, for its entries
            on and above the diagonal.
        variation: What averaging has lost of it, if anything.
        at_midpoints: If there is a variation, its values at the midpoints of the fine simplices.
    """

    values: Array
    variation: Variation | None = None
    at_midpoints: Array | None = None

    def for_first_order(self, mesh: CellMesh) -> "Sampled":
        """The coefficient as the elements of first order take it, on the simplices of its mesh."""
        if self.at_midpoints is not None:
            return Sampled(self.at_midpoints)
        return Sampled(mesh.by_simplex(self.values[:, :, None]))


def _require_scalar(name: str, field: Any, grid: TwoScaleMesh) -> None:
    if isinstance(field, Tensor):
        raise InputError(f"{name} must be a scalar. Only the drag as a whole may be a Tensor.")
    if isinstance(field, np.ndarray | list | tuple) and _is_table(field):
        advice = "Wrap an image as lodstokes.Raster(array)."
        if name == "drag" and len(field) == len(field[0]) == grid.dim:
            advice = "For a drag that depends on the direction, give lodstokes.Tensor(rows)."
        raise InputError(f"{name} is an array. {advice}")


def _is_table(field: Any) -> bool:
    """Whether an array, list or tuple has more than one axis."""
    if isinstance(field, np.ndarray):
        return field.ndim > 1
    return bool(field) and isinstance(field[0], np.ndarray | list | tuple)


def _require_positive(name: str, values: Array, grid: TwoScaleMesh, allow_zero: bool) -> None:
    least = min(grid.comm.allgather(values.min(initial=np.inf)))
    if least < 0 or (least == 0 and not allow_zero):
        bound = "zero or positive" if allow_zero else "positive"
        raise InputError(f"{name} must be {bound} everywhere, but its least value is {least:g}.")


class CoefficientSampler:
    """Samples coefficients on a ``grid``, for the cells of a ``mesh``: its simplices or its cubes.

    Unless they are ``averaged``, they are taken at the midpoints of the simplices.
    """

    def __init__(self, grid: TwoScaleMesh, mesh: CellMesh, averaged: bool) -> None:
        self._grid = grid
        self._mesh = mesh
        self._averaged = averaged

    def viscosity(self, field: Any) -> Sampled:
        """ν on the owned fine cells."""
        return field if isinstance(field, Sampled) else self._scalar("viscosity", field)

    def drag(self, field: Any, viscosity: Array) -> Sampled:
        """σ on the owned fine cells. Its average at the rim of a body depends on the viscosity."""
        if isinstance(field, Sampled):
            return field
        if isinstance(field, ufl.core.expr.Expr) and len(field.ufl_shape) == 2:
            field = Tensor(field)
        drag = self._tensor(field) if isinstance(field, Tensor) else self._scalar("drag", field)
        return self.beside_viscosity(drag, viscosity)

    def beside_viscosity(self, drag: Sampled, viscosity: Array) -> Sampled:
        """A drag whose averages at the rims suit a viscosity. A tensor keeps its directions."""
        if drag.variation is None:
            return drag
        values = drag.values.copy()
        is_rim = drag.variation.is_rim
        wanted = drag_at_rims(drag.variation, sliding_drag(self._mesh, viscosity))[is_rim]
        if values.ndim == 2:
            values[is_rim] = wanted
        else:
            present = mean_of_diagonal(values[is_rim], self._mesh.dim)
            values[is_rim] *= (wanted / np.where(present > 0, present, 1))[:, None]
        return replace(drag, values=values)

    def _sites(self, field: Any) -> Sites:
        """Where a field must be sampled. The first site of each simplex is its midpoint."""
        grid = self._grid
        if not self._averaged or polynomial_degree(field, grid) == 0:
            return Sites.midpoints(grid)
        return Sites(grid, sample_points(self._mesh.cell_type), grid.refinements, for_averages=True)

    def _chunks(self, sites: Sites, entries: int) -> Iterator[tuple[slice, slice]]:
        """Ranges of the owned cells that fit the cache, each with that of their simplices."""
        mesh = self._mesh
        for cells in chunks(mesh.owned_cells, mesh.pieces * math.prod(sites.shape) * entries):
            yield cells, mesh.simplices_of(cells)

    def _scalar(self, name: str, field: Any) -> Sampled:
        """The viscosity or a scalar drag. The latter still has its arithmetic mean at the rims."""
        grid = self._grid
        mesh = self._mesh
        is_drag = name == "drag"
        _require_scalar(name, field, grid)
        sites = self._sites(field)
        if not sites.for_averages and (mesh is grid or is_uniform(field)):
            values = sample(name, field, sites, 1)[:: mesh.pieces, :, 0, 0]
            _require_positive(name, values, grid, allow_zero=is_drag)
            return Sampled(np.ascontiguousarray(values))

        values_on = sampler(name, field, sites, 1)
        summary = Summary(mesh)
        at_midpoints = np.empty((grid.owned_cells, grid.fine_per_cell))
        with together(grid.comm):
            for cells, simplices in self._chunks(sites, 1):
                samples = values_on(simplices)[..., 0]
                at_midpoints[simplices] = samples[:, :, 0]
                summary.take(cells, mesh.by_cell(samples))
        _require_positive(name, summary.least, grid, allow_zero=is_drag)
        values, variation = summary.as_drag() if is_drag else summary.as_viscosity()
        return Sampled(values, variation, at_midpoints if variation else None)

    def _tensor(self, tensor: Tensor) -> Sampled:
        """The entries on and above the diagonal of a tensor, which must be symmetric."""
        grid = self._grid
        mesh = self._mesh
        dim = self._grid.dim
        rows = tensor.rows
        if len(rows) != dim:
            raise InputError(f"The drag is {len(rows)} × {len(rows)}, but the grid is {dim}D.")
        sites = self._sites(rows)

        def of_entry(i: int, j: int) -> Sampler:
            _require_scalar(f"drag[{i}][{j}]", rows[i][j], grid)
            return sampler(f"drag[{i}][{j}]", rows[i][j], sites, 1)

        pairs = [(i, j) for i in range(dim) for j in range(i, dim)]
        upper = [of_entry(i, j) for i, j in pairs]
        lower = {(i, j): of_entry(j, i) for i, j in pairs if rows[j][i] is not rows[i][j]}
        summary = Summary(mesh)
        at_midpoints = np.empty((grid.owned_cells, grid.fine_per_cell, len(pairs)))
        means = np.empty((mesh.owned_cells, mesh.fine_per_cell, len(pairs)))
        with together(grid.comm):
            for cells, simplices in self._chunks(sites, len(pairs)):
                samples = np.concatenate([values_on(simplices) for values_on in upper], axis=3)
                sizes = mean_of_diagonal(np.abs(samples), dim)
                for pair, values_on in lower.items():
                    gaps = values_on(simplices)[..., 0] - samples[..., pairs.index(pair)]
                    _require_symmetric(pair, np.abs(gaps) <= dim * _ROUNDING * sizes)
                at_midpoints[simplices] = samples[:, :, 0]
                summary.take(cells, mesh.by_cell(sizes))
                means[cells] = arithmetic_mean(mesh.by_cell(samples))
        _require_semidefinite(means, grid)
        variation = summary.as_drag()[1]
        return Sampled(means, variation, at_midpoints if variation else None)


def _require_symmetric(pair: tuple[int, int], agrees: Array) -> None:
    if not agrees.all():
        i, j = pair
        raise InputError(
            f"The drag must be symmetric, but its entries [{i}][{j}] and [{j}][{i}] "
            "differ. Give both their mean."
        )


def _require_semidefinite(entries: Array, grid: TwoScaleMesh) -> None:
    """Refuse a tensor that has a negative eigenvalue on some fine cell."""
    dim = grid.dim
    slack = dim * _ROUNDING * mean_of_diagonal(np.abs(entries), dim)
    with together(grid.comm):
        for cells in chunks(len(entries), grid.fine_per_cell * dim**2):
            least = np.linalg.eigvalsh(as_matrices(entries[cells], dim))[..., 0]
            if (least < -slack[cells]).any():
                raise InputError(
                    f"The drag must not be negative in any direction, but it has the eigenvalue "
                    f"{least.min():g}. Check the entries off the diagonal."
                )
