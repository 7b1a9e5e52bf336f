"""Result files as VTK, the library behind ParaView, reads them."""

import numpy as np
import pytest
import pyvista
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader


def read(path):
    if path.suffix != ".xdmf":
        data = pyvista.read(path)
        return data[0] if isinstance(data, pyvista.MultiBlock) and len(data) == 1 else data
    reader = vtkXdmfReader()  # pyvista's wrapper insists on time steps.
    reader.SetFileName(str(path))
    reader.Update()
    return pyvista.wrap(reader.GetOutputDataObject(0))


def assert_shows(data, solution):
    dim = solution.grid.dim
    data = data[0] if isinstance(data, pyvista.MultiBlock) else data
    assert data.n_cells == solution.grid.num_fine_cells
    sizes = data.compute_cell_sizes()["Area" if dim == 2 else "Volume"]
    assert sizes.sum() == pytest.approx(1)
    assert np.sqrt(sizes @ data["pressure"] ** 2) == pytest.approx(solution.norms.pressure)
    weights = np.arange(1, dim + 2) / np.arange(1, dim + 2).sum()
    points, velocity = (
        weights @ np.reshape(a, (-1, dim + 1, 3)) for a in (data.points, data["velocity"])
    )
    assert solution.probe(points[:, :dim]) == pytest.approx(velocity[:, :dim])
