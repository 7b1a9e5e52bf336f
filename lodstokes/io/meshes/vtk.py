"""VTK's meshes, in any number of pieces. meshio reads only some of these files, or a part."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...support.arrays import Array
from ...support.exceptions import InputError
from ..text import reading, start_of
from ..vtk_files.legacy import check_legacy
from ..vtk_files.reader import read_dataset
from .content import Content
from .others import from_meshio, name_by_field_data, read_other

_XML_TYPES = {".vtu": "UnstructuredGrid", ".pvtu": "PUnstructuredGrid", ".vtk": None}
SUFFIXES = (*_XML_TYPES, ".pvd")

# VTK's numbers for the linear, quadratic and Lagrange cells of each shape.
_CELL_TYPES = {
    "vertex": (1, 2),
    "line": (3, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quad": (8, 9, 23, 28, 30, 70),
    "tetra": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 33, 72),
    "wedge": (13, 26, 31, 32, 73),
    "pyramid": (14, 27, 37, 74),
}
_SHAPES = {number: shape for shape, numbers in _CELL_TYPES.items() for number in numbers}
_POLYGON = 7
_POLYGONS = {3: "triangle", 4: "quad"}
# Pixels and voxels list their corners row by row, where all other cells go round.
_ROUND = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
_IS_COPY = 1  # The bit of vtkGhostType for a cell that belongs to another piece.


def read_vtk_mesh(path: Path) -> Content:
    """The cells of all pieces. Integer cell data become tags."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if path.suffix.lower() == ".pvd":
        return _read_collection(path)
    if re.search(rb"(written|created) by meshio", start_of(path)[:256]):
        if path.suffix.lower() == ".vtk":
            check_legacy(path)
        return read_other(path)  # Its files may have types and shapes that VTK does not know.
    grid = _unstructured(read_dataset(path, _XML_TYPES[path.suffix.lower()]))
    if not grid.GetNumberOfPoints():
        return Content(path, np.zeros((0, 3)))
    data = _arrays(grid.GetCellData())
    blocks = cell_blocks(grid, data.get("vtkGhostType"))
    content = from_meshio(
        path,
        np.array(vtk_to_numpy(grid.GetPoints().GetData())),
        [(shape, elements) for shape, _, elements in blocks],
        {name: [array[cells] for _, cells, _ in blocks] for name, array in data.items() if blocks},
    )
    name_by_field_data(content, {n: a.ravel() for n, a in _arrays(grid.GetFieldData()).items()})
    return content


def _read_collection(path: Path) -> Content:
    """The parts of the first time step that a ``.pvd`` file lists."""
    entries = ElementTree.parse(path).findall("./Collection/DataSet")
    first = [entry for entry in entries if entry.get("timestep") == entries[0].get("timestep")]
    content = Content(path, np.zeros((0, 3)))
    for name in dict.fromkeys(entry.get("file", "") for entry in first):
        if Path(name).suffix.lower() not in _XML_TYPES:
            raise InputError(f"{path} lists {name}, which is no mesh. Save that as .vtu.")
        with reading(path.parent / name, "a mesh"):
            content.join(read_vtk_mesh(path.parent / name))
    return content


def _unstructured(dataset: Any) -> Any:
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    if dataset.IsA("vtkUnstructuredGrid"):
        return dataset
    converter = vtkAppendFilter()
    converter.AddInputData(dataset)
    converter.Update()
    return converter.GetOutput()


def _arrays(data: Any) -> dict[str, Array]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    arrays = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
    return {array.GetName() or "": np.array(vtk_to_numpy(array)) for array in arrays}


def cell_blocks(grid: Any, ghosts: Array | None) -> list[tuple[str, Array, Array]]:
    """For the cells of each type and number of nodes: their shape, numbers and nodes."""
    import pyvista
    from vtkmodules.util.numpy_support import vtk_to_numpy

    types = pyvista.wrap(grid).celltypes
    lists = grid.GetCells()
    offsets, nodes = map(vtk_to_numpy, (lists.GetOffsetsArray(), lists.GetConnectivityArray()))
    sizes = np.diff(offsets)
    is_own = np.full(len(types), True) if ghosts is None else ghosts & _IS_COPY == 0
    kinds, firsts = np.unique(np.column_stack([types, sizes])[is_own], axis=0, return_index=True)
    blocks = []
    for cell_type, size in kinds[np.argsort(firsts)].tolist():
        shape = _POLYGONS.get(size) if cell_type == _POLYGON else _SHAPES.get(cell_type)
        cells = np.flatnonzero(is_own & (types == cell_type) & (sizes == size))
        elements = nodes[offsets[cells, None] + _ROUND.get(cell_type, np.arange(size))]
        blocks.append((shape or pyvista.CellType(cell_type).name.lower(), cells, elements))
    return blocks
