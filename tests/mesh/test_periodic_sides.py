"""The periodic sides of a mesh file."""

from contextlib import nullcontext

import meshio
import pytest

import lodstokes as ls
from tests.helpers.comparisons import orders, relative
from tests.helpers.fields import rough
from tests.helpers.paths import DATA

import ufl

CHANNELS = ["22_text_parametric", "22_binary_parametric", "41_text_parametric"]
CHANNELS += ["41_binary_parametric", "41_text_quads_order2", "41_binary_3d"]


def channel(form, refinements):
    with pytest.warns(ls.InputWarning, match="corners") if "order" in form else nullcontext():
        return ls.read_mesh(DATA / f"channel_{form}.msh", refinements)


@pytest.mark.parametrize("form", CHANNELS)
def test_periodic_channel_converges_to_poiseuille(form):
    flows = []
    for refinements in (1, 2):
        grid = channel(form, refinements)
        flows.append(ls.solve_fine(ls.StokesProblem(grid, element="CR"), (1, 0, 0)[: grid.dim]))
    errors = [abs(12 * flow.mean_velocity[0] - 1) for flow in flows]
    assert errors[-1] < 0.05
    assert orders(errors) > 1.7
    by_default = ls.solve_fine(ls.StokesProblem(channel(form, 0)), (1, 0, 0)[: grid.dim])
    assert by_default.mean_velocity[0] == pytest.approx(1 / 12, rel=1e-8)
    assert flows[0].flux("outlet") == pytest.approx(-flows[0].flux("inlet"))
    assert flows[0].flux("outlet") > 0


@pytest.mark.parametrize("form", ["41_text_parametric", "41_binary_3d"])
def test_all_solvers_cross_periodic_sides(tmp_path, form):
    grid = channel(form, 1)
    force = (1, 0.5, 0.2)[: grid.dim]
    for element, stress in (("quadratic", "symmetric"), ("MTW", "symmetric"), ("CR", "gradient")):
        problem = ls.StokesProblem(grid, rough, element=element, stress=stress)
        direct = ls.solve_fine(problem, force, "direct")
        assert relative(ls.solve_fine(problem, force, "iterative", 1e-6), direct) < 1e-6
    assert relative(ls.LOD(problem, 3, "stabilized").solve(force), direct) < 0.1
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
    content = meshio.Mesh([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]], [("triangle", [[0, 1, 2]])])
    content.write(tmp_path / "m.msh", "gmsh22", binary=False)
    with open(tmp_path / "m.msh", "a") as stream:
        stream.write("$Periodic\n1\n1 2 1\n2\n1 1\n3 2\n$EndPeriodic\n")
    with pytest.warns(ls.InputWarning, match="turned"):
        assert not ls.read_mesh(tmp_path / "m.msh", 1).tessellation.wraps.any()
