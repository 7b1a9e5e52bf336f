"""Meshes whose points were moved: too far, or behind the grid's back."""

import meshio
import numpy as np
import pytest
from mpi4py import MPI

import lodstokes as ls

import dolfinx


def unit_mesh(dim):
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    return create(MPI.COMM_WORLD, *(4,) * dim)


@pytest.mark.parametrize("shift", [0.1, 0.4])
def test_a_folded_mesh_is_refused_with_the_place(dim, shift, tmp_path):
    mesh = unit_mesh(dim)
    points = mesh.geometry.x
    points[np.isclose(points[:, :dim], 0.5).all(axis=1), :2] += (0.05, shift)
    cells = [("triangle" if dim == 2 else "tetra", mesh.geometry.dofmaps[0])]
    meshio.Mesh(points, cells).write(tmp_path / "m.vtu")
    for build in (lambda: ls.TwoScaleMesh(mesh, 0), lambda: ls.read_mesh(tmp_path / "m.vtu", 0)):
        if shift < 0.25:
            assert build().tessellation.volumes.sum() == pytest.approx(1)
        else:
            with pytest.raises(ls.InputError, match=r"folded.* near \[0\.[3-7]\d*, 0\.[5-9]"):
                build()


@pytest.mark.parametrize("level", ["coarse", "fine"])
def test_moved_points_are_refused_and_the_remedy_works(dim, level):
    sides = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
    sides |= {"zmin": ls.Slip(), "zmax": ls.Slip()} if dim == 3 else {}
    grid = ls.box((1,) * dim, 1)
    problem = ls.StokesProblem(grid, boundary=sides)
    solver = ls.FineSolver(problem)
    flow, steps = solver.solve(), solver.evolve(None, 1.0, 2)
    mesh = getattr(grid, level)
    mesh.geometry.x[:, 1] *= 2
    for use in (
        lambda: ls.StokesProblem(grid),
        lambda: ls.solve_fine(problem),
        lambda: ls.LOD(problem),
        solver.solve,
        lambda: solver.updated(2.0),
        lambda: next(steps),
        lambda: flow.velocity if level == "fine" else flow.coarse_pressure,
    ):
        with pytest.raises(ls.InputError, match=rf"moved.*TwoScaleMesh\(grid\.{level}, \d\)"):
            use()
    moved = ls.StokesProblem(ls.TwoScaleMesh(mesh, 0), boundary=sides)
    assert ls.solve_fine(moved).flux("xmax") == pytest.approx(2**3 / 12)
    mesh.geometry.x[:, 1] /= 2
    assert solver.solve().flux("xmax") == pytest.approx(1 / 12)
