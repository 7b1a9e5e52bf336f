"""The permeability of a segmented image: k = ν·U/G.

U is the superficial velocity, the flux per area of the sample, and G the pressure drop per length.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI

from ..io.atomic import PathLike
from ..io.images import read_image
from ..io.volumes.content import Request
from ..mesh.box import AXES
from ..problem.raster import Raster
from ..samples import checks
from ..samples.labels import Labels, Values
from ..samples.sample import Region, Sample, make_sample
from ..support.arrays import Array
from ..support.exceptions import InputError, MissingReadOption
from ..support.parallel import Comm, together
from .sample_flows import sample_flows
from .sample_method import Method, checked_method, chosen
from .solution import Solution

DARCY = 9.869233e-13  # m²
TOLERANCE = 3e-3  # It leaves about 1e-4 of k, far less than any discretization does.


@dataclass(frozen=True, eq=False)
class Permeability:
    """The result of :func:`permeability`. Its dicts go by the axis, where they apply.

    >>> result = ls.permeability([[1, 1, 0], [1, 1, 1], [0, 0, 0]], solid=1)
    >>> result.percolates, result.isolated
    ({'x': True, 'y': False}, 0.25)

    Attributes:
        porosity: The pores' share of the volume. Microporous voxels are not counted.
        isolated: The share of the pores and microporous voxels that lies on no path.
        percolates: Whether there is a flow path.
        permeability: k, in the square of the voxel size's unit; 0 without a flow path.
        tensor: With periodic sides, k[i, j] for flow along i and a force along j. The columns of
            axes that were not asked for are NaN.
        flux_balance: |outflow - inflow| / inflow, for the axes that were solved.
        estimated_error: With ``layers``, the estimated relative energy error of these flows.
        solutions: The flows for a unit pressure gradient, if they were kept.
        discretization_error: The estimated relative error of k against the exact flow through the
            voxel geometry. The accuracy ``"draft"`` gives none.
        iterations: The steps of the iterative solver; 0 where it did not run.
        timings: The voxel solver's seconds by phase.
        specific_surface: The area of the voxel faces between pore and solid, per volume of the
            sample, in the inverse of the voxel size's unit. Microporous voxels count as solid.
            The voxels' staircase overrates a smooth surface.
        method: ``"iterative"`` or ``"multiscale"``; ``None`` on simplices.
        multiscale_error: The estimated relative error of k against the iterative solver's; 0 if
            that solver ran. The multiscale k is never the larger one. For it, both errors are
            sampled, by solving a few sub-volumes both ways.
    """

    porosity: float
    isolated: float
    percolates: dict[str, bool]
    permeability: dict[str, float]
    tensor: Array | None = None
    flux_balance: dict[str, float] = field(default_factory=dict)
    estimated_error: dict[str, float] = field(default_factory=dict)
    solutions: dict[str, Solution] = field(default_factory=dict)
    discretization_error: dict[str, float] = field(default_factory=dict)
    iterations: dict[str, int] = field(default_factory=dict)
    timings: dict[str, float] = field(default_factory=dict)
    specific_surface: float = np.nan
    method: str | None = None
    multiscale_error: dict[str, float] = field(default_factory=dict)


def measure(sample: Sample, method: Method, comm: Comm) -> Permeability:
    """Solve for the flow along each axis that has a path. Collective."""
    with together(comm):
        sample.check_flow(comm.rank == 0)
        sample.find_paths()
    method, on_voxels = chosen(sample, method, comm), method.element == "voxel"
    names = [AXES[axis] for axis in sample.axes]
    tensor = np.full((sample.dim, sample.dim), np.nan)
    tensor[:, sample.axes] = 0
    result = Permeability(
        sample.porosity,
        sample.isolated,
        {AXES[axis]: sample.percolates(axis) for axis in sample.axes},
        dict.fromkeys(names, 0.0),
        tensor if sample.periodic else None,
        discretization_error=dict.fromkeys(names if method.accuracy != "draft" else (), 0.0),
        iterations=dict.fromkeys(names, 0),
        specific_surface=sample.specific_surface,
        method=method.solver if on_voxels else None,
        multiscale_error=dict.fromkeys(names if on_voxels else (), 0.0),
    )
    for solved in sample_flows(sample, method, comm, result.timings):
        name, flow = AXES[solved.axis], solved.flow
        # Without a path no net flow crosses, though the elements' mean is not quite 0.
        tensor[:, solved.axis] = np.where(sample.paths.through.any(axis=0), solved.column, 0.0)
        result.permeability[name] = float(solved.column[solved.axis])
        result.flux_balance[name] = abs(flow.flux(name + "max") / flow.flux(name + "min") + 1)
        result.iterations[name] = flow.iterations
        if solved.error is not None:
            result.discretization_error[name] = solved.error
        if solved.multiscale_error is not None:
            result.multiscale_error[name] = solved.multiscale_error
        if method.layers is not None:
            result.estimated_error[name] = flow.estimate_error()
        if method.keep:
            result.solutions[name] = Solution(flow, sample=sample, axis=solved.axis)
        del solved, flow  # The next axis needs the memory.
    if on_voxels:  # The iteration leaves the tensor slightly unsymmetric.
        known = np.ix_(sample.axes, sample.axes)
        tensor[known] = (tensor[known] + tensor[known].T) / 2
    return result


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
        outside: The value of what is not part of the sample, as around a round core. It is
            impermeable, and counts in neither the porosity nor the area.
        region: A crop in array indices, such as ``{"x": (0, 64)}``.
        tolerance: Where the iteration stops: about the relative energy error of the flow. That of
            k is of the order of its square. The multiscale method aims at ten times this.
        stress: ``"gradient"``, or with MTW ``"symmetric"``. They differ at the openings only.
        method: Of the voxel element: ``"iterative"``; or ``"multiscale"``, whose memory does not
            grow with the pores. ``"auto"`` takes that where the iterative solver does not fit, and
            with a checkpoint.
        checkpoint: A folder in which the multiscale method keeps finished work, and from which it
            resumes, on any number of ranks.
    """
    with together(comm):
        if isinstance(image, str | os.PathLike):
            image = _read(image)
        raster = image if isinstance(image, Raster) else Raster(image)
        labels = Labels(solid, pore, porous, outside, threshold)
        sample = make_sample(raster, labels, voxel_size, sides, axes, region)
        checks.warn_of_size(sample.voxel, in_metres=voxel_size is None)
        settings = element, stress, accuracy, tolerance, layers, viscosity, keep_solutions
        how = checked_method(sample.dim, *settings, method, checkpoint)
    return measure(sample, how, comm)
