"""From the flows through a sample to its permeability, tortuosity and mean tensor. Collective."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..fine.voxels.flow import FlowOnVoxels
from ..mesh.box import AXES
from ..samples import artefacts, micromodel
from ..samples.sample import Sample
from ..support.arrays import Array
from ..support.exceptions import InputWarning, warn
from ..support.parallel import Comm, together
from ..support.progress import phase
from .sample_flows import sample_flows
from .sample_method import Method, chosen
from .sample_result import Permeability
from .solution import Solution

_MARGIN = 0.9  # A channel of just the width that is needed must pass, on coarse pixels too.


def measure(sample: Sample, method: Method, comm: Comm) -> Permeability:
    """All results for a user's sample, with the warnings that it deserves."""
    with together(comm):
        sample.check_flow(comm.rank == 0)
        artefacts.warn_of_air(sample, comm.rank == 0)
        artefacts.warn_of_seams(sample)
    # Along an axis without a path, a pressure gradient moves nothing.
    velocities, gradients = np.zeros((sample.dim, sample.dim)), np.eye(sample.dim)

    def add_averages(result: Permeability, flow: FlowOnVoxels) -> None:
        with phase("averages", result.timings):
            averages = flow.averages()
        result.tortuosity[AXES[flow.axis]] = averages.tortuosity
        velocities[:, flow.axis] = _superficial_velocity(flow)
        gradients[:, flow.axis] = averages.gradient
        if sample.depth is not None:
            _warn_of_narrow_channels(flow)

    result = _along_axes(sample, method, comm, add_averages)
    if sample.periodic or len(sample.axes) < sample.dim:
        return result
    mean = velocities @ np.linalg.pinv(gradients)
    mean[:, ~velocities.any(axis=0)] = 0  # Without a path, these hold nothing but rounding.
    asymmetry = np.linalg.norm(mean - mean.T) / np.linalg.norm(mean + mean.T) if mean.any() else 0
    return replace(result, mean_tensor=mean, asymmetry=float(asymmetry))


def measure_part(part: Sample, method: Method, comm: Comm) -> Permeability:
    """Only k and its errors, for a part of a sample."""
    with together(comm):
        part.check_flow(False)
    return _along_axes(part, method, comm, lambda *_: None)


def _along_axes(
    sample: Sample, method: Method, comm: Comm, see: Callable[[Permeability, FlowOnVoxels], None]
) -> Permeability:
    """Solve along each axis that has a path, and let the caller ``see`` each flow."""
    with together(comm):
        sample.find_paths()
    method, on_voxels = chosen(sample, method, comm), method.element == "voxel"
    method = replace(method, viscosity=method.viscosity * sample.thickening)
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
        name, flow, column = AXES[solved.axis], solved.flow, solved.column / sample.thickening
        # Without a path no net flow crosses, though the elements' mean is not quite 0.
        tensor[:, solved.axis] = np.where(sample.paths.through.any(axis=0), column, 0.0)
        result.permeability[name] = float(column[solved.axis])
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
        see(result, solved.on_voxels)
        del solved, flow  # The next axis needs the memory.
    if on_voxels:  # The iteration leaves the tensor slightly unsymmetric.
        known = np.ix_(sample.axes, sample.axes)
        tensor[known] = (tensor[known] + tensor[known].T) / 2
    return result


def _superficial_velocity(flow: FlowOnVoxels) -> Array:
    """The mean velocity over the sample, for a fluid with ν = 1."""
    sample = flow.sample
    share_inside = sample.inside / sample.phases.size
    return flow.viscosity / sample.thickening * flow.mean_velocity() / share_inside


def _warn_of_narrow_channels(flow: FlowOnVoxels) -> None:
    """Warn if the side walls of a micromodel take more of the dissipation than in a wide channel.

    That weighs each channel by what it does to k, so a few narrow throats are noticed.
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
