"""Strain rate, stress, mean pressures, sections and obstacles, against exact flows and DOLFINx."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.boundary_data import SOLVERS, box, data, medium
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import sides_of, small_grid, unstructured
from tests.helpers.monolithic import integral
from tests.helpers.result_files import read

import dolfinx
import ufl

ENDS = {"xmin": ls.Pressure(3), "xmax": ls.Pressure(1)}
CHOICES = pytest.mark.parametrize(
    "choices", [{"element": "CR"}, {"element": "MTW", "stress": "symmetric"}], ids=["CR", "MTW"]
)


def middle(x):
    return np.isclose(x[0], 0.5)


@CHOICES
def test_a_linear_flow_has_its_exact_strain_rate_and_stress(dim, choices):
    gradient = np.random.default_rng(0).normal(size=(dim, dim))
    gradient -= np.trace(gradient) / dim * np.eye(dim)
    sides = {lambda x: x[0] < 2: ls.Velocity(lambda x: gradient @ x[:dim])}
    flow = ls.solve_fine(ls.StokesProblem(small_grid(dim, "unstructured"), 3, 0, sides, **choices))
    strain = (gradient + gradient.T) / 2
    assert np.allclose(flow.strain_rate.x.array.reshape(-1, dim, dim), strain)
    assert np.allclose(flow.stress.x.array.reshape(-1, dim, dim), 6 * strain)
    assert flow.mean_pressure(1) == pytest.approx(0, abs=1e-9)


def test_the_stress_is_that_of_the_functions_in_ufl(dim):
    flow = ls.solve_fine(medium(box(dim), data(dim, "wavy")), swirl(dim))
    viscosity = dolfinx.fem.Function(flow.pressure.function_space)
    viscosity.interpolate(rough)
    strain = ufl.sym(ufl.grad(flow.velocity))
    difference = flow.stress - (2 * viscosity * strain - flow.pressure * ufl.Identity(dim))
    assert integral(ufl.inner(difference, difference)) < 1e-20


@pytest.mark.parametrize("suffix", [".vtu", ".pvtu", ".pvd", ".xdmf"])
def test_files_hold_the_tensors_on_request(tmp_path, dim, suffix):
    flow, path = ls.solve_fine(medium(box(dim), {}), swirl(dim)), tmp_path / f"flow{suffix}"
    flow.write(path)
    assert "stress" not in read(path).cell_data
    flow.write(path, extra=["stress", "strain_rate"])
    for name in ("stress", "strain_rate"):
        written = read(path)[name].reshape(-1, 3, 3)[:, :dim, :dim]
        assert written.ravel() == pytest.approx(getattr(flow, name).x.array, abs=1e-7)
    with pytest.raises(ls.InputError, match="Did you mean 'stress'"):
        flow.write(path, extra="stres")


@pytest.mark.parametrize("name", ["direct", "iterative", "adaptive", "compact"])
@pytest.mark.slow_in_3d
def test_sections_of_poiseuilles_flow(dim, name):
    grid = ls.box((2, 2, 1)[:dim], 5 - dim, (1, 1, 0.5)[:dim], periodic="z"[: dim - 2])
    flow, area = SOLVERS[name](ls.StokesProblem(grid, boundary=ENDS)).solve(), 0.5 ** (dim - 2)
    assert flow.flux(middle) == pytest.approx(flow.flux("xmax"), rel=1e-9)
    assert flow.flux(lambda x: np.isclose(x[1], 0.5)) == pytest.approx(0, abs=1e-3)
    pressures = [flow.mean_pressure(side) for side in ("xmin", middle, "ymin", "xmax")]
    assert pressures == pytest.approx([3, 2, 2, 1], rel=0.01)
    assert flow.force_on(middle)[0] == pytest.approx(2 * area, rel=0.01)
    # The pressure is constant on each fine cell, so it may miss by the drop across one.
    drop = 2 * 0.5 / 2 ** (5 - dim)
    assert flow.probe(np.full((1, dim), 0.26), "pressure") == pytest.approx([2.48], abs=drop)


def test_a_tagged_section_and_one_that_is_slanted(dim):
    mesh = ls.box((2,) * dim, 0).coarse
    facets = dolfinx.mesh.locate_entities(mesh, dim - 1, middle)
    tags = dolfinx.mesh.meshtags(mesh, dim - 1, facets, np.full(len(facets), 7, dtype=np.int32))
    sides = {lambda x: x[0] == 0: ls.FlowRate(2), lambda x: x[0] == 1: ls.Pressure()}
    flow = ls.solve_fine(ls.StokesProblem(ls.TwoScaleMesh(mesh, 1, tags), boundary=sides))
    assert flow.flux(7) == pytest.approx(2)
    assert flow.flux(lambda x: np.isclose(x[0], x[1])) == pytest.approx(2)
    with pytest.raises(ls.InputError, match="coarse"):
        flow.flux(lambda x: np.isclose(x[0], 0.4))


@CHOICES
def test_an_obstacle_of_drag_takes_what_the_sides_do_not(dim, choices):
    def block(x):
        return np.abs(x[:dim] - 0.5).max(axis=0) < 0.25

    grid = ls.box((2,) * dim, 4 - dim)
    sides = sides_of(grid, ls.Slip()) | ENDS
    flow = ls.solve_fine(ls.StokesProblem(grid, 1, lambda x: 1e9 * block(x), sides, **choices))
    for region in (block, lambda x: x[0] < 0.9):
        assert flow.force_on(region=region)[0] == pytest.approx(2, rel=1e-7)
    with pytest.raises(ls.InputError, match="no drag"):
        flow.force_on(region=lambda x: x[0] < 0.1)
    with pytest.raises(ls.InputError, match="or else region"):
        flow.force_on()


def test_a_tagged_obstacle_with_a_tensor_drag(dim):
    mesh, drag = unstructured(dim, 2)[0], np.eye(dim) + 1
    cells = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    grid = ls.TwoScaleMesh(mesh, 1, cell_tags=dolfinx.mesh.meshtags(mesh, dim, cells, cells % 2))
    flow = ls.solve_fine(ls.StokesProblem(grid, 1, ls.Tensor(drag), ENDS))
    assert flow.force_on(region=0) + flow.force_on(region=1) == pytest.approx(
        drag @ flow.mean_velocity
    )
    with pytest.raises(ls.InputError, match="Unknown region"):
        flow.force_on(region=5)
