"""UFL expressions, forces from rasters and regions, and the forces on sides."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.support import (
    DATA,
    VARIANTS,
    assert_same,
    rough,
    sides_of,
    small_grid,
    swirl,
    unstructured,
)

import ufl
from dolfinx import fem


@pytest.mark.parametrize("home", ["fine", "coarse", "other"])
def test_ufl_is_evaluated_like_a_callable(dim, home):
    grid = ls.box((2,) * dim, 4 - dim)
    domain = unstructured(dim, 3)[0] if home == "other" else getattr(grid, home)
    x, scale = ufl.SpatialCoordinate(domain), fem.Constant(domain, 3.0)
    square = fem.Function(fem.functionspace(domain, ("Lagrange", 2)))
    square.interpolate(lambda x: x[0] * x[1])
    written = ls.StokesProblem(
        grid,
        2 + ufl.sin(20 * x[0]) * square,
        ufl.conditional(x[1] > 0.3, scale, 0),
        {"xmin": ls.Velocity(-x[1] * ufl.FacetNormal(domain)), "xmax": ls.Pressure(square.dx(0))},
    )
    called = ls.StokesProblem(
        grid,
        lambda x: 2 + np.sin(20 * x[0]) * x[0] * x[1],
        lambda x: 3.0 * (x[1] > 0.3),
        {"xmin": ls.Velocity(lambda x: (x[1], 0, 0)[:dim]), "xmax": ls.Pressure(lambda x: x[1])},
    )
    force = ufl.as_vector([-x[1], square.dx(1), square][:dim])
    expected = ls.solve_fine(called, swirl(dim))
    assert_same(ls.solve_fine(written, force), expected)
    assert_same(ls.solve_fine(written, [-x[1], lambda x: x[0], square][:dim]), expected)
    steps = [
        next(ls.LOD(problem).evolve(steady, 0.1, 1, start))
        for problem, steady, start in (
            (written, force, force),
            (called, lambda x, t: swirl(dim)(x), swirl(dim)),
        )
    ]
    assert_same(*steps)


def test_bad_expressions():
    grid = ls.box((2, 2), 1)
    x = ufl.SpatialCoordinate(grid.fine)
    for viscosity, message in (
        (x, "must be a scalar"),
        (x[0] - 0.5, "positive"),
        (ufl.sqrt(x[0] - 0.5), "NaN"),
        (ufl.FacetNormal(grid.fine)[0], "boundary value"),
        (ufl.TestFunction(fem.functionspace(grid.fine, ("DG", 0))), "no value at a point"),
    ):
        with pytest.raises(ls.InputError, match=message):
            ls.StokesProblem(grid, viscosity)
    with pytest.raises(ls.InputError, match="2 components"):
        ls.solve_fine(ls.StokesProblem(grid), x[0])
    with pytest.raises(ls.InputError, match=r"\(0, raster\)"):
        ls.solve_fine(ls.StokesProblem(grid), ls.Raster(np.eye(2)))


@pytest.mark.parametrize("element", ["CR", "MTW"])
def test_buoyancy_from_a_raster(dim, element):
    density = np.random.default_rng(0).uniform(size=(4,) * dim)
    lod = ls.LOD(ls.StokesProblem(ls.box((2,) * dim, 1), element=element))
    up = [0, ls.Raster(density, "lower"), 0][:dim]

    def called(x):
        return [0, density[tuple((4 * x[dim - 1 :: -1]).astype(int))], 0][:dim]

    assert_same(ls.solve_fine(lod.problem, up), ls.solve_fine(lod.problem, called))
    assert_same(lod.solve(up), lod.solve(called))
    assert ls.errors(next(lod.evolve(up, 1e6, 1)), lod.solve(up)).l2 < lod.solve(up).norms.l2


def test_forces_by_region():
    problem = ls.StokesProblem(ls.read_mesh(DATA / "plate_41_text.msh", 1))
    expected = ls.solve_fine(problem, lambda x: (1, x[0]))
    assert_same(ls.solve_fine(problem, {"all": lambda x: (1, x[0])}), expected)
    assert_same(ls.solve_fine(problem, (1, {"all": lambda x: x[0]})), expected)


@pytest.mark.parametrize("element", ["CR", "MTW"])
def test_walls_of_a_channel_bear_the_pressure_drop(dim, element):
    grid = small_grid(dim)
    sides = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
    sides |= {"zmin": ls.Slip(), "zmax": ls.Slip()} if dim == 3 else {}
    flow = ls.solve_fine(ls.StokesProblem(grid, boundary=sides, element=element))
    assert flow.force_on("ymin")[:2] == pytest.approx([0.5, -0.5], abs=0.02)
    assert flow.force_on("xmin") == pytest.approx(-np.eye(dim)[0], abs=1e-12)


@pytest.mark.parametrize("choices", [{}, {"stress": "symmetric"}], ids=["CR", "MTW"])
def test_forces_on_all_sides_balance_the_body_force(dim, choices):
    grid, force = small_grid(dim), np.arange(1.0, dim + 1)
    sides = {"xmin": ls.Slip(), "ymax": ls.Pressure(lambda x: x[0])}
    problem = ls.StokesProblem(grid, rough, 2.0, sides, **choices)
    fine = ls.solve_fine(problem, force)
    forces = np.array([fine.force_on(side) for side in sides_of(grid, None)])
    assert forces.sum(axis=0) == pytest.approx(force - 2 * fine.mean_velocity, rel=1e-9)
    for variant in VARIANTS:
        found = ls.LOD(problem, 2, variant).solve(force).force_on("xmax")
        assert found == pytest.approx(forces[1], abs=0.15 if variant == "original" else 0.07)


def test_case_file_with_the_new_physics(tmp_path, command):
    np.save(tmp_path / "density.npy", np.eye(4))
    (tmp_path / "case.toml").write_text("""
        [grid]
        cells = [2, 2]
        refinements = 2
        [problem]
        stress = "symmetric"
        drag = [
            [1, "x / 2"],
            ["x / 2", { file = "density.npy", solid = 1, inside = 9, outside = 1 }],
        ]
        force = ["y", { file = "density.npy" }]
        [solver]
        tolerance = 1e-10
        basis = "basis.h5"
    """)
    tight = ls.Raster(1 + 8 * np.eye(4))
    drag = ls.Tensor([[1, lambda x: x[0] / 2], [lambda x: x[0] / 2, tight]])
    problem = ls.StokesProblem(ls.box((2, 2), 2), drag=drag, stress="symmetric")
    expected = ls.solve_fine(problem, (lambda x: x[1], ls.Raster(np.eye(4))))
    for how in ("built", "loaded"):
        result, text = command("run", tmp_path / "case.toml")
        assert (result["basis"], result["element"]) == (how, "MTW")
        assert result["force"]["ymin"] == pytest.approx(expected.force_on("ymin"))
        assert "Force on" in text
    case = tmp_path / "case.toml"
    case.write_text(case.read_text().replace('stress = "symmetric"', 'element = "MTW"'))
    assert "the stress" in command("run", case, status=2)[1]
