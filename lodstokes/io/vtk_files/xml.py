"""Checking that each array of an XML file of VTK has the size that its piece implies.

An array is text, or a header followed by bytes. The header gives their number; with compression,
the number of blocks, the size of one, that of the last, and each block's size in the file.
"""

import base64
import math
import mmap
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...support.arrays import Array
from ...support.exceptions import InputError
from ..sizes import wrong_size
from ..text import reading

_APPENDED = re.compile(rb"(<AppendedData[^>]*>)\s*_")
_ENDING = 64  # The last bytes, in which the closing tag must be.


def check_xml(path: Path, xml_type: str) -> None:
    """Refuse a file of another type, or one whose arrays are longer or shorter than it says."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, prot=mmap.PROT_READ) as data:
        if b"<VTKFile" in data[:4096] and b"</VTKFile>" not in data[-_ENDING:]:
            raise InputError(f"{path} is cut short: its closing tag is missing. Copy it again.")
        appended = _APPENDED.search(data)
        text = data[: appended.end(1)] + b"</AppendedData></VTKFile>" if appended else data[:]
        root = ElementTree.fromstring(text)
        if root.get("type") != xml_type:
            raise InputError(
                f"{path} holds {root.get('type')}, not {xml_type}. Give it its true suffix."
            )
        arrays = _Arrays(path, root, data, appended.end() if appended else 0)
        pieces = root.findall("./*/Piece")
        for piece in pieces:
            for array, tuples in _with_tuples(piece):
                arrays.check(array, tuples)
    if xml_type == "ImageData":
        _require_cover(path, root, pieces)
    for source in filter(None, (piece.get("Source") for piece in pieces)):
        with reading(path.parent / source, f"a piece of {path.name}"):
            check_xml(path.parent / source, xml_type.removeprefix("P"))


def _cells_along(extent: str) -> Array:
    return np.diff(np.array(extent.split(), dtype=int))[::2]


def _with_tuples(piece: Element) -> Iterator[tuple[Element, int]]:
    """The arrays of a piece whose length follows from it, each with its number of tuples."""
    points, cells = (int(piece.get(f"NumberOf{name}", 0)) for name in ("Points", "Cells"))
    if extent := piece.get("Extent"):
        along = _cells_along(extent).tolist()
        points = math.prod(n + 1 for n in along)
        cells = math.prod(max(n, 1) for n in along)
    for group, tuples in (("PointData", points), ("Points", points), ("CellData", cells)):
        for array in piece.findall(f"{group}/DataArray"):
            yield array, tuples
    for name in ("offsets", "types"):
        for array in piece.findall(f"Cells/DataArray[@Name='{name}']"):
            yield array, cells


def _require_cover(path: Path, root: Element, pieces: list[Element]) -> None:
    """Refuse an image whose pieces leave cells out. VTK would fill these with anything."""

    def cells(extent: str) -> int:
        return math.prod(np.maximum(_cells_along(extent), 1).tolist())

    whole = cells(root[0].get("WholeExtent", "0 0"))
    found = sum(cells(piece.get("Extent", "0 0")) for piece in pieces)
    if found < whole or (found > whole and len(pieces) == 1):
        raise wrong_size(path, "the voxels of its WholeExtent", whole, found, unit="cells")


class _Arrays:
    """The arrays of one file, whose appended data start at a byte."""

    def __init__(self, path: Path, root: Element, data: mmap.mmap, start: int) -> None:
        self._path = path
        self._data = data
        self._start = start
        order = ">" if root.get("byte_order") == "BigEndian" else "<"
        self._entry = np.dtype(order + ("u8" if root.get("header_type") == "UInt64" else "u4"))
        self._is_compressed = bool(root.get("compressor"))
        self._is_raw = root.find("AppendedData[@encoding='raw']") is not None
        self._end = data.rfind(b"</AppendedData>") if start else 0

    def check(self, array: Element, tuples: int) -> None:
        value_type = array.get("type", "")
        name = array.get("Name", "its points")
        width = re.fullmatch(r"(?:U?Int|Float)(\d+)|Bit", value_type)
        if width is None or not tuples:
            return
        count = tuples * int(array.get("NumberOfComponents", "").strip() or 1)
        what = f"{count} values of {value_type} in {name}"
        text = "".join([array.text or "", *(child.tail or "" for child in array)])
        if array.get("format") == "ascii":
            expected = count
            found = len(text.split())
            unit = "numbers"
        else:
            expected = math.ceil(count * int(width[1] or 1) / 8)
            unit = "bytes"
            found = self._bytes_of(array, "".join(text.split()).encode())
        if found != expected:
            raise wrong_size(self._path, what, expected, found, unit=unit)

    def _bytes_of(self, array: Element, inline: bytes) -> int:
        """The size of an array's values: as its header says, or as far as they are there."""
        size = self._entry.itemsize
        entries = 3 if self._is_compressed else 1
        is_appended = array.get("format") == "appended"
        first = self._start + int(array.get("offset", 0))
        room = self._end - first if is_appended else len(inline)
        head = self._data[first : first + 4 * entries * size] if is_appended else inline
        if not (is_appended and self._is_raw):
            head = base64.b64decode(head[: 4 * math.ceil(entries * size / 3)])
            room = 3 * room // 4
        header = np.frombuffer(head, self._entry, entries).tolist()
        if not self._is_compressed:
            return min(header[0], room - size)
        blocks, block_size, last_size = header
        return (blocks - 1) * block_size + (last_size or block_size)
