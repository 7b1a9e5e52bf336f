"""Two ranks against one, and sixteen times the cells."""

from argparse import Namespace

from benchmarks.harness.jobs import Job, fastest, ratio
from benchmarks.problems import ACCURATE, levels
from benchmarks.sections.solve import basis


def own_jobs(options: Namespace) -> list[Job]:
    """No jobs, since all of this section are scaling runs."""
    return []


def compare(options: Namespace) -> None:
    """Print how the time and memory of a basis change with the ranks, and with h at fixed H/h."""
    fine_levels = range(options.fine - 2, options.fine + 2)
    two_ranks, *series = fastest(
        Job(basis, levels(options.fine) | ACCURATE, ranks=2),
        *(Job(basis, levels(fine) | ACCURATE) for fine in fine_levels),
    )
    runs = dict(zip(fine_levels, series, strict=True))
    one_rank = runs[options.fine]
    ratio("time, one rank / two ranks", one_rank["build"], two_ranks["build"])
    larger = max(two_ranks["peak_gib"])
    ratio("memory, larger of two ranks / one rank", larger, *one_rank["peak_gib"])
    for fine in (options.fine, options.fine + 1):
        small, large = runs[fine - 2], runs[fine]
        ratio(f"time, h = 2^-{fine} / h = 2^-{fine - 2}", large["build"], small["build"])
        ratio(f"memory, h = 2^-{fine} / h = 2^-{fine - 2}", *large["peak_gib"], *small["peak_gib"])
