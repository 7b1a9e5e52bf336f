"""The boundary conditions of a case file, which may depend on the time."""

from collections.abc import Callable
from dataclasses import dataclass

from ..mesh.coarse import Side
from ..mesh.source import Name
from ..mesh.two_scale import TwoScaleMesh
from ..problem.conditions import Condition, FlowRate, Pressure, Slip, Velocity
from ..support.exceptions import InputError, one_of
from .case_fields import read_components, read_scalar, read_tag
from .entries import Entries
from .formula import Formula

_SIDE_KEYS = ("velocity", "pressure", "flow_rate", "kind", "where")

_InTime = Callable[[float], Condition]


@dataclass(frozen=True, eq=False)
class CaseBoundary:
    """The condition on each side as a function of the time, and whether any formula has a t."""

    sides: dict[Side, _InTime]
    is_unsteady: bool

    def at(self, time: float) -> dict[Side, Condition]:
        """The conditions at one time."""
        return {side: condition(time) for side, condition in self.sides.items()}


def read_boundary(table: Entries, grid: TwoScaleMesh, unsteady: bool) -> CaseBoundary:
    """The conditions by side. A side that says ``where`` it lies is added to the mesh."""
    sides: dict[Side, _InTime] = {}
    uses_time = False
    for key in table.values:
        name = read_tag(key, grid.tessellation.sides)
        value = table.get(key, (str, dict))
        with table.at(key):
            entries = {"kind": value} if isinstance(value, str) else value
            side = Entries(entries, _SIDE_KEYS, table.label(key), table.file)
            if "where" in side:
                _add_side(name, read_scalar(side.get("where", str), grid), grid)
            grid.tessellation.side(name)  # Refuses an unknown name.
            sides[name], formulas = _condition(side, grid, unsteady)
            uses_time |= any("t" in formula.uses for formula in formulas)
    return CaseBoundary(sides, uses_time)


def _add_side(name: Name, where: Formula, grid: TwoScaleMesh) -> None:
    if name in grid.tessellation.sides:
        raise InputError("is a side of the mesh already. Leave out where, or take a new name.")
    grid.tessellation.name_side(name, grid.tessellation.side(lambda x: where(x) != 0))


def _condition(side: Entries, grid: TwoScaleMesh, unsteady: bool) -> tuple[_InTime, list[Formula]]:
    """A side's condition, and the formulas in it."""
    key = side.choice("velocity", "pressure", "flow_rate", "kind")
    if key == "kind":
        slip = one_of("condition", side.get("kind", str), ("wall", "slip")) == "slip"
        return lambda _: Slip() if slip else Velocity([0.0] * grid.dim), []
    if key == "velocity":
        parts = read_components(side, key, grid, unsteady)
        return lambda time: Velocity([part.at_time(time) for part in parts]), parts
    formula = read_scalar(side.get(key, (float, str)), grid, unsteady)
    if key == "pressure":
        return lambda time: Pressure(formula.at_time(time)), [formula]
    if formula.uses - {"t"}:
        raise InputError(
            "A flow_rate holds for the whole side, so it may depend on t alone. For a profile give "
            "a velocity."
        )
    return lambda time: FlowRate(formula.at_time(time)), [formula]
