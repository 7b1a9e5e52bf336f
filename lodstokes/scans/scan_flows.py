"""The flows through a sample by the multiscale method, with their k and its errors. Collective."""

import math
from collections.abc import Iterator
from typing import Any

from ..lod.compact.scan.cost import ScanCost
from ..lod.compact.scan.flow import ScanFlow
from ..lod.compact.scan.solver import ScanSolver
from ..lod.compact.storage.checkpoint import Checkpoint
from ..mesh.box import AXES
from ..samples.sample import Sample
from ..samples.specimen import Specimen
from ..solvers.voxels.solver import Measurement
from ..support.memory import rank_memory
from ..support.parallel import Comm
from ..support.progress import log, phase
from .sample_method import SampleMethod
from .scan_errors import Errors

_TRUSTED_ERROR = 0.01  # Of k.


def open_checkpoint(specimen: Specimen, method: SampleMethod, comm: Comm) -> Checkpoint:
    """The method's checkpoint. The axes, the viscosity and the unit of length may have changed."""

    def rounded(values: Any) -> list[float]:
        return [float(f"{value:.9g}") for value in values]

    material = specimen.material
    unit = material.voxel.min()
    subject = {
        "shape": material.phases.shape,
        "segmented image": material.segmentation.digest[:16],
        "voxel proportions": rounded(material.voxel / unit),
        "porous permeabilities in voxel areas": rounded(material.permeabilities / unit**2),
        "sides": material.sides,
        "surface": material.surface,
        "sample": "auto" if specimen.left_out else "whole",
        "accuracy": method.accuracy,
        "tolerance": method.tolerance,
    }
    if material.depth is not None:
        subject["depth in voxels"] = rounded([material.depth / unit])
    assert method.checkpoint is not None
    return Checkpoint(method.checkpoint, comm, subject)


def multiscale_flows(
    sample: Sample,
    method: SampleMethod,
    checkpoint: Checkpoint | None,
    comm: Comm,
    timings: dict[str, float],
) -> Iterator[Measurement]:
    """The flow along each axis that has a path."""
    if not sample.batches:
        return
    cost = ScanCost(sample, method.accuracy)
    memory = rank_memory(comm)
    solver = ScanSolver(sample, comm, method.accuracy, method.tolerance, cost, memory, checkpoint)
    with phase("sub-volumes", timings, "Solving small test volumes to estimate the errors"):
        errors = Errors(sample, method, comm, cost, memory, solver.store)
    for batch in sample.batches:
        log.info("Flow along %s", ", ".join(AXES[axis] for axis in batch))
        flows = solver.flows(batch, method.viscosity, timings)
        while flows:  # None is held here any longer, since the next axis needs the memory.
            yield _with_errors(flows.pop(0), errors, method, timings)


def _with_errors(
    flow: ScanFlow, errors: Errors, method: SampleMethod, timings: dict[str, float]
) -> Measurement:
    with phase("averages", timings, "Averaging the flow"):
        walls = flow.walls()
    with phase("sub-volumes", timings, "Solving small test volumes to estimate the errors"):
        multiscale, of_element = errors.of(flow)
    flow.error = math.sqrt(multiscale)
    if multiscale > max(_TRUSTED_ERROR, walls.error_with(of_element) or 0) and flow.comm.rank == 0:
        log.warning(
            "Along %s the multiscale k is about %.2g %% too low. Take a tolerance below %g.",
            AXES[flow.axis],
            100 * multiscale,
            method.tolerance,
        )
    return Measurement(flow, walls, of_element, multiscale)
