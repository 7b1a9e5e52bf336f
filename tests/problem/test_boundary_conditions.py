"""Boundary conditions against exact solutions and the literature."""

import math

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.channels import through_flow
from tests.helpers.comparisons import assert_same, orders
from tests.helpers.fields import rough
from tests.helpers.grids import unstructured
from tests.helpers.monolithic import integral

import dolfinx
import ufl
from dolfinx import fem


def exact_errors(solution, velocity, pressure):
    x = ufl.SpatialCoordinate(solution.grid.fine)
    difference = solution.velocity - ufl.as_vector(velocity(x))
    squares = (ufl.grad(difference) ** 2, difference**2, (solution.pressure - pressure(x)) ** 2)
    return [math.sqrt(integral(square)) for square in squares]


@pytest.mark.parametrize("drag", [0.0, 25.0], ids=["Poiseuille", "Brinkman"])
def test_channel_converges_at_the_optimal_rates(dim, drag):
    def velocity(x):
        along = (
            (1 - ufl.cosh(5 * (x[1] - 0.5)) / math.cosh(2.5)) / 25
            if drag
            else x[1] * (1 - x[1]) / 2
        )
        return [along, 0, 0][:dim]

    boundary = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
    boundary |= {"zmin": ls.Slip(), "zmax": ls.Slip()} if dim == 3 else {}
    cells, levels = ((4, 4), (3, 4)) if dim == 2 else ((1, 8, 1), (1, 2))
    size = (1, 1) if dim == 2 else (1 / 8, 1, 1 / 8)
    boundary["xmax"] = ls.Pressure(1 - size[0])
    errors = []
    for level in levels:
        solution = ls.solve_fine(
            ls.StokesProblem(ls.box(cells, level, size), 1, drag, boundary, element="CR")
        )
        errors.append(exact_errors(solution, velocity, lambda x: 1 - x[0]))
    assert (orders(errors) > (0.93, 1.85, 0.93)).all(), orders(errors)


def test_manufactured_solution_with_an_oscillating_viscosity():
    def viscosity(x, module=np):
        return 1.2 + module.sin(8 * np.pi * x[0]) * module.cos(6 * np.pi * x[1])

    def velocity(x, module=ufl):
        return [
            module.sin(2 * x[0]) * module.cos(2 * x[1]),
            -module.cos(2 * x[0]) * module.sin(2 * x[1]),
        ]

    def pressure(x):
        return x[0] * x[1] - 0.25

    errors = []
    for level in (4, 5):
        grid = ls.box((4, 4), level)
        x = ufl.SpatialCoordinate(grid.fine)
        u = ufl.as_vector(velocity(x))
        force = fem.Function(fem.functionspace(grid.fine, ("DG", 2, (2,))))
        strong = -ufl.div(viscosity(x, ufl) * ufl.grad(u)) + 2 * u + ufl.grad(pressure(x))
        force.interpolate(fem.Expression(strong, force.function_space.element.interpolation_points))
        sides = dict.fromkeys(
            ("xmin", "xmax", "ymin", "ymax"), ls.Velocity(lambda x: velocity(x, np))
        )
        solution = ls.solve_fine(
            ls.StokesProblem(grid, viscosity, 2.0, sides, stress="gradient"), force
        )
        errors.append(exact_errors(solution, velocity, pressure))
    assert (orders(errors) > (0.93, 1.85, 0.93)).all(), orders(errors)


def test_jump_in_viscosity_gives_the_exact_couette_flow(dim):
    grid = ls.box((2,) * dim, 2, periodic=("x", "z")[: dim - 1])
    lid = {"ymax": ls.Velocity(np.eye(dim)[0])}
    solution = ls.solve_fine(
        ls.StokesProblem(grid, lambda x: np.where(x[1] < 0.375, 1, 1e3), 0, lid, stress="gradient")
    )
    points = np.random.default_rng(0).uniform(size=(20, dim))
    resistance = np.minimum(points[:, 1], 0.375) + np.maximum(points[:, 1] - 0.375, 0) / 1e3
    assert solution.probe(points)[:, 0] == pytest.approx(resistance / (0.375 + 0.625e-3), abs=1e-10)


def test_lid_driven_cavity():
    problem = ls.StokesProblem(ls.box((8, 8), 4), boundary={"ymax": ls.Velocity((1, 0))})
    line = np.column_stack([np.full(128, 0.5), (np.arange(128) + 0.5) / 128])
    # The least u on the middle line, by a spectral method.
    assert ls.solve_fine(problem).probe(line)[:, 0].min() == pytest.approx(-0.207756, rel=2e-3)


def test_slip_holds_on_a_tilted_channel(dim):
    mesh, ends = unstructured(dim, 2)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    values = np.full(len(facets), 3, dtype=np.int32)
    values[np.searchsorted(facets, ends.indices)] = ends.values
    rotation = np.linalg.qr(np.random.default_rng(1).normal(size=(dim, dim)))[0]
    mesh.geometry.x[:, :dim] = mesh.geometry.x[:, :dim] @ rotation.T
    grid = ls.TwoScaleMesh(mesh, 1, dolfinx.mesh.meshtags(mesh, dim - 1, facets, values))
    boundary = {1: ls.Velocity(rotation[:, 0]), 2: ls.Pressure(0), 3: ls.Slip()}
    problem = ls.StokesProblem(grid, rough, 0, boundary, stress="gradient")
    for solution in (ls.solve_fine(problem), ls.LOD(problem, math.inf).solve()):
        assert solution.norms.h1 < 1e-10
        assert solution.mean_velocity == pytest.approx(rotation[:, 0])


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
