"""The flows through a sample, by the voxel element or on simplices, with their k. Collective."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ..fine.choice import TOLERANCE, ChosenSolver
from ..fine.flow import Flow
from ..fine.voxels import cost
from ..mesh.box import AXES
from ..samples import meshing
from ..samples.sample import Sample
from ..support.arrays import Array
from ..support.parallel import Comm
from ..support.progress import log
from .lod import LOD
from .sample_method import Method
from .scan_flows import multiscale_flows
from .voxel_flows import Solved, on_voxels

_TRUSTED_ERROR = 0.1


def sample_flows(
    sample: Sample, method: Method, comm: Comm, timings: dict[str, float]
) -> Iterator[Solved]:
    """The flow along each axis that has a path. The voxel element adds its ``timings``.

    The flows of a periodic sample differ only in their force, and so share a solver.
    """
    if method.solver == "multiscale":
        yield from multiscale_flows(sample, method, comm, timings)
        return
    solve = on_voxels if method.element == "voxel" else _on_simplices
    for batch in sample.batches:
        log.info("Flow along %s", ", ".join(AXES[axis] for axis in batch))
        yield from solve(sample, batch, method, comm, timings)


def _on_simplices(
    sample: Sample, axes: list[int], method: Method, comm: Comm, timings: dict[str, float]
) -> Iterator[Solved]:
    """Each flow's error is its distance from the voxel element, plus the error of that."""
    remedy = "Leave out the element and layers: the voxel element fits, and is more accurate."
    with cost.advising(remedy), ExitStack() as stack:
        solve = _simplex_solver(sample, axes, method, comm, stack)
        for axis in axes:
            force = np.eye(sample.dim)[axis] if sample.periodic else np.zeros(sample.dim)
            flow = solve(force.tolist())
            column = _permeability_column(sample, axis, flow, method.viscosity)
            alone, unkept = sample.along(axis), replace(method, keep=False)
            [judge] = on_voxels(alone, [axis], unkept, comm, timings)
            excess = float(column[axis] / judge.column[axis] - 1)
            if abs(excess) > _TRUSTED_ERROR and comm.rank == 0:
                _warn_of_element(method.element, axis, excess)
            yield Solved(axis, flow, judge.on_voxels, column, abs(excess) + (judge.error or 0.0))
            del flow, judge


def _simplex_solver(
    sample: Sample, axes: list[int], method: Method, comm: Comm, stack: ExitStack
) -> Callable[[list[float]], Flow]:
    """The map from a force to its flow: by LOD if the method has layers, else on the fine mesh."""
    strength = meshing.RESOLVED_DRAG if method.layers is None else meshing.MULTISCALE_DRAG
    in_solid = meshing.solid_drag(sample, method.viscosity, strength)
    problem = meshing.stokes_problem(
        sample, axes[0], method.viscosity, in_solid, comm, method.element, method.stress
    )
    if method.layers is not None:
        lod = LOD(problem, method.layers)
        return lambda force: lod.method.solve([force])[0]
    solver = ChosenSolver(problem, "auto", TOLERANCE, len(axes), solid=problem.drag == in_solid)
    stack.callback(solver.close)
    return solver.solve


def _permeability_column(sample: Sample, axis: int, flow: Flow, viscosity: float) -> Array:
    """k[:, axis] of a flow on simplices. A pressure drop gives only the entry along the axis.

    For an exact flow, the superficial velocity is both the flux per area and the mean velocity over
    the sample. With Crouzeix-Raviart elements the two differ a little, so we take the one that the
    drive does work on: the flux under a pressure drop, and the mean under a body force, which makes
    the tensor symmetric.
    """
    share_inside = sample.inside / sample.phases.size
    if sample.periodic:
        return viscosity * flow.mean_velocity() / share_inside
    area = share_inside * np.delete(sample.voxel * sample.counts, axis).prod()
    return viscosity * flow.flux(AXES[axis] + "max") / area * np.eye(sample.dim)[axis]


def _warn_of_element(element: str, axis: int, excess: float) -> None:
    log.warning(
        "With the element %s, k along %s is about %.0f %% too %s. Leave out the element and layers "
        "to use the voxel element.",
        element,
        AXES[axis],
        100 * abs(excess),
        "high" if excess > 0 else "low",
    )
