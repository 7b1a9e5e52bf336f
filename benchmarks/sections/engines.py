"""The two engines on the paper's variant."""

from argparse import Namespace

from benchmarks.harness.jobs import Job, measure, ratio
from benchmarks.problems import levels
from benchmarks.sections.solve import basis


def own_jobs(options: Namespace) -> list[Job]:
    """One basis by each engine, on a mesh one level coarser than usual."""
    arguments = levels(options.fine - 1) | {"layers": 2, "variant": "original"}
    return [Job(basis, arguments | {"engine": engine}) for engine in ("submesh", "condensed")]


def compare(options: Namespace) -> None:
    """Print the ratio of the times to build the basis."""
    submesh, condensed = map(measure, own_jobs(options))
    ratio("time, submesh / condensed", submesh["build"], condensed["build"])
