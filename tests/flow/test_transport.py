"""The transport velocity, under a tracer in plain DOLFINx and under particles."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.boundary_data import SOLVERS
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.marks import slow
from tests.helpers.tracer import constant_tracer_drift

import dolfinx
import ufl

ELEMENTS = pytest.mark.parametrize("element", ["cube", "quadratic", "CR", "MTW"])


@ELEMENTS
@pytest.mark.parametrize("name", ["direct", "adaptive", *slow("compact")])
def test_a_constant_tracer_stays_constant(dim, name, element):
    grid = small_grid(dim, "box" if name == "compact" or element == "cube" else "unstructured")
    flow = SOLVERS[name](ls.StokesProblem(grid, rough, element=element, stress="gradient")).solve(
        swirl(dim)
    )
    assert constant_tracer_drift(flow.transport_velocity) < 1e-10
    if element == "CR":
        assert constant_tracer_drift(flow.velocity) > 1e-2


@ELEMENTS
def test_it_has_the_same_fluxes_and_is_what_probe_gives(dim, element):
    ends = ("xmin", "xmax") if element == "cube" else (1, 2)
    sides = dict(zip(ends, (ls.Pressure(1), ls.Pressure(0)), strict=True))
    grid = small_grid(dim, "box" if element == "cube" else "unstructured")
    flow = ls.solve_fine(
        ls.StokesProblem(grid, rough, boundary=sides, element=element, stress="gradient")
    )
    mesh, carried = grid.fine, flow.transport_velocity
    outlet = ufl.conditional(ufl.SpatialCoordinate(mesh)[0] > 1 - 1e-9, 1, 0)
    form = dolfinx.fem.form(outlet * ufl.dot(carried, ufl.FacetNormal(mesh)) * ufl.ds)
    assert dolfinx.fem.assemble_scalar(form) == pytest.approx(flow.flux(ends[1]))
    cells = np.arange(0, grid.num_fine_cells, 5, dtype=np.int32)
    weights = np.random.default_rng(0).dirichlet(np.ones(dim + 1), len(cells))
    points = np.einsum("nk,nkd->nd", weights, mesh.geometry.x[mesh.geometry.dofmaps[0][cells]])
    probed = flow.probe(points[:, :dim], "transport_velocity")
    assert probed == pytest.approx(carried.eval(points, cells), abs=1e-12)


@ELEMENTS
def test_no_particle_crosses_a_wall(dim, element):
    grid = ls.box((2,) * dim, 5 - dim)
    flow = ls.solve_fine(ls.StokesProblem(grid, element=element), swirl(dim))
    start = np.random.default_rng(0).uniform(0.2, 0.8, (100, dim))
    start[:, 1] = np.linspace(0.002, 0.02, 100)

    def lost(field):
        def direction(points):
            velocity = flow.probe(points.clip(0, 1), field)
            return velocity / np.maximum(np.linalg.norm(velocity, axis=1, keepdims=True), 1e-12)

        points, has_left = start.copy(), np.zeros(100, dtype=bool)
        for _ in range(200):
            points += 1e-3 * direction(points + 5e-4 * direction(points))
            has_left |= ((points < 0) | (points > 1)).any(axis=1)
        return has_left.sum()

    assert lost("transport_velocity") == 0
    assert (lost("velocity") > 0) == (element == "CR")
