"""What do a larger scan, a second rank and the multiscale method cost?"""

import lodstokes as ls
from benchmarks.harness.findings import Findings, duration, rounded, table
from benchmarks.harness.jobs import Job, fastest
from benchmarks.harness.timing import Result, timed
from benchmarks.problems import rock_pores, size_name

# The voxels along the edge, the method and the ranks.
_RUNS = (
    (128, "iterative", 1),
    (128, "multiscale", 1),
    (256, "iterative", 1),
    (256, "iterative", 2),
    (256, "multiscale", 2),
)


def rock(edge: int, method: str) -> Result:
    """``permeability`` along x."""
    pores = rock_pores(edge)
    result, seconds = timed(lambda: ls.permeability(pores, 0, axes="x", method=method))
    return {"seconds": seconds, "k": result.permeability["x"]}


def _jobs() -> list[Job]:
    return [Job(rock, {"edge": edge, "method": method}, ranks) for edge, method, ranks in _RUNS]


def own_jobs() -> list[Job]:
    """Both methods on the smaller rock."""
    return _jobs()[:2]


def measure_all() -> Findings:
    """The time, the memory and k of each run."""
    rows = []
    for (edge, method, ranks), run in zip(_RUNS, fastest(*_jobs()), strict=True):
        costs = [duration(run["seconds"]), rounded(sum(run["peak_gib"]))]
        rows.append([size_name(edge, 3), method, str(ranks), *costs, f"{run['k']:.4f}"])
    return Findings(table(("Voxels", "Method", "Ranks", "Time", "GiB", "k"), rows))
