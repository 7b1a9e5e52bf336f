"""The permeability of a segmented image: k = ν·U/G.

U is the superficial velocity, the flux per area of the sample, and G the pressure drop per length.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mpi4py import MPI

from ..io.atomic import PathLike
from ..io.images import read_image
from ..io.volumes.content import Request
from ..io.volumes.spacings import lengths_in_metres
from ..problem.raster import Raster
from ..results.permeability import Permeability
from ..samples import checks
from ..samples.cubes import cut
from ..samples.image import Image
from ..samples.labels import Labels, Values
from ..samples.making import Setting, make_specimen
from ..samples.sample import Region
from ..samples.shaping import CylinderArgument
from ..scans.measuring import measure
from ..scans.sample_method import checked_method
from ..scans.subsamples import with_subsamples
from ..support.arrays import Array
from ..support.exceptions import InputError, MissingReadOption
from ..support.parallel import Comm, together
from ..support.transport import require_transport

DARCY = 9.869233e-13  # m²


def _read(path: PathLike) -> Raster:
    try:
        return read_image(path, Request(is_geometry=True))
    except MissingReadOption as error:
        raise InputError(
            f"{error} Give such options to read_raster, and pass its result."
        ) from None


def _in_metres(name: str, given: Any) -> Any:
    """Lengths with their units, such as ``"5um"``, as numbers. Anything else stays as it is."""
    if isinstance(given, list | tuple) and given and all(isinstance(each, str) for each in given):
        given = ",".join(given)
    if not isinstance(given, str):
        return given
    try:
        return lengths_in_metres(given)
    except InputError as error:
        raise InputError(f"The {name} {error}.") from None


def permeability(
    image: Raster | Array | PathLike,
    solid: Values = None,
    voxel_size: float | str | Sequence[float | str] | None = None,
    axes: Iterable[str] | None = None,
    sides: str | None = None,
    *,
    pore: Values = None,
    threshold: float | None = None,
    porous: Mapping[float, float] | None = None,
    outside: Values = None,
    surface: str = "smooth",
    sample: str = "auto",
    region: Region | None = None,
    cylinder: CylinderArgument = None,
    mirror: bool | None = None,
    depth: float | str | None = None,
    subsamples: int | Iterable[int] | None = None,
    viscosity: float = 1.0,
    keep_solutions: bool = False,
    accuracy: str | None = None,
    tolerance: float | None = None,
    method: str = "auto",
    checkpoint: PathLike | None = None,
    comm: Comm = MPI.COMM_WORLD,
) -> Permeability:
    """The permeability of a segmented 2D or 3D image. Collective.

    A slit that is 3 of 5 pixels wide has k = 3³/12/5:

    >>> slit = np.array([[1], [0], [0], [0], [1]]).repeat(8, axis=1)
    >>> round(ls.permeability(slit, solid=1, axes="x").permeability["x"], 3)
    0.45

    Args:
        image: A :class:`Raster`, a [y, x] or [z, y, x] array, or the path of a file.
        solid: The value of the solid, or several.
        voxel_size: The edge of a voxel, or one for each of x, y and z: in metres, or with a unit as
            in ``"5um"``. Then k is in m². By default it is the size that the file states; without
            one, k is in voxel areas.
        axes: The directions of flow, such as ``"x"`` or ``("x", "y")``; all by default.
        sides: ``"slip"`` or ``"wall"`` on the sides along the flow, which a pressure drop drives;
            or ``"periodic"`` on all sides, with a body force. The default is slip, which comes
            nearest to the k of the material. It is walls with a ``depth`` or a ``cylinder``, and
            for an image that is all pore.
        pore: The value of the pores, or several. One of ``solid`` and ``pore`` is enough.
        threshold: For grey levels: those on the side of ``solid``, by default the values from the
            threshold upwards, are solid.
        porous: For each value of a microporous phase, its permeability, in the square of the
            voxel size's unit.
        outside: The value of what is not part of the sample, as around a round core; it may be
            NaN. It is impermeable, and counts in neither the porosity nor the area.
        surface: ``"smooth"`` for the smooth surface of which the voxels are a picture; true
            corners, as of boxes, stay sharp. ``"voxels"`` for the stack of boxes itself.
        sample: With ``"auto"``, air, a solid frame and empty layers around a porous sample are
            left out, with an :class:`InputWarning` that says so. With ``"whole"`` all counts.
        region: A crop in array indices, such as ``{"x": (0, 64)}``.
        cylinder: The axis of a round core. All beyond the inscribed cylinder is outside. Or with a
            centre in array indices and a radius in voxels, as ``("z", (99.5, 99.5), 95)``.
        mirror: For periodic sides that do not match, which are refused by default. ``True`` first
            mirrors the sample along each axis, and ``False`` joins them as they are.
        depth: Of a 2D micromodel: the distance of its two plates, given like the voxel size.
        subsamples: Edges in voxels. The sample is also cut into cubes of each, which are solved.
        viscosity: It scales the flows, but not k.
        keep_solutions: Return the flows too.
        accuracy: Of the voxel element: ``"draft"``, ``"standard"`` or ``"high"``. The default is
            draft; but standard for ``"voxels"``, microporous phases, a depth, or long voxels.
        tolerance: Where the iteration stops: its relative residual. The flow's energy error is a
            few times that, and k's its square. The multiscale method aims at ten times this. The
            default is 3e-3, or 2e-2 if the iteration is to give only k of a large, smooth sample.
        method: ``"iterative"``; or ``"multiscale"``, whose memory does not grow with the pores.
            ``"auto"`` takes that where the iterative solver does not fit, and with a checkpoint.
        checkpoint: A folder in which the multiscale method keeps finished work, and from which it
            resumes, on any number of ranks.
        comm: The ranks that share the work.
    """
    require_transport(comm)
    with together(comm):
        if isinstance(image, str | os.PathLike):
            image = _read(image)
        raster = image if isinstance(image, Raster) else Image(image)
        size = _in_metres("voxel_size", voxel_size)
        if size is None:
            size = checks.size_by_default(raster)
        setting = Setting(
            axes=axes,
            sides=sides,
            surface=surface,
            extent=sample,
            region=region,
            mirror=mirror,
            cylinder=cylinder,
            depth=_in_metres("depth", depth),
        )
        labels = Labels(solid, pore, porous, outside, threshold)
        specimen = make_specimen(raster, labels, size, setting)
        material = specimen.material
        cubes = cut(material, subsamples)
        checks.warn_of_size(material.voxel, in_metres=size is None or isinstance(voxel_size, str))
        how = checked_method(
            material,
            accuracy=accuracy,
            tolerance=tolerance,
            viscosity=viscosity,
            keep=keep_solutions,
            solver=method,
            checkpoint=checkpoint,
        )
    return with_subsamples(measure(specimen, how, comm), material, cubes, how, comm)
