"""The warning of a large discretization error: when it comes, and that its remedy works."""

import logging
import warnings

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.fine.direct.tree import Tree
from lodstokes.studies.coefficients import paper_viscosity, reference_viscosity, rotation
from tests.helpers import known_flows
from tests.helpers.fields import rough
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


def test_stretched_cells_take_mtw_or_give_a_warning(dim, caplog):
    with caplog.at_level(logging.INFO, "lodstokes"), quiet():
        flow = ls.solve_fine(channel(dim, length=30))
    assert flow.problem.element == "MTW" and "too stretched" in caplog.text
    assert flux_error(flow) < 0.01
    with pytest.warns(ls.ElementWarning, match="too stretched.*'MTW'"):
        assert flux_error(ls.solve_fine(channel(dim, length=30, element="CR"))) > 0.2
    assert channel(dim, length=3).element == "CR"
    assert ls.StokesProblem(ls.pixel_box((17, 33, 9)[:dim], 3)).element == "CR"


def test_the_papers_engine_keeps_its_element_on_stretched_cells():
    problem = ls.StokesProblem(ls.box((2, 2), 1, (20, 1)))
    assert problem.element == "MTW"
    assert ls.LOD(problem, 1, "original", "submesh").problem.element == "CR"


def test_a_leaking_gradient_is_named_and_both_remedies_work(dim):
    weight = -300 * np.eye(dim)[1]
    with pytest.warns(ls.ElementWarning, match="gradient in the force"):
        ls.solve_fine(channel(dim, gravity=300), weight)
    for remedy in ({"pressure_robust": True}, {"element": "MTW"}):
        with quiet():
            assert flux_error(ls.solve_fine(channel(dim, gravity=300, **remedy), weight)) < 0.06


def test_a_coarse_mesh_is_named_and_refining_works(dim):
    def solve(refinements):
        problem, force, _ = known_flows.vortex(dim, refinements)
        return ls.solve_fine(ls.StokesProblem(**problem), force)

    with pytest.warns(ls.ElementWarning, match="too coarse"):
        solve(0)
    with quiet():
        solve(2)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("lid", [False, True])
def test_a_later_constant_force_is_noticed_without_fine_work(dim, solver, lid, monkeypatch):
    grid, along, up = (
        ls.box((2, 2, 1)[:dim], 5 - dim, (1, 1, 0.5)[:dim], "xz"[: dim - 1]),
        *np.eye(dim)[:2],
    )
    solve = solver(
        ls.StokesProblem(grid, boundary={"ymax": ls.Velocity(along)} if lid else None)
    ).solve
    with quiet():
        solve(along)
    expected = solve(lambda x: along - 500 * up)
    with monkeypatch.context() as fine_work:
        fine_work.delattr(Tree, "condense")
        fine_work.delattr(Tree, "extend")
        with quiet():
            solve(1e4 * along), solve(along - up)
        with pytest.warns(ls.ElementWarning, match="gradient in the force"):
            leaking = solve(along - 500 * up)
    assert leaking.discretization_error == pytest.approx(expected.discretization_error)
    assert leaking.discretization_error > 0.5


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_coarse_energy_is_that_of_the_fields(dim, solver):
    sides = {
        "xmin": ls.Velocity(lambda x: np.eye(dim)[:, :1] * x[1] * (1 - x[1])),
        "xmax": ls.Pressure(3),
    }
    flow = solver(ls.StokesProblem(small_grid(dim), rough, boundary=sides)).solve(np.zeros(dim))
    assert flow.flow.coarse_energy() == pytest.approx(flow.norms.energy**2, rel=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_later_flow_is_judged_once_its_fields_are_built(solver):
    solve = solver(ls.StokesProblem(ls.box((2, 2), 3))).solve
    with quiet():
        assert solve().norms.energy == 0
        solve(rotation)
        leaking = solve(lambda x: (-x[1], x[0] + 1e4 * x[1] ** 2))
    with pytest.warns(ls.ElementWarning, match="gradient in the force") as caught:
        _ = leaking.velocity, leaking.norms, leaking.discretization_error
    assert [item.filename for item in caught] == [__file__]


def test_a_loaded_basis_judges_unless_its_trial_flows_were_sound(tmp_path, monkeypatch):
    ls.LOD(channel(2, drag=1e6)).save(tmp_path / "bad.h5")
    with pytest.warns(ls.ElementWarning, match="drag dominates"):
        ls.LOD.load(tmp_path / "bad.h5").solve()
    ls.LOD(channel(2)).save(tmp_path / "good.h5")
    monkeypatch.delattr(Tree, "extend")
    lod = ls.LOD.load(tmp_path / "good.h5")
    with quiet():
        assert flux_error(lod.solve((0, 0))) < 0.02
        lod.solve((1, 0))


def test_the_corners_of_a_lid_give_no_warning(dim):
    grid = ls.box((3,) * dim, 2)
    with quiet():
        flow = ls.solve_fine(ls.StokesProblem(grid, boundary={"ymax": ls.Velocity(np.eye(dim)[0])}))
    assert flow.discretization_error > 0.5


def test_the_papers_problems_are_quiet():
    for viscosity in (paper_viscosity(4), reference_viscosity(3)):
        with quiet():
            problem = ls.StokesProblem(ls.box((4, 4), 3), viscosity, stress="gradient")
            ls.LOD(problem, 2, "original").solve(rotation)


@pytest.mark.slow
def test_no_flux_is_far_off_without_a_warning(dim):
    count, quiet_errors = 100, []
    for seed in range(count):
        problem, weight, exact = known_flows.random_channel(dim, seed)
        with warnings.catch_warnings(record=True, action="always") as caught:
            error = abs(ls.solve_fine(problem, weight).flux("xmax") / exact - 1)
        quiet_errors += [] if caught else [error]
    assert len(quiet_errors) > count / 4
    assert max(quiet_errors) < 0.2


def test_a_varying_viscosity_under_the_default_stress_gets_one_notice(dim, caplog):
    grid = small_grid(dim)
    for stated in ("gradient", "symmetric"):
        ls.StokesProblem(grid, rough, stress=stated).changed(lambda x: 1 + x[0])
    constant = ls.StokesProblem(grid, 3.0)
    assert not caplog.text
    ls.StokesProblem(grid, rough).changed(lambda x: 1 + x[0])
    assert caplog.text.count("stress='symmetric'") == 1
    assert constant.changed(rough).stress == "gradient"
    assert caplog.text.count("stress='symmetric'") == 2
