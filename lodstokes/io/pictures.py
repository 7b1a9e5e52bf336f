"""Pictures of flows. Files are drawn by Matplotlib, which needs neither a screen nor OpenGL."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..flow.flow import Flow
from ..support.arrays import Array
from ..support.exceptions import one_of
from ..support.parallel import Comm, on_first_rank, together
from .atomic import draft_of, writing
from .results import to_pyvista

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
LENGTHS = {"m": 1.0, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9}
_PIXELS = 512


@dataclass(frozen=True, eq=False)
class PlaneCut:
    """A flow on a regular grid in a plane; fields are indexed [row, column], NaN outside.

    In 3D, ``position`` is the plane's coordinate along the third axis.
    """

    axes: tuple[int, int]
    position: float | None
    ticks: tuple[Array, Array]
    velocity: Array
    pressure: Array
    viscosity: Array
    drag: Array

    @property
    def extent(self) -> tuple[float, ...]:
        """Left, right, bottom and top."""
        return tuple(
            x for t in self.ticks for x in (1.5 * t[0] - t[1] / 2, 1.5 * t[-1] - t[-2] / 2)
        )


def section(flow: Flow, axes: tuple[int, int] = (0, 1)) -> PlaneCut:
    """Sample the flow in the plane of two axes, in 3D through the middle. Collective."""
    tessellation = flow.problem.grid.tessellation
    size = tessellation.upper - tessellation.lower
    ticks = []
    for axis in axes:
        count = max(
            16, round(_PIXELS / (tessellation.dim - 1) * size[axis] / size[list(axes)].max())
        )
        ticks.append(tessellation.lower[axis] + size[axis] * (np.arange(count) + 0.5) / count)
    points = np.tile(tessellation.lower + 0.500001 * size, (len(ticks[1]), len(ticks[0]), 1))
    points[..., axes[0]], points[..., axes[1]] = np.meshgrid(*ticks)
    velocity, scalars = (
        part.reshape(*points.shape[:2], -1)
        for part in flow.point_values(points.reshape(-1, tessellation.dim))
    )
    position = float(points[0, 0, 3 - sum(axes)]) if tessellation.dim == 3 else None
    return PlaneCut(axes, position, (ticks[0], ticks[1]), velocity, *np.moveaxis(scalars, 2, 0))


def new_figure(width: float, height: float) -> "Figure":
    """A figure that belongs to no window."""
    from .figure import NotebookFigure

    return NotebookFigure(figsize=(width, height), dpi=110, layout="compressed")


def length_unit(longest: float) -> str:
    """The one of ``LENGTHS`` in which to label a length in metres."""
    return next((name for name, size in LENGTHS.items() if size <= longest), "nm")


def show_field(axes: Any, cut: PlaneCut, values: Array, title: str, **style: Any) -> None:
    """Draw one field of a section, with its colour bar."""
    image = axes.imshow(values, origin="lower", extent=cut.extent, interpolation="nearest", **style)
    axes.set(title=title, xlabel="xyz"[cut.axes[0]], ylabel="xyz"[cut.axes[1]])
    axes.ticklabel_format(scilimits=(-3, 4))
    axes.figure.colorbar(image, ax=axes)


def shared_range(fields: list[Array]) -> tuple[float, float]:
    """The least and the largest value of some fields, NaN aside; 0 and 1 if they have none."""
    values = np.concatenate([field[~np.isnan(field)] for field in fields])
    return (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)


def name_plane(axes: Any, position: str) -> None:
    """Write the position of a plane beside the first of its panels."""
    axes.set_ylabel(f"Plane {position}\n\n{axes.get_ylabel()}")


def show_coefficient(panels: Any, cuts: list[PlaneCut]) -> None:
    """Draw the drag if it varies, and otherwise the viscosity, with one scale for all planes."""
    least_drag, largest_drag = shared_range([cut.drag for cut in cuts])
    drag_varies = least_drag < largest_drag
    name = "drag σ" if drag_varies else "viscosity ν"
    fields = [cut.drag if drag_varies else cut.viscosity for cut in cuts]
    low, high = shared_range(fields)
    norm = "log" if 0 < 20 * low < high else None
    for axes, cut, values in zip(panels, cuts, fields, strict=True):
        show_field(axes, cut, values, name, cmap="cividis", norm=norm, vmin=low, vmax=high)


def middle_planes(dim: int) -> list[tuple[int, int]]:
    """The axes of the planes that a picture shows."""
    return [(0, 1)] if dim == 2 else [(0, 1), (0, 2), (1, 2)]


def three_panels(aspect: float, planes: int) -> tuple["Figure", Array]:
    """A figure with three panels for each plane, (planes, 3). ``aspect`` is height over width."""
    aspect = float(np.clip(aspect, 0.1, 1.5))
    stacked = planes == 1 and aspect < 0.6
    if stacked:
        figure = new_figure(10, 3 * (8 * aspect + 0.9))
    else:
        figure = new_figure(15, planes * (3.7 * aspect + 0.8))
    return figure, np.reshape(figure.subplots(*((3, 1) if stacked else (planes, 3))), (-1, 3))


def _draw(cuts: list[PlaneCut]) -> "Figure":
    left, right, bottom, top = cuts[0].extent
    figure, panels = three_panels((top - bottom) / (right - left), len(cuts))
    show_coefficient(panels[:, 0], cuts)
    speeds = [np.linalg.norm(cut.velocity, axis=2) for cut in cuts]
    _, fastest = shared_range(speeds)
    lowest, highest = shared_range([cut.pressure for cut in cuts])
    for cut, speed, (first, second, third) in zip(cuts, speeds, panels, strict=True):
        if cut.position is not None:
            name_plane(first, f"{'xyz'[3 - sum(cut.axes)]} = {cut.position:.4g}")
        show_field(second, cut, speed, "speed |u|", cmap="viridis", vmin=0, vmax=fastest)
        # Inside solids the direction of the tiny velocity means nothing.
        moving = np.where(speed > 1e-4 * np.fmax.reduce(speed, axis=None), 1.0, np.nan)
        along = [np.ma.masked_invalid(moving * cut.velocity[..., axis]) for axis in cut.axes]
        second.streamplot(*cut.ticks, *along, color="white", linewidth=0.5, arrowsize=0.6)
        second.set(xlim=cut.extent[:2], ylim=cut.extent[2:])
        show_field(third, cut, cut.pressure, "pressure p", cmap="RdBu_r", vmin=lowest, vmax=highest)
    return figure


def check_suffix(path: Path) -> None:
    """Refuse a type of picture that cannot be written."""
    one_of(f"type of the picture {path.name}:", path.suffix.lower(), SUFFIXES)


def save_figure(comm: Comm, figure: "Figure | None", path: Path) -> None:
    """Write the figure of rank 0. Collective."""
    with draft_of(comm, path) as draft, together(comm), writing(path):
        if comm.rank == 0 and figure is not None:
            figure.savefig(draft, bbox_inches="tight")


def has_screen() -> bool:
    """Whether a window can open. In a notebook it would block, and the figure shows anyway."""
    if "ipykernel" in sys.modules:
        return False
    return sys.platform == "darwin" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def _show_window(grid: Any) -> None:
    import pyvista

    plotter = pyvista.Plotter(shape=(1, 3), window_size=[1500, 500])
    solid = grid.bounds[5] > grid.bounds[4]
    shown = grid.slice_orthogonal() if solid else grid
    coefficient = "drag" if np.ptp(grid["drag"]) else "viscosity"
    for column, name in enumerate((coefficient, "velocity", "pressure")):
        plotter.subplot(0, column)
        plotter.add_mesh(shown.copy(deep=False), scalars=name)
    plotter.link_views()
    plotter.camera_position = "iso" if solid else "xy"
    plotter.show()


def plot_flow(flow: Flow, path: Path | None) -> "Figure | None":
    """Coefficient, speed with streamlines, and pressure; see ``Solution.plot``. Collective."""
    comm = flow.comm
    if path is not None:
        check_suffix(path)
    cuts = [section(flow, axes) for axes in middle_planes(flow.dim)]
    with together(comm):
        figure = _draw(cuts) if comm.rank == 0 else None
    if path is not None:
        save_figure(comm, figure, path)
    elif comm.bcast(has_screen()):
        grid = to_pyvista(flow)
        on_first_rank(comm, lambda: _show_window(grid))
    return figure
