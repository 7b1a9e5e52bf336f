"""The formats for which meshio's readers are enough, with their tags and sets."""

import io
import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.exceptions import InputError
from ..text import read_text
from .content import Content
from .unread import netgen_refusal

# The cell data in which programs keep their tags, in the order of preference.
_TAGS = ("gmsh:physical", "cell_tags", "CellEntityIds", "medit:ref", "su2:tag")
_NO_TAGS = ("gmsh:geometrical", "vtkGhostType", "vtkOriginalCellIds", "GlobalCellIds")
_NO_CELLS = (".stl", ".svg", ".wkt")  # These hold surfaces, or are only written.
# meshio's readers of these wait forever for the rest of a file that is cut short.
_ENDLESS = {".dat": "text", ".tec": "text", ".mdpa": "bytes", ".ply": "bytes"}
_MOST_READS_AT_END = 100
# What starts a zone, in formats of which meshio reads one zone only.
_ZONES = {".dat": rb"(?im)^\s*ZONE\b", ".tec": rb"(?im)^\s*ZONE\b", ".su2": rb"(?m)^\s*NDIME\b"}
_NASTRAN = (".bdf", ".fem", ".nas")


def meshio_suffixes() -> list[str]:
    """The suffixes that meshio knows."""
    import meshio

    return sorted(set(meshio.extension_to_filetypes) - set(_NO_CELLS))


class _FiniteFile(io.FileIO):
    """A file that raises when it is read again and again at its end."""

    _reads_at_end = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._reads_at_end = 0 if count else self._reads_at_end + 1
        if self._reads_at_end > _MOST_READS_AT_END:
            raise EOFError("it ends too early")
        return count


def _opened(path: Path, suffix: str) -> AbstractContextManager[Any]:
    """What to give meshio: the path, or a stream that ends a reader which would never stop."""
    if suffix in _NASTRAN:
        return io.StringIO(_bulk_data(path))
    if suffix not in _ENDLESS:
        return nullcontext(path)
    stream = io.BufferedReader(_FiniteFile(path))
    return io.TextIOWrapper(stream) if _ENDLESS[suffix] == "text" else stream


def _bulk_data(path: Path) -> str:
    """A Nastran file, with the line before its mesh that Gmsh and others leave out."""
    text = read_text(path)
    if not re.search(r"(?m)^\s*ENDDATA", text):
        raise InputError(f"{path} has no line ENDDATA. If it is whole, add one at its end.")
    return text if re.search(r"(?m)^\s*BEGIN BULK", text) else f"BEGIN BULK\n{text}"


def _skipped_cards(path: Path) -> list[str]:
    """A caveat if a Nastran file has elements, frames or includes that meshio passes over."""
    from meshio.nastran._nastran import nastran_to_meshio_type

    cards = re.findall(r"(?m)^(C\w{1,7}|INCLUDE)", _bulk_data(path).partition("BEGIN BULK")[2])
    skipped = {card for card in cards if not card.startswith(tuple(nastran_to_meshio_type))}
    return [f"Its cards {', '.join(sorted(skipped))} were skipped."] if skipped else []


def read_other(path: Path) -> Content:
    """A mesh file's content. Integer cell data become tags, and sets of cells or nodes names."""
    suffix = max((s for s in meshio_suffixes() if path.name.lower().endswith(s)), key=len)
    if suffix in _ZONES and len(re.findall(_ZONES[suffix], path.read_bytes())) > 1:
        raise InputError(f"{path} has several zones. Save the domain as one, or as .vtu.")
    parsed = _read_by_meshio(path, suffix)
    cells = [(block.type, block.data) for block in parsed.cells]
    content = from_meshio(path, parsed.points, cells, parsed.cell_data)
    for family, names in getattr(parsed, "cell_tags", {}).items():  # Only MED's reader sets it.
        for name in names:
            content.name(None, int(family), name)
    name_by_field_data(content, parsed.field_data)
    if suffix in _NASTRAN:
        content.caveats += _skipped_cards(path)
    for name, members in parsed.cell_sets.items():
        for (cell_type, elements), indices in zip(cells, members, strict=False):
            if indices is not None and not name.startswith("gmsh:"):
                content.add(cell_type, elements[np.asarray(indices, dtype=np.int64)], name)
    content.node_sets = {name: np.asarray(nodes) for name, nodes in parsed.point_sets.items()}
    return content


def _read_by_meshio(path: Path, suffix: str) -> Any:
    import meshio

    try:
        with _opened(path, suffix) as source:
            return meshio.read(source, meshio.extension_to_filetypes[suffix][0])
    except SystemExit:  # That is how meshio gives up.
        raise ValueError("meshio cannot make sense of it") from None
    except RuntimeError:
        if suffix.startswith(".vol"):  # That is how it meets the sections of newer versions.
            raise netgen_refusal(path) from None
        raise
    except ImportError as error:
        raise InputError(f"Reading {path} needs {error.name}: pip install {error.name}.") from None


def name_by_field_data(content: Content, field_data: Mapping[str, Any]) -> None:
    """Name tags by field data that hold a tag and a dimension, as Gmsh's do."""
    for name, value in field_data.items():
        if np.shape(value) == (2,) and np.asarray(value).dtype.kind in "iu":
            tag, dim = value
            content.name(int(dim), int(tag), name)


def from_meshio(
    path: Path,
    points: Array,
    cells: Sequence[tuple[str, Array]],
    data: Mapping[str, Sequence[Array]],
) -> Content:
    """The content for blocks of cells with their types, and cell data with an array a block."""
    tag_name = _name_of_tags(data)
    content = Content(path, points)
    for index, (cell_type, elements) in enumerate(cells):
        content.add(cell_type, elements)
        if tag_name is not None:
            tags = data[tag_name][index].reshape(len(elements), -1)[:, 0]
            content.add_tagged(cell_type, elements, tags)
    return content


def _name_of_tags(data: Mapping[str, Sequence[Array]]) -> str | None:
    """The name of the cell data with the tags: a known one, or else the first with integers."""
    integers = {name for name, parts in data.items() if parts[0].dtype.kind in "iu"}
    for name in _TAGS:
        if name in data:
            return name
    return min(integers - set(_NO_TAGS), default=None)
