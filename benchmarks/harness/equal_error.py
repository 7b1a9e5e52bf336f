"""Times at equal true error, from runs on several meshes."""

import numpy as np

from benchmarks.harness.timing import Result


def seconds_for_error(runs: list[Result], error: float) -> float | None:
    """Interpolate in log-log between runs on ever finer meshes. None outside their errors."""
    errors = [run["error"] for run in reversed(runs)]
    seconds = [run["seconds"] for run in reversed(runs)]
    if not errors[0] <= error <= errors[-1]:
        return None
    return np.exp(np.interp(np.log(error), np.log(errors), np.log(seconds)))
