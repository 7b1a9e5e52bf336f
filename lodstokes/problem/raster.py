"""Images as coefficients."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..mesh.box import AXES
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array, chunks, crossed, offsets_of
from ..support.exceptions import InputError, ResolutionWarning, one_of, positive_number, warn
from .sampling import Sites, real_array

_INSET = 1e-6  # The share of the way to a cell's midpoint by which its corners are moved inside.

MOST_VALUES = 2**34


class Raster:
    """An image: a [y, x] or [z, y, x] array, perhaps with its voxel size.

    ``read_raster`` returns one, and ``permeability`` takes one. It can also be the viscosity or the
    drag of a ``StokesProblem``, and is then stretched over the grid's bounding box. As in
    ``imshow``, row 0 is at the top, or at the bottom with ``origin="lower"``. Slice 0 of a stack is
    at the lowest z.

    Here the viscosity is 1 above and 9 below. The top wall moves, and the middle follows at a tenth
    of its speed:

    >>> grid, lid = ls.box((2, 2), 2, periodic="x"), {"ymax": ls.Velocity((1, 0))}
    >>> problem = ls.StokesProblem(grid, ls.Raster([[1], [9]]), boundary=lid, stress="symmetric")
    >>> flow = ls.solve_fine(problem)
    >>> print(flow.probe([[0.3, 0.5]])[0, 0].round(6))
    0.1

    Attributes:
        array: The values.
        origin: Where row 0 is: ``"upper"`` or ``"lower"``.
        voxel_size: The edges of a voxel along x, y and z in metres, or ``None``. Only
            ``permeability`` uses it.
    """

    def __init__(self, array: Any, origin: str = "upper", voxel_size: Any = None) -> None:
        self.origin = one_of("origin", origin, ("upper", "lower"))
        if math.prod(shape := getattr(array, "shape", ())) > MOST_VALUES:
            raise InputError(
                f"The raster has the shape {shape}, more than the limit of 2^34 values. Crop it."
            )
        if np.ma.is_masked(array):
            raise InputError("The raster has masked pixels. Give them a value with array.filled().")
        if not (isinstance(array, np.ndarray) and array.dtype.kind in "biu"):
            array = self._checked_reals(array)
        if array.ndim not in (2, 3) or array.size == 0:
            raise InputError(f"A raster needs a [y, x] or [z, y, x] array, not {array.shape}.")
        self.array: Array = array
        self.voxel_size: tuple[float, ...] | None = None
        if voxel_size is not None:
            self.voxel_size = tuple(voxel_edges(voxel_size, array.ndim).tolist())

    def _checked_reals(self, array: Any) -> Array:
        """An array that is not of integers, as finite floats. A subclass may spare the copy."""
        try:
            return real_array("The raster", array)
        except InputError as error:
            if "NaN" not in str(error):
                raise
            raise InputError(
                f"{error} If NaN is the outside of a sample, give permeability the array itself, "
                "with outside=nan."
            ) from None

    def __repr__(self) -> str:
        return f"Raster(shape={self.array.shape}, dtype={self.array.dtype}, origin={self.origin!r})"

    @property
    def by_axis(self) -> Array:
        """A view that is indexed [x, y] or [x, y, z], with every coordinate ascending."""
        return (np.flip(self.array, axis=-2) if self.origin == "upper" else self.array).T


def voxel_edges(size: Any, dim: int) -> Array:
    """The edges of a voxel along x, y and z, from one size or one for each."""
    if not isinstance(size, Sequence | np.ndarray) or isinstance(size, str):
        return np.full(dim, positive_number("voxel_size", size))
    if np.ndim(size) != 1 or len(size) != dim:
        raise InputError(
            f"The image is {dim}D, so voxel_size must be one size, or one for each of "
            f"{', '.join(AXES[:dim])}; not {size!r}."
        )
    return np.array([positive_number("Each entry of voxel_size", edge) for edge in size])


def _changes_along(pixels: Array, axis: int) -> Array:
    """For each index along an axis, how often the image has changed from slice to slice so far."""
    slices = np.moveaxis(pixels, axis, 0)
    return offsets_of((slices[1:] != slices[:-1]).any(axis=tuple(range(1, pixels.ndim))))


def _pixel_indices(grid: TwoScaleMesh, shape: tuple[int, ...], points: Array) -> list[Array]:
    """For each axis, the pixel index of ``points`` (3, ...) in an image that spans the grid."""
    lower = grid.tessellation.lower
    scale = np.array(shape) / (grid.tessellation.upper - lower)
    return [
        np.clip(((points[axis] - lower[axis]) * scale[axis]).astype(int), 0, count - 1)
        for axis, count in enumerate(shape)
    ]


def sample_raster(name: str, raster: Raster, sites: Sites) -> Callable[[slice], Array]:
    """A raster on some owned cells, (cells, fine cells, points, 1). Collective.

    Warns if a fine cell reaches across a line on which the image changes.
    """
    pixels = raster.by_axis
    grid = sites.grid
    dim = sites.grid.dim
    if pixels.ndim != dim:
        raise InputError(f"{name} is a {pixels.ndim}D raster, but the grid is {dim}D.")
    if pixels.dtype.kind == "f" and np.isnan(pixels.min()):
        raise InputError(f"The raster of {name} holds NaN. Replace that by finite values.")
    changes = [_changes_along(pixels, axis) for axis in range(dim)]

    # Look at each fine cell's midpoint, and just inside each of its corners. The cell is resolved
    # if the image does not change between these.
    midpoint = np.full(dim + 1, 1 / (dim + 1))
    probes = np.vstack([midpoint, (1 - _INSET) * np.eye(dim + 1) + _INSET / (dim + 1)])
    values = np.empty((grid.owned_cells, grid.fine_per_cell))
    resolved = True
    for cells in chunks(grid.owned_cells, grid.fine_per_cell * len(probes)):
        index = _pixel_indices(grid, pixels.shape, grid.fine_points(probes, cells))
        values[cells] = pixels[tuple(along[..., 0] for along in index)]
        if resolved:
            resolved = all(
                (count[along] == count[along[..., :1]]).all()
                for count, along in zip(changes, index, strict=True)
            )
    if not all(grid.comm.allgather(resolved)):
        taken = "their average" if sites.for_averages else "the value at its midpoint"
        warn(
            f"The fine mesh does not resolve the {crossed(pixels.shape)} raster of "
            f"{name}: fine cells reach across pixels, and each takes {taken}. "
            "Refine further, or build the grid with pixel_box.",
            ResolutionWarning,
        )

    def at_midpoints(cells: slice) -> Array:
        return values[cells, :, None, None].repeat(len(sites.barycentric), axis=2)

    def at_sites(cells: slice) -> Array:
        index = _pixel_indices(grid, pixels.shape, sites.points(cells))
        return pixels[tuple(index)][..., None].astype(float)

    return at_sites if sites.for_averages and not resolved else at_midpoints
