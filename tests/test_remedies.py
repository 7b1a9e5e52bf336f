"""The remedies that refusals and warnings give lead to the right result."""

import re

import numpy as np
import pytest
from mpi4py import MPI

import lodstokes as ls
from lodstokes.linalg.options import defaults
from tests.helpers.support import relative, rough, small_grid, swirl

import dolfinx

LAYERS = np.repeat(np.uint8([0, 85, 85, 170]), 8)[:, None].repeat(32, axis=1)


def test_a_tensor_for_an_array_of_drags():
    sigma, grid = np.diag([1.0, 100.0]), ls.box((2, 2), 1)
    sides = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0), "ymin": ls.Slip(), "ymax": ls.Slip()}
    with pytest.raises(ls.InputError, match=r"give lodstokes\.Tensor\(rows\)\.$"):
        ls.StokesProblem(grid, 1, sigma, sides)
    problem = ls.StokesProblem(grid, 1, ls.Tensor(sigma), sides, element="MTW")
    assert ls.solve_fine(problem).flux("xmax") == pytest.approx(1)


def test_a_list_of_pores_for_three_labels(tmp_path, command):
    with pytest.raises(ls.InputError, match="--pore"):
        ls.permeability(LAYERS, solid=0)
    k = ls.permeability(LAYERS, pore=85, axes="x").permeability["x"]
    assert k == pytest.approx(16**3 / 12 / 32, 1e-3)

    np.save(tmp_path / "layers.npy", LAYERS)
    case = """
    grid = { image = "layers.npy", voxel_size = 1, refinements = 3 }
    problem = { drag = { file = "layers.npy", solid = 0, inside = 1e8 } }
    boundary = { xmin = { pressure = 32 }, xmax = { pressure = 0 } }
    solver = { method = "fine" }
    """
    (tmp_path / "case.toml").write_text(case)
    assert "--pore" in command("run", tmp_path / "case.toml", status=2)[1]
    (tmp_path / "case.toml").write_text(case.replace("solid = 0", "pore = [85]"))
    result, _ = command("run", tmp_path / "case.toml")
    assert result["flux"]["xmax"] / 32 == pytest.approx(k, 0.02)


def test_read_raster_for_a_raw_file(tmp_path):
    LAYERS.tofile(tmp_path / "layers.raw")
    with pytest.raises(ls.InputError, match=r"--shape x=NX,y=NY.*read_raster"):
        ls.permeability(tmp_path / "layers.raw", pore=85)
    assert np.array_equal(ls.read_raster(tmp_path / "layers.raw", "x=32,y=32").array, LAYERS)


def test_another_element_for_the_forces_on_an_image():
    options = {"image": np.zeros((8, 8)), "solid": 1, "axes": "x", "keep_solutions": True}
    with pytest.raises(ls.InputError, match="element='MTW'"):
        ls.permeability(**options).solutions["x"].force_on("ymin")
    flow = ls.permeability(**options, element="MTW").solutions["x"]
    assert flow.force_on("ymin")[0] == pytest.approx(8 * 8 / 2)


def test_a_file_for_curved_or_square_cells(tmp_path):
    kind = dolfinx.mesh.CellType.quadrilateral
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2, kind)
    with pytest.raises(ls.InputError, match="XDMF file: read_mesh"):
        ls.TwoScaleMesh(mesh, 1)
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(mesh)
    assert ls.read_mesh(tmp_path / "m.xdmf", 1).matches(ls.box((2, 2), 1))


def test_the_velocity_for_a_start_on_another_grid():
    start = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 3)), swirl(2))
    lod, force = ls.LOD(ls.StokesProblem(ls.box((4, 4), 2))), lambda x, _: swirl(2)(x)
    with pytest.raises(ls.InputError, match="its velocity"):
        lod.evolve(force, 1e-3, 1, start)
    [step] = lod.evolve(force, 1e-3, 1, start.velocity)
    assert step.norms.l2 == pytest.approx(start.norms.l2, 0.03)


def test_more_steps_for_an_iteration():
    problem = ls.StokesProblem(small_grid(2), rough)
    with defaults("", {"lodstokes_ksp_max_it": 5}), pytest.raises(ls.SolverError) as refusal:
        ls.solve_fine(problem, swirl(2), "iterative")
    name, steps = re.search(r"'-(\w+) (\d+)'", str(refusal.value)).groups()
    with defaults("", {name: steps}):
        flow = ls.solve_fine(problem, swirl(2), "iterative")
    assert relative(flow, ls.solve_fine(problem, swirl(2), "direct")) < 1e-8


def test_a_pixel_box_for_an_unresolved_raster():
    raster = ls.Raster(1 + np.arange(15).reshape(3, 5))
    with pytest.warns(ls.ResolutionWarning, match="pixel_box"):
        ls.StokesProblem(ls.box((2, 2), 1), raster)
    problem = ls.StokesProblem(ls.pixel_box((5, 3), 1), raster)
    assert problem.grid.triangulation.volumes @ problem.viscosity.mean(axis=1) == pytest.approx(120)
