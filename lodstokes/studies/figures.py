"""The figures of the paper's experiments. Each function writes pictures, and is collective."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..flow.flow import Flow
from ..io.pictures import new_figure, save_figure, section, show_coefficient, show_field
from ..support.parallel import Comm
from .experiments import ORDERS, VARIANTS
from .table import Row

# For each picture and panel: the column, its title, and the order that theory predicts.
_CONVERGENCE = {
    "velocity_errors.png": (("l2", "L² error of u", 3), ("energy", "energy error of u", 2)),
    "pressure_errors.png": (
        ("pressure", "L² error of the post-processed p", 1),
        ("coarse_pressure", "L² error of the coarse p against Π_H p", None),
    ),
}


def decay_figures(comm: Comm, flows: Iterable[tuple[str, Flow]], folder: Path) -> list[Path]:
    """The mesh and the coefficient; and the modulus of basis functions on a log scale."""
    named = list(flows)
    tessellation = named[0][1].problem.grid.tessellation
    cuts = [section(flow) for _, flow in named]

    def draw_mesh(axes: Any, colour: str) -> None:
        axes.triplot(*tessellation.points.T, tessellation.cells, color=colour, linewidth=0.3)
        axes.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")

    setting = new_figure(10, 4.4)
    left, right = setting.subplots(1, 2)
    draw_mesh(left, "black")
    left.set(title="coarse mesh", xlabel="x", ylabel="y")
    show_coefficient([right], cuts[:1])
    decay = new_figure(15, 4.4)
    for axes, (name, _), cut in zip(decay.subplots(1, len(cuts)), named, cuts, strict=True):
        modulus = np.ma.masked_equal(np.linalg.norm(cut.velocity, axis=2), 0)
        show_field(axes, cut, modulus, f"|φ|, {name}", norm="log", vmin=1e-8, vmax=3)
        draw_mesh(axes, "0.75")
    paths = [folder / "coefficient.png", folder / "decay.png"]
    for figure, path in zip((setting, decay), paths, strict=True):
        save_figure(comm, figure, path)
    return paths


def curves(rows: list[Row], variant: str, fixed: str) -> dict[int, list[Row]]:
    """The rows of one variant, grouped by the value of one column."""
    groups: dict[int, list[Row]] = {}
    for row in rows:
        if row["variant"] == variant:
            groups.setdefault(int(row[fixed]), []).append(row)
    return dict(sorted(groups.items()))


def localization_figures(comm: Comm, rows: list[Row], folder: Path) -> list[Path]:
    """The localization error against ℓ."""
    figure = new_figure(10, 4.2)
    for axes, variant in zip(figure.subplots(1, 2, sharey=True), VARIANTS, strict=True):
        for level, curve in curves(rows, variant, "coarse_level").items():
            # Once patches cover the domain only rounding is left, which would squash the plot.
            shown = [row for row in curve if float(row["error"]) > 1e-9]
            points = [[row[name] for row in shown] for name in ("layers", "error")]
            axes.semilogy(*points, "o-", label=f"$H = 2^{{-{level}}}$")
        axes.set(title=variant, xlabel="ℓ", ylabel="localization error")
        axes.locator_params("x", integer=True)
        axes.grid(alpha=0.3)
        axes.legend()
    save_figure(comm, figure, folder / "localization.png")
    return [folder / "localization.png"]


def convergence_figures(comm: Comm, rows: list[Row], folder: Path) -> list[Path]:
    """The velocity errors and the pressure errors against H."""
    for name, panels in _CONVERGENCE.items():
        figure = new_figure(10, 8)
        for pair, (error, title, order) in zip(
            figure.subplots(2, 2, sharey="row"), panels, strict=True
        ):
            for axes, variant in zip(pair, VARIANTS, strict=True):
                for layers, curve in curves(rows, variant, "layers").items():
                    sizes = np.exp2([-float(row["coarse_level"]) for row in curve])
                    values = np.array([row[error] for row in curve])
                    axes.loglog(sizes, values, "o-", label=f"ℓ = {layers}")
                if order:
                    guide = 0.5 * values[0] * (sizes / sizes[0]) ** order
                    axes.loglog(sizes, guide, "k--", linewidth=0.8, label=f"order {order}")
                axes.set_xscale("log", base=2)
                axes.set(title=variant, xlabel="H", ylabel=title)
                axes.grid(alpha=0.3)
                axes.legend()
        save_figure(comm, figure, folder / name)
    return [folder / name for name in _CONVERGENCE]


def order_figures(comm: Comm, rows: list[Row], folder: Path) -> list[Path]:
    """The energy error against H for each order of the load correctors, with a panel for each ℓ."""
    by_layers = curves(rows, "adaptive", "layers")
    figure = new_figure(5 * len(by_layers) + 0.5, 4.6)
    panels = figure.subplots(1, len(by_layers), sharey=True, squeeze=False)[0]
    for axes, (layers, curve) in zip(panels, by_layers.items(), strict=True):
        sizes = np.exp2([-float(row["coarse_level"]) for row in curve])
        axes.loglog(sizes, [row["order_none"] for row in curve], "ko-", label="no correctors")
        for name, order in ORDERS.items():
            values = np.array([row[name] for row in curve])
            [line] = axes.loglog(sizes, values, "o-", label=f"m = {order}")
            guide = 0.5 * values[0] * (sizes / sizes[0]) ** (order + 2)
            axes.loglog(sizes, guide, "--", color=line.get_color(), linewidth=0.8)
        axes.set_xscale("log", base=2)
        axes.set(title=f"ℓ = {layers}; dashed: order m + 2", xlabel="H")
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="relative energy error")
    panels[0].legend()
    save_figure(comm, figure, folder / "order.png")
    return [folder / "order.png"]
