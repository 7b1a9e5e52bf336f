"""The mesh of data/plate.geo, for writing in other formats."""

import meshio
import numpy as np

from tests.helpers.paths import DATA


def plate(*cell_types):
    """The plate's cells of some of meshio's types, with the inlet as 11 and the outlet as 12."""
    content = meshio.read(DATA / "plate_22_text.msh")
    tags = [content.get_cell_data("gmsh:physical", name) for name in cell_types]
    kept = [np.isin(part, (11, 12, 22)) for part in tags]
    cells = [
        (name, content.get_cells_type(name)[k]) for name, k in zip(cell_types, kept, strict=True)
    ]
    data = {"marker": [part[k] for part, k in zip(tags, kept, strict=True)]}
    return meshio.Mesh(content.points, cells, cell_data=data)
