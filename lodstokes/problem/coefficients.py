"""Viscosity and drag as one value on each fine cell. All sampling is collective.

The elements of first order take the value at the cell's midpoint. For the others, a coefficient is
``averaged``, as ``averaging.py`` explains.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

import ufl

from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array, chunks
from ..support.exceptions import InputError
from ..support.parallel import together
from .averaging import Summary, Variation, drag_at_rims, sample_points, sliding_drag
from .fields import Sampler, polynomial_degree, sample, sampler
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
    """

    values: Array
    variation: Variation | None = None

    @property
    def at_midpoints(self) -> Array:
        """The values as the elements of first order take them."""
        return self.values if self.variation is None else self.variation.at_midpoints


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


def _averaging_sites(grid: TwoScaleMesh) -> Sites:
    return Sites(grid, sample_points(grid.dim), grid.refinements, for_averages=True)


def _sample_scalar(name: str, field: Any, grid: TwoScaleMesh, averaged: bool) -> Sampled:
    """The viscosity or a scalar drag. The latter still has its arithmetic mean at the rims."""
    _require_scalar(name, field, grid)
    is_drag = name == "drag"
    if not averaged or polynomial_degree(field, grid) == 0:
        values = sample(name, field, Sites.midpoints(grid), 1)[:, :, 0, 0]
        _require_positive(name, values, grid, allow_zero=is_drag)
        return Sampled(values)

    sites, summary = _averaging_sites(grid), Summary(grid)
    values_on = sampler(name, field, sites, 1)
    with together(grid.comm):
        for cells in chunks(grid.owned_cells, int(np.prod(sites.shape))):
            summary.take(cells, values_on(cells)[..., 0])
    _require_positive(name, summary.least, grid, allow_zero=is_drag)
    if is_drag:
        return Sampled(summary.arithmetic.copy(), summary.variation_of_drag(summary.at_midpoints))
    return Sampled(*summary.as_viscosity())


def sample_viscosity(field: Any, grid: TwoScaleMesh, averaged: bool) -> Sampled:
    """ν on the owned fine cells."""
    if isinstance(field, Sampled):
        return field
    return _sample_scalar("viscosity", field, grid, averaged)


def sample_drag(field: Any, grid: TwoScaleMesh, averaged: bool, viscosity: Array) -> Sampled:
    """σ on the owned fine cells. Its average at the rim of a body depends on the viscosity."""
    if isinstance(field, Sampled):
        return field
    if isinstance(field, ufl.core.expr.Expr) and len(field.ufl_shape) == 2:
        field = Tensor(field)
    if isinstance(field, Tensor):
        return beside_viscosity(_sample_tensor(field, grid, averaged), grid, viscosity)
    return beside_viscosity(_sample_scalar("drag", field, grid, averaged), grid, viscosity)


def beside_viscosity(drag: Sampled, grid: TwoScaleMesh, viscosity: Array) -> Sampled:
    """A drag whose averages at the rims suit a viscosity. A tensor keeps its directions."""
    variation = drag.variation
    if variation is None:
        return drag
    values, is_rim = drag.values.copy(), variation.is_rim
    wanted = drag_at_rims(variation, sliding_drag(grid, viscosity))[is_rim]
    if values.ndim == 2:
        values[is_rim] = wanted
    else:
        present = mean_of_diagonal(values[is_rim], grid.dim)
        values[is_rim] *= (wanted / np.where(present > 0, present, 1))[:, None]
    return Sampled(values, variation)


def _sample_tensor(tensor: Tensor, grid: TwoScaleMesh, averaged: bool) -> Sampled:
    """The entries on and above the diagonal of a tensor, which must be symmetric."""
    dim, rows = grid.dim, tensor.rows
    if len(rows) != dim:
        raise InputError(f"The drag is {len(rows)} × {len(rows)}, but the grid is {dim}D.")
    may_vary = averaged and polynomial_degree(rows, grid) != 0
    sites = _averaging_sites(grid) if may_vary else Sites.midpoints(grid)

    def of_entry(i: int, j: int) -> Sampler:
        _require_scalar(f"drag[{i}][{j}]", rows[i][j], grid)
        return sampler(f"drag[{i}][{j}]", rows[i][j], sites, 1)

    pairs = [(i, j) for i in range(dim) for j in range(i, dim)]
    upper = [of_entry(i, j) for i, j in pairs]
    lower = {(i, j): of_entry(j, i) for i, j in pairs if rows[j][i] is not rows[i][j]}
    summary = Summary(grid)
    at_midpoints, means = (np.empty((*summary.least.shape, len(pairs))) for _ in range(2))
    with together(grid.comm):
        for cells in chunks(grid.owned_cells, int(np.prod(sites.shape)) * len(pairs)):
            samples = np.concatenate([values_on(cells) for values_on in upper], axis=3)
            sizes = mean_of_diagonal(np.abs(samples), dim)
            for pair, values_on in lower.items():
                gaps = values_on(cells)[..., 0] - samples[..., pairs.index(pair)]
                _require_symmetric(pair, np.abs(gaps) <= dim * _ROUNDING * sizes)
            at_midpoints[cells] = means[cells] = samples[:, :, 0]
            if may_vary:
                summary.take(cells, sizes)
                means[cells] += (samples[:, :, 1:] - samples[:, :, :1]).mean(axis=2)
    _require_semidefinite(means, grid)
    return Sampled(means, summary.variation_of_drag(at_midpoints) if may_vary else None)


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
