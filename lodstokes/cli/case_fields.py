"""The fields of a case file: coefficients and forces."""

from typing import Any

import numpy as np

from ..api.evolving import ForceInTime
from ..io import images
from ..mesh.box import AXES
from ..mesh.source import Name
from ..mesh.two_scale import TwoScaleMesh
from ..problem.raster import Raster
from ..problem.sampling import real_array
from ..problem.tensor import Tensor
from ..samples.labels import solid_mask
from ..support.arrays import Array
from ..support.exceptions import InputError
from ..support.parallel import Comm, together
from .entries import Entries
from .formula import Formula

_SEGMENTATION_KEYS = ("solid", "pore", "threshold", "inside", "outside")
_IMAGE_KEYS = ("file", "shape", "dtype", "array", "origin", *_SEGMENTATION_KEYS)


def read_image(table: Entries, key: str, comm: Comm, is_geometry: bool = False) -> Raster:
    """The file under a key, with the table's shape, type, array and origin."""
    table.need(key, str)
    shape = table.get("shape", (list, dict, str))
    dtype = table.get("dtype", str)
    array = table.get("array", str)
    with together(comm):
        request = images.make_request(shape, dtype, array, is_geometry)
        raster = images.read_image(table.path(key) or "", request, table.get("origin", str))
    return raster


def read_scalar(value: Any, grid: TwoScaleMesh, unsteady: bool = False) -> Formula:
    """The field for a number or a formula, which may use the time t if it is ``unsteady``."""
    if type(value) not in (int, float, str):
        raise InputError(f"must hold numbers or formulas in quotes, not {value!r}.")
    if isinstance(value, float):
        real_array("The value", value)
    variables = list(AXES[: grid.dim])
    if unsteady:
        variables.append("t")
    return Formula(str(value), variables)


def read_components(table: Entries, key: str, grid: TwoScaleMesh, unsteady: bool) -> list[Formula]:
    """The d components of the vector under a key."""
    values = table.get(key, list, [0.0] * grid.dim)
    with table.at(key):
        if len(values) != grid.dim:
            raise InputError(
                f"must have {grid.dim} components, not {len(values)}. Decimals take a point."
            )
        return [read_scalar(value, grid, unsteady) for value in values]


def read_vector(table: Entries, key: str, grid: TwoScaleMesh, unsteady: bool = False) -> Any:
    """The vector under a key: d numbers or functions of x, perhaps for each time."""
    parts = read_components(table, key, grid, unsteady)
    if any("t" in part.uses for part in parts):
        return ForceInTime(lambda time: [part.at_time(time) for part in parts])
    return [part.at_time(0.0) for part in parts]


def read_tag(key: str, known: dict[Name, Array]) -> Name:
    """The name of a side or region for a key. TOML's keys are text even if they mean a number."""
    return int(key) if key not in known and key.isdecimal() and len(key) < 19 else key


def read_coefficient(table: Entries, key: str, default: float, grid: TwoScaleMesh) -> Any:
    """The coefficient under a key: a number, a formula, or a table with a file or regions."""
    value = table.get(key, (float, str, dict), default)
    with table.at(key):
        if not isinstance(value, dict):
            return read_scalar(value, grid)
        source = table.table(key, ("regions", *_IMAGE_KEYS))
        if source.choice("file", "regions") == "regions":
            source.forbid(_IMAGE_KEYS, "beside regions")
            regions = source.table("regions", None).values
            return {
                read_tag(name, grid.tessellation.regions): read_scalar(v, grid)
                for name, v in regions.items()
            }
        image = read_image(source, "file", grid.comm)
        if any(name in source for name in _SEGMENTATION_KEYS):
            return _segmented(image, source, default)
        return image


def _segmented(image: Raster, source: Entries, default: float) -> Raster:
    """The raster with the table's ``inside`` in an image's solid, and ``outside`` elsewhere."""
    solid = source.get("solid", (float, list))
    pore = source.get("pore", (float, list))
    is_solid = solid_mask(image, solid, source.get("threshold", float), pore)
    inside = source.need("inside", float)
    outside = source.get("outside", float, default)
    return Raster(np.where(is_solid, inside, outside), image.origin)


def _coefficients(table: Entries, key: str, values: list[Any], grid: TwoScaleMesh) -> list[Any]:
    """The coefficients in a list that stands under a key."""
    named = Entries(
        {str(i): value for i, value in enumerate(values)}, None, table.label(key), table.file
    )
    return [read_coefficient(named, name, 0.0, grid) for name in named.values]


def read_drag(table: Entries, grid: TwoScaleMesh) -> Any:
    """The drag: a coefficient, or a tensor as a list of rows."""
    rows = table.values.get("drag")
    if not isinstance(rows, list):
        return read_coefficient(table, "drag", 0.0, grid)
    with table.at("drag"):
        checked = Tensor(rows).rows
    return Tensor([_coefficients(table, f"drag.{i}", row, grid) for i, row in enumerate(checked)])


def read_force(table: Entries, grid: TwoScaleMesh, unsteady: bool) -> Any:
    """The force: a vector of numbers and formulas, or d coefficients if any is a table."""
    values = table.get("force", list, [])
    if len(values) == grid.dim and any(isinstance(value, dict) for value in values):
        return _coefficients(table, "force", values, grid)
    return read_vector(table, "force", grid, unsteady)
