"""Formulas in x, y, z and t. They are parsed and interpreted here, never executed as Python."""

import ast
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.exceptions import InputError, unknown

MOST_CHARACTERS = 2000
MOST_DEPTH = 100

_CONSTANTS = {"pi": np.pi, "e": np.e}
_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(np, name)) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    **{name: (1, getattr(np, name)) for name in ("sinh", "cosh", "tanh", "exp", "log", "log10")},
    **{name: (1, getattr(np, name)) for name in ("sqrt", "abs", "floor", "ceil", "sign")},
    "atan2": (2, np.atan2),
    "hypot": (2, np.hypot),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "where": (3, np.where),
}
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_TYPOGRAPHY = {"^": "**", "\u2212": "-", "\u00b7": "*", "\u00d7": "*", "\u03c0": "pi"}

# A compiled part of a formula: it takes the values of x, y, z and t by name.
Step = Callable[[dict[str, Any]], Any]


class Formula:
    """A scalar field in some of the ``variables`` x, y, z and t.

    All arithmetic is in floating point, so a power such as 9^9^9 overflows and does not hang.

    Attributes:
        text: The formula as the user wrote it.
        uses: The variables that occur in it.
    """

    def __init__(self, text: str, variables: Sequence[str]) -> None:
        if len(text) > MOST_CHARACTERS:
            raise InputError(f"A formula may have {MOST_CHARACTERS} characters, not {len(text)}.")
        self.text = text
        self._variables = variables
        self.uses: set[str] = set()
        plain = " ".join(text.translate(str.maketrans(_TYPOGRAPHY)).split())
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(plain, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise self._refusal(
                f"cannot be read: {getattr(error, 'msg', 'it is too deep')}"
            ) from None
        if "#" in text:
            raise self._refusal("may not hold #")
        self._evaluate = self._compile(tree, 0)
        if not self.uses:
            self(np.zeros((3, 1)))  # Refuses at once a constant that is not finite.

    def _refusal(self, reason: str) -> InputError:
        shown = self.text if len(self.text) < 80 else self.text[:77] + "..."
        return InputError(f"The formula {shown!r} {reason}.")

    def _compile(self, node: ast.AST, depth: int) -> Step:
        """The function that evaluates a node of the syntax tree. Unknown syntax is refused."""
        if depth > MOST_DEPTH:
            raise self._refusal(f"is nested more than {MOST_DEPTH} deep")

        def apply(function: Callable[..., Any], *arguments: ast.AST) -> Step:
            steps = [self._compile(argument, depth + 1) for argument in arguments]
            return lambda names: np.asarray(function(*(step(names) for step in steps)), dtype=float)

        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                value = float(number) if abs(number) < 1e308 else np.inf
                return lambda _: value
            case ast.Name(id=name) if name in _CONSTANTS:
                return lambda _: _CONSTANTS[name]
            case ast.Name(id=name):
                if name == "t" and name not in self._variables:
                    raise self._refusal(
                        "holds the time t, which only a force and boundary data have, and only "
                        "beside [time]"
                    )
                if name not in self._variables:
                    raise unknown("name in a formula:", name, [*self._variables, *_CONSTANTS])
                self.uses.add(name)
                return lambda names: names[name]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], operand)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], left, right)
            case ast.BoolOp(op, values):
                return apply(lambda *parts: functools.reduce(_OPERATORS[type(op)], parts), *values)
            case ast.Compare(left, ops, rest) if all(type(op) in _OPERATORS for op in ops):
                return apply(functools.partial(_chain, ops), left, *rest)
            case ast.Call(ast.Name(id=name), arguments, []):
                if name not in _FUNCTIONS:
                    raise unknown("function in a formula:", name, _FUNCTIONS)
                count, function = _FUNCTIONS[name]
                if len(arguments) != count:
                    raise self._refusal(f"must give {name} {count} argument(s)")
                return apply(function, *arguments)
            case ast.Tuple():
                raise self._refusal("has a stray comma. Write decimals with a point, as in 0.5")
        raise self._refusal(
            "may hold only numbers, + - * / ^ %, comparisons, and, or, not and calls"
        )

    def __call__(self, x: Array, time: float = 0.0) -> Array:
        """The values at coordinates (3, n)."""
        with np.errstate(all="ignore"):
            values = self._evaluate({"x": x[0], "y": x[1], "z": x[2], "t": time})
        values = np.broadcast_to(values, x.shape[1:])
        if not np.isfinite(values).all():
            where = f" at {x[:, np.argmin(np.isfinite(values))].tolist()}" if self.uses else ""
            raise self._refusal(
                f"is not finite{where}: it overflows, or leaves a function's domain"
            )
        return values

    def at_time(self, time: float) -> float | Callable[[Array], Array]:
        """The field at one time: a number, unless the formula depends on the place."""
        if self.uses - {"t"}:
            return functools.partial(self, time=time)
        return float(self(np.zeros((3, 1)), time)[0])


def _chain(operators: list[ast.cmpop], *values: Array) -> Array:
    """Where a chain of comparisons, such as 0 < x < 1, holds."""
    links = zip(operators, values, values[1:], strict=False)
    return functools.reduce(np.logical_and, (_OPERATORS[type(op)](a, b) for op, a, b in links))
