"""The flows through a sample by the iterative solver, with their k and its error. Collective."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..samples.sample import STOUT, Sample
from ..solvers.voxels import cost
from ..solvers.voxels.solver import Measurement, VoxelSolver
from ..support.arrays import Array
from ..support.memory import job_memory
from ..support.parallel import Comm
from ..support.progress import log
from .sample_method import SampleMethod, require_iterative


def on_voxels(
    sample: Sample, axes: list[int], method: SampleMethod, comm: Comm, timings: dict[str, float]
) -> Iterator[Measurement]:
    """The flows along one axis; or in a periodic sample, along any."""
    judges = _on_shorter_voxels(sample, axes, method, comm, timings)
    with VoxelSolver(sample, axes[0], comm, timings) as solver:
        require_iterative(sample, method, comm, solver.kinds)
        for axis in axes:
            found = solver.measure(
                axis, method.accuracy, method.tolerance, method.viscosity, method.keep
            )
            if axis in judges:
                k, error = judges[axis]
                # Cutting turns steps into corners, so at those the distance is no error.
                share = (1 - found.walls.share_at_steps) ** 2
                distance = abs(float(found.flow.column[axis]) / k - 1)
                found = replace(found, element_error=share * (distance + error))
            yield found
            del found  # The next axis needs the memory.


def parts_of_voxel(sample: Sample) -> Array:
    """Into how many parts a voxel is cut along each axis, so that they are nearly cubes."""
    return np.ceil(sample.voxel / sample.voxel.min() / STOUT).astype(int)


def _on_shorter_voxels(
    sample: Sample, axes: list[int], method: SampleMethod, comm: Comm, timings: dict[str, float]
) -> dict[int, tuple[float, float]]:
    """If the voxels are long: k and its error by axis, with each cut into nearly cubic ones.

    All accuracies miss alike how the flow varies along a long voxel, so their distance does not
    show that error. Shorter voxels take so many fewer steps that they cost less than the long ones.
    """
    parts = parts_of_voxel(sample)
    if parts.max() == 1 or (method.accuracy == "draft" and not sample.is_smooth):
        return {}
    if parts.prod() * cost.voxel_bytes(
        sample, comm, method.accuracy, method.tolerance
    ) > job_memory(comm):
        if comm.rank == 0:
            log.warning(
                "The estimate of k's error does not hold for voxels this long: it may be many "
                "times too small. A check on shorter voxels does not fit into the memory, but "
                "runs by itself on a crop (--region)."
            )
        return {}
    log.info("Solving again on shorter voxels, to estimate the error")
    flows = on_voxels(sample.subdivided(parts), axes, replace(method, keep=False), comm, timings)
    return {
        each.flow.axis: (float(each.flow.column[each.flow.axis]), each.element_error or 0.0)
        for each in flows
    }
