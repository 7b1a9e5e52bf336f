"""MetaImage: a header of lines ``key = value``, with the values behind it or in other files."""

import math
import os
import re
from pathlib import Path

import numpy as np

from ...support.arrays import Array
from ...support.exceptions import InputError
from ...support.slabs import from_file
from .content import Request, Volume, on_grid, one_plane, require_size, require_whole, spacing_of
from .vtk import raising_messages, start_of

Header = dict[str, list[str]]

_TYPES = {"CHAR": "i1", "UCHAR": "u1", "SHORT": "i2", "USHORT": "u2", "INT": "i4", "UINT": "u4"}
_TYPES |= {"LONG": "i4", "ULONG": "u4", "LONG_LONG": "i8", "ULONG_LONG": "u8"}
_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
_LAST_LINE = re.compile(rb"ElementDataFile[ \t]*[=:][ \t]*(.*?)[ \t]*(?:\r?\n|$)")


def read_metaimage(path: Path, request: Request) -> Volume:
    """A header with its values."""
    start = start_of(path)
    text = start.partition(b"ElementDataFile")[0].decode("latin-1")
    header = {key: value.split() for key, value in re.findall(r"(\w+)[ \t]*[=:](.*)", text)}
    counts = [int(count) for count in header.get("DimSize", [])]
    if len(counts) not in (2, 3):
        raise InputError(f"{path} must have a DimSize of two or three numbers, not {counts}.")
    channels = int(header.get("ElementNumberOfChannels", [1])[0])
    require_size(path, [*counts, channels])

    values = _bare_values(path, header, start, math.prod(counts) * channels)
    if values is None:
        require_whole(path, [*counts, channels])
        values = _values_by_vtk(path)
    planes = np.moveaxis(values.reshape(*counts[::-1], channels), -1, 0)
    array = one_plane(path, planes, [f"c{index}" for index in range(channels)], request.array)

    edges = _numbers(header, "ElementSpacing", "ElementSize")
    spacing = spacing_of(edges, header.get("DistanceUnits", []), "mm") if len(edges) else None
    directions = _numbers(header, "TransformMatrix", "Rotation", "Orientation")
    size = math.isqrt(len(directions))
    return on_grid(array, spacing, directions[: size * size].reshape(size, size).T)


def _bare_values(path: Path, header: Header, start: bytes, count: int) -> Array | None:
    """The values, if they lie in one file as they would in the memory. Many are mapped."""
    last, kind = (
        _LAST_LINE.search(start),
        "".join(header.get("ElementType", [])).removeprefix("MET_"),
    )
    is_bare = not _is_set(header, "CompressedData") and _is_set(header, "BinaryData", absent=True)
    if not (last and is_bare and kind in _TYPES):
        return None
    name = os.fsdecode(last[1])
    file, offset = (path, last.end()) if name.upper() == "LOCAL" else (path.parent / name, 0)
    if not file.is_file():  # A list of files, or a pattern.
        return None
    is_big = _is_set(header, "BinaryDataByteOrderMSB") or _is_set(header, "ElementByteOrderMSB")
    dtype, size = np.dtype("<>"[is_big] + _TYPES[kind]), file.stat().st_size
    if skipped := int(header.get("HeaderSize", [0])[0]):
        offset = skipped if skipped > 0 else max(size - count * dtype.itemsize, 0)
    if size - offset != count * dtype.itemsize:
        raise InputError(
            f"{path} describes {count * dtype.itemsize} bytes of MET_{kind}, but {file.name} has "
            f"{size - offset} bytes of data. Correct DimSize, ElementType or HeaderSize; or, if "
            "the data are in a format of their own, read their file itself."
        )
    return from_file(file, dtype, count, offset)


def _values_by_vtk(path: Path) -> Array:
    """The values in any other form: compressed, as text, or with a file for each slice."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOImage import vtkMetaImageReader

    reader = vtkMetaImageReader()
    reader.SetFileName(str(path))
    with raising_messages():
        reader.Update()
    return vtk_to_numpy(reader.GetOutput().GetPointData().GetScalars())


def _is_set(header: Header, key: str, absent: bool = False) -> bool:
    return header[key][0][0] in "Tt1" if header.get(key) else absent


def _numbers(header: Header, *synonyms: str) -> Array:
    """The numbers under the first of the ``synonyms`` that a header has; none if it has none."""
    return np.array(next((header[key] for key in synonyms if key in header), []), dtype=float)
