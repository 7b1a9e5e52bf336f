"""VTK's formats of images, ``.vti`` and ``.vtk``."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Array, crossed
from ...support.exceptions import InputError
from ..text import start_of
from ..vtk_files.reader import read_dataset
from .content import Request, Volume, choose, on_grid, require_whole
from .pictures import grey_levels
from .spacings import spacing_of


def read_vti(path: Path, request: Request) -> Volume:
    """VTK's XML image. The values may belong to its cells or to its points."""
    if extent := re.search(rb"""WholeExtent\s*=\s*["']([-\d\s]+)""", start_of(path)):
        require_whole(path, np.maximum(np.diff(np.array(extent[1].split(), int))[::2], 1))
    return _from_grid(path, read_dataset(path, "ImageData"), request.array)


def is_vtk_image(path: Path) -> bool:
    """Whether a legacy file holds an image, and not a mesh."""
    return bool(re.search(rb"(?i)DATASET\s+(STRUCTURED_POINTS|RECTILINEAR_GRID)", start_of(path)))


def read_vtk(path: Path, request: Request) -> Volume:
    """VTK's legacy file, with structured points or an evenly spaced rectilinear grid."""
    counts = re.search(rb"(?i)DIMENSIONS\s+(\d+)\s+(\d+)\s+(\d+)", start_of(path))
    if not (is_vtk_image(path) and counts):
        raise InputError(
            f"{path} holds no STRUCTURED_POINTS. If it is a mesh, use read_mesh or a case file."
        )
    require_whole(path, [max(int(count) - 1, 1) for count in counts.groups()])
    return _from_grid(path, read_dataset(path, None), request.array)


def _from_grid(path: Path, grid: Any, wanted: str | None) -> Volume:
    """The volume for the ``wanted`` array, or the only one, of a VTK image or rectilinear grid."""
    images = _images_in(grid)
    described = {name: crossed(image.shape[:-1]) for name, image in images.items()}
    values = images[choose(path, described, wanted)]
    values = values[..., 0] if values.shape[-1] == 1 else grey_levels(path, values)
    if grid.IsA("vtkRectilinearGrid"):
        return on_grid(values, spacing_of(_even_steps(path, grid), [], "m"))
    directions = np.reshape(grid.GetDirectionMatrix().GetData(), (3, 3))
    return on_grid(values, spacing_of(grid.GetSpacing(), [], "m"), directions)


def _images_in(grid: Any) -> dict[str, Array]:
    """A grid's point data and cell data that may be images, [z, y, x, component], by name."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    points = np.diff(grid.GetExtent())[::2] + 1
    arrays = {}
    for data, counts in ((grid.GetPointData(), points), (grid.GetCellData(), points - 1)):
        for array in filter(None, map(data.GetArray, range(data.GetNumberOfArrays()))):
            shape = (*np.maximum(counts[::-1], 1), array.GetNumberOfComponents())
            arrays[array.GetName()] = vtk_to_numpy(array).reshape(shape)
    # Several components are colours if they are bytes, and otherwise a field such as a velocity.
    return {n: a for n, a in arrays.items() if a.shape[-1] == 1 or a.dtype == np.uint8}


def _even_steps(path: Path, grid: Any) -> list[float]:
    """The steps of a rectilinear grid along x, y and z, which must be even."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    lines = grid.GetXCoordinates(), grid.GetYCoordinates(), grid.GetZCoordinates()
    steps = [np.diff(vtk_to_numpy(line).astype(float)) for line in lines]
    if any(len(step) and not np.allclose(step, step.mean(), rtol=1e-3, atol=0) for step in steps):
        raise InputError(f"{path} is unevenly spaced. Resample it on an even grid.")
    return [step.mean() if len(step) else 1.0 for step in steps]
