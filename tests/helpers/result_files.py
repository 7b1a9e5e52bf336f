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

    # VTK interpolates each cell's own points, at a point inside the cell.
    inside = np.arange(1, dim + 2) / np.arange(1, dim + 2).sum()
    cell = data.GetCell(0)
    weights = np.zeros(cell.GetNumberOfPoints())
    cell.InterpolateFunctions([*inside[1:], 0][:3], weights)

    def interpolated(values):
        return np.tensordot(weights, values.reshape(data.n_cells, len(weights), -1), (0, 1))

    points = interpolated(np.array(data.points))[:, :dim]
    velocity = interpolated(np.array(data.point_data["velocity"]))
    assert solution.probe(points) == pytest.approx(velocity[:, :dim])
    if solution.problem.element in ("quadratic", "cube"):
        pressure = interpolated(np.array(data.point_data["pressure"]))[:, 0]
    else:
        pressure = data.cell_data["pressure"]
    assert solution.probe(points, "pressure") == pytest.approx(pressure)
    means = solution.probe(np.array(data.cell_centers().points)[:, :dim], "pressure")
    assert data.cell_data["pressure"] == pytest.approx(means)
