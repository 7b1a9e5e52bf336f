"""The fields of a case file: coefficients, forces and boundary conditions."""

from typing import Any

import numpy as np

from ..io import images
from ..mesh.box import AXES
from ..mesh.coarse import Name, Side
from ..mesh.two_scale import TwoScaleMesh
from ..problem.boundary import Condition, Pressure, Slip, Velocity
from ..problem.raster import Raster
from ..problem.sampling import real_array
from ..problem.tensor import Tensor
from ..samples.labels import solid_mask
from ..support.arrays import Array
from ..support.exceptions import InputError, one_of
from ..support.parallel import Comm, together
from .entries import Entries
from .formula import Formula

_SEGMENTED = ("solid", "pore", "threshold", "inside", "outside")
_IMAGE = ("file", "shape", "dtype", "array", "origin", *_SEGMENTED)
_SIDE = ("velocity", "pressure", "kind", "where")


def read_image(table: Entries, key: str, comm: Comm, is_geometry: bool = False) -> Raster:
    """The file under a key, with the table's shape, type, array and origin."""
    table.need(key, str)
    options = (
        table.get("shape", (list, dict, str)),
        table.get("dtype", str),
        table.get("array", str),
    )
    with together(comm):
        request = images.make_request(*options, is_geometry)
        raster = images.read_image(table.path(key) or "", request, table.get("origin", str))
    return raster


def _scalar(value: Any, grid: TwoScaleMesh, unsteady: bool = False) -> Formula:
    if type(value) not in (int, float, str):
        raise InputError(f"must hold numbers or formulas in quotes, not {value!r}.")
    if isinstance(value, float):
        real_array("The value", value)
    return Formula(str(value), [*AXES[: grid.dim], *("t" if unsteady else "")])


def read_vector(table: Entries, key: str, grid: TwoScaleMesh, unsteady: bool = False) -> Any:
    """d numbers, or a callable of x and perhaps t."""
    values = table.get(key, list, [0.0] * grid.dim)
    with table.at(key):
        if len(values) != grid.dim:
            raise InputError(
                f"must have {grid.dim} components, not {len(values)}. Decimals take a point."
            )
        parts = [_scalar(value, grid, unsteady) for value in values]
    if not any(part.uses for part in parts):
        return [float(part(np.zeros((3, 1)))[0]) for part in parts]
    return lambda x, time=0.0: [part(x, time) for part in parts]


def _tag(key: str, known: dict[Name, Array]) -> Name:
    """TOML's keys are text, also where they stand for a number."""
    return int(key) if key not in known and key.isdecimal() and len(key) < 19 else key


def read_coefficient(table: Entries, key: str, default: float, grid: TwoScaleMesh) -> Any:
    """A number or formula, or a table that names a file or regions."""
    value = table.get(key, (float, str, dict), default)
    with table.at(key):
        if not isinstance(value, dict):
            return _scalar(value, grid)
        source = table.table(key, ("regions", *_IMAGE))
        if source.choice("file", "regions") == "regions":
            source.forbid(_IMAGE, "beside regions")
            regions = source.table("regions", None).values
            return {
                _tag(name, grid.triangulation.regions): _scalar(v, grid)
                for name, v in regions.items()
            }
        image = read_image(source, "file", grid.comm)
        if not any(name in source for name in _SEGMENTED):
            return image
        labels = {name: source.get(name, (float, list)) for name in ("solid", "pore")}
        solid = solid_mask(image, threshold=source.get("threshold", float), **labels)
        values = source.need("inside", float), source.get("outside", float, default)
        return Raster(np.where(solid, *values), image.origin)


def read_boundary(table: Entries, grid: TwoScaleMesh) -> dict[Side, Condition]:
    """The conditions by side. A side that says ``where`` it lies is added to the mesh."""
    conditions: dict[Side, Condition] = {}
    for key in table.values:
        name, value = _tag(key, grid.triangulation.sides), table.get(key, (str, dict))
        with table.at(key):
            entries = {"kind": value} if isinstance(value, str) else value
            side = Entries(entries, _SIDE, table.label(key), table.file)
            if "where" in side:
                _add_side(name, _scalar(side.get("where", str), grid), grid)
            grid.triangulation.side(name)
            conditions[name] = _condition(side, grid)
    return conditions


def _add_side(name: Name, where: Formula, grid: TwoScaleMesh) -> None:
    if name in grid.triangulation.sides:
        raise InputError("is a side of the mesh already. Leave out where, or take a new name.")
    grid.triangulation.name_side(name, grid.triangulation.side(lambda x: where(x) != 0))


def _condition(side: Entries, grid: TwoScaleMesh) -> Condition:
    match side.choice("velocity", "pressure", "kind"):
        case "velocity":
            return Velocity(read_vector(side, "velocity", grid))
        case "pressure":
            return Pressure(_scalar(side.get("pressure", (float, str)), grid))
    slip = one_of("condition", side.get("kind", str), ("wall", "slip")) == "slip"
    return Slip() if slip else Velocity([0.0] * grid.dim)


def _entries(table: Entries, key: str, values: list[Any], grid: TwoScaleMesh) -> list[Any]:
    """The coefficients in a list that stands under a key."""
    named = Entries(
        {str(i): value for i, value in enumerate(values)}, None, table.label(key), table.file
    )
    return [read_coefficient(named, name, 0.0, grid) for name in named.values]


def read_drag(table: Entries, grid: TwoScaleMesh) -> Any:
    """A coefficient, or a tensor as a list of rows."""
    rows = table.values.get("drag")
    if not isinstance(rows, list):
        return read_coefficient(table, "drag", 0.0, grid)
    with table.at("drag"):
        checked = Tensor(rows).rows
    return Tensor([_entries(table, f"drag.{i}", row, grid) for i, row in enumerate(checked)])


def read_force(table: Entries, grid: TwoScaleMesh, unsteady: bool) -> Any:
    """As :func:`read_vector`; or d coefficients, if any comes from a file or from regions."""
    values = table.get("force", list, [])
    if len(values) == grid.dim and any(isinstance(value, dict) for value in values):
        return _entries(table, "force", values, grid)
    return read_vector(table, "force", grid, unsteady)
