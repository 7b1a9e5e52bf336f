"""Pictures of the flow through a sample, with the solid masked and with units."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..mesh.box import AXES
from ..samples.labels import FLUID, OUTSIDE, SOLID
from ..samples.sample import Sample
from ..solvers.voxels.sums import VoxelSum
from ..support.arrays import Array
from ..support.parallel import on_first_rank, together
from ..support.slabs import values_at
from . import pictures, rendering
from .sample_results import SampleFlow

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PIXELS = 600  # Along the longer edge of a plane, roughly.
_MOST_RENDERED, _EDGE_RENDERED = 256**3, 128  # Of more voxels, a cube in the middle is rendered.
_SOLID_COLOUR = "0.55"
_PHASES = {
    "pore": "#9ecae1",
    "pore off the paths": "#fdd0a2",
    "microporous": "#4a7d5f",
    "solid": _SOLID_COLOUR,
    "outside": "white",
}


@dataclass(frozen=True)
class _Units:
    """The names of the units, and the size of that of length. A voxel of size 1 has no unit."""

    length: str
    size: float
    speed: str
    pressure: str
    gradient: str

    @classmethod
    def of(cls, sample: Sample) -> "_Units":
        if sample.voxel.min() == 1:
            return cls("voxels", 1.0, "voxel units", "voxel units", "a unit gradient")
        name = pictures.length_unit((sample.voxel * sample.counts).max())
        return cls(name, pictures.LENGTHS[name], "m/s", "Pa", "1 Pa/m")


@dataclass(frozen=True, eq=False)
class _Plane:
    """A middle plane, [row, column]. ``phase`` counts through ``_PHASES``; where nothing flows,
    the fields are NaN."""

    axes: tuple[int, int]
    ticks: list[Array]
    phase: Array
    velocity: Array
    pressure: Array


def _plane(source: SampleFlow, axes: tuple[int, int]) -> _Plane:
    sample = source.sample
    counts = source.counts
    ticks = []
    for axis in axes:
        count = int(counts[axis])
        pixels = min(count * max(2, _PIXELS // counts[list(axes)].max()), 4 * _PIXELS)
        in_voxels = source.lower[axis] + (np.arange(pixels) + 0.5) * count / pixels
        ticks.append(in_voxels * sample.voxel[axis])
    middle = (source.lower + counts // 2 + 0.5) * sample.voxel
    points = np.tile(middle, (len(ticks[1]), len(ticks[0]), 1))
    points[..., axes[0]], points[..., axes[1]] = np.meshgrid(*ticks)
    shape = points.shape[:2]
    points = points.reshape(-1, sample.dim)

    places = np.ravel_multi_index(tuple(sample.locate(points)[0].T[::-1]), sample.phases.shape)
    phase = values_at(sample.phases.reshape(-1), places)
    flowing = sample.flowing_regions(source.axis)[
        values_at(sample.paths.regions.reshape(-1), places)
    ]
    velocity = np.full(points.shape, np.nan)
    pressure = np.full(len(points), np.nan)
    if flowing.any():
        velocity[flowing], pressure[flowing] = source.flow.at(points[flowing])
    shown = np.select([phase == OUTSIDE, phase == SOLID, phase != FLUID, ~flowing], [4, 3, 2, 1], 0)
    return _Plane(
        axes, ticks, shown.reshape(shape), velocity.reshape(*shape, -1), pressure.reshape(shape)
    )


def _draw_plane(panels: Any, plane: _Plane, units: _Units, ends: Array) -> None:
    """Phases, speed and pressure, side by side. The box has these ``ends`` along each axis."""
    from matplotlib.colors import ListedColormap, PowerNorm
    from matplotlib.patches import Patch

    extent = (ends[list(plane.axes)].ravel() / units.size).tolist()
    style = {"origin": "lower", "extent": extent, "interpolation": "nearest"}
    colours = ListedColormap(list(_PHASES.values()))
    for panel in panels:
        panel.imshow(plane.phase, cmap=colours, vmin=0, vmax=len(_PHASES) - 1, **style)
        xlabel, ylabel = (f"{AXES[axis]} in {units.length}" for axis in plane.axes)
        panel.set(xlabel=xlabel, ylabel=ylabel)
    legend = [
        Patch(facecolor=colour, edgecolor="0.3", label=name) for name, colour in _PHASES.items()
    ]
    present = [legend[index] for index in np.unique(plane.phase)]
    panels[0].legend(
        handles=present, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False
    )

    speed = np.linalg.norm(plane.velocity, axis=2)
    by_root = PowerNorm(0.5, vmin=0)  # A few fast throats would leave all else dark.
    for panel, values, title, unit, more in (
        (panels[1], speed, "speed |u|", units.speed, {"cmap": "viridis", "norm": by_root}),
        (panels[2], plane.pressure, "pressure p", units.pressure, {"cmap": "RdBu_r"}),
    ):
        panel.figure.colorbar(panel.imshow(values, **style, **more), ax=panel, label=unit)
        panel.set_title(title)
    if len(ends) == 2:  # In 3D the flow leaves the plane, and the rendering shows its lines.
        moving = np.where(speed > 1e-3 * np.fmax.reduce(speed, axis=None), 1.0, np.nan)
        along = [np.ma.masked_invalid(moving * plane.velocity[..., axis]) for axis in plane.axes]
        ticks = [tick / units.size for tick in plane.ticks]
        panels[1].streamplot(*ticks, *along, color="white", linewidth=0.5, arrowsize=0.6)
        panels[1].set(xlim=extent[:2], ylim=extent[2:])


def _draw(source: SampleFlow, planes: list[_Plane], scene: rendering.Scene | None) -> "Figure":
    sample = source.sample
    units = _Units.of(source.sample)
    ends = (sample.voxel * [source.lower, source.lower + source.counts]).T
    if scene is None:
        width, height = np.diff(ends)[list(planes[0].axes), 0]
        figure, panels = pictures.three_panels(height / width, 1)
    else:
        figure = pictures.new_figure(21, 10)
        halves = figure.add_gridspec(1, 2, width_ratios=(13, 8))
        left = figure.add_subfigure(halves[0])
        right = figure.add_subfigure(halves[1])
        panels = left.subplots(3, 3)
        rendering.draw(scene, right, f"speed |u| in {units.speed}", units.length)
    for row, plane in zip(panels, planes, strict=True):
        _draw_plane(row, plane, units, ends)
    title = f"Flow along {AXES[source.axis]} under {units.gradient}"
    if isinstance(source.flow, VoxelSum):
        factors = ", ".join(f"{factor:g}" for factor in source.flow.gradient)
        title = f"Flow under ({factors}) times {units.gradient}"
    if scene is None and sample.dim == 3:
        (normal,) = {0, 1, 2} - set(planes[0].axes)
        title += f", at {AXES[normal]} = {ends[normal].mean() / units.size:.4g} {units.length}"
    figure.suptitle(title)
    return figure


def _rendered_part(source: SampleFlow) -> SampleFlow:
    """All of a flow's box; or a cube in its middle, if there would be too many pores to see."""
    if source.counts.prod() <= _MOST_RENDERED or source.sample.dim == 2:
        return source
    counts = np.minimum(source.counts, _EDGE_RENDERED)
    lower = source.lower + (source.counts - counts) // 2
    return replace(source, box=tuple(map(slice, lower.tolist(), (lower + counts).tolist()))[::-1])


def plot_sample(source: SampleFlow, path: Path | None) -> "Figure | None":
    """The picture of ``Solution.plot`` for the flow through an image. Collective."""
    comm = source.flow.comm
    sample = source.sample
    if path is not None:
        pictures.check_suffix(path)
    shown = pictures.middle_planes(sample.dim)
    if source.counts.min() == 1:  # One plane was asked for.
        shown = [max(shown, key=lambda axes: source.counts[list(axes)].prod())]
    planes = [_plane(source, axes) for axes in shown]
    window = path is None and comm.bcast(pictures.has_screen())
    image = _rendered_part(source).image() if len(shown) > 1 or window else None
    with together(comm):
        scene = None
        if image is not None and len(shown) > 1:
            scene = rendering.pore_scene(image, source.axis, _Units.of(sample).size)
        figure = _draw(source, planes, scene) if comm.rank == 0 else None
    if path is not None:
        pictures.save_figure(comm, figure, path)
    elif window:
        on_first_rank(comm, lambda: rendering.show(scene, image))
    return figure
