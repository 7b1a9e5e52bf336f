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


def at_equal_error(ours: list[Result], theirs: list[Result]) -> list[str]:
    """The cells of ``COLUMNS``, for the smallest error that both programs have reached.

    The least speed-up also covers each larger error of the peer's runs.
    """
    error = max(ours[-1]["error"], theirs[-1]["error"])
    our_time = seconds_for_error(ours, error)
    their_time = seconds_for_error(theirs, error)
    speed_up = their_time / our_time
    at_larger_errors = [
        run["seconds"] / seconds_for_error(ours, run["error"])
        for run in theirs
        if run["error"] > error
    ]
    return [
        percent(error),
        duration(our_time),
        duration(their_time),
        rounded(speed_up),
        rounded(min([speed_up, *at_larger_errors])),
    ]
