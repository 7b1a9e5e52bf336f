"""The force of the fluid on the sides, against the balance of momentum."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.fields import rough
from tests.helpers.grids import sides_of, small_grid
from tests.helpers.solvers import VARIANTS


@pytest.mark.parametrize("element", ["cube", "quadratic", "CR", "MTW"])
def test_walls_of_a_channel_bear_the_pressure_drop(dim, element):
    grid = small_grid(dim)
    sides = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
    sides |= {"zmin": ls.Slip(), "zmax": ls.Slip()} if dim == 3 else {}
    flow = ls.solve_fine(ls.StokesProblem(grid, boundary=sides, element=element))
    assert flow.force_on("ymin")[:2] == pytest.approx([0.5, -0.5], abs=0.02)
    assert flow.force_on("xmin") == pytest.approx(-np.eye(dim)[0], abs=1e-12)


@pytest.mark.slow_in_3d
@pytest.mark.parametrize(
    "choices", [{"element": "CR"}, {"stress": "symmetric"}], ids=["CR", "quadratic"]
)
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
