"""Each choice, given in another case of letters, does just what it does in its own."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.comparisons import assert_same
from tests.helpers.fields import swirl


def test_problems_and_solvers():
    grid = ls.box((2, 2), 1, periodic="X")
    problem = ls.StokesProblem(grid, element="mtw", stress="SYMMETRIC")
    assert (problem.element, problem.stress) == ("MTW", "symmetric")
    own = ls.StokesProblem(grid, element="MTW", stress="symmetric")
    assert_same(ls.solve_fine(problem, swirl(2), "Direct"), ls.solve_fine(own, swirl(2)), 1e-12)
    assert ls.FineSolver(problem, "DIRECT").method == "direct"
    assert ls.LOD(problem, variant="Compact").variant == "compact"
    assert ls.estimate_memory(own, variant="Fine", method="Direct") > 0
    with pytest.raises(ls.InputError, match="no Korn"):
        ls.StokesProblem(grid, element="cr", stress="Symmetric")
    paper = ls.LOD(ls.StokesProblem(ls.box((2, 2), 1)), 1, "Original", "SubMesh")
    assert (paper.variant, paper.engine) == ("original", "submesh")


@pytest.mark.parametrize(
    "options",
    [
        {"sides": "slip", "accuracy": "draft", "method": "multiscale", "axes": ("x", "x")},
        {"surface": "voxels", "sample": "whole", "accuracy": "standard", "axes": ("x",)},
    ],
)
def test_permeability(options):
    image = np.array([[1], [0], [0], [0], [1]]).repeat(8, axis=1)
    other = {key: value.swapcase() for key, value in options.items() if key != "axes"}
    ours = ls.permeability(image, 1, axes=("X", "x"), region={"Y": (0, 4)}, **other)
    theirs = ls.permeability(image, 1, region={"y": (0, 4)}, **options)
    assert (ours.permeability, ours.method) == (theirs.permeability, theirs.method)
