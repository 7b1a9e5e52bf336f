"""The boundary conditions, as users give them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..mesh.coarse import Side
from ..mesh.source import Name
from ..support.exceptions import InputError


@dataclass(frozen=True)
class Velocity:
    """A boundary condition that prescribes the velocity.

    The value is one number for each axis, a function of ``x`` that returns one row for each axis, a
    ``Function``, or a UFL expression, which may use ``FacetNormal``. On inner facets this condition
    cuts the mesh, and so makes a thin wall.

    >>> ends = {"xmin": ls.Velocity(lambda x: (6 * x[1] * (1 - x[1]), 0)), "xmax": ls.Pressure(0)}
    >>> round(ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 2), boundary=ends)).flux("xmax"), 12)
    1.0
    """

    value: Any


@dataclass(frozen=True)
class Pressure:
    """An opening at the pressure p₀, which is a number, a function of ``x``, a ``Function`` or UFL.

    The condition is ν ∂u/∂n - p n = -p₀ n, or with the symmetric stress 2ν ε(u) n - p n = -p₀ n. A
    unit pressure drop across a unit square drives Poiseuille's flux of 1/12:

    >>> ends = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
    >>> flow = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 4), boundary=ends))
    >>> round(12 * flow.flux("xmax"), 2)
    1.0
    """

    value: Any = 0.0


@dataclass(frozen=True)
class FlowRate:
    """An opening through which a given volume flows *in* per time: a number or a ``Constant``.

    The pressure is uniform on the opening, and the solver finds its value. In 2D the rate is an
    area per time. If no side has a ``Pressure``, the rates must add up to zero, and the mean
    pressure is zero.

    >>> ends = {"xmin": ls.FlowRate(2), "xmax": ls.Pressure(0)}
    >>> flow = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 4), boundary=ends))
    >>> round(flow.flux("xmax"), 12), round(flow.mean_pressure("xmin"))
    (2.0, 24)
    """

    value: Any


@dataclass(frozen=True)
class Slip:
    """A side that the fluid cannot cross, and along which it slides without friction.

    A film that slips on top carries four times as much as a channel between two walls:

    >>> film = ls.StokesProblem(ls.box((2, 2), 4, periodic="x"), boundary={"ymax": ls.Slip()})
    >>> round(12 * ls.solve_fine(film, (1, 0)).flux("xmax"), 1)
    4.0
    """


Condition = Velocity | Pressure | FlowRate | Slip
Conditions = Mapping[Side, Condition]


def listed(conditions: Conditions | None) -> list[tuple[Name, Side, Condition]]:
    """A user's conditions, each with its side and that side's name in a message."""
    if not isinstance(conditions, Mapping | None):
        raise InputError("boundary must be a dict such as {'xmin': Pressure(1.0)}.")
    result = []
    for number, (side, condition) in enumerate((conditions or {}).items(), start=1):
        name = f"predicate {number}" if callable(side) else side
        if not isinstance(condition, Condition):
            raise InputError(
                f"The condition on {name!r} must be Velocity(...), Pressure(...), FlowRate(...) "
                f"or Slip(), not {condition!r}."
            )
        result.append((name, side, condition))
    return result
