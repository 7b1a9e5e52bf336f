"""The warning of a large discretization error: when it comes, and that its remedy works."""

import warnings
from functools import partial

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.solvers.direct.tree import Tree
from lodstokes.studies.coefficients import paper_viscosity, reference_viscosity, rotation
from tests.helpers import known_flows
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid

SOLVERS = [ls.LOD, ls.FineSolver]


def quiet():
    return warnings.catch_warnings(action="error")


def channel(dim, length=1.0, gravity=0.0, refinements=None, **choices):
    """Between walls, with a unit pressure gradient and hydrostatic ends. Its flux is 1/12."""
    grid = ls.box((2, 2, 1)[:dim], refinements or 5 - dim, (length, 1, 0.5)[:dim], "z"[: dim - 2])
    ends = {
        "xmin": ls.Pressure(lambda x: length - gravity * x[1]),
        "xmax": ls.Pressure(lambda x: -gravity * x[1]),
    }
    return ls.StokesProblem(grid, boundary=ends, **choices)


def flux_error(flow):
    return abs(12 * flow.flux("xmax") * (flow.grid.dim - 1) - 1)


@pytest.mark.parametrize("failing", [{"length": 30}, {"gravity": 300}, {"drag": 1e6}], ids=str)
def test_cr_warns_where_it_fails_and_the_remedy_works(dim, failing):
    weight = -failing.get("gravity", 0) * np.eye(dim)[1]
    exact = known_flows.layered_flux(np.ones(2), np.full(2, failing.get("drag", 0)), 1.0) / (
        dim - 1
    )
    with pytest.warns(ls.ElementWarning, match="Leave out element='CR'"):
        ls.solve_fine(channel(dim, element="CR", **failing), weight)
    with quiet():
        flow = ls.solve_fine(channel(dim, **failing), weight)
    assert flow.flux("xmax") == pytest.approx(exact, rel=0.05)


def test_the_papers_engine_takes_the_papers_element_and_says_so(dim, caplog):
    grid, sides = small_grid(dim), {"ymax": ls.Velocity(lambda x: (x[0] ** 3, 0, 0)[:dim])}
    default, papers = (
        ls.StokesProblem(grid, rough, patchy, sides, element=element, stress="gradient")
        for element in (None, "CR")
    )
    assert default.with_papers_element().difference(papers) is None
    if dim == 2:
        assert ls.LOD(default, 1, "original", "submesh").problem.element == "CR"
        assert "needs the element CR" in caplog.text
        phi = [ls.LOD(each, 1).patch((0.5, 0.4)).solve(0)[0].x.array for each in (default, papers)]
        assert phi[0] == pytest.approx(phi[1])


def test_a_coarse_mesh_is_named_and_refining_works(dim):
    def solve(refinements):
        problem = ls.StokesProblem(ls.box((1,) * dim, refinements))
        return ls.solve_fine(problem, lambda x: (np.sin(6 * x[1]), 0, 0)[:dim])

    with pytest.warns(ls.ElementWarning, match="too coarse"):
        solve(0)
    with quiet():
        solve(3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_second_flow_under_gravity_is_right(dim, solver):
    """Water's weight is 10,000 times the force that drives it."""
    solve, weight = solver(channel(dim, refinements=4 - dim)).solve, -9810 * np.eye(dim)[1]
    heads = channel(dim, gravity=9810).conditions
    with quiet():
        solve()
        assert flux_error(solve(weight, boundary=heads)) < 1e-3


@pytest.mark.parametrize("element", ["quadratic", "CR"])
def test_a_poor_basis_gets_its_own_warning_and_the_mesh_is_not_blamed(dim, element):
    grid = ls.box((8, 8), 3) if dim == 2 else ls.box((2, 2, 1), 1, periodic="z")
    problem, force = (
        ls.StokesProblem(grid, element=element),
        lambda x: (np.sin(9 * x[1]), x[0], 0)[:dim],
    )
    fine, lod = ls.solve_fine(problem, force), ls.LOD(problem, 1, "original")
    with pytest.warns(ls.MultiscaleWarning, match="layers") as caught:
        flow = lod.solve(force)
        assert flow.discretization_error == pytest.approx(fine.discretization_error, rel=0.05)
    assert [item.category for item in caught].count(ls.MultiscaleWarning) == 1
    if dim == 2:
        assert [item.filename for item in caught] == [__file__]
        with quiet():
            ls.LOD(problem).solve(force), lod.solve(force, tolerance=0.01)


def test_a_compact_flow_has_the_error_of_the_mesh_alone(dim):
    problem = ls.StokesProblem(ls.box((2, 2, 1)[:dim], 5 - dim, periodic="z"[: dim - 2]))
    fine, flow = ls.solve_fine(problem, swirl(dim)), ls.LOD(problem, accuracy=0.3).solve(swirl(dim))
    assert flow.discretization_error == pytest.approx(fine.discretization_error, rel=0.05)
    assert (2 * flow).discretization_error == pytest.approx(fine.discretization_error, rel=0.05)


@pytest.mark.parametrize("solver", [partial(ls.LOD, variant="adaptive"), ls.FineSolver])
def test_a_later_flow_is_judged_once_its_fields_are_built(solver):
    solve = solver(ls.StokesProblem(ls.box((2, 2), 3), element="CR")).solve
    with quiet():
        assert solve().norms.energy == 0
        solve(rotation)
        leaking = solve(lambda x: (-x[1], x[0] + 1e4 * x[1] ** 2))
    with pytest.warns(ls.ElementWarning, match="under gravity") as caught:
        _ = leaking.velocity, leaking.norms, leaking.discretization_error
    assert [item.filename for item in caught] == [__file__]


def test_a_loaded_basis_judges_unless_its_trial_flows_were_sound(tmp_path, monkeypatch):
    ls.LOD(channel(2, drag=1e6, element="CR")).save(tmp_path / "bad.h5")
    with pytest.warns(ls.ElementWarning, match="drag dominates"):
        ls.LOD.load(tmp_path / "bad.h5").solve()
    ls.LOD(channel(2)).save(tmp_path / "good.h5")
    monkeypatch.delattr(Tree, "extend")
    lod = ls.LOD.load(tmp_path / "good.h5")
    with quiet():
        assert flux_error(lod.solve((0, 0))) < 0.02
        lod.solve((1, 0))


def test_the_corners_of_a_lid_give_no_warning(dim):
    grid = ls.box((3,) * dim, 4 - dim)
    with quiet():
        flow = ls.solve_fine(ls.StokesProblem(grid, boundary={"ymax": ls.Velocity(np.eye(dim)[0])}))
    assert flow.discretization_error > 0.5


def test_the_papers_problems_are_quiet():
    for viscosity in (paper_viscosity(4), reference_viscosity(3)):
        with quiet():
            problem = ls.StokesProblem(ls.box((4, 4), 3), viscosity, element="CR")
            ls.LOD(problem, 2, "stabilized").solve(rotation)


@pytest.mark.slow
@pytest.mark.parametrize("element", known_flows.ELEMENTS)
def test_no_flux_is_far_off_without_a_warning(dim, element):
    """The layers may be a single cell thick."""
    count, quiet_errors = 100 if dim == 2 else 30, []
    for seed in range(count):
        problem, weight, exact = known_flows.random_channel(dim, seed, 1, element)
        with warnings.catch_warnings(record=True, action="always") as caught:
            error = abs(ls.solve_fine(problem, weight).flux("xmax") / exact - 1)
        quiet_errors += [] if caught else [error]
    assert len(quiet_errors) > (0 if element == "CR" else count / 10)  # CR fails on most of them.
    assert max(quiet_errors) < 0.2


def test_a_soft_layer_of_one_cell_between_stiff_ones(dim):
    """The default element holds its parabola. MTW cannot move in it, and says so."""
    viscosity = np.array([1e4, 1, 1e4, 1e4])
    grid = ls.box((2, 2, 1)[:dim], 1, (0.1, 1, 1)[:dim], "z"[: dim - 2])
    sides = {"xmin": ls.Pressure(0.1), "xmax": ls.Pressure(0)}

    def flux(element):
        layers = lambda x: viscosity[(4 * x[1]).astype(int)]  # noqa: E731
        problem = ls.StokesProblem(grid, layers, 0, sides, element=element, stress="gradient")
        return ls.solve_fine(problem).flux("xmax")

    exact = known_flows.layered_flux(viscosity, np.zeros(4), 1.0)
    with quiet():
        assert flux(None) == pytest.approx(exact, rel=1e-5)
    with pytest.warns(ls.ElementWarning):
        assert flux("MTW") < 0.8 * exact


def test_a_varying_viscosity_needs_a_stated_stress(dim):
    grid = small_grid(dim)
    for element in (None, "MTW"):
        with pytest.raises(ls.InputError, match=r"'symmetric' is .* stress='gradient' is"):
            ls.StokesProblem(grid, rough, element=element)
    solver = ls.FineSolver(ls.StokesProblem(grid, 3.0, patchy))
    assert solver.updated(lambda x: 2 + 0 * x[0]).problem.stress == "gradient"
    with pytest.raises(ls.InputError, match="must state its stress"):
        solver.updated(rough)


def test_with_cr_it_gets_one_notice(dim, caplog):
    grid = small_grid(dim)
    ls.StokesProblem(grid, rough, element="CR", stress="gradient").changed(lambda x: 1 + x[0])
    constant = ls.StokesProblem(grid, 3.0, element="CR")
    assert not caplog.text
    ls.StokesProblem(grid, rough, element="CR").changed(lambda x: 1 + x[0])
    assert caplog.text.count("stress='symmetric'") == 1
    assert constant.changed(rough).stress == "gradient"
    assert caplog.text.count("stress='symmetric'") == 2
