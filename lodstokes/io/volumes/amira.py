"""AmiraMesh files of Amira and Avizo, with a uniform lattice."""

import math
import mmap
import re
import zlib
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ...samples.image import Spacing
from ...support.arrays import Array
from ...support.exceptions import InputError
from ...support.slabs import from_file
from ..sizes import require_bytes, words_in, wrong_size
from .content import Request, Volume, choose, on_grid, require_size, require_whole
from .spacings import spacing_of

_TYPES = {"byte": "u1", "sbyte": "i1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"int64": "i8", "uint64": "u8", "float": "f4", "double": "f8"}
# As in "Lattice { byte Labels } @1(HxByteRLE,5042)".
_FIELD = re.compile(r"Lattice\s*\{\s*(\w+)\s+(\w+)\s*\}\s*=?\s*@(\d+)(?:\((\w+),\s*(\d+)\))?")
_SECTION_END = re.compile(rb"\s{0,4}(@\d|#|\Z)")
_LITERAL = 0x80  # The bit of a run's first byte that says that single values follow.


class _Field(NamedTuple):
    """The declaration of a field, as text. The last two parts are empty without compression."""

    value_type: str
    name: str
    section: str
    coding: str
    coded_bytes: str


def read_amira(path: Path, request: Request) -> Volume:
    """A scalar field or a field of labels, as text, as bytes or compressed."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, prot=mmap.PROT_READ) as data:
        # The data of each field follow a line such as "@1", and the first of these ends the header.
        first = re.search(rb"[\r\n]@\d+[ \t]*\r?\n", data)
        header = data[: first.start() if first else 0].decode("latin-1")
        counts = _lattice_counts(path, header)
        field = _chosen_field(path, header, request.array)
        section = re.compile(rb"[\r\n]@%d[ \t]*\r?\n" % int(field.section)).search(
            data, len(header)
        )
        if not section:
            raise ValueError(f"the data of {field.name} are missing")
        _require_section(path, data, section.end(), header, field, math.prod(counts))
        stream.seek(section.end())
        values = _read_values(path, stream, header, field, math.prod(counts))
    return on_grid(values.reshape(counts[::-1]), _spacing(header, counts))


def _lattice_counts(path: Path, header: str) -> list[int]:
    """The number of voxels along x, y and z."""
    lattice = re.search(r"define\s+Lattice\s+(\d+)\s+(\d+)\s+(\d+)", header)
    if not lattice or re.search(r'CoordType\s+"(?!uniform)', header):
        raise InputError(f"{path} holds no uniform lattice. Resample the image on one.")
    counts = [int(count) for count in lattice.groups()]
    require_size(path, counts)
    return counts


def _chosen_field(path: Path, header: str, wanted: str | None) -> _Field:
    declared = [_Field(*groups) for groups in _FIELD.findall(header)]
    fields = {field.name: field for field in declared if field.value_type in _TYPES}
    return fields[choose(path, {name: field.value_type for name, field in fields.items()}, wanted)]


def _require_section(
    path: Path, data: mmap.mmap, start: int, header: str, field: _Field, count: int
) -> None:
    """Refuse a field whose data do not end where the next section starts, or the file ends."""
    if "ASCII" in header.partition("\n")[0]:
        stop = data.find(b"@", start)
        found = words_in(data, start, len(data) if stop < 0 else stop)
        if found != count:
            raise wrong_size(path, f"the voxels of {field.name}", count, found, unit="numbers")
        return
    size = int(field.coded_bytes or count * np.dtype(_TYPES[field.value_type]).itemsize)
    if start + size > len(data) or not _SECTION_END.match(data, start + size):
        raise wrong_size(path, f"the voxels of {field.name}", size, len(data) - start)


def _read_values(path: Path, stream: BinaryIO, header: str, field: _Field, count: int) -> Array:
    """The flat values of a field, from a stream that stands at the start of its data."""
    first_line = header.partition("\n")[0]
    dtype = np.dtype(("<" if "LITTLE-ENDIAN" in first_line else ">") + _TYPES[field.value_type])
    if "ASCII" not in first_line and not field.coding:
        return from_file(path, dtype, count, stream.tell())
    require_whole(path, [count], dtype.itemsize)
    if "ASCII" in first_line:
        return np.fromfile(stream, dtype.newbyteorder("="), count, sep=" ")
    values = _decoded(stream.read(int(field.coded_bytes)), field.coding, count * dtype.itemsize)
    require_bytes(path, len(values), count, dtype, "it, unpacked as far as needed,")
    return values.view(dtype)


def _decoded(coded: bytes, coding: str, size: int) -> Array:
    """The bytes of a compressed field, which should be ``size`` many."""
    if coding == "HxZip":
        return np.frombuffer(bytearray(zlib.decompressobj().decompress(coded, size + 1)), np.uint8)
    if coding != "HxByteRLE":
        raise ValueError(f"its compression {coding} is unknown")
    # Where a run starts depends on all runs before it, so they are taken one by one.
    values = bytearray()
    at = 0
    while at < len(coded) and len(values) <= size:
        count = coded[at] & ~_LITERAL
        if coded[at] & _LITERAL:
            values += coded[at + 1 : at + 1 + count]
            at += 1 + count
        else:
            values += coded[at + 1 : at + 2] * count
            at += 2
    return np.frombuffer(values, np.uint8)


def _spacing(header: str, counts: list[int]) -> Spacing | None:
    """The spacing from the bounding box, which joins the centres of the outermost voxels."""
    box = re.search(r"\bBoundingBox((?:\s+[-+.\deE]+){6})", header)
    if not box:
        return None
    lengths = np.diff(np.array(box[1].split(), dtype=float))[::2]
    edges = [length / (n - 1) if n > 1 else 1.0 for length, n in zip(lengths, counts, strict=True)]
    units = re.findall(r'Coordinates\s+"([^"]*)"', header)[:1]
    return spacing_of(edges, units, "")
