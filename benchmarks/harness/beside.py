"""The same job with the lodstokes of this checkout and with that of another, in turns."""

from pathlib import Path

from benchmarks.harness.jobs import Job, measure
from benchmarks.harness.timing import Result

_ANSWERS = ("k", "error")


def compare_checkouts(job: Job, other: Path) -> None:
    """Print each time that both checkouts report, as the best of the turns; the peak memory; and
    how far the answers differ."""
    turns = [(measure(job), measure(job, other)) for _ in range(job.turns)]
    here, there = (
        _least([_figures(job, run) for run in runs]) for runs in zip(*turns, strict=True)
    )
    print(f"{job}\n{'':48}{'this':>10}{'other':>10}{'this / other':>14}")
    for name, ours in here.items():
        if there.get(name):
            print(f"  {name:46}{ours:10.4g}{there[name]:10.4g}{ours / there[name]:14.2f}")
    mine, theirs = turns[0]
    for name in _ANSWERS:
        if theirs.get(name):
            print(f"  {name} differs by {mine[name] / theirs[name] - 1:.1e}")
    print(flush=True)


def _figures(job: Job, result: Result) -> dict[str, float]:
    """A run's times and its peak memory, by flat names such as "phases: patches"."""
    figures = {}
    for name in job.times:
        if isinstance(result[name], dict):
            figures |= {f"{name}: {part}": seconds for part, seconds in result[name].items()}
        else:
            figures[name] = result[name]
    return figures | {"peak memory, GiB": sum(result["peak_gib"])}


def _least(runs: list[dict[str, float]]) -> dict[str, float]:
    return {name: min(run[name] for run in runs) for name in runs[0]}
