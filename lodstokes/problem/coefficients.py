"""Viscosity and drag as one value on each fine cell. All sampling is collective."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import ufl

from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array, chunks
from ..support.exceptions import InputError
from ..support.parallel import together
from .fields import sample
from .sampling import Sites
from .tensor import Tensor, as_matrices

_ROUNDING = 1e-12  # Relative to a tensor's diagonal.


@dataclass(frozen=True, eq=False)
class Sampled:
    """A coefficient that is already known on this rank's fine cells."""

    values: Array


def _at_midpoints(name: str, field: Any, grid: TwoScaleMesh) -> Array:
    """A scalar field at the midpoints of the owned fine cells, (cells, fine cells)."""
    if isinstance(field, Tensor):
        raise InputError(f"{name} must be a scalar. Only the drag as a whole may be a Tensor.")
    if isinstance(field, np.ndarray | list | tuple) and _is_table(field):
        advice = "Wrap an image as lodstokes.Raster(array)."
        if name == "drag" and len(field) == len(field[0]) == grid.dim:
            advice = "For a drag that depends on the direction, give lodstokes.Tensor(rows)."
        raise InputError(f"{name} is an array. {advice}")
    return sample(name, field, Sites.midpoints(grid), 1)[:, :, 0, 0]


def _is_table(field: Any) -> bool:
    """Whether an array, list or tuple has more than one axis."""
    if isinstance(field, np.ndarray):
        return field.ndim > 1
    return bool(field) and isinstance(field[0], np.ndarray | list | tuple)


def _require_positive(name: str, values: Array, grid: TwoScaleMesh, allow_zero: bool) -> Array:
    least = min(grid.comm.allgather(values.min(initial=np.inf)))
    if least < 0 or (least == 0 and not allow_zero):
        bound = "zero or positive" if allow_zero else "positive"
        raise InputError(f"{name} must be {bound} everywhere, but its least value is {least:g}.")
    return values


def sample_viscosity(field: Any, grid: TwoScaleMesh) -> Array:
    """ν at the midpoints of the owned fine cells, (cells, fine cells)."""
    if isinstance(field, Sampled):
        return field.values
    values = _at_midpoints("viscosity", field, grid)
    return _require_positive("viscosity", values, grid, allow_zero=False)


def sample_drag(field: Any, grid: TwoScaleMesh) -> Array:
    """σ at the midpoints of the owned fine cells, (cells, fine cells).

    A tensor has one more axis, for its entries on and above the diagonal.
    """
    if isinstance(field, Sampled):
        return field.values
    if isinstance(field, ufl.core.expr.Expr) and len(field.ufl_shape) == 2:
        field = Tensor(field)
    if isinstance(field, Tensor):
        return _sample_tensor(field, grid)
    return _require_positive("drag", _at_midpoints("drag", field, grid), grid, allow_zero=True)


def _sample_tensor(tensor: Tensor, grid: TwoScaleMesh) -> Array:
    """The entries on and above the diagonal of a tensor, which must be symmetric."""
    dim, rows = grid.dim, tensor.rows
    if len(rows) != dim:
        raise InputError(f"The drag is {len(rows)} × {len(rows)}, but the grid is {dim}D.")
    pairs = [(i, j) for i in range(dim) for j in range(i, dim)]
    upper = {(i, j): _at_midpoints(f"drag[{i}][{j}]", rows[i][j], grid) for i, j in pairs}
    slack = _ROUNDING * np.abs([upper[i, i] for i in range(dim)]).sum(axis=0)
    for i, j in pairs:
        if rows[j][i] is not rows[i][j]:
            lower = _at_midpoints(f"drag[{j}][{i}]", rows[j][i], grid)
            if any(grid.comm.allgather((np.abs(lower - upper[i, j]) > slack).any())):
                raise InputError(
                    f"The drag must be symmetric, but its entries [{i}][{j}] and [{j}][{i}] "
                    "differ. Give both their mean."
                )
    entries = np.stack(list(upper.values()), axis=2)
    _require_semidefinite(entries, slack, grid)
    return entries


def _require_semidefinite(entries: Array, slack: Array, grid: TwoScaleMesh) -> None:
    """Refuse a tensor that has an eigenvalue below ``-slack`` on some fine cell."""
    dim = grid.dim
    with together(grid.comm):
        for cells in chunks(len(entries), grid.fine_per_cell * dim**2):
            least = np.linalg.eigvalsh(as_matrices(entries[cells], dim))[..., 0]
            if (least < -slack[cells]).any():
                raise InputError(
                    f"The drag must not be negative in any direction, but it has the eigenvalue "
                    f"{least.min():g}. Check the entries off the diagonal."
                )
