"""The compact basis on one rank and on two, and on 64³ and 128³ cubes."""

from argparse import Namespace

import lodstokes as ls
from benchmarks.harness.jobs import Job, measure, ratio
from benchmarks.harness.timing import Result, timed
from benchmarks.problems import make_problem
from lodstokes.support.memory import GIB


def build(fine: int, coarse: int) -> Result:
    """The build alone."""
    problem = make_problem(fine, coarse, 3)
    lod, seconds = timed(lambda: ls.LOD(problem, variant="compact"))
    estimate = ls.estimate_memory(problem, variant="compact") / GIB
    return {
        "seconds": seconds,
        "phases": lod.timings,
        "unknowns": lod.num_unknowns,
        "estimated_gib": estimate,
    }


def own_jobs(options: Namespace) -> list[Job]:
    """None: an older checkout may lack this variant."""
    return []


def compare(options: Namespace) -> None:
    """Print the gain from a second rank, and the growth with eight times the cubes."""
    small, large = ({"fine": options.fine - less, "coarse": 2} for less in (3, 2))
    one, two = (measure(Job(build, small, ranks)) for ranks in (1, 2))
    ratio("one rank / two", one["seconds"], two["seconds"])
    ratio(
        "eight times the cubes, on two ranks",
        measure(Job(build, large, 2))["seconds"],
        two["seconds"],
    )
