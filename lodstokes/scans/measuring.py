"""From the flows through a sample to its permeability, tortuosity and mean tensor. Collective."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from ..mesh.box import AXES
from ..results.permeability import Permeability
from ..results.solution import Solution
from ..samples import micromodel
from ..samples.specimen import Specimen
from ..solvers.voxels.flow import FlowOnVoxels
from ..solvers.voxels.solver import Measurement
from ..support.exceptions import InputWarning, warn
from ..support.parallel import Comm, together
from ..support.progress import log, phase
from .sample_method import SampleMethod, chosen
from .scan_flows import multiscale_flows, open_checkpoint
from .voxel_flows import on_voxels

_MARGIN = 0.9  # A channel of just the width that is needed must pass, on coarse pixels too.


def measure(specimen: Specimen, method: SampleMethod, comm: Comm) -> Permeability:
    """All results for a user's specimen, with the warnings that it deserves."""
    material = specimen.material
    with together(comm):
        specimen.warn_of_surroundings()
        for sample in specimen.samples:
            sample.check_flow(comm.rank == 0)
    # Along an axis without a path, a pressure gradient moves nothing.
    velocities = np.zeros((material.dim, material.dim))
    gradients = np.eye(material.dim)

    def add_averages(result: Permeability, flow: FlowOnVoxels, k: float) -> None:
        with phase("averages", result.timings, "Averaging the flow"):
            averages = flow.averages()
        result.tortuosity[AXES[flow.axis]] = averages.tortuosity
        velocities[:, flow.axis] = k * averages.direction
        gradients[:, flow.axis] = averages.gradient
        if material.depth is not None:
            _warn_of_narrow_channels(flow)

    result = _along_axes(specimen, method, comm, add_averages)
    with together(comm):
        result = replace(result, specific_surface=material.specific_surface)
    if material.periodic or len(material.axes) < material.dim:
        return result
    mean = velocities @ np.linalg.pinv(gradients)
    mean[:, ~velocities.any(axis=0)] = 0  # Without a path, these hold nothing but rounding.
    asymmetry = np.linalg.norm(mean - mean.T) / np.linalg.norm(mean + mean.T) if mean.any() else 0
    return replace(result, mean_tensor=mean, asymmetry=float(asymmetry))


def measure_part(part: Specimen, method: SampleMethod, comm: Comm) -> Permeability:
    """Only k and its errors, for a part of a sample."""
    return _along_axes(part, method, comm, lambda *_: None)


def _along_axes(
    specimen: Specimen,
    method: SampleMethod,
    comm: Comm,
    see: Callable[[Permeability, FlowOnVoxels, float], None],
) -> Permeability:
    """Solve along each axis that has a path, and let the caller ``see`` each flow with its k."""
    with together(comm):
        specimen.find_paths()
    method = chosen(specimen, method, comm)
    material = specimen.material
    names = [AXES[axis] for axis in material.axes]
    tensor = np.full((material.dim, material.dim), np.nan)
    tensor[:, material.axes] = 0
    has_estimate = material.is_smooth or method.accuracy != "draft"
    result = Permeability(
        porosity=material.porosity,
        isolated=material.isolated,
        percolates={AXES[axis]: specimen.along(axis).percolates(axis) for axis in material.axes},
        permeability=dict.fromkeys(names, 0.0),
        tensor=tensor if material.periodic else None,
        discretization_error=dict.fromkeys(names if has_estimate else (), 0.0),
        iterations=dict.fromkeys(names, 0),
        method=method.solver,
        multiscale_error=dict.fromkeys(names, 0.0),
        surface_sensitivity=dict.fromkeys(names, 0.0),
        left_out=specimen.left_out,
    )
    for solved in _flows(specimen, method, comm, result.timings):
        flow = solved.flow
        sample = solved.flow.sample
        name = AXES[solved.flow.axis]
        column = flow.column / sample.thickening / flow.gradient_in_material
        # Without a path no net flow crosses, though the elements' mean is not quite 0.
        tensor[:, flow.axis] = np.where(sample.paths.through.any(axis=0), column, 0.0)
        result.permeability[name] = float(column[flow.axis])
        result.flux_balance[name] = abs(flow.flux(name + "max") / flow.flux(name + "min") + 1)
        result.iterations[name] = flow.iterations
        flow.error_of_k = solved.walls.error_with(solved.element_error)
        if flow.error_of_k is not None:
            result.discretization_error[name] = flow.error_of_k
        result.multiscale_error[name] = solved.multiscale_error
        result.surface_sensitivity[name] = solved.walls.sensitivity
        if method.keep:
            result.solutions[name] = Solution(flow)
        see(result, flow, result.permeability[name])
        del solved, flow  # The next axis needs the memory.
    known = np.ix_(material.axes, material.axes)  # The iteration leaves it slightly unsymmetric.
    tensor[known] = (tensor[known] + tensor[known].T) / 2
    return result


def _flows(
    specimen: Specimen, method: SampleMethod, comm: Comm, timings: dict[str, float]
) -> Iterator[Measurement]:
    """The flow along each axis that has a path."""
    with ExitStack() as stack:
        checkpoint = None
        if method.checkpoint is not None:
            with phase("checkpoint", timings, "Opening the checkpoint"):
                checkpoint = stack.enter_context(closing(open_checkpoint(specimen, method, comm)))
        for sample in specimen.samples:
            thickened = replace(method, viscosity=method.viscosity * sample.thickening)
            if method.solver == "multiscale":
                yield from multiscale_flows(sample, thickened, checkpoint, comm, timings)
                continue
            for batch in sample.batches:
                log.info("Flow along %s", ", ".join(AXES[axis] for axis in batch))
                yield from on_voxels(sample, batch, thickened, comm, timings)


def _warn_of_narrow_channels(flow: FlowOnVoxels) -> None:
    """Warn if the side walls of a micromodel take more of the dissipation than in a wide channel.

    The dissipation weighs each channel by its effect on k, so a few narrow throats are noticed.
    """
    norms = flow.norms()
    share = flow.viscosity * (norms.h1 / norms.energy) ** 2
    if share > micromodel.wall_share(_MARGIN * micromodel.WIDE):
        warn(
            f"Along {AXES[flow.axis]} the flow passes channels that are narrower than "
            f"{micromodel.WIDE} depths, and averaging over the depth makes k too low: by about 1 % "
            "at a width of one depth, 3 % at half a depth, and up to 17 % below. Where that "
            "matters, repeat the image along z (numpy.repeat), and solve that volume.",
            InputWarning,
        )
