"""New boundary data for a solver that is set up, against a fresh problem with those data."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lodstokes as ls
from lodstokes.lod import method
from lodstokes.solvers.direct.traces import TraceSystem
from tests.helpers.boundary_data import FINE, SOLVERS, box, data, medium
from tests.helpers.comparisons import assert_same, relative
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.marks import slow
from tests.helpers.paths import DATA

import dolfinx
import ufl

KINDS = ("numbers", "quadratic", "wavy")
ELEMENTS = ["cube", *slow("quadratic", "CR", "MTW")]


@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.slow_in_3d
def test_new_data_equal_a_fresh_problem(dim, name, element):
    grid = box(dim)
    solver = SOLVERS[name](medium(grid, data(dim, "zero"), element))
    for kind, force in zip(KINDS, (None, np.ones(dim), swirl(dim)), strict=True):
        fresh = medium(grid, data(dim, kind), element)
        flow, fine = solver.solve(force, boundary=data(dim, kind)), ls.solve_fine(fresh, force)
        assert flow.flux("ymin") == pytest.approx(-data(dim, kind)["ymin"].value, abs=1e-10)
        assert flow.max_divergence < 1e-8
        if name in FINE:
            assert_same(flow, fine, 1e-9)
            assert flow.force_on("xmin") == pytest.approx(fine.force_on("xmin"), rel=1e-7)
            continue
        error, theirs = relative(flow, fine), SOLVERS[name](fresh).solve(force)
        assert error <= 1.5 * max(relative(theirs, fine), solver.accuracy or 0) + 1e-9
        assert 0.6 * error - 1e-9 <= flow.estimate_error() <= 2 * error + 1e-9
        assert_same(solver.solve(force, 1e-9, data(dim, kind)), fine, 1e-7)


@pytest.mark.parametrize("name", ["direct", "adaptive", "compact"])
def test_sides_that_are_left_out_keep_their_data(dim, name):
    grid, own, new = box(dim), data(dim, "wavy"), {"xmax": ls.Pressure(-2)}
    solver = SOLVERS[name](medium(grid, own))
    with mock.patch.object(method, "ChosenSolver") as fine_solver:
        flows = solver.solve_many([None, swirl(dim)], [{"ymin": ls.FlowRate(2)}, None])
    assert not fine_solver.called
    assert_same(flows[1], solver.solve(swirl(dim)))
    assert flows[0].flux("ymin") == pytest.approx(-2)
    fine = ls.solve_fine(medium(grid, own | new))
    assert relative(solver.solve(boundary=new), fine) < (1e-9 if name in FINE else 0.05)


@pytest.mark.parametrize("name", ["direct", "original", "stabilized", "adaptive", "compact"])
@pytest.mark.slow_in_3d
def test_polynomial_data_take_no_fine_work(dim, name):
    solver = SOLVERS[name](medium(box(dim), data(dim, "numbers")))
    solver.solve()  # The first flow is judged on the fine mesh.
    with (
        mock.patch.object(TraceSystem, "condensed") as condensed,
        mock.patch.object(method, "ChosenSolver") as fine_solver,
    ):
        flow = solver.solve(boundary=data(dim, "quadratic"))
        answers = flow.flux("xmax"), flow.mean_pressure("ymin"), flow.mean_velocity[0]
    assert not (condensed.called or fine_solver.called or flow.flow.has_fields)
    fine = ls.solve_fine(medium(solver.grid, data(dim, "quadratic")))
    expected = fine.flux("xmax"), fine.mean_pressure("ymin"), fine.mean_velocity[0]
    assert answers == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("name", ["direct", "adaptive"])
def test_new_data_on_an_unstructured_mesh_as_functions(dim, name):
    grid = small_grid(dim, "unstructured")
    inflow = dolfinx.fem.Function(dolfinx.fem.functionspace(grid.fine, ("P", 2)))
    inflow.interpolate(lambda x: x[1] * (1 - x[1]))
    level = dolfinx.fem.Constant(grid.fine, 2.0)
    new = {1: ls.Velocity(-inflow * ufl.FacetNormal(grid.fine)), 2: ls.Pressure(level)}
    solver = SOLVERS[name](medium(grid, {1: ls.Velocity(np.zeros(dim)), 2: ls.Pressure()}))
    flow = solver.solve(boundary=new)
    assert relative(flow, ls.solve_fine(medium(grid, new))) < (1e-9 if name in FINE else 0.05)
    assert (flow.flux(2), flow.mean_pressure(2)) == pytest.approx((1 / 6, 2))


@pytest.fixture(scope="module")
def junction():
    return ls.LOD(medium(box(2), data(2, "zero")))


@settings(max_examples=15)
@given(st.lists(st.floats(-1e3, 1e3), min_size=4, max_size=4))
def test_the_flow_is_linear_in_the_data(junction, numbers):
    def flow(u, v, p, q):
        sides = {"xmin": ls.Velocity((u, v)), "xmax": ls.Pressure(p), "ymin": ls.FlowRate(q)}
        return junction.solve(boundary=sides)

    parts = sum(weight * flow(*unit) for weight, unit in zip(numbers, np.eye(4), strict=True))
    assert ls.errors(parts, flow(*numbers)).energy <= 1e-10 * np.abs(numbers).max() + 1e-300


@pytest.mark.parametrize("name", ["direct", "adaptive"])
def test_another_kind_is_refused_with_the_remedy(name):
    solver = SOLVERS[name](medium(box(2), data(2, "zero") | {"ymax": ls.Velocity((0, 0))}))
    for side, condition, message in (
        ("xmin", ls.Pressure(1), r"has a Velocity.*Pressure\(0\) on that side"),
        ("xmax", ls.FlowRate(1), r"has a Pressure.*FlowRate\(0\)"),
        ("ymin", ls.Pressure(1), "has a FlowRate"),
        ("ymax", ls.Slip(), "not its kind"),
        ("xmax", 3.0, "must be Velocity"),
        ("xmax", ls.Pressure(np.nan), "NaN"),
        ("left", ls.Pressure(1), "Unknown side"),
        (lambda x: (x[1] == 0) & (x[0] < 0.34), ls.FlowRate(1), "a part"),
    ):
        with pytest.raises(ls.InputError, match=message):
            solver.solve(boundary={side: condition})
    with pytest.raises(ls.InputError, match="each of the 2 forces"):
        solver.solve_many([None, None], [None])
    closed = SOLVERS[name](ls.StokesProblem(box(2), boundary={"ymax": ls.Velocity((1, 0))}))
    with pytest.raises(ls.InputError, match=r"has a wall.*Velocity\(\(0, 0\)\)"):
        closed.solve(boundary={"xmin": ls.Velocity((0, 1))})
    with pytest.raises(ls.InputError, match="net outflow"):
        closed.solve(boundary={"ymax": ls.Velocity((0, 1))})


@pytest.mark.parametrize("name", ["stabilized", "adaptive", "compact"])
@pytest.mark.slow_in_3d
def test_a_loaded_and_an_updated_basis_take_new_data(tmp_path, dim, name):
    built = SOLVERS[name](medium(box(dim), data(dim, "wavy")))
    built.save(tmp_path / "basis.h5")
    new, viscosity = data(dim, "quadratic"), lambda x: rough(x) + (x.sum(axis=0) < 0.5)
    loaded = ls.LOD.load(tmp_path / "basis.h5")
    assert_same(loaded.solve(boundary=new), built.solve(boundary=new), 1e-10)
    rebuilt = SOLVERS[name](built.problem.changed(viscosity))
    assert_same(loaded.updated(viscosity).solve(boundary=new), rebuilt.solve(boundary=new), 1e-7)


@pytest.mark.parametrize(
    ("name", "side", "condition"),
    [
        ("1", "in let", ls.Velocity(lambda x: (2 * x[1] ** 2, x[1]))),
        ("3", "ymax", ls.Velocity(lambda x: (x[0] * (1 - x[0]), 0))),
        ("4", "xmin", ls.Pressure(lambda x: 3 + x[1])),
        ("5_2d", "xmin", ls.Velocity((1, 2))),
        ("5_3d", "xmax", ls.Pressure(lambda x: x[1] * x[2])),
        ("6_adaptive", "ymin", ls.FlowRate(3)),
        ("6_compact", "ymin", ls.FlowRate(3)),
    ],
)
def test_the_bases_of_every_release_take_new_data(name, side, condition):
    """The files data/basis_format_*.h5 must never be written again."""
    lod = ls.LOD.load(DATA / f"basis_format_{name}.h5")
    before, fine = lod.solve(), ls.FineSolver(lod.problem)
    flow = lod.solve(boundary={side: condition})
    error = relative(flow, fine.solve(boundary={side: condition}))
    assert error <= 3 * relative(before, fine.solve()) + 1e-6
    assert_same(lod.solve(), before, 1e-8)


@pytest.mark.parametrize(("name", "dim"), [("adaptive", 2), ("compact", 3)])
def test_format_6_still_opens(name, dim):
    lod, problem = (
        ls.LOD.load(DATA / f"basis_format_6_{name}.h5"),
        medium(box(dim), data(dim, "wavy")),
    )
    assert problem.difference(lod.problem) is None
    assert lod.method.polynomials.is_complete
    assert relative(lod.solve(swirl(dim)), ls.solve_fine(problem, swirl(dim))) < 0.02
