"""UFL expressions as fields, evaluated at any points.

An expression may live on any mesh, and need not be smooth on its cells. So it is split into its
*inputs* (coordinates, constants, functions and their derivatives) and the formula that joins
them. The inputs are sampled like any field. FFCx compiles the formula for a mesh with one cell for
each point, whose coefficients hold the inputs' values.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI

import dolfinx
import ufl
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.signature import compute_expression_signature
from ufl.corealg.map_dag import map_expr_dag

from ..elements.forms import compile_expression, in_turn
from ..support.arrays import Array
from ..support.exceptions import InputError, SolverError
from ..support.parallel import Comm
from .sampling import real_array

_POINTS_AT_ONCE = 2**14
_MIDDLE = np.array([[0.5]])
_LINEAR = (
    ufl.classes.Sum,
    ufl.classes.IndexSum,
    ufl.classes.Indexed,
    ufl.classes.ComponentTensor,
    ufl.classes.ListTensor,
)
_formulas: dict[str, dolfinx.fem.Expression] = {}  # All compiled so far, by their signatures.


def is_expression(field: Any) -> bool:
    """Whether a field is UFL, and more than a plain ``Function`` or ``Constant``."""
    plain = dolfinx.fem.Function | dolfinx.fem.Constant
    return isinstance(field, ufl.core.expr.Expr) and not isinstance(field, plain)


def expression_degree(expression: Any, of_function: Callable[[Any], int | None]) -> int | None:
    """The degree of an expression that is a polynomial in x and in its functions, or ``None``.

    ``of_function`` gives the degree of a ``Function``, or ``None`` if that is no polynomial.
    """

    def degree(node: Any, *operands: float) -> float:
        """A node's degree from its operands' degrees; infinite if it is no polynomial."""
        if isinstance(node, dolfinx.fem.Function):
            found = of_function(node)
            return np.inf if found is None else found
        if isinstance(node, ufl.classes.GeometricQuantity | ufl.Argument):
            return 1 if isinstance(node, ufl.SpatialCoordinate) else np.inf
        if not any(operands):
            return 0
        if isinstance(node, _LINEAR):
            return max(operands)
        if isinstance(node, ufl.classes.Grad):
            return operands[0] - 1
        if isinstance(node, ufl.classes.Product):
            return sum(operands)
        if isinstance(node, ufl.classes.Division) and not operands[1]:
            return operands[0]
        if isinstance(node, ufl.classes.Power):
            power = node.ufl_operands[1]
            if isinstance(power, ufl.classes.IntValue) and int(power) > 0:
                return operands[0] * int(power)
        return np.inf

    found = map_expr_dag(degree, _lowered(expression), compress=False)
    return int(found) if found < np.inf else None


def _lowered(expression: Any) -> Any:
    """An expression in index notation, with derivatives of nothing but functions."""
    return apply_derivatives(apply_algebra_lowering(expression))


@cache
def _cells_for_points() -> dolfinx.mesh.Mesh:
    """The mesh on which formulas are evaluated. Each of its cells stands for one point."""
    return dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, _POINTS_AT_ONCE)


@cache
def _values_for_points(shape: tuple[int, ...]) -> dolfinx.fem.FunctionSpace:
    """The space that holds a value of this shape on each cell of :func:`_cells_for_points`."""
    return dolfinx.fem.functionspace(_cells_for_points(), ("DG", 0, shape) if shape else ("DG", 0))


@cache
def _placeholder(shape: tuple[int, ...], number: int) -> dolfinx.fem.Function:
    """The function that takes the place of a formula's input. It is filled for each evaluation."""
    return dolfinx.fem.Function(_values_for_points(shape))


def _inputs_of(expression: Any) -> list[Any]:
    """The terminals that vary, each with all the derivatives that are taken of it."""
    found: dict[Any, None] = {}
    seen = set()
    pending = [expression]
    varying = (
        ufl.classes.Grad,
        ufl.classes.FormArgument,
        ufl.classes.GeometricQuantity,
        ufl.Constant,
    )
    while pending:
        node = pending.pop()
        if isinstance(node, varying):
            found[node] = None
        elif id(node) not in seen:
            seen.add(id(node))
            pending += node.ufl_operands
    return list(found)


def _as_field(name: str, node: Any) -> Any:
    """An input as coordinates, a normal, a ``Constant`` or a ``Function``. Collective.

    A derivative of a function, or a quantity such as a cell's volume, is interpolated into a
    discontinuous space on its own mesh.
    """
    known = ufl.SpatialCoordinate, ufl.FacetNormal, dolfinx.fem.Constant, dolfinx.fem.Function
    if isinstance(node, known):
        return node
    base = node
    while isinstance(base, ufl.classes.Grad):
        base = base.ufl_operands[0]
    if isinstance(base, dolfinx.fem.Function):
        mesh = base.function_space.mesh
        degree = base.ufl_element().embedded_superdegree
    elif isinstance(base, ufl.classes.GeometricCellQuantity) and base.is_cellwise_constant():
        domain = ufl.domain.extract_unique_domain(base)
        mesh = dolfinx.mesh.Mesh(domain.ufl_cargo(), domain)
        degree = 0
    else:
        raise InputError(
            f"{name} holds the {type(base).__name__} {base}, which has no value at a point. Build "
            "it from coordinates, Constants and Functions."
        )
    element = ("DG", degree, node.ufl_shape) if node.ufl_shape else ("DG", degree)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    for used in ufl.algorithms.extract_coefficients(node):
        used.x.scatter_forward()
    points = function.function_space.element.interpolation_points
    function.interpolate(in_turn(mesh.comm, lambda: compile_expression(node, points)))
    return function


def require_shape(name: str, expression: Any, size: int) -> None:
    """Refuse an expression that is not a scalar or a vector of ``size`` components."""
    shape = expression.ufl_shape
    if expression.ufl_free_indices or len(shape) > 1 or np.prod(shape) != size:
        wanted = "a scalar" if size == 1 else f"a vector with {size} components"
        raise InputError(f"{name} is a UFL expression of shape {shape}, but must be {wanted}.")


def compiled_at(name: str, expression: Any, points: Array) -> dolfinx.fem.Expression:
    """A user's expression, compiled at some points of the reference cell. Not collective."""
    try:
        return compile_expression(expression, points)
    except SolverError:
        raise
    except (ValueError, RuntimeError, AssertionError) as error:
        raise InputError(
            f"{name} cannot be evaluated at points ({error}). Leave out restrictions such as jump "
            "and avg, or interpolate it into a Function."
        ) from error


class UflFormula:
    """A UFL expression with ``size`` components, as a function of its inputs. Collective.

    Attributes:
        inputs: Each is a ``SpatialCoordinate``, ``FacetNormal``, ``Constant`` or ``Function``.
    """

    def __init__(self, name: str, expression: Any, size: int, comm: Comm) -> None:
        self._name = name
        self._size = size
        require_shape(name, expression, size)
        lowered = _lowered(expression)
        nodes = _inputs_of(lowered)
        self.inputs = [_as_field(name, node) for node in nodes]
        self._placeholders = [_placeholder(node.ufl_shape, i) for i, node in enumerate(nodes)]
        joined = ufl.replace(lowered, dict(zip(nodes, self._placeholders, strict=True)))
        renumbering: dict[Any, int] = {each: i for i, each in enumerate(self._placeholders)}
        renumbering[_cells_for_points().ufl_domain()] = 0
        signature = compute_expression_signature(joined, renumbering)
        if not all(comm.allgather(signature in _formulas)):
            _formulas[signature] = in_turn(comm, lambda: compiled_at(name, joined, _MIDDLE))
        self._compiled = _formulas[signature]

    def __call__(self, inputs: Sequence[Array], count: int) -> Array:
        """The values (points, size) for the inputs' values (points, components). Not collective."""
        result = np.empty((count, self._size))
        for start in range(0, count, _POINTS_AT_ONCE):
            part = slice(start, min(start + _POINTS_AT_ONCE, count))
            cells = np.arange(part.stop - start, dtype=np.int32)
            for placeholder, values in zip(self._placeholders, inputs, strict=True):
                rows = placeholder.function_space.dofmap.list[cells, 0]
                placeholder.x.array.reshape(_POINTS_AT_ONCE, -1)[rows] = values[part]
            result[part] = self._compiled.eval(_cells_for_points(), cells).reshape(len(cells), -1)
        return real_array(self._name, result)
