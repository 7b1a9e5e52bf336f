"""Checking that each array of a legacy VTK file has the size that its heading states.

The file is a run of headings, each a line of text, and after some of them an array as text or as
bytes. So the sizes are right if each array ends just where the next heading starts.
"""

import math
import mmap
import re
from pathlib import Path

from ...support.exceptions import InputError
from ..sizes import words_in, wrong_size

_BITS = {"bit": 1, "char": 8, "short": 16, "int": 32, "long": 64, "float": 32, "double": 64}
_BITS |= {"vtkidtype": 32}
_BITS |= {f"vtktype{kind}{bits}": bits for kind in ("int", "uint") for bits in (8, 16, 32, 64)}
_COMPONENTS = {"vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6}
_COMPONENTS |= {"global_ids": 1, "pedigree_ids": 1, "edge_flags": 1}
_CELL_LISTS = ("cells", "vertices", "lines", "polygons", "triangle_strips")
_LISTS = ("x_coordinates", "y_coordinates", "z_coordinates")
_WITHOUT_ARRAY = ("dataset", "spacing", "aspect_ratio", "origin", "direction")
_HEADING = re.compile(rb"\s*([^\r\n]{0,1024})(?:\r?\n|\Z)")
_NO_NUMBER = re.compile(rb"(?im)^[ \t]*(?!nan\b|inf\b)[a-z_]|^\S+ \d+ \d+ (?!nan\b|inf\b)[a-z]")


class _UnknownLayoutError(Exception):
    """The file has an array of text or of a new kind, whose end only VTK can find."""


def check_legacy(path: Path) -> None:
    """Refuse a file whose arrays are longer or shorter than it says."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, prot=mmap.PROT_READ) as data:
        try:
            _Walk(path, data).check()
        except _UnknownLayoutError:
            return


class _Walk:
    """A walk from heading to heading."""

    def __init__(self, path: Path, data: mmap.mmap) -> None:
        self._path = path
        self._data = data
        version = data.readline()
        _title = data.readline()
        if not version.lower().startswith(b"# vtk"):
            raise InputError(f"{path} does not start as a file of VTK. Give it its true suffix.")
        self._at = data.tell()
        self._is_binary = self._heading() == ["binary"]
        self._tuples = 0  # Of the point data or cell data at hand.
        self._grid: dict[str, int] = {}  # The points and cells that DIMENSIONS implies.
        self._last = ("its header", 0, self._at)  # An array's name, its size and its start.

    def check(self) -> None:
        while words := self._heading():
            key, *rest = words
            if key == "dimensions":
                counts = list(map(int, rest))
                cells = math.prod(max(count - 1, 1) for count in counts)
                self._grid = {"point_data": math.prod(counts), "cell_data": cells}
            elif key in ("point_data", "cell_data"):
                self._tuples = int(rest[0])
                if (expected := self._grid.get(key, self._tuples)) != self._tuples:
                    raise wrong_size(self._path, "a grid", expected, self._tuples, unit="values")
            elif key == "field":
                self._field(int(rest[1]))
            elif key == "metadata":
                self._metadata()
            elif key not in _WITHOUT_ARRAY:
                self._arrays_of(key, rest)

    def _arrays_of(self, key: str, rest: list[str]) -> None:
        bytes_or_floats = "char" if self._is_binary else "float"
        if key == "scalars":
            self._take("lookup_table")
            self._array(rest[0], self._tuples * int([*rest, "1"][2]), rest[1])
        elif key == "color_scalars":
            self._array(rest[0], self._tuples * int(rest[1]), bytes_or_floats)
        elif key == "lookup_table":
            self._array(rest[0], 4 * int(rest[1]), bytes_or_floats)
        elif key == "texture_coordinates":
            self._array(rest[0], self._tuples * int(rest[1]), rest[2])
        elif key in _COMPONENTS:
            self._array(rest[0], self._tuples * _COMPONENTS[key], rest[1])
        elif key == "points" or key in _LISTS:
            self._array(key, int(rest[0]) * (3 if key == "points" else 1), rest[1])
        elif key == "cell_types":
            self._array(key, int(rest[0]), "int")
        elif key not in _CELL_LISTS:
            raise self._too_long()
        elif offsets := self._take("offsets"):  # From version 5 on.
            self._array("offsets", int(rest[0]), offsets[1])
            self._array(key, int(rest[1]), (self._take("connectivity") or offsets)[1])
        else:
            self._array(key, int(rest[1]), "int")

    def _field(self, count: int) -> None:
        for _ in range(count):
            if self._take("metadata"):
                self._metadata()
            words = self._heading()
            if len(words) == 4:
                self._array(words[0], int(words[1]) * int(words[2]), words[3])
            elif words != ["null_array"]:
                raise self._too_long()

    def _metadata(self) -> None:
        """Pass over the lines up to an empty one."""
        end = re.compile(rb"\n[ \t]*\r?\n|\Z").search(self._data, self._at - 1)
        start = self._at
        self._at = end.end() if end else self._at
        names_components = self._data.find(b"COMPONENT_NAMES", start, self._at) >= 0
        if names_components:  # One without a name has an empty line too.
            raise _UnknownLayoutError

    def _heading(self) -> list[str]:
        """The words of the next line that is not empty; none at the end of the file."""
        line = _HEADING.match(self._data, self._at)
        if line is None:
            raise self._too_long()
        self._at = line.end()
        return line[1].decode("latin-1").lower().split()

    def _take(self, key: str) -> list[str]:
        """The next heading if it starts with this word. Otherwise nothing is taken."""
        line = _HEADING.match(self._data, self._at)
        return self._heading() if line and line[1].lower().startswith(key.encode()) else []

    def _array(self, name: str, count: int, value_type: str) -> None:
        bits = _BITS.get(value_type.removeprefix("un").removeprefix("signed_"))
        if bits is None:
            raise _UnknownLayoutError
        what = f"{count} values of {value_type} in {name}"
        start = self._at
        if self._is_binary:
            size = math.ceil(count * bits / 8)
            present = len(self._data) - start
            self._last = (what, size, start)
            self._at = start + size
            if present < size:
                raise wrong_size(self._path, what, size, present)
            # A writer may end the array with a newline. What follows that must be a heading.
            if not re.match(rb"\r?\n?\s*[!-~]|\r?\n?\n?\Z", self._data[self._at : self._at + 256]):
                raise self._too_long()
        else:
            end = _NO_NUMBER.search(self._data, start)
            self._at = end.start() if end else len(self._data)
            if (found := words_in(self._data, start, self._at)) != count:
                raise wrong_size(self._path, what, count, found, unit="numbers")

    def _too_long(self) -> InputError:
        """The refusal where no heading follows. The rest of the file counts as the last array."""
        what, size, start = self._last
        if not size:
            raise _UnknownLayoutError
        return wrong_size(self._path, what, size, len(self._data) - start)
