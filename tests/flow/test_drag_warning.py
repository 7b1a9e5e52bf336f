"""The warning where a drag is too strong for the element CR."""

import warnings

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.channels import channel
from tests.helpers.fields import swirl
from tests.helpers.media import obstacles


@pytest.mark.parametrize("drag", [1e2, 1e4, 1e8])
def test_cr_warns_where_flow_passes_a_strong_drag(drag):
    problem = channel(ls.box((2, 2), 3), drag, element="CR")
    for solve in (lambda: ls.solve_fine(problem), ls.LOD(problem).solve):
        with pytest.warns(ls.ElementWarning, match="drag dominates") as caught:
            solve()
        assert caught[0].filename == __file__


@pytest.mark.slow
def test_cr_warns_of_a_thin_filter_but_not_of_solids(dim):
    grid = ls.box((4, 4), 4) if dim == 2 else ls.box((2, 2, 2), 2)
    with pytest.warns(ls.ElementWarning):
        ls.solve_fine(channel(grid, lambda x: 1e7 * (np.abs(x[0] - 0.56) < 0.07), element="CR"))
    with warnings.catch_warnings(action="error"):
        for drag in (1e7, 1e10):
            ls.LOD(channel(grid, lambda x, drag=drag: drag * (x[1] < 0.5), element="CR")).solve()
        ls.solve_fine(channel(grid, 1.0, element="CR"))
    for drag in (1e7, 1e10):  # These obstacles are too small for the mesh, whatever the element.
        with pytest.warns(ls.ElementWarning, match="raise the refinements"):
            ls.solve_fine(obstacles(grid, "σ", drag), swirl(dim))
