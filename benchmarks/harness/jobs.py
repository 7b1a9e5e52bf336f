"""Running a job in a process of its own, so that its peak memory is its own; and printing."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any

from benchmarks.harness.timing import Result

THIS_CHECKOUT = Path(__file__).resolve().parents[2]
TURNS = 3
_LONG_SECONDS = 3


@dataclass(frozen=True)
class Job:
    """A call to be measured.

    Attributes:
        function: A function at the top level of a module. It returns its figures by name.
        arguments: Its keyword arguments, which must pass through JSON.
        ranks: The number of MPI ranks.
        times: The figures that ``--beside`` compares: seconds, or dicts of seconds.
        turns: How often it runs beside another checkout.
    """

    function: Callable[..., Result]
    arguments: dict[str, Any]
    ranks: int = 1
    times: tuple[str, ...] = ("seconds",)
    turns: int = TURNS

    def __str__(self) -> str:
        return f"{self.function.__name__} {_text(self.arguments)} on {self.ranks}"


def run_process(job: Job, checkout: Path) -> Result:
    """Start the ranks of a job, and return the figures that they print."""
    command = [sys.executable, "-m", "benchmarks.harness.process", str(checkout)]
    command += [job.function.__module__, job.function.__name__, json.dumps(job.arguments)]
    if job.ranks > 1:
        launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
        command = [launcher, "-n", str(job.ranks), *command]
    # Unlike the inherited environment, os.environ lacks what MPI has set for this process.
    process = subprocess.run(command, env=os.environ, check=True, stdout=subprocess.PIPE, text=True)
    return json.loads(process.stdout.splitlines()[-1])


def measure(job: Job, checkout: Path = THIS_CHECKOUT) -> Result:
    """Run a job with the lodstokes of ``checkout``, and print what it measured."""
    result = run_process(job, checkout)
    where = "" if checkout == THIS_CHECKOUT else f" in {checkout}"
    print(f"  {job}{where}: {_text(result)[1:-1]}", flush=True)
    return result


def fastest(*jobs: Job) -> list[Result]:
    """The fastest run of each job. Short jobs run three times, and long ones once.

    A shared machine's speed drifts, so the jobs take turns.
    """
    best = [measure(job) for job in jobs]
    for _ in range(TURNS - 1):
        for index, job in enumerate(jobs):
            if best[index]["seconds"] < _LONG_SECONDS:
                best[index] = min(best[index], measure(job), key=itemgetter("seconds"))
    return best


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "(" + ", ".join(f"{key} {_text(item)}" for key, item in value.items()) + ")"
    if isinstance(value, list):
        return " + ".join(map(_text, value))
    return f"{value:.5g}" if isinstance(value, float) else str(value)
