"""Every other format that meshio reads, with the tags and sets that each one has."""

import io
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.exceptions import InputError
from .content import Content

# The cell data in which programs keep their tags, in the order of preference.
_TAGS = ("gmsh:physical", "cell_tags", "CellEntityIds", "medit:ref", "su2:tag")
_NO_TAGS = ("gmsh:geometrical", "vtkGhostType", "vtkOriginalCellIds", "GlobalCellIds")
_NO_CELLS = (".stl", ".svg", ".wkt")  # These hold surfaces, or are only written.
# meshio's readers of these wait forever for the rest of a file that is cut short.
_ENDLESS = {".dat": "text", ".tec": "text", ".mdpa": "bytes", ".ply": "bytes"}
_MOST_READS_AT_END = 100


def meshio_suffixes() -> list[str]:
    """The suffixes that meshio knows."""
    import meshio

    return sorted(set(meshio.extension_to_filetypes) - set(_NO_CELLS))


class _Finite(io.FileIO):
    """A file that raises when it is read again and again at its end."""

    _reads_at_end = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._reads_at_end = 0 if count else self._reads_at_end + 1
        if self._reads_at_end > _MOST_READS_AT_END:
            raise EOFError("it ends too early")
        return count


def _opened(path: Path, suffix: str) -> AbstractContextManager[Any]:
    if suffix not in _ENDLESS:
        return nullcontext(path)
    stream = io.BufferedReader(_Finite(path))
    return io.TextIOWrapper(stream) if _ENDLESS[suffix] == "text" else stream


def read_other(path: Path) -> Content:
    """Whole-numbered cell data become tags, and sets of cells or of nodes become names."""
    import meshio

    suffix = max((s for s in meshio_suffixes() if path.name.lower().endswith(s)), key=len)
    try:
        with _opened(path, suffix) as source:
            mesh = meshio.read(source, meshio.extension_to_filetypes[suffix][0])
    except SystemExit:  # That is how meshio gives up.
        raise ValueError("meshio cannot make sense of it") from None
    except ImportError as error:
        raise InputError(f"Reading {path} needs {error.name}: pip install {error.name}.") from None

    cells = [(block.type, block.data) for block in mesh.cells]
    content = from_meshio(path, mesh.points, cells, mesh.cell_data)
    for family, names in getattr(mesh, "cell_tags", {}).items():  # MED's groups.
        for name in names:
            content.name(None, int(family), name)
    for name, value in mesh.field_data.items():
        if np.shape(value) == (2,) and np.asarray(value).dtype.kind in "iu":
            content.name(int(value[1]), int(value[0]), name)
    for name, members in mesh.cell_sets.items():
        for (kind, elements), indices in zip(cells, members, strict=False):
            if indices is not None and not name.startswith("gmsh:"):
                content.add(kind, elements[np.asarray(indices, dtype=np.int64)], name)
    content.node_sets = {name: np.asarray(nodes) for name, nodes in mesh.point_sets.items()}
    return content


def from_meshio(
    path: Path,
    points: Array,
    cells: Sequence[tuple[str, Array]],
    data: Mapping[str, Sequence[Array]],
) -> Content:
    """The content for blocks of cells, tagged by a known array or else the first of integers."""
    whole = [name for name, parts in data.items() if parts[0].dtype.kind in "iu"]
    known = [name for name in _TAGS if name in data]
    chosen = (known + sorted(set(whole) - set(_NO_TAGS)))[:1]
    content = Content(path, points)
    for index, (kind, elements) in enumerate(cells):
        content.add(kind, elements)
        for name in chosen:
            content.add_tagged(kind, elements, data[name][index].reshape(len(elements), -1)[:, 0])
    return content
