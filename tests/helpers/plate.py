"""The mesh of data/plate.geo, for writing in other formats."""

import meshio
import numpy as np

from tests.helpers.paths import DATA


def plate(*kinds):
    """The plate's cells of some kinds, with the inlet as 11 and the outlet as 12."""
    mesh = meshio.read(DATA / "plate_22_text.msh")
    tags = [mesh.get_cell_data("gmsh:physical", kind) for kind in kinds]
    kept = [np.isin(part, (11, 12, 22)) for part in tags]
    cells = [(kind, mesh.get_cells_type(kind)[k]) for kind, k in zip(kinds, kept, strict=True)]
    data = {"marker": [part[k] for part, k in zip(tags, kept, strict=True)]}
    return meshio.Mesh(mesh.points, cells, cell_data=data)
