"""Openings with given flow rates, against Poiseuille's law and against given pressures."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.boundary_data import FINE, SOLVERS, box, medium
from tests.helpers.comparisons import assert_same, orders, relative
from tests.helpers.grids import carved


@pytest.mark.parametrize("element", ["CR", "MTW"])
def test_the_pressure_converges_to_poiseuilles(dim, element):
    def excess(refinements):
        grid = ls.box((1, 2, 1)[:dim], refinements, (0.5, 1, 0.5)[:dim], periodic="z"[: dim - 2])
        ends = {"xmin": ls.FlowRate(0.5 ** (dim - 2)), "xmax": ls.Pressure(1)}
        flow = ls.solve_fine(ls.StokesProblem(grid, boundary=ends, element=element))
        return abs(flow.mean_pressure("xmin") - 7)

    excesses = [excess(refinements) for refinements in (4 - dim, 5 - dim)]
    assert excesses[1] < 0.3
    assert orders(excesses) == pytest.approx([2], abs=0.3)


@pytest.mark.parametrize("outlet", [ls.Pressure(0.5), ls.FlowRate(-3)], ids=["open", "closed"])
@pytest.mark.parametrize("name", SOLVERS)
def test_rates_give_the_flow_of_the_pressures_that_they_find(dim, name, outlet):
    grid, force = box(dim), np.ones(dim)
    rates = {"xmin": ls.FlowRate(1), "ymin": ls.FlowRate(2), "xmax": outlet}
    flow = SOLVERS[name](medium(grid, rates)).solve(force)
    assert [flow.flux(side) for side in rates] == pytest.approx([-1, -2, 3], abs=1e-9)
    pressures = {side: ls.Pressure(flow.mean_pressure(side)) for side in rates}
    if name in FINE:
        assert_same(flow, ls.solve_fine(medium(grid, pressures), force), 1e-8)
    fine = ls.solve_fine(medium(grid, rates), force)
    assert relative(flow, fine) < 0.2
    assert relative(flow, fine, "pressure") < 0.2
    if isinstance(outlet, ls.FlowRate):  # Then the level is free, and the mean is zero.
        assert abs(flow.coarse_pressure.x.array.mean()) < 1e-9 * flow.norms.pressure


def test_rates_that_cannot_balance_are_refused(dim):
    grid = box(dim)
    with pytest.raises(ls.InputError, match=r"net inflow of 2.*outlet's is negative"):
        ls.StokesProblem(grid, boundary={"xmin": ls.FlowRate(1), "xmax": ls.FlowRate(1)})
    with pytest.raises(ls.InputError, match="net inflow of 1e-06"):
        ls.StokesProblem(grid, boundary={"xmin": ls.FlowRate(1e-6)})
    sides = {"xmin": ls.Velocity(np.eye(dim)[0]), "xmax": ls.FlowRate(-1)}
    solver = ls.FineSolver(ls.StokesProblem(grid, boundary=sides))
    assert solver.solve().flux("xmax") == pytest.approx(1)
    with pytest.raises(ls.InputError, match="net outflow of 1"):
        solver.solve(boundary={"xmax": ls.FlowRate(-2)})
    with pytest.raises(ls.InputError, match="number or a Constant"):
        solver.solve(boundary={"xmax": ls.FlowRate(lambda x: x[1])})


def test_a_rate_must_reach_its_outlet(dim):
    grid = carved(dim, lambda x: np.abs(x[0] - 0.5) > 0.1)
    with pytest.raises(ls.InputError, match="another part of the mesh"):
        ls.StokesProblem(grid, boundary={"xmin": ls.FlowRate(1), "xmax": ls.Pressure(0)})
    # A side on both parts shares its rate between them, as a manifold does.
    sides = {"ymin": ls.FlowRate(1), "ymax": ls.FlowRate(-1)}
    flow = ls.solve_fine(
        ls.StokesProblem(grid, lambda x: 1 + 2 * (x[0] > 0.5), boundary=sides, stress="gradient")
    )
    assert flow.flux(lambda x: (x[1] == 1) & (x[0] < 0.5)) == pytest.approx(0.75, abs=0.01)
