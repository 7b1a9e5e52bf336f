"""Whether a sample is representative: its cubes' k against their edge and their porosity."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..support.parallel import Comm, together
from .cube_results import CubeResults
from .pictures import check_suffix, new_figure, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHIFT = 1.04  # Between the axes' points of one edge.


def plot_cubes(
    comm: Comm,
    found: Sequence[CubeResults],
    porosity: float,
    k: dict[str, float],
    path: Path | None,
) -> "Figure | None":
    """Draw the cubes beside the whole sample's ``porosity`` and ``k``. Collective."""
    if path is not None:
        check_suffix(path)
    figure = None
    with together(comm):
        if comm.rank == 0:
            figure = new_figure(10, 4.2)
            left, right = figure.subplots(1, 2, sharey=True)
            _against_edge(left, found, k)
            _against_porosity(right, found, porosity, k)
    if path is not None:
        save_figure(comm, figure, path)
    return figure


def _against_edge(axes: Any, found: Sequence[CubeResults], whole: dict[str, float]) -> None:
    """Each cube and the median, by axis. The scale cannot show k = 0, so that is counted."""
    edges = np.array([each.cubes.edge for each in found])
    for number, (name, k) in enumerate(whole.items()):
        places = edges * _SHIFT ** (number - (len(whole) - 1) / 2)
        colour = f"C{number}"
        medians = []
        for place, each in zip(places, found, strict=True):
            known = each.k[name][each.inside > 0]
            shown = known[(known > 0) & np.isfinite(known)]
            axes.scatter(np.full(len(shown), place), shown, 10, colour, alpha=0.5, linewidths=0)
            medians.append(np.median(known) if len(known) and np.median(known) else np.nan)
        axes.plot(places, medians, "o-", color=colour, mec="black", label=f"along {name}: median")
        if k:
            axes.axhline(k, color=colour, linestyle="--", linewidth=1)
    axes.plot([], [], "--", color="black", linewidth=1, label="the whole sample")
    labels = [f"{each.cubes.edge}\n{_closed_share(each):.0%}\nblocked" for each in found]
    unit = "voxel areas" if found[0].cubes.voxel.min() == 1 else "m²"
    axes.set(xscale="log", xlabel="edge of the cubes in voxels", ylabel=f"k in {unit}")
    if any(np.any(k > 0) for each in found for k in each.k.values()):
        axes.set_yscale("log")
    axes.set_xticks(edges, labels)
    axes.set_xticks([], minor=True)
    axes.set_xlim(edges[0] / 1.3, edges[-1] * 1.3)
    axes.legend(fontsize="small")


def _closed_share(found: CubeResults) -> float:
    k = np.array(list(found.k.values()))
    return int((k == 0).sum()) / max(int((k >= 0).sum()), 1)


def _against_porosity(
    axes: Any, found: Sequence[CubeResults], porosity: float, whole: dict[str, float]
) -> None:
    from matplotlib import colormaps

    colours = colormaps["viridis_r"](np.linspace(0.15, 0.9, len(found)))
    for number, (colour, each) in enumerate(zip(colours, found, strict=True)):
        k = np.array(list(each.k.values()))
        is_shown = (k > 0) & np.isfinite(k)
        porosities = np.broadcast_to(each.porosity, k.shape)[is_shown]
        label = f"edge {each.cubes.edge}"
        axes.scatter(porosities, k[is_shown], 10 + 8 * number, [colour], linewidths=0, label=label)
    through = [k for k in whole.values() if k]
    axes.scatter(
        [porosity] * len(through), through, 130, "red", marker="*", label="the whole sample"
    )
    axes.set_xlabel("porosity")
    axes.legend(fontsize="small", title="one point for each axis", title_fontsize="small")
