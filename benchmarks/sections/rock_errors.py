"""Error against time for the voxel element and the baseline. Draws out/rock.png."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks.harness.jobs import Job, measure
from benchmarks.harness.timing import Result
from benchmarks.sections.rock import differences, rock_source, voxels
from tests.helpers import extrapolation

_ACCURACIES = ("draft", "standard", "high")


def own_jobs(options: Namespace) -> list[Job]:
    """The voxel element at each accuracy."""
    source = rock_source(options) | {"estimate_memory": False}
    return [Job(voxels, source | {"accuracy": accuracy}) for accuracy in _ACCURACIES]


def compare(options: Namespace) -> None:
    """Solve at each accuracy, and by the baseline on whole and on halved voxels."""
    source = rock_source(options)
    ours = {name: measure(Job(voxels, source | {"accuracy": name})) for name in _ACCURACIES}
    baseline = {
        "voxels": measure(Job(differences, source)),
        "voxels halved": measure(Job(differences, source | {"parts": 2})),
    }
    limit = options.limit or _extrapolated_limit(source, ours)
    title = f"{source['edge']}³ voxels, against k = {limit:.3g}"
    curves = {"lodstokes": ours, "staggered differences": baseline}
    _draw_errors(curves, limit, title, Path("out/rock.png"))


def _extrapolated_limit(source: dict[str, Any], on_whole_voxels: dict[str, Result]) -> float:
    """Solve on halved voxels too, and extrapolate as ``benchmarks.limit --finest 2`` does."""
    series = {}
    for accuracy in extrapolation.ACCURACIES:
        halved = measure(Job(voxels, source | {"accuracy": accuracy, "parts": 2}))
        series[accuracy] = {1: on_whole_voxels[accuracy]["k"], 2: halved["k"]}
    limit = extrapolation.extrapolate(series)
    print(f"limit, extrapolated from halved voxels: {limit}", flush=True)
    return limit.k


def _draw_errors(
    curves: dict[str, dict[str, Result]], limit: float, title: str, path: Path
) -> None:
    """Error against time, with a line for each solver and a labelled point for each run."""
    figure = Figure(figsize=(6, 4), dpi=110, layout="constrained")
    axes = figure.subplots()
    for name, runs in curves.items():
        points = [(run["seconds"], 100 * abs(run["k"] / limit - 1)) for run in runs.values()]
        axes.loglog(*zip(*points, strict=True), "o-", label=name)
        for label, point in zip(runs, points, strict=True):
            axes.annotate(
                label,
                point,
                (0, 7),
                ha="left" if point[0] < 100 else "center",
                textcoords="offset points",
            )
    axes.set(xlabel="seconds on one core", ylabel="error of k in %", title=title)
    axes.margins(0.2)
    axes.grid(which="both", alpha=0.3)
    axes.legend(loc="lower right")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
