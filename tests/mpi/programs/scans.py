"""The multiscale method on several ranks: its k, its errors and its flow are those of one rank."""

import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import lodstokes as ls
from lodstokes.api import scan_errors
from tests.helpers.ranks import WORLD, assert_close
from tests.helpers.scans import multiscale, scan


def numbers(result, image):
    flow = result.solutions["x"]
    points = np.random.default_rng(0).uniform(size=(20, image.ndim)) * image.shape[::-1]
    parts = result.permeability.values(), vars(flow.norms).values(), flow.probe(points).ravel()
    return [np.array(list(part)) for part in parts]


def main(folder):
    scan_errors._EDGES = {2: (64,), 3: (10,)}  # noqa: SLF001  So that they are sampled.
    for dim, sides in ((2, "periodic"), (3, "wall")):
        image = scan(dim, 4, 0.3 if dim == 2 else 0.7, (270, 140) if dim == 2 else (17, 18, 35))
        ours, alone = (
            multiscale(image, axes="xy", sides=sides, keep_solutions=True, comm=comm)
            for comm in (WORLD, MPI.COMM_SELF)
        )
        assert_close(numbers(ours, image), numbers(alone, image))
        assert ours.multiscale_error == pytest.approx(alone.multiscale_error, rel=1e-4)
        assert ours.discretization_error == pytest.approx(alone.discretization_error)
        ours.solutions["x"].write(folder / f"shared{dim}.vti", {"y": (3, 9)})
        if WORLD.rank == 0:
            alone.solutions["x"].write(folder / f"alone{dim}.vti", {"y": (3, 9)})

    # A rank may have no block at all, and a refusal reaches all of them.
    slit = np.array([[1], [0], [0], [0], [1]]).repeat(8, axis=1)
    k = multiscale(slit, axes="x", checkpoint=folder / "saved").permeability["x"]
    assert k == pytest.approx(3**3 / 12 / 5, rel=1e-4)
    with pytest.raises(ls.InputError, match="belongs to another job"):
        multiscale(slit[1:], axes="x", checkpoint=folder / "saved")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
