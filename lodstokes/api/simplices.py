"""The flow through a sample on simplices: d! to a voxel, with the solid as a large drag.

For an exact flow, the superficial velocity is both the flux per area and the mean velocity over
the sample. With Crouzeix-Raviart elements the two differ a little, so we take the one that the
drive does work on: the flux under a pressure drop, and the mean under a body force, which makes
the tensor symmetric.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..fine.direct.cost import require_resolved
from ..fine.direct.solver import DirectSolver
from ..fine.direct.traces import TraceSystem
from ..mesh.box import AXES, pixel_box
from ..problem.boundary import Condition, Pressure, Slip
from ..problem.raster import Raster
from ..problem.stokes import StokesProblem
from ..samples.sample import Sample
from ..support.arrays import Array
from ..support.parallel import Comm
from ..support.progress import log
from .fine import resolved_solution
from .lod import LOD
from .solution import Solution

# σh²/ν in the solid. Leaks through it add about h² over this to k, and rounding errors grow with
# it: at 1e8 they make ranks differ by 1e-9. LOD's localization error grows too, so it gets less.
RESOLVED_DRAG, MULTISCALE_DRAG = 1e7, 1e6


def solid_drag(sample: Sample, viscosity: float, strength: float) -> float:
    """σ in the solid, for σh²/ν = ``strength``."""
    return float(strength * viscosity / sample.voxel.min() ** 2)


def stokes_problem(
    sample: Sample, axis: int, viscosity: float, strength: float, comm: Comm, **choices: Any
) -> StokesProblem:
    """The problem on a grid that resolves the voxels; ``choices`` go to it. Collective."""
    names, size = AXES[: sample.dim], (sample.voxel * sample.counts).tolist()
    levels = min(4 if sample.dim == 2 else 2, int(math.log2(sample.counts.min())))
    grid = pixel_box(sample.counts.tolist(), levels, size, names if sample.periodic else (), comm)
    boundary: dict[Any, Condition] = {}
    if sample.sides == "slip":
        boundary = {name + end: Slip() for name in names for end in ("min", "max")}
    if not sample.periodic:
        boundary[names[axis] + "min"] = Pressure(size[axis])
        boundary[names[axis] + "max"] = Pressure(0.0)
    # Pores off the flow paths are filled: no flow passes them, and they only cost time.
    in_phase = viscosity * sample.drags.take(sample.phases, mode="clip")
    drag = np.where(sample.flowing(axis), in_phase, solid_drag(sample, viscosity, strength))
    return StokesProblem(grid, viscosity, Raster(drag, origin="lower"), boundary, **choices)


def flows(
    sample: Sample, viscosity: float, layers: float | None, comm: Comm, **choices: Any
) -> Iterator[tuple[int, Solution]]:
    """The flow along each axis that has a path; by LOD if ``layers`` is given. Collective."""
    solver: LOD | DirectSolver | None = None
    strength = RESOLVED_DRAG if layers is None else MULTISCALE_DRAG
    for axis in filter(sample.percolates, sample.axes):
        log.info("Flow along %s", AXES[axis])
        if not sample.periodic or solver is None:
            solver = None  # Frees the last axis's factors before the next are made.
            problem = stokes_problem(sample, axis, viscosity, strength, comm, **choices)
            if layers is None:
                system = TraceSystem(problem)
                solid = problem.drag == solid_drag(sample, viscosity, strength)
                require_resolved(system, solid)
                solver = DirectSolver(system, solid)
            else:
                solver = LOD(problem, layers)
        force = (sample.periodic * np.eye(sample.dim)[axis]).tolist()
        yield (
            axis,
            solver.solve(force) if isinstance(solver, LOD) else resolved_solution(solver, force),
        )


def permeability_column(sample: Sample, axis: int, flow: Solution, viscosity: float) -> Array:
    """k[:, axis]. Under a pressure drop only its entry along the axis is found."""
    share_inside = sample.inside / sample.phases.size
    if sample.periodic:
        return viscosity * flow.mean_velocity / share_inside
    area = share_inside * np.delete(sample.voxel * sample.counts, axis).prod()
    return viscosity * flow.flux(AXES[axis] + "max") / area * np.eye(sample.dim)[axis]
