"""The share of the memory's bandwidth that the iterative solvers reach, on one rank and on two."""

from argparse import Namespace

from benchmarks.harness.jobs import Job, measure, ratio
from benchmarks.harness.timing import COMM, Result
from benchmarks.harness.traffic import bandwidth, counting
from benchmarks.sections.iterative import iterative
from benchmarks.sections.rock import rock_source, voxels

_GB = 1e9


def counted(solver: str, edge: int, image: str | None, solid: float) -> Result:
    """A solve with an element for a random ν, or on "voxels"; and its GB/s on all ranks."""
    with counting() as traffic:
        if solver == "voxels":
            seconds = voxels(edge, image, solid, estimate_memory=False)["seconds"]
        else:
            seconds = iterative(edge, element=solver)["seconds"]
    return {
        "seconds": seconds,
        "in_loops": traffic.seconds,
        "loops_gb_per_s": COMM.allreduce(traffic.bytes / traffic.seconds) / _GB,
        "machine_gb_per_s": COMM.allreduce(bandwidth()) / _GB,
    }


def own_jobs(options: Namespace) -> list[Job]:
    """None: the count needs this checkout's loops."""
    return []


def compare(options: Namespace) -> None:
    """Print each solver's share, at sizes that are far beyond the caches."""
    cubes = 2 ** (options.fine - 4)
    for solver, edge in (
        ("cube", 2 * cubes),
        ("CR", 2 * cubes),
        ("MTW", cubes),
        ("voxels", 8 * cubes),
    ):
        for ranks in (1, 2):
            given = rock_source(options) | {"solver": solver, "edge": edge}
            found = measure(Job(counted, given, ranks))
            ratio("the loops' share of the time", found["in_loops"], found["seconds"])
            ratio("  and of the bandwidth", found["loops_gb_per_s"], found["machine_gb_per_s"])
