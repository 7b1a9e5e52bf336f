"""HDF5 and NetCDF, whose arrays may name their axes and give them coordinates."""

import json
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...samples.image import Spacing
from ...support.arrays import Array
from ...support.exceptions import InputError, MissingReadOption
from ...support.slabs import is_large, large_array, release, slabs
from ..hdf5_files import open_hdf5
from ..text import start_of
from .content import Request, Volume, choose_array, one_plane, require_whole, without_names
from .hdf5_links import datasets_in, offered, require_sources
from .spacings import as_text, reconciled, spacing_of

_AXIS_NAME = re.compile(r"(?:.*_|n|dim)?([xyzct])(?:_?dim)?|(t)ime|(c)hannels?", re.IGNORECASE)
_HDF4 = b"\x0e\x03\x13\x01"
_EVEN = 1e-3  # Coordinates in single precision are even to about this share of a step.


@dataclass(frozen=True, eq=False)
class _Dimension:
    """An axis of an array, as the file describes it."""

    name: str
    coordinates: Array | None = None
    unit: object = None

    @property
    def axis(self) -> str:
        """The axis that the name stands for: x, y, z, c (channels), t (time), or nothing."""
        match = _AXIS_NAME.fullmatch(self.name)
        return "".join(match.groups("")).lower() if match else ""


def read_hdf5(path: Path, request: Request) -> Volume:
    """A dataset, by its path. NetCDF 4 is HDF5, with its coordinates as dimension scales."""
    if start_of(path).startswith(_HDF4):
        raise InputError(f"{path} has the older format HDF4. Convert it with h4toh5.")
    file, locking = open_hdf5(path)
    with file:
        datasets, broken = datasets_in(file)
        name, plane = _name_and_plane(request.array, datasets)
        if broken and (name is None or name.lstrip("/") in broken):
            _refuse_link(path, broken, name, has_arrays=bool(datasets))
        shapes = {key: item.shape for key, item in offered(datasets, name).items()}
        dataset = datasets[choose_array(path, shapes, name)]
        require_sources(path, dataset, locking)
        attributes = {**file.attrs, **dataset.attrs}
        dimensions = [_dimension(dimension) for dimension in dataset.dims]
        if "axistags" in attributes:  # ilastik names the axes there.
            axes = json.loads(attributes["axistags"])["axes"]
            dimensions = [_Dimension(axis["key"]) for axis in axes]
        return _volume(path, _values_of(dataset), dimensions, attributes, plane)


def _refuse_link(path: Path, broken: dict[str, str], wanted: str | None, has_arrays: bool) -> None:
    """Refuse a link that leads nowhere, since it may be the image."""
    name = next(iter(broken)) if wanted is None else wanted.lstrip("/")
    other = ", or choose another array (--array)" if has_arrays else ""
    raise MissingReadOption(
        f"In {path}, {name!r} is a link to {broken[name]}, which is not there. Copy that beside "
        f"it{other}."
    )


def _values_of(dataset: Any) -> Array:
    """The values of a dataset. A large one is read chunk by chunk, or slab by slab."""
    if not is_large(dataset.nbytes):
        return dataset[...]
    array = large_array(dataset.shape, dataset.dtype)
    for part in dataset.iter_chunks() if dataset.chunks else slabs(array):
        array[part] = dataset[part]
        release(array)
    return array


def _dimension(dimension: Any) -> _Dimension:
    """The description of an axis of an HDF5 dataset, from its label and its dimension scale."""
    if not len(dimension):
        return _Dimension(dimension.label)
    scale = dimension[0]
    name = dimension.label or scale.name.rpartition("/")[2]
    if as_text(scale.attrs.get("NAME")).startswith("This is a netCDF dimension"):
        return _Dimension(name)
    return _with_scale(name, scale[...], scale.attrs)


def _with_scale(name: str, stored: Array, attributes: Mapping[str, Any]) -> _Dimension:
    """An axis with coordinates. NetCDF may pack them as integers, with a factor."""
    if stored.dtype.kind not in "iuf":  # Such as the names of channels.
        return _Dimension(name)
    factor = float(np.ravel(attributes.get("scale_factor", 1))[0])
    return _Dimension(name, factor * stored.astype(float), attributes.get("units"))


def read_netcdf(path: Path, request: Request) -> Volume:
    """A variable of a NetCDF file, by its name."""
    from scipy.io import netcdf_file

    with path.open("rb") as stream:
        magic = stream.read(4)
    if not magic.startswith(b"CDF"):
        return read_hdf5(path, request)
    if magic == b"CDF\x05":
        raise InputError(f"{path} has the format CDF-5. Convert it with nccopy -k netCDF-4.")
    with netcdf_file(path, mmap=False) as file:
        shapes = {key: item.shape for key, item in file.variables.items() if item.typecode() != "c"}
        name, plane = _name_and_plane(request.array, shapes)
        name = choose_array(path, shapes, name)
        require_whole(path, shapes[name])
        dimensions = [_classic_dimension(file, key) for key in file.variables[name].dimensions]
        # SciPy has no public way to list the attributes.
        attributes = {**file._attributes, **file.variables[name]._attributes}  # noqa: SLF001
        array = file.variables[name].data
    return _volume(path, array, dimensions, attributes, plane)


def _classic_dimension(file: Any, name: str) -> _Dimension:
    """The description of an axis in NetCDF 3, where a variable of its name holds coordinates."""
    if name not in file.variables:
        return _Dimension(name)
    variable = file.variables[name]
    return _with_scale(name, variable.data, variable._attributes)  # noqa: SLF001


def _name_and_plane(wanted: str | None, names: Container[str]) -> tuple[str | None, str | None]:
    """An array's name, and a channel or time step of it: "rock:t2", "t2" or "rock"."""
    match = re.fullmatch(r"(?:(.*):)?([ct]\d+)", wanted or "")
    if match and wanted not in names:
        return match[1], match[2]
    return wanted, None


def _volume(
    path: Path,
    array: Array,
    dimensions: list[_Dimension],
    attributes: Mapping[str, Any],
    plane: str | None,
) -> Volume:
    """The volume for a stored array, with its axes in the order z, y, x if the file names them."""
    if as_text(attributes.get("_Unsigned")).lower() == "true" and array.dtype.kind == "i":
        array = array.view(array.dtype.str.replace("i", "u"))
    array, dimensions = _spatial_part(path, array, dimensions, plane)
    spacing = _stated_spacing(attributes, array.ndim)
    axes = [dimension.axis for dimension in dimensions]
    if sorted(axes) != list("xyz"[: array.ndim]):
        return without_names(array, spacing)
    order = np.argsort(axes)[::-1].tolist()
    volume = Volume(array.transpose(order), spacing)
    return _with_coordinates(path, volume, [dimensions[index] for index in order])


def _spatial_part(
    path: Path, array: Array, dimensions: list[_Dimension], plane: str | None
) -> tuple[Array, list[_Dimension]]:
    """One channel and time step of an array, without surplus axes of length 1, and its axes."""
    kept = list(dimensions)
    for index in reversed(range(len(dimensions))):
        axis = dimensions[index].axis
        count = array.shape[index]
        if axis in ("c", "t") or (count == 1 and array.ndim > 3):
            names = [f"{axis}{step}" for step in range(count)]
            wanted = plane if count > 1 else None
            array = one_plane(path, np.moveaxis(array, index, 0), names, wanted)
            del kept[index]
    return array, kept


def _with_coordinates(path: Path, volume: Volume, dimensions: list[_Dimension]) -> Volume:
    """If every axis has coordinates, take the spacing from them, and make them all ascend."""
    steps = [_step(path, dimension) for dimension in dimensions]
    if not all(steps):
        return volume
    units = [dimension.unit for dimension in dimensions]
    stated = [
        ("its coordinates", spacing_of(steps[::-1], units[::-1], "m")),
        ("its attributes", volume.spacing),
    ]
    spacing = reconciled(*stated[:: 1 if any(units) else -1])
    descending = tuple(index for index, step in enumerate(steps) if step < 0)
    return replace(volume, array=np.flip(volume.array, descending), spacing=spacing, origin="lower")


def _step(path: Path, dimension: _Dimension) -> float:
    """The distance between the coordinates, or 0 if there is none."""
    if dimension.coordinates is None or len(dimension.coordinates) < 2:
        return 0.0
    steps = np.diff(dimension.coordinates)
    if np.ptp(steps) > _EVEN * abs(steps.mean()) * (1 + len(steps) / 100):
        raise InputError(
            f"{path} has unevenly spaced coordinates along {dimension.name}. Resample the image "
            "on an even grid."
        )
    return float(steps.mean())


def _stated_spacing(attributes: Mapping[str, Any], dim: int) -> Spacing | None:
    """The spacing in the attributes of Fiji and ilastik, which list z first, or of ANU's scans."""
    if np.size(attributes.get("element_size_um", ())) >= dim:
        return spacing_of(np.ravel(attributes["element_size_um"])[::-1][:dim], ["um"], "")
    if np.size(attributes.get("voxel_size_xyz", ())) >= dim:
        edges = np.ravel(attributes["voxel_size_xyz"])[:dim]
        return spacing_of(edges, [attributes.get("voxel_unit")], "mm")
    return None
