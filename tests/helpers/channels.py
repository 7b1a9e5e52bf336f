"""Flows that a unit drop in pressure drives along x."""

import lodstokes as ls
from tests.helpers.grids import sides_of


def channel(grid, drag, **choices):
    """The problem with ν = 1 between slip sides."""
    ends = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
    return ls.StokesProblem(grid, 1, drag, sides_of(grid, ls.Slip()) | ends, **choices)


def through_flow(grid):
    """The fine solution with ν = 1 between walls."""
    ends = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
    return ls.solve_fine(ls.StokesProblem(grid, boundary=ends))
