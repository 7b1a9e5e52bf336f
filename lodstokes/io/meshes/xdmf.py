"""XDMF, as meshio, DOLFINx and the older FEniCS write it.

meshio reads only files of one grid, and DOLFINx only those whose HDF5 file bears their name.
"""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...support.arrays import Array
from ...support.exceptions import InputError
from ..hdf5_files import open_hdf5
from ..text import files_read
from .content import Content
from .others import from_meshio

# meshio's cell types, where XDMF's topology types have other names.
_CELL_TYPES = {
    "polyvertex": "vertex",
    "polyline": "line",
    "edge": "line",
    "quadrilateral": "quad",
    "tri": "triangle",
    "tet": "tetra",
    "tetrahedron": "tetra",
    "hex": "hexahedron",
}
_DTYPE_LETTERS = {"Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}  # All others are floats.


def read_xdmf(path: Path) -> Content:
    """The first grid, with the tags that it and all further grids hold."""
    files_read.add(path.absolute())
    root = ElementTree.parse(path).getroot()
    grids = [grid for grid in root.findall("./Domain/Grid") if grid.find("Topology") is not None]
    pieces = grids[:1] or next(filter(None, map(_pieces, root.findall("./Domain/Grid"))), [])
    if not pieces:
        raise InputError(f"{path} holds no grid with a topology. Write the mesh into it.")
    content = _read_grid(path, pieces[0])
    for piece in pieces[1:]:
        content.join(_read_grid(path, piece))
    for grid in grids[1:]:
        tags = _read_grid(path, grid)
        numbers = tags.names(tags.dim)
        if len(numbers) == 1 and grid.get("Name"):  # A grid with a single tag names that tag.
            tags.name(None, int(numbers[0]), grid.get("Name", ""))
        if not content.adopt(tags):
            raise InputError(f"{path} holds several different meshes. Write one to a file.")
    for note in root.findall("./Domain/Information"):
        if note.get("Value", "").isdigit():
            content.name(None, int(note.get("Value", "")), note.get("Name", ""))
    return content


def _pieces(grid: Element) -> list[Element]:
    """The grids that together are the domain: all of a collection, but of time steps the first."""
    if grid.find("Topology") is not None:
        return [grid]
    members = [pieces for member in grid.findall("Grid") if (pieces := _pieces(member))]
    is_temporal = grid.get("CollectionType", "").lower() == "temporal"
    return [piece for pieces in members[: 1 if is_temporal else None] for piece in pieces]


def _read_grid(path: Path, grid: Element) -> Content:
    """The elements of one grid with their tags. A grid of tags may have no points of its own."""
    [topology] = grid.findall("Topology")
    coordinates = grid.find("Geometry/DataItem")
    points = np.zeros((0, 3)) if coordinates is None else _values(path, coordinates)
    cells = _cell_blocks(path, topology)
    content = from_meshio(path, points, cells, _cell_data(path, grid, cells))
    for note in grid.findall("Information"):
        for entry in ElementTree.fromstring(note.text or "<main/>").findall("map"):
            content.name(int(entry.get("dim", 0)), int(entry.text or 0), entry.get("key", ""))
    return content


def _cell_blocks(path: Path, topology: Element) -> list[tuple[str, Array]]:
    """The blocks of a topology: meshio's cell type, and the elements (n, nodes)."""
    import meshio

    nodes = _values(path, topology.findall("DataItem")[0]).astype(np.int64)
    stated = topology.get("TopologyType") or topology.get("Type", "")
    shape = stated.lower().partition("_")[0]  # "Triangle_6" is a triangle with six nodes.
    if shape == "mixed":
        blocks = meshio.xdmf.common.translate_mixed_cells(nodes.ravel())
        return [(block.type, block.data) for block in blocks]
    count = int(topology.get("NumberOfElements", len(nodes)))
    return [(_CELL_TYPES.get(shape, shape), nodes.reshape(count, -1) if count else nodes)]


def _cell_data(path: Path, grid: Element, cells: list[tuple[str, Array]]) -> dict[str, list[Array]]:
    """A grid's cell data by name, cut into one array for each block of ``cells``."""
    cuts = np.cumsum([len(elements) for _, elements in cells])[:-1]
    data = {}
    for attribute in grid.findall("Attribute[@Center='Cell']"):
        item = attribute.findall("DataItem")[0]
        values = _values(path, item)
        # DOLFINx names its tags as their grid, and in text gives them no type.
        if item.get("Format") == "XML" and attribute.get("Name") == grid.get("Name"):
            values = values.astype(int)
        data[attribute.get("Name", "")] = np.split(values, cuts)
    return data


def _values(path: Path, item: Element) -> Array:
    """The array of a ``DataItem``, which is text in the XML or lies in a binary or HDF5 file."""
    shape = [int(count) for count in item.get("Dimensions", "-1").split()]
    storage = item.get("Format", "XML")
    text = (item.text or "").strip()
    letter = _DTYPE_LETTERS.get(item.get("NumberType") or item.get("DataType", ""), "f")
    if storage == "XML":
        return np.array(text.split(), dtype=f"{letter}8").reshape(shape)
    if storage == "Binary":
        dtype = f"{letter}{item.get('Precision', 4)}"
        return np.fromfile(_companion(path, text, None), dtype).reshape(shape)
    name, _, dataset = text.rpartition(":")
    with open_hdf5(_companion(path, name, ".h5"))[0] as file:
        values: Any = file[dataset][...]
    return values.reshape(shape)


def _companion(path: Path, name: str, suffix: str | None) -> Path:
    """The file of the data: where the XDMF file says, beside it, or renamed along with it."""
    places = [path.parent / name, path.parent / Path(name.replace("\\", "/")).name]
    if suffix:
        places.append(path.with_suffix(suffix))
    for place in places:
        if place.is_file():
            files_read.add(place.absolute())
            return place
    raise InputError(f"{path} keeps its data in {name}, which is not there. Copy it beside it.")


def partner(content: Content) -> Content | None:
    """The other half of a mesh whose cells and tagged facets were written to two files.

    It is the one XDMF file beside it with the very same nodes, and the missing elements.
    """
    found = []
    for path in sorted(content.path.parent.glob("*.xdmf")):
        try:
            other = _if_same_nodes(path, content)
        except Exception:  # Whatever else lies in the folder need not be readable.
            continue
        if other and abs(other.dim - content.dim) == 1:
            facets = min(other, content, key=lambda half: half.dim)
            if facets.names(facets.dim):
                found.append(other)
    return found[0] if len(found) == 1 else None


def _if_same_nodes(path: Path, content: Content) -> Content | None:
    """The content of another XDMF file, if it has the nodes of ``content``."""
    if path == content.path:
        return None
    # The XML states their number, which spares reading the data of most other files.
    item = ElementTree.parse(path).find("./Domain/Grid/Geometry/DataItem")
    if item is None or item.get("Dimensions", "").split()[0] != str(len(content.points)):
        return None
    other = read_xdmf(path)
    return other if np.array_equal(other.points, content.points) else None
