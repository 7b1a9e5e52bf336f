"""The plot of the true error against the time, for lodstokes and its peers."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from benchmarks.harness.findings import Panel

_COLUMNS = 3
_STYLES = (  # Ours, and those of up to two peers.
    {"color": "#0b5cad", "marker": "o", "linewidth": 2.2},
    {"color": "#d95f02", "marker": "s"},
    {"color": "0.4", "marker": "^"},
)


def _draw(axes: Axes, panel: Panel) -> None:
    for (name, runs), style in zip(panel.curves.items(), _STYLES, strict=False):
        seconds = [run["seconds"] for run in runs]
        errors = [100 * abs(run["error"]) for run in runs]
        axes.loglog(seconds, errors, label=name, linestyle="-" if panel.is_refined else "", **style)
    axes.set(title=panel.title, xlabel="time in s", ylabel=f"error of {panel.quantity} in %")
    for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 60 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def plot_error_against_time(panels: Sequence[Panel], path: Path) -> None:
    """Write a picture with one logarithmic plot for each panel."""
    rows = math.ceil(len(panels) / _COLUMNS)
    figure = Figure(figsize=(4.2 * _COLUMNS, 3.4 * rows), layout="constrained")
    for number, panel in enumerate(panels, start=1):
        _draw(figure.add_subplot(rows, _COLUMNS, number), panel)
    figure.savefig(path, dpi=100)
