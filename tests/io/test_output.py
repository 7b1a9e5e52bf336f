"""Result files, read back by VTK, the library behind ParaView; and pictures."""

import io
from importlib.util import find_spec

import numpy as np
import pytest
import pyvista
from PIL import Image

import lodstokes as ls
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.processes import python
from tests.helpers.result_files import assert_shows, read


def stirred(dim, element=None):
    grid = small_grid(dim, "unstructured")
    problem = ls.StokesProblem(grid, rough, element=element, stress="gradient")
    return ls.solve_fine(problem, swirl(dim))


@pytest.fixture(params=["quadratic", "CR"])
def solution(dim, request):
    return stirred(dim, request.param)


@pytest.mark.parametrize("suffix", [".vtu", ".pvtu", ".pvd", ".xdmf"])
def test_files_hold_the_exact_fields(tmp_path, solution, suffix):
    for _ in range(2):
        solution.write(tmp_path / "new folder" / f"flow & co{suffix}")
    assert_shows(read(tmp_path / "new folder" / f"flow & co{suffix}"), solution)
    assert not list(tmp_path.rglob("*.tmp"))


def test_pyvista(solution):
    assert_shows(solution.to_pyvista(), solution)


# In a process of its own, since DOLFINx brings another build of ADIOS2.
READ_ADIOS = """
import adios2, numpy
with adios2.FileReader("flow.bp") as file:
    names = ("geometry", "connectivity", "velocity", "pressure")
    numpy.savez("flow.npz", **{name: file.read(name) for name in names})
"""


@pytest.mark.skipif(not find_spec("adios2"), reason="needs the package adios2")
def test_adios_holds_the_exact_fields(tmp_path, solution):
    for _ in range(2):
        solution.write(tmp_path / "flow.bp")
    assert not python("-c", READ_ADIOS, cwd=tmp_path).stderr
    stored, dim = np.load(tmp_path / "flow.npz"), solution.grid.dim
    cells = stored["connectivity"][:, 1:]
    assert len(cells) == solution.grid.num_fine_cells

    # Any symmetric mean of a cell's nodes is its centre. There a polynomial follows from its nodes.
    corners, others = cells[:, : dim + 1], cells[:, dim + 1 :]
    centres = stored["geometry"][corners].mean(axis=1)[:, :dim]
    velocity, pressure = stored["velocity"][corners].mean(axis=1), stored["pressure"].ravel()
    if solution.problem.element == "quadratic":
        of_corners = (1 - dim) / (1 + dim)
        velocity = of_corners * velocity + (1 - of_corners) * stored["velocity"][others].mean(1)
        pressure = pressure[corners].mean(axis=1)
    assert velocity[:, :dim] == pytest.approx(solution.probe(centres))
    assert pressure == pytest.approx(solution.probe(centres, "pressure"))


def test_time_series(tmp_path, dim):
    steps = list(ls.LOD(ls.StokesProblem(small_grid(dim))).evolve(np.eye(dim)[0], 0.25, 3))
    ls.write_series(tmp_path / "series.pvd", steps)
    reader = pyvista.get_reader(tmp_path / "series.pvd")
    assert reader.time_values == [0.25, 0.5, 0.75]
    reader.set_active_time_value(0.5)
    assert_shows(reader.read(), steps[1])


@pytest.mark.slow_in_3d
def test_picture(tmp_path, dim):
    solution = stirred(dim)
    figure = solution.plot(tmp_path / "flow.png")
    speed = next(axes for axes in figure.axes if axes.get_title() == "speed |u|").images[0]
    planes = [axes.images[0] for axes in figure.axes if axes.get_title() == "pressure p"]
    assert len({plane.get_clim() for plane in planes}) == 1
    assert any("Plane y = " in axes.get_ylabel() for axes in figure.axes) == (dim == 3)
    largest = np.linalg.norm(solution.to_pyvista()["velocity"], axis=1).max()
    assert 0.3 * largest < speed.get_array().max() < 1.1 * largest
    assert np.asarray(Image.open(tmp_path / "flow.png")).std() > 20


@pytest.mark.slow_in_3d
def test_a_notebook_gets_a_picture(dim):
    """IPython asks an object for this method, whether or not pyplot was ever imported."""
    assert np.asarray(Image.open(io.BytesIO(stirred(dim).plot()._repr_png_()))).std() > 20


def test_picture_of_a_fluid_at_rest_without_a_screen():
    assert len(ls.solve_fine(ls.StokesProblem(ls.box((2, 1), 1, (5, 1)))).plot().axes) == 6
