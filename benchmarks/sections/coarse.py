"""The coarse factorization in dense blocks against that by MUMPS."""

from argparse import Namespace

from benchmarks.harness.jobs import Job, measure, ratio
from benchmarks.problems import ACCURATE, levels
from benchmarks.sections.solve import basis

_PHASE = "coarse factorization"


def own_jobs(options: Namespace) -> list[Job]:
    """The stabilized basis and the default one, factorized in dense blocks."""
    return [Job(basis, levels(options.fine) | settings) for settings in (ACCURATE, {})]


def compare(options: Namespace) -> None:
    """Print the ratio of the times to factorize, for each basis."""
    for job in own_jobs(options):
        mumps = measure(Job(basis, job.arguments | {"mumps": True}))
        blocks = measure(job)
        ratio("time, MUMPS / blocks", mumps["phases"][_PHASE], blocks["phases"][_PHASE])
