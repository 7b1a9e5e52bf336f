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
    """Compute the permeability k of a 2D or 3D image, and return a ``Permeability``. Collective.

    For each axis, Stokes flow is solved in the pores. Then k = ν U / G, where ν is the dynamic
    viscosity, G the pressure gradient and U the flow rate per area of the whole cross-section.
    docs/scans.md explains the choices. A slit that is 3 of 5 pixels wide has k = 3³/12/5:

    >>> slit = np.array([[1], [0], [0], [0], [1]]).repeat(8, axis=1)
    >>> round(ls.permeability(slit, solid=1, axes="x").permeability["x"], 3)
    0.45

    Args:
        image: The path of a file, a ``Raster``, or an array that is indexed [y, x] or [z, y, x].
        solid: The image's value for the solid, or a list of such values.
        voxel_size: The edge of a voxel, or one edge for each of x, y and z. Give it in metres, or
            with a unit as in ``"5um"``; k is then in m². The default is the size that the file
            states. If there is none, k is in units of (voxel size)².
        axes: The directions of flow, such as ``"x"`` or ``("x", "y")``. The default is all of them.
        sides: The condition on the sides that are parallel to the flow: ``"slip"`` or ``"wall"``.
            With ``"periodic"``, all sides wrap around and a body force drives the flow. The default
            is ``"slip"``, which comes nearest to the k of the material. It is ``"wall"`` with a
            ``depth`` or a ``cylinder``, and for an image without any solid.
        pore: The image's value for the pores, or a list. One of ``solid`` and ``pore`` is enough.
        threshold: The grey level that separates solid from pore. Values from the threshold upwards
            are solid. If the solid is dark, also give as ``solid`` any grey level below the
            threshold.
        porous: A dict from the image's value for a microporous phase to that phase's permeability,
            in the same unit as k, which is usually m².
        outside: The image's value for what is not part of the sample, such as the space around a
            round core. It may be NaN. These voxels carry no flow, and count neither in the porosity
            nor in the cross-section.
        surface: With ``"smooth"``, k is that of the smooth surface of which the voxels are a
            picture. With ``"voxels"``, it is that of the stack of boxes, with all its steps.
        sample: With ``"auto"``, air, a solid frame and empty layers around the porous sample are
            left out, and an ``InputWarning`` says so. With ``"whole"``, every voxel counts.
        region: A crop in array indices, such as ``{"x": (0, 64)}``.
        cylinder: The axis of a round core, such as ``"z"``. All voxels beyond the largest cylinder
            that fits into the image (or the crop) are outside. To place the cylinder yourself, add
            its centre in indices of the whole image and its radius in voxels: ``("z", (99.5, 99.5),
            95)``.
        mirror: What to do if the sides are periodic but do not match, which is refused by default.
            ``True`` mirrors the sample along each axis first, and ``False`` joins the sides as they
            are.
        depth: For a 2D micromodel, the distance between its two plates, given like the voxel size.
        subsamples: A list of edge lengths in voxels. For each, the sample is cut into cubes, and
            each cube's k is computed as well.
        viscosity: The fluid's dynamic viscosity ν, such as 1e-3 for water in Pa s. It scales the
            returned flows, but not k.
        keep_solutions: Whether to return the flows too, in ``Permeability.solutions``.
        accuracy: How many unknowns each voxel gets: ``"draft"``, ``"standard"`` or ``"high"``. The
            default is ``"draft"``, since the image's own error is larger than what more unknowns
            would gain. It is ``"standard"`` with ``surface="voxels"``, microporous phases, a depth,
            or voxels that are over twice as long as wide.
        tolerance: The relative residual at which the iteration stops. The default is 2e-2 if the
            iterative solver runs on 200,000 pore voxels or more, ``keep_solutions`` is off, and
            ``accuracy`` defaults to ``"draft"``. That leaves an error of up to 0.1 % in k.
            Otherwise the default is 3e-3, which leaves about 0.01 % in k and 1 % in the local
            velocities, or 3 % with the multiscale method.
        method: ``"iterative"`` is fastest. ``"multiscale"`` needs less memory for a large scan.
            ``"auto"`` takes the multiscale method if the iterative solver does not fit into the
            memory or into 32-bit indices, or if there is a ``checkpoint``.
        checkpoint: A folder in which the multiscale method stores finished work. A later call for
            the same sample resumes from it, on any number of ranks.
        comm: The MPI communicator whose ranks share the work.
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
