"""MetaImage: a header of lines ``key = value``, with the values behind it or in other files.

VTK's reader aborts on some of its types and checks no size, so the format is read here.
"""

import math
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...samples.image import Spacing
from ...support.arrays import Array
from ...support.exceptions import InputError
from ...support.slabs import from_file, large_array, release
from ..sizes import require_bytes, wrong_size
from ..text import reading, start_of
from .content import (
    Request,
    Volume,
    on_grid,
    one_plane,
    require_size,
    require_whole,
)
from .spacings import as_text, reconciled, spacing_of

Header = dict[str, list[str]]

_TYPES = {"CHAR": "i1", "UCHAR": "u1", "SHORT": "i2", "USHORT": "u2", "INT": "i4", "UINT": "u4"}
_TYPES |= {"LONG": "i4", "ULONG": "u4", "LONG_LONG": "i8", "ULONG_LONG": "u8"}
_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
_LAST_LINE = re.compile(rb"(?m)^[ \t]*ElementDataFile[ \t]*[=:][ \t]*(.*?)[ \t]*(?:\r?\n|$)")
_PATTERN = re.compile(r"([^%]*%\d{0,2}[di][^%]*?)((?:\s+\d+){0,3})")  # As "z%03d.raw 1 50 1".
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OWN_FORMATS = (*_TIFF, b"\x89PNG", b"\x93NUMPY", b"\x89HDF", b"# AmiraMesh", b"# Avizo")
_GZIP = b"\x1f\x8b"
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS
_BLOCK = 2**22  # Bytes.


@dataclass(frozen=True)
class _Storage:
    """How the header at ``path`` says that values are stored. ``skipped`` is its HeaderSize."""

    path: Path
    dtype: np.dtype
    is_text: bool
    is_compressed: bool
    skipped: int


def read_metaimage(path: Path, request: Request) -> Volume:
    """A header with its values."""
    start = start_of(path)
    last = _LAST_LINE.search(start)
    if not last:
        raise InputError(f"{path} has no line ElementDataFile. End its header with one.")
    pairs = re.findall(r"(?m)^[\ufeff \t]*(\w+)[ \t]*[=:]([^#\n]*)", as_text(start[: last.start()]))
    header = {key: value.split() for key, value in pairs}
    counts = [int(count) for count in header.get("DimSize", [])]
    if len(counts) not in (2, 3) or min(counts) < 1:
        raise InputError(f"{path} must have a DimSize of two or three numbers, not {counts}.")
    channels = int(header.get("ElementNumberOfChannels", [1])[0])
    require_size(path, [*counts, channels])

    storage = _storage(path, header)
    count = math.prod(counts) * channels
    if last[1].upper() == b"LOCAL":
        values = _values(storage, path, count, last.end())
    else:
        values = _joined(storage, _data_files(path, as_text(last[1]), last.end(), counts), count)
    planes = np.moveaxis(values.reshape(*counts[::-1], channels), -1, 0)
    array = one_plane(path, planes, [f"c{index}" for index in range(channels)], request.array)

    directions = _numbers(header, "TransformMatrix", "Rotation", "Orientation")
    size = math.isqrt(len(directions))
    spacing = reconciled(*(_spacing(header, key) for key in ("ElementSpacing", "ElementSize")))
    return on_grid(array, spacing, directions[: size * size].reshape(size, size).T)


def _spacing(header: Header, key: str) -> tuple[str, Spacing | None]:
    edges = _numbers(header, key)
    return key, spacing_of(edges, header.get("DistanceUnits", []), "mm") if len(edges) else None


def _storage(path: Path, header: Header) -> _Storage:
    stated = "".join(header.get("ElementType", []))
    kind = stated.removeprefix("MET_").removesuffix("_ARRAY")
    if kind not in _TYPES:
        known = ", ".join(f"MET_{name}" for name in _TYPES)
        raise InputError(f"{path} has the ElementType {stated!r}. Save it as one of {known}.")
    is_big = _is_set(header, "BinaryDataByteOrderMSB") or _is_set(header, "ElementByteOrderMSB")
    return _Storage(
        path,
        np.dtype("<>"[is_big] + _TYPES[kind]),
        is_text=not _is_set(header, "BinaryData", absent=True),
        is_compressed=_is_set(header, "CompressedData"),
        skipped=int(header.get("HeaderSize", [0])[0]),
    )


def _data_files(path: Path, entry: str, header_bytes: int, counts: list[int]) -> list[Path]:
    """The files that ElementDataFile names: one, a list below it, or a pattern with numbers."""
    names = [entry]
    if re.fullmatch(r"LIST(\s+\d+D?)?", entry, re.IGNORECASE):
        lines = as_text(path.read_bytes()[header_bytes:]).splitlines()
        names = [line.strip() for line in lines if line.strip()]
    elif (pattern := _PATTERN.fullmatch(entry)) and not (path.parent / entry).exists():
        given = [int(number) for number in pattern[2].split()]
        first = given[0] if given else 1
        final = given[1] if len(given) > 1 else first + counts[-1] - 1
        step = given[2] if len(given) > 2 else (final - first) // max(counts[-1] - 1, 1)
        numbers = range(first, final + 1, max(step, 1))[: counts[-1] + 1]
        names = [pattern[1] % number for number in numbers]
    if len(names) not in (1, counts[-1], math.prod(counts[1:])):
        raise wrong_size(path, "its slices", counts[-1], len(names), "its list", "files")
    files = [path.parent / name.replace("\\", "/") for name in names]
    if missing := next((file for file in files if not file.is_file()), None):
        raise InputError(
            f"{path} keeps its data in {missing.name}, which is not there. Copy it beside it."
        )
    return files


def _joined(storage: _Storage, files: list[Path], count: int) -> Array:
    """The flat values of files that each hold an equal share."""
    if len(files) == 1:
        return _values(storage, files[0], count)
    values = large_array((len(files), count // len(files)), storage.dtype)
    for part, file in zip(values, files, strict=True):
        part[:] = _values(storage, file, len(part))
        release(values)
    return values


def _values(storage: _Storage, file: Path, count: int, offset: int = 0) -> Array:
    """Read ``count`` values from the byte ``offset`` on. Large raw data are only mapped."""
    with reading(file, f"the data of {storage.path.name}"):
        size = file.stat().st_size
        start = start_of(file)
        if start.startswith(_OWN_FORMATS) and storage.skipped <= 0:
            raise InputError(
                f"{storage.path} describes bare values, but {file.name} has a format of its own. "
                "Read that file itself, and give its voxel size."
            )
        offset = storage.skipped if storage.skipped > 0 else offset
        if storage.is_compressed or (file.suffix.lower() == ".gz" and start.startswith(_GZIP)):
            return _inflated(storage, file, count, offset)
        if storage.is_text:
            require_whole(storage.path, [count], 32)
            words = file.read_bytes()[offset:].split()
            if len(words) != count:
                raise wrong_size(storage.path, "voxels", count, len(words), file.name, "numbers")
            return np.array(words).astype(storage.dtype)
        if storage.skipped < 0:  # The data end the file.
            offset = max(size - count * storage.dtype.itemsize, offset)
        require_bytes(storage.path, size - offset, count, storage.dtype, file.name)
        return from_file(file, storage.dtype, count, offset)


def _inflated(storage: _Storage, file: Path, count: int, offset: int) -> Array:
    """The values of a stream of zlib, or of one or several of gzip, block by block."""
    values = large_array([count], storage.dtype)
    target = values.view(np.uint8)
    filled = 0
    inflater = zlib.decompressobj(_ZLIB_OR_GZIP)
    pending = b""
    with file.open("rb") as stream:
        stream.seek(offset)
        while filled <= len(target) and (pending := pending or stream.read(_BLOCK)):
            if inflater.eof:
                inflater = zlib.decompressobj(_ZLIB_OR_GZIP)
            block = np.frombuffer(inflater.decompress(pending, _BLOCK), np.uint8)
            pending = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            target[filled : filled + len(block)] = block[: len(target) - filled]
            filled += len(block)
            release(values)
    unpacked = f"{file.name}, unpacked{' in part' * bool(pending)},"
    require_bytes(storage.path, filled, count, storage.dtype, unpacked)
    if not inflater.eof:
        raise EOFError("it ends before its checksum")
    return values


def _is_set(header: Header, key: str, absent: bool = False) -> bool:
    return header[key][0][0] in "Tt1" if header.get(key) else absent


def _numbers(header: Header, *synonyms: str) -> Array:
    """The numbers under the first of the ``synonyms`` that a header has; none if it has none."""
    return np.array(next((header[key] for key in synonyms if key in header), []), dtype=float)
