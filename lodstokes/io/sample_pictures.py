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
_SOLID_COLOUR = "0.7"
_PRESSURE_COLOURS = "plasma"  # It has no white and no grey, so every pore stands out.
_PHASES = {
    "pore": "#9ecae1",
    "pore without flow": "#fdd0a2",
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
            return cls("voxels", 1.0, "voxel units", "voxel units", "a unit pressure gradient")
        name = pictures.length_unit((sample.voxel * sample.counts).max())
        return cls(name, pictures.LENGTHS[name], "m/s", "Pa", "a pressure gradient of 1 Pa/m")


@dataclass(frozen=True, eq=False)
class _Plane:
    """A middle plane, with arrays that are indexed [row, column].

    In 3D, ``slice_index`` counts the sample's layers of voxels across the plane. ``phase`` counts
    through ``_PHASES``. Where nothing flows, the fields are NaN.
    """

    axes: tuple[int, int]
    slice_index: int | None
    ticks: list[Array]
    phase: Array
    velocity: Array
    pressure: Array

    @property
    def speed(self) -> Array:
        """|u| at each point."""
        return np.linalg.norm(self.velocity, axis=2)


def _plane(source: SampleFlow, axes: tuple[int, int]) -> _Plane:
    sample = source.sample
    counts = source.counts
    ticks = []
    for axis in axes:
        count = int(counts[axis])
        pixels = min(count * max(2, _PIXELS // counts[list(axes)].max()), 4 * _PIXELS)
        in_voxels = source.lower[axis] + (np.arange(pixels) + 0.5) * count / pixels
        ticks.append(in_voxels * sample.voxel[axis])
    middle_voxel = source.lower + counts // 2
    middle = (middle_voxel + 0.5) * sample.voxel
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
    slice_index = int(middle_voxel[3 - sum(axes)]) if sample.dim == 3 else None
    fields = shown.reshape(shape), velocity.reshape(*shape, -1), pressure.reshape(shape)
    return _Plane(axes, slice_index, ticks, *fields)


def _draw_plane(panels: Any, plane: _Plane, units: _Units, ends: Array, scales: list[Any]) -> None:
    """Draw the phases, the speed and the pressure of one plane into three panels.

    The box has these ``ends`` along each axis. ``scales`` colour the speed and the pressure.
    """
    from matplotlib.colors import ListedColormap

    extent = (ends[list(plane.axes)].ravel() / units.size).tolist()
    style = {"origin": "lower", "extent": extent, "interpolation": "nearest"}
    colours = ListedColormap(list(_PHASES.values()))
    for panel in panels:
        panel.imshow(plane.phase, cmap=colours, vmin=0, vmax=len(_PHASES) - 1, **style)
        xlabel, ylabel = (f"{AXES[axis]} in {units.length}" for axis in plane.axes)
        panel.set(xlabel=xlabel, ylabel=ylabel)
    for panel, values, scale in zip(panels[1:], (plane.speed, plane.pressure), scales, strict=True):
        panel.imshow(values, cmap=scale.cmap, norm=scale.norm, **style)
    if len(ends) == 2:  # In 3D the flow leaves the plane, and the rendering shows its lines.
        speed = plane.speed
        moving = np.where(speed > 1e-3 * np.fmax.reduce(speed, axis=None), 1.0, np.nan)
        along = [np.ma.masked_invalid(moving * plane.velocity[..., axis]) for axis in plane.axes]
        ticks = [tick / units.size for tick in plane.ticks]
        panels[1].streamplot(*ticks, *along, color="white", linewidth=0.5, arrowsize=0.6)
        panels[1].set(xlim=extent[:2], ylim=extent[2:])


def _colour_scales(planes: list[_Plane]) -> list[Any]:
    """One colour scale for the speeds of all planes, and one for their pressures."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize, PowerNorm

    _, fastest = pictures.shared_range([plane.speed for plane in planes])
    by_root = PowerNorm(0.5, 0, fastest)  # A few fast throats would leave all else dark.
    pressures = Normalize(*pictures.shared_range([plane.pressure for plane in planes]))
    return [ScalarMappable(by_root, "viridis"), ScalarMappable(pressures, _PRESSURE_COLOURS)]


def _draw_planes(
    panels: Array, planes: list[_Plane], sample: Sample, ends: Array, units: _Units
) -> None:
    """Draw a row of panels for each plane, and a legend or a colour bar for each column."""
    from matplotlib.patches import Patch

    scales = _colour_scales(planes)
    for row, plane in zip(panels, planes, strict=True):
        _draw_plane(row, plane, units, ends, scales)
        if plane.slice_index is not None:
            normal = 3 - sum(plane.axes)
            position = (plane.slice_index + 0.5) * sample.voxel[normal] / units.size
            pictures.name_plane(row[0], f"{AXES[normal]} = {position:.4g} {units.length}")

    present = np.unique(np.concatenate([plane.phase.ravel() for plane in planes]))
    keys = [Patch(facecolor=fill, edgecolor="0.3", label=name) for name, fill in _PHASES.items()]
    placement = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2, "frameon": False}
    panels[0, 0].legend(handles=[keys[index] for index in present], **placement)
    fields = (
        ("speed |u|", f"{units.speed}, on a square-root scale"),
        ("pressure p", units.pressure),
    )
    for column, scale, (title, unit) in zip(panels.T[1:], scales, fields, strict=True):
        column[0].set_title(title)
        column[0].figure.colorbar(scale, ax=list(column), label=unit, aspect=20 * len(column))


def _draw(source: SampleFlow, planes: list[_Plane], scene: rendering.Scene | None) -> "Figure":
    sample = source.sample
    units = _Units.of(source.sample)
    ends = (sample.voxel * [source.lower, source.lower + source.counts]).T
    if scene is None:
        width, height = np.diff(ends)[list(planes[0].axes), 0]
        figure, panels = pictures.three_panels(height / width, 1)
    else:
        figure = pictures.new_figure(18, 9)
        halves = figure.add_gridspec(1, 2, width_ratios=(11, 7))
        left = figure.add_subfigure(halves[0])
        right = figure.add_subfigure(halves[1])
        panels = left.subplots(3, 3)
        rendering.draw(scene, right, f"speed |u| in {units.speed}", units.length)
    _draw_planes(panels, planes, sample, ends, units)
    title = f"Flow along {AXES[source.axis]} under {units.gradient}"
    if isinstance(source.flow, VoxelSum):
        factors = ", ".join(f"{factor:g}" for factor in source.flow.gradient)
        title = f"Flow under ({factors}) times {units.gradient}"
    unit = " Pa s" if units.pressure == "Pa" else ""
    figure.suptitle(f"{title}, for a viscosity of {source.flow.viscosity:g}{unit}")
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
