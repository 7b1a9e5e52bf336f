"""The voxel element on 128³ voxels by default: against the peers, and its scaling."""

from argparse import Namespace
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.ndimage
from mpi4py import MPI

import lodstokes as ls
from benchmarks.harness.growth import compare_doubled_edge, on_two_ranks, print_speed_up
from benchmarks.harness.jobs import Job, fastest, ratio
from benchmarks.harness.timing import Result, timed
from benchmarks.peers import lattice_boltzmann, staggered
from lodstokes.support.memory import GIB, peak_memory

WHOLE = 400  # Voxels along the edge of a whole scan.


def rock_pores(image: str | None, solid: float, edge: int) -> np.ndarray:
    """The pores in the first ``edge``³ voxels of an image, or of smoothed noise."""
    if edge < 8:  # For the warm-up. One solid voxel holds the flow between periodic sides.
        return np.arange(edge**3).reshape((edge,) * 3) > 0
    if image:
        return ls.read_raster(image).array[:edge, :edge, :edge] != solid
    noise = np.random.default_rng(0).standard_normal((edge,) * 3, dtype=np.float32)
    smooth = scipy.ndimage.gaussian_filter(noise, 3, mode="wrap")
    return smooth > 0.75 * smooth.std()


def voxels(
    edge: int, image: str | None, solid: float, apart: bool = False, estimate_memory: bool = True
) -> Result:
    """``permeability`` along x between walls, which the peers have too; else with the defaults.

    If ``apart``, each rank solves it all.
    """
    pores = rock_pores(image, solid, edge)
    comm = MPI.COMM_SELF if apart else MPI.COMM_WORLD
    result, seconds = timed(lambda: ls.permeability(pores, 0, axes="x", sides="wall", comm=comm))
    peaks = comm.allgather(peak_memory())
    figures = {
        "seconds": seconds,
        "k": result.permeability["x"],
        "estimated_error": result.discretization_error.get("x"),
        "steps": result.iterations["x"],
        "phases": result.timings,
        "peak_gib": [peak / GIB for peak in peaks],
        "bytes_per_pore": sum(peaks) / int(pores.sum()),
    }
    if estimate_memory:
        figures["estimated_gib"] = _estimated_bytes(pores, comm) / GIB
    return figures


def _estimated_bytes(pores: np.ndarray, comm: MPI.Comm) -> float:
    # These names are not public, so another checkout may lack them.
    from lodstokes.samples.labels import Labels
    from lodstokes.samples.making import Setting, make_specimen
    from lodstokes.scans.sample_method import TOLERANCE, default_accuracy
    from lodstokes.solvers.voxels import cost

    sample = make_specimen(ls.Raster(pores), Labels(solid=0), 1.0, Setting(axes="x")).material
    return cost.voxel_bytes(sample, comm, default_accuracy(sample), TOLERANCE)


def differences(edge: int, image: str | None, solid: float) -> Result:
    """The baseline of staggered differences."""
    pores = rock_pores(image, solid, edge)
    (k, steps), seconds = timed(lambda: staggered.permeability(pores))
    return {"seconds": seconds, "k": k, "steps": steps}


def boltzmann(edge: int, image: str | None, solid: float) -> Result:
    """lbmpy's kernel, until its k has settled to 0.1 %."""
    k, steps, seconds = lattice_boltzmann.permeability(rock_pores(image, solid, edge))
    return {"seconds": seconds, "k": k, "steps": steps}


def rock_source(options: Namespace) -> dict[str, Any]:
    """The arguments of this section's jobs that choose the voxels."""
    return {"edge": 2 ** (options.fine - 2), "image": options.image, "solid": options.solid}


def own_jobs(options: Namespace) -> list[Job]:
    """The voxel element; and with an image, on 400³ voxels and two ranks."""
    source = rock_source(options) | {"estimate_memory": False}
    whole = [Job(voxels, source | {"edge": WHOLE}, ranks=2, turns=1)] if options.image else []
    return [Job(voxels, source), *whole]


def compare(options: Namespace) -> None:
    """Print the ratios of time to the peers, to two ranks, and to eight times the voxels."""
    source = rock_source(options)
    job = Job(voxels, source)
    ours, baseline, shared, apart = fastest(job, Job(differences, source), *on_two_ranks(job))
    ratio("time, permeability / staggered differences", ours["seconds"], baseline["seconds"])
    if find_spec("lbmpy"):
        ours_again, peer = fastest(job, Job(boltzmann, source))
        ratio("time, lbmpy / permeability", peer["seconds"], ours_again["seconds"])
    print_speed_up(ours, shared, apart)
    compare_doubled_edge(job)
