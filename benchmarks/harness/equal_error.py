"""Times at equal true error, from runs on ever finer meshes."""

import numpy as np

from benchmarks.harness.findings import duration, percent, rounded
from benchmarks.harness.timing import Result

COLUMNS = ("Error", "lodstokes", "Peer", "Speed-up", "Least speed-up")


def seconds_for_error(runs: list[Result], error: float) -> float:
    """The time in which a program reaches an error, interpolated on logarithmic scales.

    For an error that even its coarsest run beats, this is the time of that run.
    """
    errors = [run["error"] for run in reversed(runs)]
    seconds = [run["seconds"] for run in reversed(runs)]
    return float(np.exp(np.interp(np.log(error), np.log(errors), np.log(seconds))))


def least_speed_up(ours: list[Result], theirs: list[Result], smallest: float) -> float:
    """The least ratio of the times, at the ``smallest`` error and at each larger one of the
    peer."""
    ratios = [seconds_for_error(theirs, smallest) / seconds_for_error(ours, smallest)]
    ratios += [
        run["seconds"] / seconds_for_error(ours, run["error"])
        for run in theirs
        if run["error"] > smallest
    ]
    return min(ratios)


def at_equal_error(ours: list[Result], theirs: list[Result]) -> list[str]:
    """The cells of ``COLUMNS``, for the smallest error that both programs have reached."""
    error = max(ours[-1]["error"], theirs[-1]["error"])
    our_time = seconds_for_error(ours, error)
    their_time = seconds_for_error(theirs, error)
    return [
        percent(error),
        duration(our_time),
        duration(their_time),
        rounded(their_time / our_time),
        rounded(least_speed_up(ours, theirs, error)),
    ]
