"""The boundary conditions, as users give them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..mesh.coarse import Side
from ..mesh.source import Name
from ..support.exceptions import InputError


@dataclass(frozen=True)
class Velocity:
    """A given velocity: d numbers, a callable of ``x`` that returns d rows, a Function, or UFL.

    It is taken by the element's moments on each fine facet. UFL may use ``FacetNormal``. On inner
    facets it cuts the mesh, and makes a thin wall.

    >>> ends = {"xmin": ls.Velocity(lambda x: (6 * x[1] * (1 - x[1]), 0)), "xmax": ls.Pressure(0)}
    >>> round(ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 2), boundary=ends)).flux("xmax"), 12)
    1.0
    """

    value: Any


@dataclass(frozen=True)
class Pressure:
    """An opening with the traction -p₀ n, for a number, callable, Function or UFL expression p₀.

    The traction is ν ∂u/∂n - p n, or with the symmetric stress 2ν ε(u) n - p n.

    Poiseuille's flux is 1/12:

    >>> ends = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
    >>> flow = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 4), boundary=ends))
    >>> round(12 * flow.flux("xmax"), 2)
    1.0
    """

    value: Any = 0.0


@dataclass(frozen=True)
class FlowRate:
    """An opening through which a given volume flows *in* per time: a number or a ``Constant``.

    Its pressure is uniform, and is found with the flow. In 2D the rate is an area per time.

    >>> ends = {"xmin": ls.FlowRate(2), "xmax": ls.Pressure(0)}
    >>> flow = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 4), boundary=ends))
    >>> round(flow.flux("xmax"), 12), round(flow.mean_pressure("xmin"))
    (2.0, 24)
    """

    value: Any


@dataclass(frozen=True)
class Slip:
    """No flow through the side and no friction along it.

    A film with a free surface carries four times as much as a channel:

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
