"""The element of second order, against exact flows."""

import warnings
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

import lodstokes as ls
from lodstokes.elements import local_problem, tables
from lodstokes.elements.choice import ELEMENTS
from lodstokes.mesh.cell_types import Cube, Simplex
from tests.helpers.boundary_data import SOLVERS
from tests.helpers.broken_element import broken_element
from tests.helpers.channels import channel
from tests.helpers.comparisons import orders
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import sides_of, small_grid, unstructured
from tests.helpers.monolithic import integral

import basix
import basix.ufl
import dolfinx
import ufl

STRESSES = pytest.mark.parametrize("stress", ["gradient", "symmetric"])
EVERYWHERE = lambda x: x[0] < np.inf  # noqa: E731


def manufactured(grid, velocity, pressure, stress, viscosity=1.0, drag=0.0):
    """The problem and the force of which a UFL velocity and pressure are the solution."""
    gradient = ufl.grad(velocity)
    viscous = viscosity * (gradient + gradient.T if stress == "symmetric" else gradient)
    force = -ufl.div(viscous) + drag * velocity + ufl.grad(pressure)
    boundary = {EVERYWHERE: ls.Velocity(velocity)}
    return ls.StokesProblem(grid, viscosity, drag, boundary, stress=stress), force


def quadratic_flow(grid):
    """A quadratic velocity without divergence, and a linear pressure."""
    x, dim = ufl.SpatialCoordinate(grid.fine), grid.dim
    z = x[2] if dim == 3 else 1
    velocity = [x[0] ** 2 + x[1] * z, -2 * x[0] * x[1] + x[0] - z**2, x[0] * x[1]]
    return ufl.as_vector(velocity[:dim]), 3 * x[0] - x[1] + 2 * z


@pytest.mark.parametrize("cell_class", [Simplex, Cube])
def test_the_local_problem_has_one_solution_on_any_shape(cell_class, dim):
    """The admissible polynomials reach all moments, and only the hidden ones have none."""
    spaces = local_problem.local_spaces(cell_class(dim))
    moments = {2: 5, 3: 12}[dim] * cell_class(dim).sides
    assert spaces.admissible.shape[1] - spaces.hidden.shape[1] == moments
    assert spaces.pressure_tests.shape[1] == dim


@pytest.mark.parametrize(
    ("name", "dim"), [("quadratic", 2), ("quadratic", 3), ("cube", 2), ("MTW", 2), ("MTW", 3)]
)
def test_the_combined_matrices_are_those_that_dolfinx_assembles(name, dim):
    element, random = ELEMENTS[name](dim), np.random.default_rng(0)
    root, cell = random.normal(size=(dim, dim)), element.cell_type.basix_type.name
    domain = basix.ufl.element("Lagrange", cell, 1, shape=(dim,))
    for _ in range(3):
        corners = random.normal(size=(dim + 1, dim)) * [30, 1, 0.1][:dim]
        vertices = element.cell_type.vertices @ corners
        mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, [range(len(vertices))], domain, vertices)
        piola = broken_element(element, basix.MapType.contravariantPiola)
        space = dolfinx.fem.functionspace(mesh, piola)
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        drag = dolfinx.fem.Constant(mesh, root @ root.T)

        jacobians = tables.jacobians_of(corners[None])
        arguments = element, jacobians, element.mapping(jacobians)[0]
        strains = ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
        for combined, integrand in [
            (tables.viscous(*arguments, "gradient"), ufl.inner(ufl.grad(u), ufl.grad(v))),
            (tables.viscous(*arguments, "symmetric"), 2 * strains),
            (tables.friction(*arguments, root @ root.T), ufl.inner(drag * u, v)),
        ]:
            form = dolfinx.fem.form(integrand * ufl.dx(degree=2 * element.highest_degree))
            assembled = dolfinx.fem.assemble_matrix(form).to_dense()
            assert np.abs(combined[0] - assembled).max() < 1e-11 * np.abs(assembled).max()


@STRESSES
@pytest.mark.slow_in_3d
def test_the_orders_are_two_three_and_two_on_distorted_meshes(dim, stress):
    """Each mesh is distorted anew, so no refinement makes it regular."""
    errors = []
    for cells in {2: (8, 16), 3: (4, 8)}[dim]:
        grid = ls.TwoScaleMesh(unstructured(dim, cells, seed=cells)[0], 0)
        x = ufl.SpatialCoordinate(grid.fine)
        potential = ufl.sin(2 * x[0] + 1) * ufl.cos(3 * x[1]) * ufl.exp(x[dim - 1] / 2)
        velocity = ufl.as_vector([potential.dx(1), -potential.dx(0), x[0] ** 3][:dim])
        pressure = ufl.cos(3 * x[0] + x[1])
        flow = ls.solve_fine(*manufactured(grid, velocity, pressure, stress, 0.7, 5.0))
        found = ls.errors(flow, (velocity, pressure))
        shown = integral((flow.velocity - velocity) ** 2) ** 0.5
        strain = integral((flow.strain_rate - ufl.sym(ufl.grad(velocity))) ** 2) ** 0.5
        errors.append([found.energy, found.l2, found.pressure, shown, strain])
    assert (orders(errors) > [1.85, 2.8, 1.85, 2.8, 1.85]).all(), orders(errors)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([2, 3]), st.sampled_from([1, 100]))
def test_poiseuilles_flow_is_exact_on_any_mesh(seed, dim, length):
    mesh, tags = unstructured(dim, 5 - dim, seed)
    mesh.geometry.x[:, 0] *= length
    boundary = {1: ls.Pressure(length), 2: ls.Pressure(0)}
    if dim == 3:
        boundary |= {lambda x: x[2] < 1e-9: ls.Slip(), lambda x: x[2] > 1 - 1e-9: ls.Slip()}
    grid = ls.TwoScaleMesh(mesh, seed % 2, tags)
    flow = ls.solve_fine(ls.StokesProblem(grid, boundary=boundary))
    exact = (lambda x: (x[1] * (1 - x[1]) / 2, 0, 0)[:dim], lambda x: length - x[0])
    errors = np.divide(astuple(ls.errors(flow, exact)), astuple(flow.norms))
    assert errors.max() < (1e-10 if length == 1 else 1e-7)
    assert flow.flux(2) == pytest.approx(1 / 12, rel=1e-8)
    assert flow.discretization_error < 1e-6


@pytest.mark.parametrize("element", ["quadratic", "cube"])
def test_a_flow_across_flat_cells_loses_digits_and_says_so(dim, element):
    def error(length):
        grid = ls.box((3,) * dim, 1, (length, 1, 1)[:dim], "z"[: dim - 2])
        ends = {"xmin": ls.Pressure(length), "xmax": ls.Pressure(0)}
        problem = ls.StokesProblem(grid, boundary=ends, element=element)
        return abs(12 * ls.solve_fine(problem).flux("xmax") - 1)

    with warnings.catch_warnings(action="error"):
        assert error(1e4) < 1e-9 and error(0.1) < 1e-7 and error(0.01) < 1e-3
    with pytest.warns(ls.ElementWarning, match="so flat"):
        error(4e-4 if element == "cube" else {2: 1e-3, 3: 2.2e-3}[dim])


@STRESSES
@pytest.mark.parametrize("name", ["direct", "iterative", "adaptive", "compact"])
@pytest.mark.slow_in_3d
def test_every_output_holds_a_quadratic_flow_exactly(dim, name, stress):
    grid = small_grid(dim, "box" if name == "compact" else "unstructured")
    velocity, pressure = quadratic_flow(grid)
    problem, force = manufactured(grid, velocity, pressure, stress, 2.0, 3.0)
    solver = SOLVERS[name](problem)
    flow = solver.solve(force, 1e-11) if isinstance(solver, ls.LOD) else solver.solve(force)

    pressure -= integral(pressure)
    strain_rate = ufl.sym(ufl.grad(velocity))
    for found, exact in (
        (flow.velocity, velocity),
        (flow.transport_velocity, velocity),
        (flow.pressure, pressure),
        (flow.strain_rate, strain_rate),
        (flow.stress, 4 * strain_rate - pressure * ufl.Identity(dim)),
        ((2 * flow - flow).pressure, pressure),
    ):
        assert integral((found - exact) ** 2) < 1e-14
    points = np.random.default_rng(0).uniform(size=(9, dim))
    for field, exact in (("velocity", velocity), ("pressure", pressure)):
        expected = [[part(tuple(point)) for part in np.atleast_1d(exact)] for point in points]
        assert flow.probe(points, field) == pytest.approx(np.squeeze(expected), abs=1e-7)

    cells = flow.to_pyvista(extra="strain_rate")
    assert cells.point_data["strain_rate"][:, 0] == pytest.approx(2 * cells.points[:, 0], abs=1e-6)


@pytest.mark.parametrize("name", ["direct", "adaptive", "compact"])
def test_a_gradient_moves_only_the_pressure(dim, name):
    """That is then the potential's best linear approximation on each cell, also in time."""
    grid = small_grid(dim, "box" if name == "compact" else "unstructured")
    x = ufl.SpatialCoordinate(grid.fine)
    potential = 1e3 * (x[0] ** 2 - x[0] * x[dim - 1] + x[1])
    solver = SOLVERS[name](ls.StokesProblem(grid, rough, stress="symmetric"))
    later = solver.solve_many([swirl(dim), ufl.grad(potential)])[1]
    points = np.random.default_rng(0).uniform(size=(5, dim))
    probed = later.probe(points, "pressure")  # Before any fields are built.
    for flow in (later, next(solver.evolve(ufl.grad(potential), 0.1, 1))):
        assert flow.norms.l2 < 1e-9
        gap = flow.pressure - potential + integral(potential)
        assert abs(integral(gap * flow.pressure)) < 1e-9 * flow.norms.pressure**2
        assert integral(gap**2) < 1e-3 * flow.norms.pressure**2
        assert flow.probe(points, "pressure") == pytest.approx(probed)


def test_a_blob_sinks_by_its_excess_weight_alone(dim):
    def sinking(of_water):
        def weight(x):
            in_blob = np.linalg.norm(x[:dim] - 0.5, axis=0) < 0.2
            return np.outer(np.eye(dim)[1], -9.81 * (of_water + in_blob))

        flow = ls.solve_fine(ls.StokesProblem(small_grid(dim)), weight)
        return flow.probe([[0.503, 0.507, 0.501][:dim]])[0, 1]

    assert sinking(1000) == pytest.approx(sinking(0), rel=1e-7)


@pytest.mark.parametrize("permeability", [1, 1e-6, 1e-12])
def test_uniform_darcy_flow_is_exact(dim, permeability):
    flow = ls.solve_fine(channel(small_grid(dim), 1 / permeability))
    assert flow.flux("xmax") == pytest.approx(permeability, rel=1e-8)
    assert ls.errors(flow, (permeability * np.eye(dim)[0], lambda x: 1 - x[0])).pressure < 1e-8


@pytest.mark.slow
def test_a_microchannel_gets_no_worse_with_more_cells_along_it():
    """Water at 1 µL/min in a duct of 200 µm × 50 µm, against the series for its pressure drop."""
    length, width, height, rate, odd = 5e-3, 2e-4, 5e-5, 1e-9 / 60, np.arange(1, 200, 2)
    series = np.sum(np.tanh(odd * np.pi * width / 2 / height) / odd**5)
    exact = 12e-3 * length * rate / (width * height**3 - 192 * height**4 / np.pi**5 * series)
    ends, errors = {"xmin": ls.FlowRate(rate), "xmax": ls.Pressure(0)}, []
    for along in (8, 50):
        grid = ls.box((along, 2, 1), 1, (length, width, height))
        flow = ls.solve_fine(ls.StokesProblem(grid, 1e-3, boundary=ends))
        errors.append(abs(flow.mean_pressure("xmin") / exact - 1))
    assert errors[1] < errors[0] < 0.02


def test_the_mean_pressure_on_a_slip_side_leaves_out_the_viscous_stress(dim):
    """The flow (x, -y) stretches the fluid along a side on which it slips."""
    grid = small_grid(dim)
    velocity = ls.Velocity(lambda x: (x[0] + x[0] ** 2, -x[1] - 2 * x[0] * x[1], 0)[:dim])
    problem = ls.StokesProblem(grid, boundary=sides_of(grid, velocity) | {"ymin": ls.Slip()})
    assert ls.solve_fine(problem).mean_pressure("ymin") == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("source", ["CR", "MTW", "quadratic"])
def test_a_flow_of_another_element_starts_the_steps(dim, source):
    def solver(element):
        grid = ls.box((2,) * dim, 1, periodic="xz"[: dim - 1])
        lid = {"ymax": ls.Velocity(np.eye(dim)[0])}
        return ls.FineSolver(ls.StokesProblem(grid, boundary=lid, element=element))

    shear = (lambda x: (x[1], 0, 0)[:dim], 0)
    for start, goal in ((source, None), (None, source)):
        step = next(solver(goal).evolve(None, 1e-3, 1, solver(start).solve()))
        assert ls.errors(step, shear).h1 < 1e-9
