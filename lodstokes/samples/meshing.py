"""A sample as a problem on simplices: d! of them to a voxel, with the solid as a large drag."""

import math

import numpy as np

from ..discrete.stokes import StokesProblem
from ..mesh.box import AXES, pixel_box
from ..mesh.coarse import Side
from ..problem.conditions import Condition, Pressure, Slip
from ..problem.raster import Raster
from ..support.parallel import Comm
from .sample import Sample

# σh²/ν in the solid. Leaks through it add about h² over this to k.
_SOLID_DRAG = 1e7


def stokes_problem(sample: Sample, axis: int, viscosity: float, comm: Comm) -> StokesProblem:
    """The flow along an axis, on a grid that resolves the voxels. Collective.

    A unit pressure gradient drives the flow, unless the sample is periodic and so needs a body
    force.
    """
    names = AXES[: sample.dim]
    size = (sample.voxel * sample.counts).tolist()
    levels = min(4 if sample.dim == 2 else 2, int(math.log2(sample.counts.min())))
    grid = pixel_box(sample.counts.tolist(), levels, size, names if sample.periodic else (), comm)
    boundary: dict[Side, Condition] = {}
    if sample.sides == "slip":
        boundary = {name + end: Slip() for name in names for end in ("min", "max")}
    if not sample.periodic:
        boundary[names[axis] + "min"] = Pressure(size[axis])
        boundary[names[axis] + "max"] = Pressure(0.0)
    # Pores off the flow paths are filled: no flow passes them, and they only cost time.
    in_phase = viscosity * sample.drags.take(sample.phases, mode="clip")
    in_solid = _SOLID_DRAG * viscosity / sample.voxel.min() ** 2
    drag = Raster(np.where(sample.flowing(axis), in_phase, in_solid), origin="lower")
    return StokesProblem(grid, viscosity, drag, boundary, element="MTW", stress="gradient")
