"""The flows through a sample by the multiscale method, with their k and its errors. Collective."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any

from ..lod.compact.checkpoint import Checkpoint
from ..lod.compact.scan.cost import ScanCost
from ..lod.compact.scan.flow import ScanFlow
from ..lod.compact.scan.solver import ScanSolver
from ..mesh.box import AXES
from ..samples.sample import Sample
from ..support.memory import rank_memory
from ..support.parallel import Comm
from ..support.progress import log, phase
from .sample_method import Method
from .scan_errors import Errors
from .voxel_flows import Solved

_TRUSTED_ERROR = 0.01  # Of k.


def _subject(sample: Sample, method: Method) -> dict[str, Any]:
    """What a checkpoint belongs to. The axes, the viscosity and the unit of length may change."""

    def rounded(values: Any) -> list[float]:
        return [float(f"{value:.9g}") for value in values]

    unit = sample.voxel.min()
    return {
        "shape": sample.phases.shape,
        "segmented image": sample.segmentation.digest[:16],
        "voxel proportions": rounded(sample.voxel / unit),
        "porous permeabilities in voxel areas": rounded(sample.permeabilities / unit**2),
        "sides": sample.sides,
        "accuracy": method.accuracy,
        "tolerance": method.tolerance,
    } | ({} if sample.depth is None else {"depth in voxels": rounded([sample.depth / unit])})


def multiscale_flows(
    sample: Sample, method: Method, comm: Comm, timings: dict[str, float]
) -> Iterator[Solved]:
    """The flow along each axis that has a path."""
    with ExitStack() as stack:
        checkpoint = None
        if method.checkpoint is not None:
            with phase("checkpoint", timings):
                checkpoint = Checkpoint(method.checkpoint, comm, _subject(sample, method))
            stack.enter_context(closing(checkpoint))
        if not sample.batches:
            return
        cost, memory = ScanCost(sample, method.accuracy), rank_memory(comm)
        solver = ScanSolver(
            sample, comm, method.accuracy, method.tolerance, cost, memory, checkpoint
        )
        with phase("sub-volumes", timings):
            errors = Errors(sample, method, comm, cost, memory, solver.store)
        for batch in sample.batches:
            log.info("Flow along %s", ", ".join(AXES[axis] for axis in batch))
            flows = solver.flows(batch, method.viscosity, timings)
            while flows:  # None is held here any longer, since the next axis needs the memory.
                yield _with_errors(flows.pop(0), errors, method, timings)


def _with_errors(
    flow: ScanFlow, errors: Errors, method: Method, timings: dict[str, float]
) -> Solved:
    with phase("sub-volumes", timings):
        multiscale, flow.error_of_k = errors.of(flow)
    flow.error = math.sqrt(multiscale)
    if multiscale > max(_TRUSTED_ERROR, flow.error_of_k or 0) and flow.comm.rank == 0:
        log.warning(
            "Along %s the multiscale k is about %.2g %% too low. Take a tolerance below %g.",
            AXES[flow.axis],
            100 * multiscale,
            method.tolerance,
        )
    return Solved(flow.axis, flow, flow, flow.column, flow.error_of_k, multiscale)
