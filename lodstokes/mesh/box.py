"""Rectangles and cuboids of Kuhn simplices."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from mpi4py import MPI

from ..support.arrays import Array, offsets_of
from ..support.exceptions import InputError, one_of, positive_number, whole_number
from ..support.memory import require_fine_cells
from ..support.parallel import Comm
from .cell_types import Simplex, kuhn_paths
from .source import MeshData, Name
from .two_scale import TwoScaleMesh

AXES = ("x", "y", "z")


def box(
    cells: Sequence[int],
    refinements: int,
    size: Sequence[float] | None = None,
    periodic: Iterable[str] = (),
    comm: Comm = MPI.COMM_WORLD,
) -> TwoScaleMesh:
    """A rectangle or a cuboid with one corner at the origin, as a ``TwoScaleMesh``. Collective.

    Its sides are called ``"xmin"``, ``"xmax"``, ``"ymin"`` and so on. The meshes consist of
    triangles or tetrahedra: each square is cut along its rising diagonal into two, and each cube
    around its rising diagonal into six.

    >>> ls.box((4, 2), refinements=3, size=(2, 1))
    TwoScaleMesh(2D, 16 coarse cells, 1024 fine cells)

    Args:
        cells: The numbers of coarse squares or cubes along x, y and, in 3D, z.
        refinements: How often the coarse cells are halved along each axis to get the fine ones.
        size: The lengths of the sides. The default is 1 for each.
        periodic: The axes along which the box wraps around, such as ``("x", "y")``.
        comm: The MPI communicator whose ranks share the grid.
    """
    counts = _counts("cells", cells, refinements, comm, 0)
    lengths = _lengths(size, len(counts))
    ticks = [np.linspace(0, length, n + 1) for n, length in zip(counts, lengths, strict=True)]
    return TwoScaleMesh.from_data(_tensor_mesh(ticks, periodic), refinements, comm)


def pixel_box(
    pixels: Sequence[int],
    refinements: int,
    size: Sequence[float] | None = None,
    periodic: Iterable[str] = (),
    comm: Comm = MPI.COMM_WORLD,
) -> TwoScaleMesh:
    """A box whose fine mesh follows the pixels of an image. Collective.

    ``pixels`` gives the numbers of pixels along x, y and, in 3D, z. A coarse cell is 2^refinements
    pixels wide. Pixels that are left over form narrower coarse cells, so an image of any size fits
    without cropping; those cells are meshed finer than a pixel. By default a pixel is one unit
    wide. The other arguments are those of ``box``.

    Ten pixels are cut into coarse cells of 4, 4 and 2:

    >>> ls.pixel_box((10, 4), refinements=2)
    TwoScaleMesh(2D, 6 coarse cells, 96 fine cells)
    """
    levels = whole_number("refinements", refinements, 0)
    counts = _counts("pixels", pixels, levels, comm, levels)
    lengths = _lengths(counts if size is None else size, len(counts))
    ticks = [
        offsets_of(column_widths(count, levels)) * (length / count)
        for count, length in zip(counts, lengths, strict=True)
    ]
    return TwoScaleMesh.from_data(_tensor_mesh(ticks, periodic), levels, comm)


def column_widths(pixels: int, refinements: int) -> list[int]:
    """Columns of 2^r pixels, then the remainder in powers of two: 301 = 18·16 + 8 + 4 + 1."""
    full, rest = divmod(pixels, 2**refinements)
    return [2**refinements] * full + [2**k for k in reversed(range(refinements)) if rest >> k & 1]


def _counts(
    name: str, given: Sequence[int], refinements: int, comm: Comm, halvings: int
) -> list[int]:
    """The checked counts along the axes. A mesh too large for the memory is refused here already.

    Halved ``halvings`` times, a count gives the coarse columns of its axis.
    """
    if not isinstance(given, Sequence | np.ndarray) or len(given) not in (2, 3):
        raise InputError(f"{name} must be two or three counts, such as (16, 16), not {given!r}.")
    counts = [whole_number(f"Each entry of {name}", count, 1) for count in given]
    simplices = math.factorial(len(counts)) * math.prod(max(n >> halvings, 1) for n in counts)
    require_fine_cells(comm, len(counts), simplices, whole_number("refinements", refinements, 0))
    return counts


def _lengths(size: Sequence[float] | None, dim: int) -> list[float]:
    if size is None:
        return [1.0] * dim
    if not isinstance(size, Sequence | np.ndarray) or len(size) != dim:
        raise InputError(f"size must be {dim} lengths, one for each axis, not {size!r}.")
    return [positive_number("Each entry of size", length) for length in size]


def _periodic_axes(periodic: Iterable[str], dim: int) -> tuple[int, ...]:
    if not isinstance(periodic, Iterable):
        raise InputError(f"periodic must list axes, such as ('x', 'y'), not {periodic!r}.")
    axes = {AXES.index(one_of("periodic axis", name, AXES[:dim])) for name in periodic}
    return tuple(sorted(axes))


def _tensor_mesh(ticks: list[Array], periodic: Iterable[str]) -> MeshData:
    """The Kuhn simplices between the coordinates ``ticks`` of each axis, with named sides."""
    dim = len(ticks)
    axes = _periodic_axes(periodic, dim)

    # Each point's index along each axis, with x running fastest.
    shape = np.array([len(axis) for axis in ticks])
    index = np.indices(shape[::-1].tolist()).reshape(dim, -1)[::-1].T
    points = np.column_stack([ticks[axis][index[:, axis]] for axis in range(dim)])

    strides = np.cumprod([1, *shape[:-1]])
    paths = kuhn_paths(dim) @ strides
    origins = np.flatnonzero((index < shape - 1).all(axis=1))
    cells = (origins[:, None, None] + paths).reshape(-1, dim + 1)

    facets = cells[:, Simplex(dim).face_vertices].reshape(-1, dim)
    sides: dict[Name, Array] = {}
    for axis in range(dim):
        for end, value in (("min", 0), ("max", shape[axis] - 1)):
            sides[AXES[axis] + end] = facets[(index[facets, axis] == value).all(axis=1)]
    return MeshData(points, cells, sides, periodic=axes)
