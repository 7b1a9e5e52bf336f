"""The voxel solver on all ranks against one rank."""

import sys
from pathlib import Path

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.linalg.options import defaults
from tests.helpers.monolithic import integral
from tests.helpers.ranks import WORLD, assert_close, on_one_rank
from tests.helpers.samples import k_along_x, rock


def solve(image, comm, **options):
    return ls.permeability(image, comm=comm, keep_solutions=True, tolerance=1e-9, **options)


def facts(result, image):
    flow, size = result.solutions["x"], np.array(image.shape[::-1])
    points = size * np.random.default_rng(0).uniform(size=(9, image.ndim))
    return [
        np.array(list(result.permeability.values())),
        flow.probe(points),
        np.array([*vars(flow.norms).values(), flow.flux("xmax"), *flow.mean_velocity]),
        np.array([integral(flow.velocity**2), integral(flow.pressure**2)]),
    ]


def compared_flow(image, options):
    """The flow along x on all ranks, once it has agreed with that on one."""
    result = solve(image, WORLD, **options)
    expected = on_one_rank(lambda comm: facts(solve(image, comm, **options), image))
    assert_close(facts(result, image), expected, 1e-7)
    return result.solutions["x"]


def check_sides_and_accuracies(folder):
    for shape in ((21, 18), (5, 4, 4)):
        image = rock(shape, 1, 0.25) + 2 * rock(shape, 2, 0.1) * (len(shape) == 2)
        for sides, accuracy in (("wall", "standard"), ("slip", "draft"), ("periodic", "high")):
            options = {"pore": 0, "sides": sides, "accuracy": accuracy, "axes": "x"}
            options["porous"] = {2: 1e-3} if 2 in image else None
            flow = compared_flow(image, options)
        shares = WORLD.allgather(len(flow.flow.values.voxels))
        assert max(shares) - min(shares) <= 1
        for suffix in (".vti", ".pvtu"):
            flow.write(folder / f"voxels{len(shape)}{suffix}")
        if len(shape) == 2:  # The demo of the sphere pack renders on several ranks.
            flow.plot(folder / "voxels.png")


def check_fewer_pores_than_ranks():
    pore = np.zeros((1, 1))
    assert facts(solve(pore, WORLD, solid=1), pore)[0] == pytest.approx(1 / 12)


def check_several_levels_of_multigrid():
    large = rock((20, 20, 20), grain=2)
    expected = on_one_rank(lambda comm: k_along_x(large, comm=comm))
    assert k_along_x(large) == pytest.approx(expected, rel=1e-4)
    with defaults("lodstokes_", {"ksp_max_it": 2}), pytest.raises(ls.SolverError):
        k_along_x(large)


if __name__ == "__main__":
    check_sides_and_accuracies(Path(sys.argv[1]))
    check_fewer_pores_than_ranks()
    check_several_levels_of_multigrid()
