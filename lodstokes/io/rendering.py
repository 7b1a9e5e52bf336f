"""The pores of a 3D image with streamlines through them, by pyvista.

Without a screen VTK renders through EGL or OSMesa. Where it finds neither it would crash, so a
child process tries first, and Matplotlib then draws the same surface and lines.
"""

import math
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.progress import log

_SURFACE_VOXELS = 140  # Along an edge. The surface of a larger image skips voxels.
_FALLBACK_TRIANGLES = 20_000
_LINES = 150
_SURFACE_COLOUR, _SURFACE_OPACITY = "#b8a88a", 0.13
_TRIAL = """
import pyvista
plotter = pyvista.Plotter(off_screen=True)
plotter.add_mesh(pyvista.Box())
plotter.screenshot()
"""


@dataclass(frozen=True, eq=False)
class Scene:
    """The walls of the flowing pores, streamlines with their ``speed``, and the sample's box."""

    surface: Any
    lines: Any
    box: Any

    @property
    def speeds(self) -> tuple[float, float]:
        """The range of the colours. A few fast throats would leave all else dark."""
        if not self.lines.n_points:
            return 0.0, 1.0
        return 0.0, float(np.quantile(self.lines["speed"], 0.98))


def pore_scene(image: Any, axis: int, unit: float) -> Scene:
    """The scene for an image with ``velocity``, and a ``pressure`` that is NaN where nothing flows.

    The flow is along ``axis``. Lengths are divided by ``unit``.
    """
    import pyvista

    counts = np.array(image.dimensions) - 1
    spacing = np.array(image.spacing) / unit
    velocity = np.asarray(image.cell_data["velocity"]).reshape(*counts[::-1], 3)
    flowing = ~np.isnan(image.cell_data["pressure"]).reshape(counts[::-1])
    box = pyvista.Box([end for length in counts * spacing for end in (0, length)])
    parts = _pore_walls(flowing, spacing), _streamlines(velocity, axis, spacing), box
    origin = np.array(image.origin) / unit
    return Scene(*(part.translate(origin) if part.n_points else part for part in parts))


def _at_centres(values: Array, spacing: Array, step: int) -> Any:
    """A grid with point data at the centres of every ``step``-th voxel, for values [z, y, x, ...].

    It is continued by one layer, so that it reaches the sides of the sample.
    """
    import pyvista

    widths = [(1, 1)] * 3 + [(0, 0)] * (values.ndim - 3)
    padded = np.pad(values[::step, ::step, ::step].astype(np.float32), widths, "edge")
    grid = pyvista.ImageData(
        dimensions=padded.shape[2::-1], spacing=step * spacing, origin=-step * spacing / 2
    )
    grid.point_data["values"] = padded.reshape(-1, *values.shape[3:])
    return grid


def _pore_walls(flowing: Array, spacing: Array) -> Any:
    """The smoothed surface around a mask of voxels [z, y, x]."""
    counts = np.array(flowing.shape[::-1])
    step = math.ceil(counts.max() / _SURFACE_VOXELS)
    surface = _at_centres(flowing, spacing, step).contour([0.5])
    if surface.n_points:
        surface = surface.smooth_taubin()
        surface.points = np.clip(surface.points, 0, counts * spacing)
    return surface


def _streamlines(velocity: Array, axis: int, spacing: Array) -> Any:
    """Streamlines with their ``speed``, for a velocity [z, y, x, 3].

    They start on the lower side across ``axis``, and each carries the same share of the flux.
    """
    import pyvista

    inflow = np.maximum(velocity.take([0], 2 - axis)[..., axis], 0)
    if not inflow.any():
        return pyvista.PolyData()
    random = np.random.default_rng(0)
    chosen = random.choice(inflow.size, _LINES, p=inflow.ravel() / inflow.sum())
    voxels = np.column_stack(np.unravel_index(chosen, inflow.shape)[::-1])
    starts = (voxels + random.uniform(0.2, 0.8, voxels.shape)) * spacing
    scale = inflow.max()  # VTK takes tiny speeds for a standstill.
    field = _at_centres(velocity, spacing, 1)
    field.point_data["values"] /= scale
    lines = field.streamlines_from_source(
        pyvista.PolyData(starts),
        "values",
        integration_direction="forward",
        max_steps=20 * max(velocity.shape[:3]),
        compute_vorticity=False,
    )
    if lines.n_points:
        lines["speed"] = scale * np.linalg.norm(lines["values"], axis=1)
    return lines


def _plotter(scene: Scene, off_screen: bool, length: str) -> Any:
    import pyvista

    plotter = pyvista.Plotter(off_screen=off_screen, window_size=[1100, 1100])
    plotter.add_mesh(scene.box.outline(), color="black")
    if scene.surface.n_points:
        plotter.add_mesh(
            scene.surface, color=_SURFACE_COLOUR, opacity=_SURFACE_OPACITY, smooth_shading=True
        )
    if scene.lines.n_points:
        tubes = scene.lines.tube(radius=scene.box.length / 500, n_sides=8)
        plotter.add_mesh(
            tubes,
            scalars="speed",
            clim=scene.speeds,
            cmap="viridis",
            show_scalar_bar=not off_screen,
        )
    titles = {f"{name}title": f"{name} {length}".replace("µ", "u") for name in "xyz"}
    plotter.show_bounds(
        bounds=scene.box.bounds, location="outer", font_size=16, fmt="%.3g", **titles
    )
    plotter.view_vector((0.45, -1, 0.55))
    return plotter


@cache
def _can_render() -> bool:
    """Whether VTK can render here. A child process tries, since a failure is a crash."""
    try:
        trial = subprocess.run([sys.executable, "-c", _TRIAL], capture_output=True, timeout=120)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return trial.returncode == 0


def _draw_without_opengl(scene: Scene, figure: Any, length: str) -> Any:
    from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

    log.warning("VTK finds no OpenGL, so the pores are drawn coarsely. Install libosmesa6.")
    panel = figure.add_subplot(projection="3d")
    surface = scene.surface
    if surface.n_cells > _FALLBACK_TRIANGLES:
        surface = surface.decimate(1 - _FALLBACK_TRIANGLES / surface.n_cells)
    if surface.n_cells:
        triangles = surface.points[surface.regular_faces]
        panel.add_collection(Poly3DCollection(triangles, color=_SURFACE_COLOUR, alpha=0.07, lw=0))
    if scene.lines.n_points:
        ends = scene.lines.triangulate(pass_lines=True).lines.reshape(-1, 3)[:, 1:]
        speed = scene.lines["speed"][ends[:, 0]]
        panel.add_collection(
            Line3DCollection(scene.lines.points[ends], array=speed, clim=scene.speeds)
        )
    bounds = np.reshape(scene.box.bounds, (3, 2))
    for name, limits in zip("xyz", bounds, strict=True):
        panel.set(**{f"{name}lim": limits, f"{name}label": f"{name} {length}"})
    panel.set_box_aspect(np.diff(bounds)[:, 0])
    return panel


def draw(scene: Scene, figure: Any, speed_label: str, unit: str) -> None:
    """Put the scene, with its colour bar, into a Matplotlib figure."""
    import pyvista
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    if _can_render():
        with pyvista.vtk_verbosity("error"):  # It warns of the missing screen.
            plotter = _plotter(scene, True, f"in {unit}")
            pixels = plotter.screenshot()
            plotter.close()
        panel = figure.add_subplot()
        panel.imshow(pixels)
        panel.set_axis_off()
    else:
        panel = _draw_without_opengl(scene, figure, f"in {unit}")
    panel.set_title("pores and streamlines")
    colours = ScalarMappable(Normalize(*scene.speeds), "viridis")
    figure.colorbar(
        colours, ax=panel, location="bottom", shrink=0.6, label=speed_label, extend="max"
    )


def show(scene: Scene | None, image: Any) -> None:
    """Open a window with the scene. A 2D image has none, and shows the velocity in its pores."""
    if scene is None:
        image.threshold(scalars="pressure").plot(scalars="velocity", cpos="xy")
    else:
        _plotter(scene, False, "").show()
