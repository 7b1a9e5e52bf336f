"""Pictures of input as it was read: the middle planes of an image, and a mesh with its names."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from ..mesh.box import AXES
from ..mesh.coarse import Tessellation
from ..mesh.source import Name
from ..support.arrays import Array
from .pictures import LENGTHS, length_unit, middle_planes, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNNAMED_COLOUR = "0.8"


def draw_image(array: Array, origin: str, edges: Array | None, labels: list[float]) -> "Figure":
    """Draw the planes through the middle of an image [z, y, x].

    The axes count the array's indices, as ``--region`` does. ``edges`` are the voxel's, if known.
    Each of the ``labels`` gets a colour; without labels the values are grey levels.
    """
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    planes = middle_planes(array.ndim)
    counts = array.shape[::-1]
    figure = new_figure(5 * len(planes) + 1.5, 5)
    panels = np.atleast_1d(figure.subplots(1, len(planes)))
    colours = colormaps["cividis"](np.linspace(0, 1, len(labels)))
    for panel, (across, up) in zip(panels, planes, strict=True):
        middle = {axis: counts[axis] // 2 for axis in range(array.ndim) if axis not in (across, up)}
        plane = array[tuple(middle.get(axis, slice(None)) for axis in reversed(range(array.ndim)))]
        shown = panel.imshow(
            colours[np.searchsorted(labels, plane)] if labels else plane,
            cmap="gray",
            vmin=array.min(),
            vmax=array.max(),
            origin=origin if up == 1 else "lower",
            aspect=1.0 if edges is None else edges[up] / edges[across],
            interpolation="nearest",
        )
        panel.set_xlabel(_axis_label(across, counts, edges))
        panel.set_ylabel(_axis_label(up, counts, edges))
        panel.locator_params(integer=True)
        panel.set_title("".join(f"{AXES[axis]} = {index}" for axis, index in middle.items()))
    if labels:
        keys = [
            Patch(color=c, label=f"{label:g}") for label, c in zip(labels, colours, strict=True)
        ]
        figure.legend(handles=keys, title="label", loc="outside right center", frameon=False)
    else:
        figure.colorbar(shown, ax=panels, label="value")
    return figure


def _axis_label(axis: int, counts: tuple[int, ...], edges: Array | None) -> str:
    if edges is None:
        return f"index along {AXES[axis]}"
    unit = length_unit((edges * counts).max())
    return (
        f"index along {AXES[axis]} ({edges[axis] * counts[axis] / LENGTHS[unit]:.4g} {unit} in all)"
    )


def draw_mesh(
    tessellation: Tessellation, sides: dict[str, Name], regions: dict[str, Name]
) -> "Figure":
    """Draw the sides of a mesh, and in 2D its regions too.

    ``sides`` and ``regions`` give, for each text in the legend, the name in the tessellation.
    """
    side_colours = _colours_by_label(sides, "tab10")
    half_face_colours = _painted(
        tessellation.cell_faces.size,
        [(tessellation.sides[name], side_colours[label]) for label, name in sides.items()],
    )
    keys = _legend_keys("side", side_colours)
    if tessellation.dim == 3:
        figure = _draw_boundary(tessellation, half_face_colours)
    else:
        region_colours = _colours_by_label(regions, "Pastel1")
        cell_colours = _painted(
            len(tessellation.cells),
            [
                (tessellation.regions[name], region_colours[label])
                for label, name in regions.items()
            ],
        )
        figure = _draw_triangles(tessellation, cell_colours, half_face_colours)
        keys += _legend_keys("region", region_colours)
    figure.legend(handles=keys, loc="outside right center", frameon=False)
    return figure


def _colours_by_label(labels: Collection[str], palette: str) -> dict[str, Array]:
    """A colour of one of Matplotlib's palettes for each label. They repeat when it runs out."""
    from matplotlib import colormaps

    colours = colormaps[palette]
    return dict(zip(labels, colours(np.arange(len(labels)) % colours.N), strict=True))


def _legend_keys(what: str, colours: dict[str, Any]) -> list[Any]:
    from matplotlib.patches import Patch

    return [Patch(color=colour, label=f"{what} {label}") for label, colour in colours.items()]


def _painted(count: int, groups: list[tuple[Array, Any]]) -> Array:
    """The colours of ``count`` items, (count, 4), for groups of indices with a colour each.

    Where groups overlap, the smaller one shows.
    """
    from matplotlib.colors import to_rgba

    colours = np.tile(to_rgba(_UNNAMED_COLOUR), (count, 1))
    for members, colour in sorted(groups, key=lambda group: -len(group[0])):
        colours[members] = colour
    return colours


def _draw_triangles(
    tessellation: Tessellation, cell_colours: Array, half_face_colours: Array
) -> "Figure":
    """Draw the cells of a 2D mesh, with its boundary and its inner sides as thick lines."""
    from matplotlib.collections import LineCollection, PolyCollection

    width, height = tessellation.upper - tessellation.lower
    figure = new_figure(10, float(np.clip(7 * height / width, 2, 8)) + 1)
    panel = figure.subplots()
    corners = tessellation.points[tessellation.cells]
    panel.add_collection(PolyCollection(list(corners), fc=cell_colours, ec="0.45", linewidths=0.3))
    is_shown = tessellation.is_outer.copy()
    for half_faces in tessellation.sides.values():
        is_shown[half_faces] = True
    lines = tessellation.points[tessellation.half_face_vertices[is_shown]]
    panel.add_collection(
        LineCollection(list(lines), colors=half_face_colours[is_shown], linewidths=3)
    )
    panel.set(aspect="equal", xlabel="x", ylabel="y")
    panel.autoscale()
    return figure


def _draw_boundary(tessellation: Tessellation, half_face_colours: Array) -> "Figure":
    """Draw the boundary of a 3D mesh, seen from two opposite corners."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    triangles = tessellation.points[tessellation.half_face_vertices[tessellation.is_outer]]
    colours = half_face_colours[tessellation.is_outer]
    figure = new_figure(14, 6)
    limits = {
        f"{axis}lim": ends
        for axis, *ends in zip(AXES, tessellation.lower, tessellation.upper, strict=True)
    }
    for column, (elevation, azimuth) in enumerate(((25, -55), (-25, 125)), start=1):
        panel: Any = figure.add_subplot(1, 2, column, projection="3d", elev=elevation, azim=azimuth)
        panel.add_collection3d(Poly3DCollection(triangles, fc=colours, ec="0.3", linewidths=0.15))
        panel.set(xlabel="x", ylabel="y", zlabel="z", **limits)
        panel.set(**{f"{axis}ticks": limits[f"{axis}lim"] for axis in AXES})
        panel.set_box_aspect(tessellation.upper - tessellation.lower, zoom=0.85)
    return figure
