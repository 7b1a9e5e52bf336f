"""A sample of 1024³ voxels that repeats one mirrored crop, and so has the k of that cell."""

import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np

import lodstokes as ls
from benchmarks.harness.jobs import Job, measure, ratio
from benchmarks.harness.timing import COMM, Result, timed
from benchmarks.sections.rock import rock_pores
from benchmarks.sections.scan import figures_of
from tests.helpers.scans import mirrored

_CROP = 64  # Voxels along the edge.


def _write_repeated(path: Path, cell: np.ndarray, edge: int) -> None:
    """Slice by slice, so that the job's peak memory is that of ``permeability``."""
    with path.open("wb") as file:
        for index in range(edge):
            np.tile(cell[index % len(cell)], (edge // len(cell),) * 2).tofile(file)


def periodic(edge: int, image: str | None, solid: float, folder: str) -> Result:
    """``permeability`` with periodic sides, from reading a file on."""
    cell = mirrored(rock_pores(image, solid, min(_CROP, edge // 2))).astype(np.uint8)
    path = Path(folder) / f"repeated{edge}.raw"
    if COMM.rank == 0:
        _write_repeated(path, cell, edge)
    return figures_of(
        *timed(lambda: ls.permeability(ls.read_raster(path, (edge,) * 3), pore=1, sides="periodic"))
    )


def own_jobs(options: Namespace) -> list[Job]:
    """None: an older checkout may lack the multiscale method."""
    return []


def compare(options: Namespace) -> None:
    """Print the loss of k against the iterative solver's on one cell."""
    with tempfile.TemporaryDirectory() as folder:
        source = {"image": options.image, "solid": options.solid, "folder": folder}
        cell, whole = (
            measure(Job(periodic, source | {"edge": edge}))
            for edge in (2 * _CROP, 2 ** (options.fine + 1))
        )
    for axis, k in cell["k"].items():
        ratio(f"the loss of k along {axis}, in percent", 100 * (k - whole["k"][axis]), k)
