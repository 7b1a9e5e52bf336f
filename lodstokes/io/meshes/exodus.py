"""Exodus II, as Cubit writes it. VTK reads its blocks and side sets, which meshio passes over."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...mesh.source import Name
from ...support.exceptions import InputError
from ..vtk_files.reader import raising_messages
from .content import Content
from .vtk import cell_blocks

SUFFIXES = (".e", ".exo", ".ex2", ".g", ".gen")


def read_exodus(path: Path) -> Content:
    """Element blocks become regions, and sets of sides or nodes sides: by number and by name."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    reader = vtkExodusIIReader()
    reader.SetFileName(str(path))
    reader.SetApplyDisplacements(False)
    with raising_messages():
        reader.UpdateInformation()
        for kind in (reader.SIDE_SET, reader.NODE_SET):
            for index in range(reader.GetNumberOfObjects(kind)):
                reader.SetObjectStatus(kind, index, 1)
        reader.SetSqueezePoints(False)  # So that all parts number the nodes alike.
        reader.Update()

    blocks = list(_parts(reader, reader.ELEM_BLOCK, "Element Blocks"))
    if not blocks:
        raise InputError(f"{path} has no elements. Export the mesh with its element blocks.")
    content = Content(path, np.array(vtk_to_numpy(blocks[0][1].GetPoints().GetData())))
    for names, part in [*blocks, *_parts(reader, reader.SIDE_SET, "Side Sets")]:
        for shape, _, elements in cell_blocks(part, None):
            for name in (None, *names):
                content.add(shape, elements, name)
    for names, part in _parts(reader, reader.NODE_SET, "Node Sets"):
        nodes = np.array(vtk_to_numpy(part.GetCells().GetConnectivityArray()))
        content.node_sets |= dict.fromkeys(names, nodes)
    return content


def _parts(reader: Any, kind: int, title: str) -> Iterator[tuple[list[Name], Any]]:
    """The blocks or sets of a kind that are not empty, each with its number and perhaps a name."""
    import pyvista

    for index, part in enumerate(pyvista.wrap(reader.GetOutput())[title]):
        if part is not None and part.n_cells:
            number = reader.GetObjectId(kind, index)
            name = reader.GetObjectName(kind, index)
            is_unnamed = re.match(r"Unnamed \w+ ID: ", name)
            yield [number] if is_unnamed else [number, name], part
