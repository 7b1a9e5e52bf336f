"""The ``Constant``s and ``Function``s in users' fields, which may change between time steps."""

import inspect
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

import dolfinx
import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from ..support.arrays import Array
from ..support.parallel import Comm
from .tensor import Tensor

Variable: TypeAlias = dolfinx.fem.Constant | dolfinx.fem.Function  # noqa: UP040 - for isinstance


def variables_in(field: Any) -> list[Variable]:
    """Those that a field holds, or that a Python function reads by their names."""
    if isinstance(field, ufl.core.expr.Expr):
        return [each for each in traverse_unique_terminals(field) if isinstance(each, Variable)]
    if inspect.isfunction(field):
        return [each for each in _read_by(field) if isinstance(each, Variable)]
    parts = field.rows if isinstance(field, Tensor) else field
    parts = list(parts.values()) if isinstance(parts, Mapping) else parts
    if isinstance(parts, list | tuple):
        return [each for part in parts for each in variables_in(part)]
    return []


def _read_by(function: Any) -> list[Any]:
    try:
        named = inspect.getclosurevars(function)
    except ValueError:  # One of its variables has no value yet.
        return []
    return [*named.nonlocals.values(), *named.globals.values(), *(function.__defaults__ or ())]


def _owned_values(variable: Variable) -> Array:
    if isinstance(variable, dolfinx.fem.Constant):
        return variable.value
    return variable.x.array[: variable.x.block_size * variable.x.index_map.size_local]


class Watch:
    """Tells whether any of some variables has changed. Every rank must have the same ones."""

    def __init__(self, comm: Comm, variables: list[Variable]) -> None:
        self._comm, self._variables = comm, variables
        self._seen = [_owned_values(variable).copy() for variable in variables]

    def has_changed(self) -> bool:
        """Whether one has, since the last call or the start. Collective."""
        if not self._variables:
            return False
        now = list(map(_owned_values, self._variables))
        pairs = zip(now, self._seen, strict=True)
        is_same = all(np.array_equal(*pair, equal_nan=True) for pair in pairs)
        if not is_same:
            self._seen = [values.copy() for values in now]
        return not all(self._comm.allgather(is_same))
