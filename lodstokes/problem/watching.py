"""Telling whether users' fields have changed between two time steps."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

import dolfinx
import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array
from ..support.parallel import together
from .fields import sample
from .sampling import Sites, evaluate
from .tensor import Tensor

Variable: TypeAlias = dolfinx.fem.Constant | dolfinx.fem.Function  # noqa: UP040 - for isinstance
Source: TypeAlias = Variable | Callable[[Array], Any]  # noqa: UP040

_POINTS_AT_ONCE = 2**13
_ROUNDING = 1e-12


def sources_in(field: Any) -> Iterator[Source]:
    """The parts of a field whose values may change: ``Constant``s, ``Function``s and callables."""
    if isinstance(field, ufl.core.expr.Expr):
        yield from (part for part in traverse_unique_terminals(field) if isinstance(part, Variable))
    elif isinstance(field, Tensor):
        yield from sources_in(field.rows)
    elif isinstance(field, Mapping | list | tuple):
        for part in field.values() if isinstance(field, Mapping) else field:
            yield from sources_in(part)
    elif callable(field):
        yield field


class _VariableWatch:
    """Compares a variable's owned values with those that it had at first."""

    def __init__(self, variable: Variable) -> None:
        self._variable = variable
        self._seen = self._values().copy()

    def _values(self) -> Array:
        variable = self._variable
        if isinstance(variable, dolfinx.fem.Constant):
            return variable.value
        return variable.x.array[: variable.x.block_size * variable.x.index_map.size_local]

    def has_changed(self) -> bool:
        return not np.array_equal(self._values(), self._seen, equal_nan=True)


class _CallableWatch:
    """Calls a scalar function of x again, and compares that with its first values.

    So that a time step needs no fine work, each call takes only a few thousand of the fine cells'
    midpoints, spread over the whole domain. The calls go through all of them in turn.
    """

    def __init__(self, name: str, function: Callable[[Array], Any], grid: TwoScaleMesh) -> None:
        self._name = name
        self._function = function
        self._sites = Sites.midpoints(grid)
        self._seen = sample(name, function, self._sites, 1)[:, :, 0, 0]
        self._stride = min(grid.fine_per_cell, -(-grid.num_fine_cells // _POINTS_AT_ONCE))
        self._calls = 0

    def has_changed(self) -> bool:
        chosen = slice(self._calls % self._stride, None, self._stride)
        self._calls += 1
        points = self._sites.grid.cell_points(self._sites.in_coarse_cell[chosen], slice(None))
        values = evaluate(self._name, self._function, points.reshape(3, -1), None)
        seen = self._seen[:, chosen].ravel()
        return bool((np.abs(values - seen) > _ROUNDING * np.abs(seen)).any())


class Watch:
    """Tells whether a field has changed since now, by its ``sources``. All is collective.

    Callables among them must be scalar.
    """

    def __init__(self, name: str, sources: list[Source], grid: TwoScaleMesh) -> None:
        self._comm = grid.comm
        watches = [
            _VariableWatch(source)
            if isinstance(source, Variable)
            else _CallableWatch(name, source, grid)
            for source in sources
        ]
        # A callable that draws random numbers differs at once, and so can tell of no change.
        self._watches = [watch for watch in watches if not self._tells_of_change(watch)]

    def _tells_of_change(self, watch: _VariableWatch | _CallableWatch) -> bool:
        with together(self._comm):
            has_changed = watch.has_changed()
        return any(self._comm.allgather(has_changed))

    def has_changed(self) -> bool:
        """Whether any source has."""
        return any(map(self._tells_of_change, self._watches))
