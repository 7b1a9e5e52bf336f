"""The element of second order on squares and cubes, against exact flows and plain DOLFINx."""

import numpy as np
import pytest
from mpi4py import MPI

import lodstokes as ls
from tests.helpers import known_flows
from tests.helpers.comparisons import orders
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import unstructured
from tests.helpers.monolithic import integral

import ufl
from dolfinx import fem, mesh

ENDS = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}


def test_the_default_is_the_cube_wherever_it_fits_and_loses_nothing(dim):
    def element(grid, viscosity=1.0):
        return ls.StokesProblem(grid, viscosity, stress="symmetric").element

    grid = ls.box((2,) * dim, 1)
    assert element(grid) == element(grid, ls.Raster(1 + np.ones((4,) * dim).cumsum(0))) == "cube"
    assert element(ls.pixel_box((5, 3, 2)[:dim], 1)) == "cube"
    assert element(grid, rough) == {2: "quadratic", 3: "cube"}[dim]
    assert element(ls.box((1,) * dim, 0)) == "quadratic"  # Walls would leave a lone cube at rest.
    other = ls.TwoScaleMesh(unstructured(dim, 2, 0)[0], 1)
    assert element(other) == "quadratic"
    with pytest.raises(ls.InputError, match="box or pixel_box"):
        ls.StokesProblem(other, element="cube")


@pytest.mark.parametrize("stress", ["gradient", "symmetric"])
def test_every_quadratic_flow_is_exact_on_unequal_cubes(dim, stress):
    def velocity(x):
        return (x[0] * x[1] + x[2] ** 2, x[0] ** 2 - x[1] ** 2 / 2, x[0] * x[1])[:dim]

    grid = ls.pixel_box((5, 3, 3)[:dim], 1, (1, 0.7, 2)[:dim])
    sides = dict.fromkeys(grid.tessellation.sides, ls.Velocity(velocity))
    problem = ls.StokesProblem(grid, boundary=sides, element="cube", stress=stress)
    force = np.array([3, -1, 1][:dim]) - np.array([2 * (dim - 2), 1, 0][:dim])
    errors = ls.errors(ls.solve_fine(problem, force), (velocity, lambda x: 3 * x[0] - x[1] + x[2]))
    assert max(errors.h1, errors.l2, errors.pressure) < 1e-9


def test_the_orders_are_two_and_three(dim):
    errors = []
    for refinements in (2, 3) if dim == 2 else (1, 2):
        flow, exact = known_flows.solved(known_flows.symmetric_vortex, dim, refinements, "cube")
        found = ls.errors(flow, (lambda x, exact=exact: exact(x)[:dim], 0))
        errors.append([found.h1, found.l2])
    assert np.all(orders(errors) > [1.85, 2.8])


def test_a_gradient_in_the_force_moves_only_the_pressure(dim):
    problem = ls.StokesProblem(ls.box((2,) * dim, 1), rough, element="cube", stress="symmetric")
    flow = ls.solve_fine(problem, lambda x: (2e3 * x[0] * x[1], 1e3 * x[0] ** 2, 0)[:dim])
    assert flow.norms.h1 < 1e-11 * flow.norms.pressure


def test_a_rough_flow_is_the_limit_of_the_simplices(dim):
    pixels = ls.Raster(np.random.default_rng(3).lognormal(size=(2,) * dim))

    def flow(element, refinements):
        grid = ls.box((2,) * dim, refinements)
        problem = ls.StokesProblem(grid, pixels, element=element, stress="symmetric")
        return ls.solve_fine(problem, swirl(dim), tolerance=1e-5)

    points = np.random.default_rng(0).random((2000, dim))
    simplices = flow("quadratic", {2: 4, 3: 2}[dim]).probe(points)
    coarse, fine = (np.linalg.norm(flow("cube", r).probe(points) - simplices) for r in (1, 2))
    assert fine < min(coarse / 3, 0.03 * np.linalg.norm(simplices))


def test_users_forms_on_the_simplices_see_the_flow(dim):
    problem = ls.StokesProblem(
        ls.box((2,) * dim, 1), rough, boundary=ENDS, element="cube", stress="gradient"
    )
    flow = ls.solve_fine(problem, swirl(dim))
    assert flow.velocity.function_space.mesh is problem.grid.fine
    assert integral(flow.velocity[0]) == pytest.approx(flow.flux("xmax"), rel=1e-10)
    assert integral(ufl.div(flow.transport_velocity) ** 2) < 1e-20
    assert ls.errors(flow, (np.zeros(dim), 0)).energy == pytest.approx(flow.norms.energy, rel=3e-4)


def test_a_function_on_the_simplices_is_averaged_over_each_cube(dim):
    grid = ls.box((2,) * dim, 1)
    drag = fem.Function(fem.functionspace(grid.fine, ("DG", 0)))
    drag.x.array[:] = np.random.default_rng(0).uniform(1, 1.5, drag.x.array.size)
    problem = ls.StokesProblem(grid, 1e9, drag, element="cube")
    assert problem.drag.mean() == pytest.approx(integral(drag), rel=1e-9)


def test_a_side_that_cuts_through_cubes(dim):
    """Poiseuille's flow crosses the diagonal plane x = y of a box that is periodic along z."""
    box = ls.box((2,) * dim, 0, comm=MPI.COMM_WORLD).coarse
    diagonal = mesh.locate_entities(box, dim - 1, lambda x: np.isclose(x[0], x[1]))
    tags = mesh.meshtags(box, dim - 1, np.sort(diagonal), 7)
    ends = {lambda x: x[0] == 0: ls.Pressure(1), lambda x: x[0] == 1: ls.Pressure(0)}
    if dim == 3:
        ends[lambda x: x[2] == 0] = ends[lambda x: x[2] == 1] = ls.Slip()
    problem = ls.StokesProblem(ls.TwoScaleMesh(box, 1, tags), boundary=ends)
    flow = ls.solve_fine(problem)
    assert problem.element == "cube"
    assert abs(flow.flux(7)) == pytest.approx(1 / 12, rel=1e-9)
    assert flow.mean_pressure(7) == pytest.approx(0.5, rel=1e-9)


def test_half_of_a_square_as_a_side():
    def half(x):
        return (x[1] == 0) & (x[2] <= x[0])

    grid = ls.box((1, 1, 1), 1, periodic="z")
    flow = ls.solve_fine(ls.StokesProblem(grid, boundary=ENDS))
    assert flow.force_on(half) == pytest.approx([1 / 4, -1 / 6, 0], abs=1e-10)
    assert ls.StokesProblem(ls.box((1, 1, 1), 1), boundary={half: ls.Slip()}).element == "quadratic"
