"""Coarse loads, time stepping and local changes."""

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.fine.direct import traces
from lodstokes.fine.direct.tree import Tree
from lodstokes.lod.basis.patches import Patches
from tests.helpers.monolithic import Monolithic, integral
from tests.helpers.support import (
    VARIANTS,
    assert_same,
    orders,
    patchy,
    relative,
    rough,
    small_grid,
    swirl,
)

import dolfinx
import ufl

OPEN = {1: ls.Pressure(lambda x: 0.1 * x[1] ** 2), 2: ls.Pressure(0)}


def linear(dim):
    return lambda x: np.array([1 - x[1], 2 * x[0], x[1]][:dim])


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("variant", VARIANTS)
def test_coarse_path_equals_the_general_one(dim, variant, robust, monkeypatch):
    grid = small_grid(dim, "unstructured")
    lod = ls.LOD(ls.StokesProblem(grid, rough, patchy, OPEN, robust), 1, variant)
    forces = [np.arange(1.0, dim + 1)]
    for family in ("Lagrange", "DG"):
        forces.append(
            dolfinx.fem.Function(dolfinx.fem.functionspace(grid.coarse, (family, 1, (dim,))))
        )
        forces[-1].interpolate(linear(dim))
    with monkeypatch.context() as fine_work:
        fine_work.delattr(Tree, "condense")
        fine_work.delattr(Tree, "extend")
        batch = [*lod.solve_many(forces), lod.solve(forces[1])]
        results = [(s.flux(2), s.mean_velocity, s.coarse_pressure.x.array) for s in batch]
    assert "fine" not in vars(grid)
    forces[1].x.array[:] = 0  # A solution must not depend on what happens to its force later.

    general = lod.solve_many([lambda x: forces[0], *[linear(dim)] * 3])
    for solution, (flux, mean, pressure), expected in zip(batch, results, general, strict=True):
        assert_same(solution, expected)
        assert flux == pytest.approx(expected.flux(2), rel=1e-9)
        assert mean == pytest.approx([integral(part) for part in expected.velocity], rel=1e-9)
        assert pressure == pytest.approx(expected.coarse_pressure.x.array, rel=1e-9)


def pulsing(x, t):
    return np.cos(6 * t) * np.array([-x[1], x[0], 0 * x[0]])


def test_time_stepping_has_order_two(dim):
    lod = ls.LOD(ls.StokesProblem(small_grid(dim), lambda x: 0.05 * rough(x)), 1)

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

    lod = ls.LOD(ls.StokesProblem(grid, viscosity), 2)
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
def test_time_stepping_settles_on_the_steady_flow(dim, variant):
    boundary = {"xmin": ls.Velocity(np.eye(dim)[0]), "xmax": ls.Pressure(2)}
    lod = ls.LOD(ls.StokesProblem(small_grid(dim), rough, boundary=boundary), 1, variant)
    *_, last = lod.evolve(lambda x, t: linear(dim)(x), 1.0, 25)
    assert_same(last, lod.solve(linear(dim)))
    steady = lod.solve()
    for initial in (steady, steady.velocity):
        assert_same(next(lod.evolve(None, 0.01, 1, initial)), steady, 1e-8)


def test_time_stepping_sees_a_force_between_the_coarse_vertices():
    lod = ls.LOD(ls.StokesProblem(ls.box((4, 4), 2, periodic="x")))
    for force, tolerance in (
        (lambda y: np.sin(4 * np.pi * y) ** 2, 0.05),
        (lambda y: y > 0.5, 1e-9),
    ):
        *_, last = lod.evolve(lambda x, t, force=force: (force(x[1]), 0), 10.0, 20)
        steady = lod.solve(lambda x, force=force: (force(x[1]), 0))
        assert last.flux("xmax") == pytest.approx(steady.flux("xmax"), rel=tolerance)


@pytest.mark.parametrize("variant", VARIANTS)
def test_update_equals_a_fresh_build(dim, variant, monkeypatch):
    grid = ls.box((12, 8), 2, (1.5, 1)) if dim == 2 else ls.box((9, 2, 1), 1, (4.5, 1, 0.5))
    boundary = {"xmin": ls.Velocity(np.eye(dim)[0]), "xmax": ls.Pressure(0)}
    width = 1 / 8 if dim == 2 else 1 / 2
    lod = first = ls.LOD(ls.StokesProblem(grid, rough, patchy, boundary), 1, variant)
    before = first.solve(swirl(dim))
    condense, jobs, sizes = traces.eliminate_interiors, Patches.jobs, []
    for corner, strength in ((0.0, 1e5), (1.0, 1e4), (1.0, 0.0)):

        def drag(x, corner=corner, strength=strength):
            inside = (
                (x[0] > corner) & (x[0] < corner + width) & (x[1] < x[0] - corner) & (x[2] < x[1])
            )
            return patchy(x) + strength * inside * (np.sin(90 * x[1]) > 0)

        with monkeypatch.context() as spy:
            spy.setattr(
                traces,
                "eliminate_interiors",
                lambda p, cells, take: sizes.append(len(cells)) or condense(p, cells, take),
            )
            spy.setattr(
                Patches, "jobs", lambda self, g: sizes.append(self.seeds.shape[0]) or jobs(self, g)
            )
            lod = lod.updated(drag=drag)
        fresh = ls.LOD(ls.StokesProblem(grid, rough, drag, boundary), 1, variant)
        assert 1 <= sizes[-2] <= 2
        assert sizes[-1] < fresh._space.patches()[1].seeds.shape[0]
        assert_same(lod.solve(swirl(dim)), fresh.solve(swirl(dim)))
        means = [solver.solve(np.ones(dim)).mean_velocity for solver in (lod, fresh)]
        assert means[0] == pytest.approx(means[1], rel=1e-9, abs=1e-12)
    assert_same(first.solve(swirl(dim)), before, 1e-14)
    assert_same(first.updated().solve(swirl(dim)), before)
    everywhere = ls.LOD(ls.StokesProblem(grid, 2.0, patchy, boundary), 1, variant)
    assert_same(first.updated(viscosity=2.0).solve(swirl(dim)), everywhere.solve(swirl(dim)))
