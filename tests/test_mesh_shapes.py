"""A mesh file's geometry: split cells, periodic sides, seams, and sides by predicate."""

from contextlib import nullcontext
from itertools import product

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

import lodstokes as ls
from tests.helpers.support import DATA, assert_same, orders, relative, rough

import basix.ufl
import dolfinx
import ufl

CHANNELS = ["22_text_parametric", "22_binary_parametric", "41_text_parametric"]
CHANNELS += ["41_binary_parametric", "41_text_quads_order2", "41_binary_3d"]
CORNERS = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
)


def channel(form, refinements):
    with pytest.warns(ls.InputWarning, match="corners") if "order" in form else nullcontext():
        return ls.read_mesh(DATA / f"channel_{form}.msh", refinements)


@pytest.mark.parametrize("form", CHANNELS)
def test_periodic_channel_converges_to_poiseuille(form):
    flows = []
    for refinements in (1, 2):
        grid = channel(form, refinements)
        flows.append(ls.solve_fine(ls.StokesProblem(grid), (1, 0, 0)[: grid.dim]))
    errors = [abs(12 * flow.mean_velocity[0] - 1) for flow in flows]
    assert errors[-1] < 0.05
    assert orders(errors) > 1.7
    assert flows[0].flux("outlet") == pytest.approx(-flows[0].flux("inlet"))
    assert flows[0].flux("outlet") > 0


@pytest.mark.parametrize("form", ["41_text_parametric", "41_binary_3d"])
def test_all_solvers_cross_periodic_sides(tmp_path, form):
    grid = channel(form, 1)
    force = (1, 0.5, 0.2)[: grid.dim]
    for stress in ("symmetric", "gradient"):
        problem = ls.StokesProblem(grid, rough, stress=stress)
        direct = ls.solve_fine(problem, force, "direct")
        assert relative(ls.solve_fine(problem, force, "iterative", 1e-6), direct) < 1e-6
    assert relative(ls.LOD(problem, 3, "stabilized").solve(force), direct) < 0.3
    ls.LOD(problem, 3).save(tmp_path / "basis.h5")
    assert relative(ls.LOD.load(tmp_path / "basis.h5").solve(force), direct) < 1e-3


def test_a_condition_cuts_the_periodic_link():
    grid = channel("41_text_parametric", 2)
    y = ufl.SpatialCoordinate(grid.fine)[1]
    ends = dict.fromkeys(("inlet", "outlet"), ls.Velocity(ufl.as_vector((y * (1 - y), 0))))
    flow = ls.solve_fine(ls.StokesProblem(grid, boundary=ends))
    assert flow.velocity.function_space.mesh is grid.fine
    assert flow.flux("outlet") == pytest.approx(1 / 6)
    assert flow.norms.h1 == pytest.approx((2 / 3) ** 0.5, 0.01)
    assert ls.solve_fine(ls.StokesProblem(grid), (1, 0)).flux("outlet") > 0.08


def test_turned_periodic_sides_are_walls(tmp_path):
    mesh = meshio.Mesh(CORNERS[[0, 1, 3]].astype(float), [("triangle", [[0, 1, 2]])])
    mesh.write(tmp_path / "m.msh", "gmsh22", binary=False)
    with open(tmp_path / "m.msh", "a") as stream:
        stream.write("$Periodic\n1\n1 2 1\n2\n1 1\n3 2\n$EndPeriodic\n")
    with pytest.warns(ls.InputWarning, match="turned"):
        assert not ls.read_mesh(tmp_path / "m.msh", 1).triangulation.wraps.any()


def bricks(counts, start=0.0, width=1.0):
    """The points and cells of a block of 1 × 1 × 1, or of another width along x."""
    dim, shape = len(counts), np.array(counts) + 1
    points = np.indices(shape).reshape(dim, -1).T / counts
    points[:, 0] = start + width * points[:, 0]
    origins = np.array(list(product(*map(range, counts))))
    return points, np.ravel_multi_index((origins[:, None] + CORNERS[: 2**dim, :dim]).T, shape).T


def write(path, *blocks):
    offsets = np.cumsum([0] + [len(points) for points, _ in blocks])
    points = np.concatenate([points for points, _ in blocks])
    cells = np.concatenate([cells + n for (_, cells), n in zip(blocks, offsets, strict=False)])
    kind = "quad" if points.shape[1] == 2 else "hexahedron"
    meshio.Mesh(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), [(kind, cells)]).write(path)
    return path


def through_flow(grid):
    ends = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
    return ls.solve_fine(ls.StokesProblem(grid, boundary=ends))


@settings(max_examples=15)
@given(st.integers(0, 999))
def test_mixed_cells_are_split_so_that_neighbours_match(tmp_path_factory, seed):
    """Some columns of a twisted block are prisms, and some bricks are six pyramids."""
    generator = np.random.default_rng(seed)
    points, cells = bricks((3, 3, 2))
    points += ((points > 0) & (points < 1)) * generator.uniform(-0.06, 0.06, points.shape)
    kinds = generator.permutation(np.arange(9) % 3).repeat(2)
    wedges = cells[kinds == 1][:, [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]].reshape(-1, 6)
    faces = [(0, 1, 2, 3), (7, 6, 5, 4), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)]
    tips = len(points) + np.arange((kinds == 2).sum()).repeat(6)
    pyramids = np.column_stack([cells[kinds == 2][:, faces].reshape(-1, 4), tips])
    points = np.vstack([points, points[cells[kinds == 2]].mean(axis=1)])
    rotation = np.linalg.qr(generator.normal(size=(3, 3)))[0]
    blocks = [("hexahedron", cells[kinds == 0]), ("wedge", wedges), ("pyramid", pyramids)]
    path = tmp_path_factory.mktemp("mixed") / "m.vtu"
    meshio.Mesh(points @ rotation, blocks).write(path)
    mesh = ls.read_mesh(path, 0).triangulation
    assert mesh.volumes.sum() == pytest.approx(1)
    assert mesh.areas[mesh.face_cells[:, 1] < 0].sum() == pytest.approx(6)


def test_quadrilaterals_that_are_not_convex(tmp_path):
    dart = np.array([[0, 0], [2, 0.5], [0, 1], [1, 0.5]])
    assert ls.read_mesh(
        write(tmp_path / "m.vtu", (dart, np.arange(4)[None])), 0
    ).triangulation.volumes.sum() == pytest.approx(0.5)
    with pytest.raises(ls.InputError, match="twisted"):
        ls.read_mesh(
            write(tmp_path / "m.vtu", (CORNERS[[0, 1, 3, 2], :2] * 1.0, np.arange(4)[None])), 0
        )


def test_touching_parts_are_fused(tmp_path, dim):
    path = write(tmp_path / "m.vtu", bricks((2,) * dim), bricks((2,) * dim, 1 + 1e-9))
    with pytest.warns(ls.InputWarning, match="fused"):
        flow = through_flow(ls.read_mesh(path, 1))
    expected = through_flow(ls.box((4, 2, 2)[:dim], 1, (2, 1, 1)[:dim]))
    assert flow.flux("xmax") == pytest.approx(expected.flux("xmax"))


def test_parts_that_cannot_be_fused_are_pointed_out(tmp_path, dim):
    path = write(tmp_path / "m.vtu", bricks((2,) * dim), bricks((3,) * dim, 1))
    with pytest.warns(ls.InputWarning, match=r"Near \[1\.0,.*touch or overlap"):
        grid = ls.read_mesh(path, 1)
    with pytest.warns(ls.InputWarning, match="not connected"):
        assert through_flow(grid).flux("xmax") == pytest.approx(0, abs=1e-12)


def test_sides_by_predicate(dim):
    grid = ls.box((2,) * dim, 1)
    inlet, outlet = (lambda x: np.isclose(x[0], 0)), (lambda x: x[0] > 0.999)
    problem = ls.StokesProblem(grid, boundary={inlet: ls.Pressure(1), outlet: ls.Pressure(0)})
    flow, expected = ls.solve_fine(problem), through_flow(grid)
    assert_same(flow, expected)
    assert flow.flux(outlet) == pytest.approx(expected.flux("xmax"))
    with pytest.warns(ls.InputWarning, match="only part"):
        flow.flux(lambda x: outlet(x) & (x[1] < 0.8))
    for predicate, message in (
        (lambda x: x[0] > 2, "no coarse"),
        (lambda x: x[0], "True or False"),
    ):
        with pytest.raises(ls.InputError, match=message):
            ls.StokesProblem(grid, boundary={predicate: ls.Slip()})


@pytest.mark.parametrize("scale", [1, 1e-6])
def test_a_function_must_cover_the_grid(dim, scale):
    """The corner of the cube has the cube's bounding box."""
    shape = basix.ufl.element(
        "Lagrange", "triangle" if dim == 2 else "tetrahedron", 1, shape=(dim,)
    )
    corners = scale * np.vstack([np.zeros(dim), np.eye(dim)])
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, np.arange(dim + 1)[None], shape, corners)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
    function.interpolate(lambda x: 1 + x[0] / scale)
    for viscosity in (function, 2 * function):
        with pytest.raises(ls.InputError, match="does not cover"):
            ls.StokesProblem(ls.box((2,) * dim, 1, (scale,) * dim), viscosity)
    inside = ls.box((2,) * dim, 1, (scale / dim,) * dim)
    assert ls.StokesProblem(inside, function).viscosity.mean() == pytest.approx(1 + 0.5 / dim)
