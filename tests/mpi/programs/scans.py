"""The multiscale method on several ranks: its k, its errors and its flow are those of one rank."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.lod.compact.scan import survey
from lodstokes.scans import scan_errors
from tests.helpers.ranks import WORLD, assert_close, on_one_rank
from tests.helpers.scans import multiscale, scan


def solve(image, sides, path, comm):
    """Write a part of the flow, and give its numbers and both errors."""
    result = multiscale(image, axes="xy", sides=sides, keep_solutions=True, comm=comm)
    flow = result.solutions["x"]
    flow.write(path, {"y": (3, 9)})
    points = np.random.default_rng(0).uniform(size=(20, image.ndim)) * image.shape[::-1]
    parts = (
        [*result.permeability.values(), *result.tortuosity.values()],
        vars(flow.norms).values(),
        flow.probe(points).ravel(),
    )
    numbers = [np.array(list(part)) for part in parts]
    return numbers, dict(result.multiscale_error), dict(result.discretization_error)


def main(folder):
    scan_errors._EDGES = {2: (64,), 3: (10,)}  # noqa: SLF001  So that they are sampled.
    survey._MOST_REBUILT_WHOLE = 0  # noqa: SLF001
    for dim, sides in ((2, "periodic"), (3, "wall")):
        image = scan(dim, 4, 0.3 if dim == 2 else 0.7, (270, 140) if dim == 2 else (17, 18, 35))
        numbers, loss, mesh_error = solve(image, sides, folder / f"shared{dim}.vti", WORLD)
        expected_numbers, expected_loss, expected_mesh_error = on_one_rank(
            partial(solve, image, sides, folder / f"alone{dim}.vti")
        )
        assert_close(numbers, expected_numbers)
        assert loss == pytest.approx(expected_loss, rel=1e-4)
        assert mesh_error == pytest.approx(expected_mesh_error)

    # A rank may have no block at all, and a refusal reaches all of them.
    slit = np.array([[1], [0], [0], [0], [1]]).repeat(8, axis=1)
    k = multiscale(slit, axes="x", checkpoint=folder / "saved").permeability["x"]
    assert k == pytest.approx(3**3 / 12 / 5, rel=1e-4)
    with pytest.raises(ls.InputError, match="belongs to another job"):
        multiscale(slit[1:], axes="x", checkpoint=folder / "saved")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
