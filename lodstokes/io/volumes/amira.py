"""AmiraMesh files of Amira and Avizo, with a uniform lattice."""

import math
import mmap
import re
import zlib
from pathlib import Path

import numpy as np

from ...samples.image import Spacing
from ...support.arrays import Array
from ...support.exceptions import InputError
from .content import Request, Volume, choose, on_grid, require_size, spacing_of

_TYPES = {"byte": "u1", "sbyte": "i1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}
# As in "Lattice { byte Labels } @1(HxByteRLE,5042)".
_FIELD = re.compile(r"Lattice\s*\{\s*(\w+)\s+(\w+)\s*\}\s*=?\s*@(\d+)(?:\((\w+),\s*(\d+)\))?")
_LITERAL = 0x80  # The bit of a run's first byte that says that single values follow.


def read_amira(path: Path, request: Request) -> Volume:
    """A scalar field or a field of labels, as text, as bytes or compressed."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, prot=mmap.PROT_READ) as data:
        first = re.search(rb"[\r\n]@\d+[ \t]*\r?\n", data)
        header = data[: first.start() if first else 0].decode("latin-1")
        lattice = re.search(r"define\s+Lattice\s+(\d+)\s+(\d+)\s+(\d+)", header)
        if not lattice or re.search(r'CoordType\s+"(?!uniform)', header):
            raise InputError(f"{path} holds no uniform lattice. Resample the image on one.")
        counts = [int(count) for count in lattice.groups()]
        require_size(path, counts)
        fields = {found[1]: found for found in _FIELD.findall(header) if found[0] in _TYPES}
        name = choose(path, {name: field[0] for name, field in fields.items()}, request.array)
        kind, _, number, coding, length = fields[name]
        section = re.compile(rb"[\r\n]@%d[ \t]*\r?\n" % int(number)).search(data, len(header))
        if not section:
            raise ValueError(f"the data of {name} are missing")
        style, size = header.partition("\n")[0], math.prod(counts)
        dtype = np.dtype(("<" if "LITTLE-ENDIAN" in style else ">") + _TYPES[kind])
        stream.seek(section.end())
        if "ASCII" in style:
            values = np.fromfile(stream, dtype.newbyteorder("="), size, sep=" ")
        elif not coding:
            values = np.fromfile(stream, dtype, size)
        else:
            values = _decoded(stream.read(int(length)), coding, size * dtype.itemsize).view(dtype)
    if len(values) != size:
        raise ValueError(f"it holds {len(values)} of its {size} values")
    return on_grid(values.reshape(counts[::-1]), _spacing(header, counts))


def _decoded(coded: bytes, coding: str, size: int) -> Array:
    if coding == "HxZip":
        return np.frombuffer(bytearray(zlib.decompressobj().decompress(coded, size)), np.uint8)
    if coding != "HxByteRLE":
        raise ValueError(f"its compression {coding} is unknown")
    # Where a run starts depends on all runs before it, so they are taken one by one.
    values, at = bytearray(), 0
    while at < len(coded) and len(values) < size:
        count = coded[at] & ~_LITERAL
        taken = count if coded[at] & _LITERAL else 1
        run = coded[at + 1 : at + 1 + taken]
        values += run if coded[at] & _LITERAL else run * count
        at += 1 + taken
    return np.frombuffer(values, np.uint8)


def _spacing(header: str, counts: list[int]) -> Spacing | None:
    """The bounding box joins the centres of the outermost voxels."""
    box = re.search(r"\bBoundingBox((?:\s+[-+.\deE]+){6})", header)
    if not box:
        return None
    lengths = np.diff(np.array(box[1].split(), dtype=float))[::2]
    edges = [length / (n - 1) if n > 1 else 1.0 for length, n in zip(lengths, counts, strict=True)]
    units = re.findall(r'Coordinates\s+"([^"]*)"', header)[:1]
    return spacing_of(edges, units, "")
