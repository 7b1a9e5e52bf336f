"""The permeability of a segmented image: k = ν·U/G.

U is the superficial velocity, the flux per area of the sample, and G the pressure drop per length.
"""

import os
from collections.abc import Iterable, Mapping, Sequence

from mpi4py import MPI

from ..io.atomic import PathLike
from ..io.images import read_image
from ..io.volumes.content import Request
from ..problem.raster import Raster
from ..samples import checks
from ..samples.cubes import cut
from ..samples.image import Image
from ..samples.labels import Labels, Values
from ..samples.sample import Region, make_sample
from ..samples.shaping import CylinderArgument
from ..support.arrays import Array
from ..support.exceptions import InputError, MissingReadOption
from ..support.parallel import Comm, together
from ..support.transport import require_transport
from .measuring import measure
from .sample_method import checked_method
from .sample_result import Permeability
from .subsamples import with_subsamples

DARCY = 9.869233e-13  # m²
TOLERANCE = 3e-3  # It leaves about 1e-4 of k, far less than any discretization does.


def _read(path: PathLike) -> Raster:
    try:
        return read_image(path, Request(is_geometry=True))
    except MissingReadOption as error:
        raise InputError(
            f"{error} Give such options to read_raster, and pass its result."
        ) from None


def permeability(
    image: Raster | Array | PathLike,
    solid: Values = None,
    voxel_size: float | Sequence[float] | None = 1.0,
    axes: Iterable[str] | None = None,
    sides: str = "wall",
    layers: float | None = None,
    threshold: float | None = None,
    viscosity: float = 1.0,
    keep_solutions: bool = False,
    comm: Comm = MPI.COMM_WORLD,
    *,
    accuracy: str = "standard",
    element: str | None = None,
    pore: Values = None,
    porous: Mapping[float, float] | None = None,
    outside: Values = None,
    region: Region | None = None,
    tolerance: float = TOLERANCE,
    stress: str = "gradient",
    method: str = "auto",
    checkpoint: PathLike | None = None,
    mirror: bool = False,
    cylinder: CylinderArgument = None,
    depth: float | None = None,
    subsamples: int | Iterable[int] | None = None,
) -> Permeability:
    """The permeability of a segmented 2D or 3D image. Collective.

    A slit that is 3 of 5 pixels wide has k = 3³/12/5:

    >>> slit = np.array([[1], [0], [0], [0], [1]]).repeat(8, axis=1)
    >>> round(ls.permeability(slit, solid=1, axes="x").permeability["x"], 3)
    0.45

    Args:
        image: A :class:`Raster`, a [y, x] or [z, y, x] array, or the path of a file.
        solid: The value of the solid, or several.
        voxel_size: The edge of a voxel, or one for each of x, y and z; in metres for k in m².
            ``None`` takes the size that the file states. By default k is in voxel areas.
        axes: The directions of flow, such as ``"x"`` or ``("x", "y")``; all by default.
        sides: ``"wall"`` or ``"slip"`` on the sides along the flow, which a pressure drop
            drives; or ``"periodic"`` on all sides, with a body force.
        layers: Solve on simplices by LOD with this many layers, and estimate its error.
        threshold: For grey levels: those on the side of ``solid``, by default the values from the
            threshold upwards, are solid.
        viscosity: It scales the flows, but not k.
        keep_solutions: Return the flows too.
        comm: The ranks that share the work.
        accuracy: Of the voxel element: ``"draft"``, ``"standard"`` or ``"high"``.
        element: ``"voxel"``, the default without ``layers``. Or on simplices, solved as by
            ``solve_fine``: ``"MTW"``, the default with ``layers`` in 2D; or ``"CR"``, which
            overrates the k of rock by 20 % or more.
        pore: The value of the pores, or several. One of ``solid`` and ``pore`` is enough.
        porous: For each value of a microporous phase, its permeability, in the square of the
            voxel size's unit.
        outside: The value of what is not part of the sample, as around a round core; it may be
            NaN. It is impermeable, and counts in neither the porosity nor the area.
        region: A crop in array indices, such as ``{"x": (0, 64)}``.
        tolerance: Where the iteration stops: its relative residual. The flow's energy error is a
            few times that, and k's its square. The multiscale method aims at ten times this.
        stress: ``"gradient"``, or with MTW ``"symmetric"``. They differ at the openings only.
        method: Of the voxel element: ``"iterative"``; or ``"multiscale"``, whose memory does not
            grow with the pores. ``"auto"`` takes that where the iterative solver does not fit, and
            with a checkpoint.
        checkpoint: A folder in which the multiscale method keeps finished work, and from which it
            resumes, on any number of ranks.
        mirror: With periodic sides, first mirror the sample along each axis, so that they match.
        cylinder: The axis of a round core. All beyond the inscribed cylinder is outside. Or with a
            centre in array indices and a radius in voxels, as ``("z", (99.5, 99.5), 95)``.
        depth: Of a 2D micromodel: the distance of its two plates, in the voxel size's unit.
        subsamples: Edges in voxels. The sample is also cut into cubes of each, which are solved.
    """
    require_transport(comm)
    with together(comm):
        if isinstance(image, str | os.PathLike):
            image = _read(image)
        raster = image if isinstance(image, Raster) else Image(image)
        labels = Labels(solid, pore, porous, outside, threshold)
        sample = make_sample(
            raster,
            labels,
            voxel_size,
            sides,
            axes,
            region,
            mirror=mirror,
            cylinder=cylinder,
            depth=depth,
        )
        cubes = cut(sample, subsamples)
        checks.warn_of_size(sample.voxel, in_metres=voxel_size is None)
        settings = element, stress, accuracy, tolerance, layers, viscosity, keep_solutions
        how = checked_method(sample.dim, *settings, method, checkpoint)
    return with_subsamples(measure(sample, how, comm), sample, cubes, how, comm)
