"""Time stepping in the multiscale space."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.comparisons import assert_same, orders, relative
from tests.helpers.fields import linear, rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.monolithic import Monolithic, integral
from tests.helpers.solvers import VARIANTS

import dolfinx
import ufl


def pulsing(x, t):
    return np.cos(6 * t) * np.array([-x[1], x[0], 0 * x[0]])


def test_time_stepping_has_order_two(dim):
    lod = ls.LOD(ls.StokesProblem(small_grid(dim), lambda x: 0.05 * rough(x), stress="gradient"), 1)

    def last(steps):
        return list(lod.evolve(lambda x, t: pulsing(x, t)[:dim], 0.5 / steps, steps))[-1]

    finest = last(1024)
    rates = orders([relative(last(steps), finest, "l2") for steps in (32, 64, 128)])
    assert finest.time == pytest.approx(0.5)
    assert rates == pytest.approx([2, 2], abs=0.15), rates


@pytest.mark.slow
def test_time_stepping_follows_plain_dolfinx(dim):
    grid, dt, steps = ls.box((8, 8), 2) if dim == 2 else ls.box((4, 4, 4), 1), 0.005, 40

    def viscosity(x):
        return 0.3 * rough(x)

    lod = ls.LOD(ls.StokesProblem(grid, viscosity, element="CR", stress="gradient"), 2)
    *_, solution = lod.evolve(lambda x, t: pulsing(x, t)[:dim], dt, steps)

    # The implicit midpoint rule on the fine mesh.
    peer = Monolithic(grid.fine, viscosity, inertia=2 / dt)
    u, strength = dolfinx.fem.Function(peer.spaces[0]), dolfinx.fem.Constant(grid.fine, 0.0)
    for step in range(steps):
        strength.value = np.cos(6 * dt * (step + 0.5))
        middle, _ = peer.solve(
            lambda x, v: (strength * (x[0] * v[1] - x[1] * v[0]) + 2 / dt * ufl.dot(u, v)) * ufl.dx
        )
        u.x.array[:] = 2 * middle.x.array - u.x.array
    assert np.sqrt(integral((solution.velocity - u) ** 2) / integral(u**2)) < 0.02
    assert solution.max_divergence < 1e-12


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("element", ["quadratic", "CR"])
def test_time_stepping_settles_on_the_steady_flow(dim, variant, element):
    boundary = {"xmin": ls.Velocity(np.eye(dim)[0]), "xmax": ls.Pressure(2)}
    lod = ls.LOD(
        ls.StokesProblem(
            small_grid(dim), rough, boundary=boundary, element=element, stress="gradient"
        ),
        1,
        variant,
    )
    *_, last = lod.evolve(lambda x, t: linear(dim)(x), 1.0, 25)
    assert_same(last, lod.solve(linear(dim)))
    steady = lod.solve()
    assert_same(next(lod.evolve(None, 0.01, 1, steady)), steady, 1e-8)
    if element == "CR":  # The function holds all of this element's velocity.
        assert_same(next(lod.evolve(None, 0.01, 1, steady.velocity)), steady, 1e-8)


def test_time_stepping_sees_a_force_between_the_coarse_vertices():
    lod = ls.LOD(ls.StokesProblem(ls.box((4, 4), 2, periodic="x")))
    for force, tolerance in (
        (lambda y: np.sin(4 * np.pi * y) ** 2, 0.05),
        (lambda y: y > 0.5, 1e-9),
    ):
        *_, last = lod.evolve(lambda x, t, force=force: (force(x[1]), 0), 10.0, 20)
        steady = lod.solve(lambda x, force=force: (force(x[1]), 0))
        assert last.flux("xmax") == pytest.approx(steady.flux("xmax"), rel=tolerance)


def test_the_velocity_for_a_start_on_another_grid():
    start = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 3)), swirl(2))
    lod, force = ls.LOD(ls.StokesProblem(ls.box((4, 4), 2))), lambda x, _: swirl(2)(x)
    with pytest.raises(ls.InputError, match="its velocity"):
        lod.evolve(force, 1e-3, 1, start)
    [step] = lod.evolve(force, 1e-3, 1, start.velocity)
    assert step.norms.l2 == pytest.approx(start.norms.l2, 0.03)
