"""What ``permeability`` refuses, and images with nothing to solve."""

import numpy as np
import pytest

import lodstokes as ls


def test_all_solid_and_all_fluid():
    assert ls.permeability(np.ones((5, 5)), 1).permeability == {"x": 0, "y": 0}
    with pytest.raises(ls.InputError, match="Nothing holds"):
        ls.permeability(np.zeros((5, 5)), 1, sides="periodic")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solid": 1, "pore": 1}, "both"),
        ({"solid": 7}, "No pixel"),
        ({"pore": 0, "porous": {1: 0}}, "above 0"),
        ({"pore": 0, "porous": [1]}, "permeability"),
        ({"solid": 1, "accuracy": "hgh"}, "Did you mean 'high'"),
        ({"solid": 1, "element": "voxel", "layers": 1}, "Leave out layers"),
        ({"solid": 1, "element": "CR", "accuracy": "high"}, "voxel element"),
        ({"solid": 1, "region": {"x": (3, 99)}}, "x=0:4"),
        ({"solid": 1, "region": {"z": (0, 1)}}, "axis of the region"),
        ({"solid": 1, "voxel_size": (1, 2, 3)}, "2D"),
        ({"solid": 1, "tolerance": 1}, "at most"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ls.InputError, match=message):
        ls.permeability(np.eye(4), **options)


@pytest.mark.parametrize("element", ["voxel", "MTW"])
def test_the_walls_of_an_empty_image_share_the_force(element):
    options = {"solid": 1, "axes": "x", "keep_solutions": True, "element": element}
    flow = ls.permeability(np.zeros((8, 8)), **options).solutions["x"]
    assert flow.force_on("ymin")[0] == pytest.approx(8 * 8 / 2, rel=1e-3)
