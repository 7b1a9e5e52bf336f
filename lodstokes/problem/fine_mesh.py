"""Functions and UFL expressions on the grid's own fine mesh, sampled cell by cell.

The sites are the same points in each fine cell, so no point is searched for.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import dolfinx
import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from ..elements.forms import in_turn
from ..support.arrays import Array
from ..support.parallel import together
from .expressions import compiled_at
from .sampling import Sites, real_array

_REMEMBERED = 8  # Compiled expressions for each grid. They keep their functions alive.
_CELLS_AT_ONCE = 2**15


def lives_on_fine_mesh(expression: Any, sites: Sites) -> bool:
    """Whether an expression has a function, and all that varies in it is on the sites' cells."""
    grid = sites.grid
    terminals = list(traverse_unique_terminals(expression))
    functions = [each for each in terminals if isinstance(each, dolfinx.fem.Function)]
    if sites.refinements != grid.refinements or not functions:
        return False
    if not all(
        grid.is_fine(each.function_space.mesh) and not each.ufl_element().is_quadrature
        for each in functions
    ):
        return False
    domain = ufl.domain.extract_unique_domain(functions[0])
    known = dolfinx.fem.Function | dolfinx.fem.Constant | ufl.SpatialCoordinate
    return all(
        isinstance(each, known) and each.ufl_domains() == (domain,)
        for each in terminals
        if each.ufl_domains()
    )


def sample_on_fine_mesh(name: str, expression: Any, sites: Sites) -> Callable[[slice], Array]:
    """Its values on some owned cells, (cells, fine cells, points, components). Collective."""
    grid = sites.grid
    size = math.prod(expression.ufl_shape)
    remembered = grid.expressions
    key = (expression, sites.barycentric.tobytes())
    compiled = remembered.pop(key, None)
    if compiled is None:
        points = np.ascontiguousarray(sites.barycentric[:, 1:])
        compiled = in_turn(grid.comm, lambda: compiled_at(name, expression, points))
    remembered[key] = compiled
    if len(remembered) > _REMEMBERED:
        del remembered[next(iter(remembered))]

    for function in ufl.algorithms.extract_coefficients(expression):
        function.x.scatter_forward()
    values = np.empty((grid.owned_cells * grid.fine_per_cell, len(sites.barycentric), size))
    with together(grid.comm):
        for start in range(0, len(values), _CELLS_AT_ONCE):
            part = values[start : start + _CELLS_AT_ONCE]
            cells = np.arange(start, start + len(part), dtype=np.int32)
            part[:] = real_array(name, compiled.eval(grid.fine, cells)).reshape(part.shape)
    by_cell = values.reshape(grid.owned_cells, *sites.shape, size)
    return lambda cells: by_cell[cells]
