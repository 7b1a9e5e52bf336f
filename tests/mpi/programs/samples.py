"""Subsamples, averages, cores and micromodels on several ranks, against one."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.paths import DATA
from tests.helpers.ranks import on_one_rank
from tests.helpers.smooth_noise import rock

folder = Path(sys.argv[1])
JOBS = [
    (rock((48, 48), 3, 0.7), {"depth": 0.2, "subsamples": (16, 40)}),
    (rock((80, 80), 3, 0.7), {"method": "multiscale"}),
    (rock((24, 24), 3, 0.7), {"sides": "periodic", "mirror": True, "subsamples": 12}),
    (rock((12, 12, 12), 3, 0.6), {"cylinder": "z", "axes": "z", "subsamples": (6, 12)}),
    (rock((10, 10, 10), 3, 0.6), {"sides": "wall"}),
    (np.pad(rock((48, 48), 3, 0.7), [(0, 0), (5, 9)]), {"sides": "wall", "method": "multiscale"}),
    (np.pad(rock((16, 16, 16), 3, 0.5, 1), [(4, 4), (0, 0), (0, 0)]), {"sides": "wall"}),
    (2 * rock((32, 32), 3, 0.2), {"solid": None, "pore": 0, "porous": {2: 1e-16}}),
]


def by_axis(result):
    named = result.permeability, result.discretization_error, result.surface_sensitivity
    return np.array([list(values.values()) for values in named])


def averages(image, options, comm):
    result = ls.permeability(image, tolerance=1e-5, comm=comm, **{"solid": 1} | options)
    return by_axis(result), result.tortuosity, result.mean_tensor, result.subsamples


for number, (image, options) in enumerate(JOBS):
    shared = ls.permeability(image, tolerance=1e-5, **{"solid": 1} | options)
    numbers, tortuosity, mean_tensor, subsamples = on_one_rank(partial(averages, image, options))
    assert by_axis(shared) == pytest.approx(numbers, rel=1e-3, abs=0)
    assert shared.tortuosity == pytest.approx(tortuosity, rel=1e-4)
    if mean_tensor is not None:
        assert shared.mean_tensor == pytest.approx(mean_tensor, abs=1e-3 * mean_tensor.max())
    for edge, arrays in subsamples.items():
        for name, values in arrays.items():
            assert shared.subsamples[edge][name] == pytest.approx(values, rel=1e-6)
    if shared.subsamples:
        shared.write_subsamples(folder / f"{number}.csv")
        shared.write_subsamples(folder / f"{number}.vti")
        shared.plot_subsamples(folder / f"{number}.png")

with pytest.raises(ls.InputError, match="--mirror"):
    ls.permeability(rock((96, 96), 0, 0.7, 2.5), solid=1, sides="periodic", accuracy="draft")
for suffix in ("vtk", "inp", "bdf"):
    grid = ls.read_mesh(DATA / f"brick_3d.{suffix}", 0, scale=2)
    assert np.isclose(grid.tessellation.volumes.sum(), 16)
