"""How the time of a job on ``edge``³ cubes or voxels changes with the ranks and with the size."""

from dataclasses import replace

from benchmarks.harness.jobs import Job, measure, ratio
from benchmarks.harness.timing import Result


def on_two_ranks(job: Job) -> tuple[Job, Job]:
    """The job shared by two ranks; and done twice at once, by ranks that exchange nothing."""
    return replace(job, ranks=2), replace(job, ranks=2, arguments=job.arguments | {"apart": True})


def print_speed_up(one: Result, shared: Result, apart: Result) -> None:
    """Print the gain from two ranks, and the most that the memory's bandwidth allows."""
    ratio("time, one rank / two ranks", one["seconds"], shared["seconds"])
    ratio("the machine's limit, from two separate solves", 2 * one["seconds"], apart["seconds"])


def compare_doubled_edge(job: Job) -> None:
    """Run the job at twice its edge, on one rank and on two.

    The machine's speed drifts, so the large run is compared with the mean of two small ones, of
    which one comes before it and one after.
    """
    edge = job.arguments["edge"]
    doubled = replace(job, arguments=job.arguments | {"edge": 2 * edge})
    before, large, after = (measure(each)["seconds"] for each in (job, doubled, job))
    ratio(f"time, {2 * edge}³ / {edge}³", large, (before + after) / 2)
    shared = measure(replace(doubled, ranks=2))["seconds"]
    ratio(f"time at {2 * edge}³, one rank / two ranks", large, shared)
