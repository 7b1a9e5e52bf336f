"""The fields of a case file: coefficients, forces and boundary conditions."""

from typing import Any

import numpy as np

from ..io.images import read_raster
from ..mesh.box import AXES
from ..mesh.coarse import Name
from ..mesh.two_scale import TwoScaleMesh
from ..porous.labels import solid_mask
from ..problem.boundary import Condition, Pressure, Slip, Velocity
from ..problem.raster import Raster
from ..problem.sampling import real_array
from ..problem.tensor import Tensor
from ..support.arrays import Array
from ..support.exceptions import InputError, one_of
from ..support.parallel import Comm, together
from .entries import Entries
from .formula import Formula

_IMAGE = ("file", "shape", "dtype", "origin", "solid", "threshold", "inside", "outside")


def read_image(table: Entries, key: str, comm: Comm) -> Raster:
    """The file under a key, with the table's shape, type and origin."""
    table.need(key, str)
    options = table.get("shape", list), table.get("dtype", str), table.get("origin", str, "upper")
    with together(comm):
        raster = read_raster(table.path(key) or "", *options)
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
            return {_tag(name, grid.mesh.regions): _scalar(v, grid) for name, v in regions.items()}
        image = read_image(source, "file", grid.comm)
        if not any(name in source for name in ("solid", "threshold", "inside", "outside")):
            return image
        solid = solid_mask(image, source.get("solid", float), source.get("threshold", float))
        values = source.need("inside", float), source.get("outside", float, default)
        return Raster(np.where(solid, *values), image.origin)


def read_boundary(table: Entries, grid: TwoScaleMesh) -> dict[Name, Condition]:
    """The conditions by side."""
    conditions: dict[Name, Condition] = {}
    for key in table.values:
        name, value = _tag(key, grid.mesh.sides), table.get(key, (str, dict))
        with table.at(key):
            grid.mesh.side(name)
            if isinstance(value, str):
                slip = one_of("condition", value, ("wall", "slip")) == "slip"
                conditions[name] = Slip() if slip else Velocity([0.0] * grid.dim)
                continue
            side = table.table(key, ("velocity", "pressure"))
            if side.choice("velocity", "pressure") == "velocity":
                conditions[name] = Velocity(read_vector(side, "velocity", grid))
            else:
                conditions[name] = Pressure(_scalar(side.get("pressure", (float, str)), grid))
    return conditions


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
