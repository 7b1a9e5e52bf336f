"""The jobs and the figure of the section ``rock``: a 3D image, against staggered differences."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.ndimage
from mpi4py import MPI

import lodstokes as ls
from benchmarks import staggered
from benchmarks.timing import Result, timed
from lodstokes.fine.voxels import cost
from lodstokes.samples.labels import Labels
from lodstokes.samples.sample import make_sample
from lodstokes.support.memory import GIB, peak_memory


def rock_pores(image: str | None, solid: float, edge: int) -> Any:
    """The pores in the first ``edge``³ voxels of an image, or of smoothed noise."""
    if edge < 8:
        return np.ones((edge,) * 3, dtype=bool)
    if image:
        return ls.read_raster(image).array[:edge, :edge, :edge] != solid
    noise = np.random.default_rng(0).standard_normal((edge,) * 3, dtype=np.float32)
    smooth = scipy.ndimage.gaussian_filter(noise, 3, mode="wrap")
    return smooth > 0.75 * smooth.std()


def voxels(
    edge: int, image: str | None, solid: float, accuracy: str = "standard", apart: bool = False
) -> Result:
    """``permeability`` along x, with its estimated error. If ``apart``, each rank solves it all."""
    pores, comm = rock_pores(image, solid, edge), MPI.COMM_SELF if apart else MPI.COMM_WORLD
    result, seconds = timed(
        lambda: ls.permeability(pores, solid=0, axes="x", accuracy=accuracy, comm=comm)
    )
    peaks = comm.allgather(peak_memory())
    sample = make_sample(ls.Raster(pores), Labels(solid=0), 1.0, "wall", "x", None)
    return {
        "seconds": seconds,
        "k": result.permeability["x"],
        "estimated_error": result.discretization_error.get("x"),
        "steps": result.iterations["x"],
        "phases": result.timings,
        "peak_gib": [peak / GIB for peak in peaks],
        "bytes_per_pore": sum(peaks) / int(pores.sum()),
        "estimated_gib": cost.voxel_bytes(sample, comm, accuracy) / GIB,
    }


def differences(edge: int, image: str | None, solid: float, parts: int = 1) -> Result:
    """The baseline, with each voxel cut into ``parts`` along each axis."""
    pores = np.kron(rock_pores(image, solid, edge), np.ones((parts,) * 3, dtype=bool))
    (k, steps), seconds = timed(lambda: staggered.permeability(pores))
    return {"seconds": seconds, "k": k / parts**2, "steps": steps}


def draw_errors(curves: dict[str, dict[str, Result]], limit: float, title: str, path: Path) -> None:
    """Error against time, with a line for each solver and a labelled point for each run."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), dpi=110, layout="constrained")
    axes = figure.subplots()
    for name, runs in curves.items():
        points = [(run["seconds"], 100 * abs(run["k"] / limit - 1)) for run in runs.values()]
        axes.loglog(*zip(*points, strict=True), "o-", label=name)
        for label, point in zip(runs, points, strict=True):
            axes.annotate(
                label,
                point,
                (0, 7),
                ha="left" if point[0] < 100 else "center",
                textcoords="offset points",
            )
    axes.set(xlabel="seconds on one core", ylabel="error of k in %", title=title)
    axes.margins(0.2)
    axes.grid(which="both", alpha=0.3)
    axes.legend(loc="lower right")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
