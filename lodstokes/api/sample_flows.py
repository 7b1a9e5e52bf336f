"""The flows through a sample, by the voxel element or on simplices, with their k. Collective."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from ..elements import choice
from ..elements.forms import STRESSES
from ..elements.voxel.moments import ACCURACIES
from ..fine.choice import TOLERANCE, ChosenSolver, checked_tolerance
from ..fine.flow import Flow
from ..fine.voxels import cost
from ..fine.voxels.solver import VoxelSolver
from ..lod.settings import checked_layers
from ..mesh.box import AXES
from ..samples import meshing
from ..samples.sample import Sample
from ..support.arrays import Array
from ..support.exceptions import InputError, one_of, positive_number
from ..support.memory import job_memory
from ..support.parallel import Comm
from ..support.progress import log
from .lod import LOD

ELEMENTS = ("voxel", *choice.ELEMENTS)

_TRUSTED_ERROR = 0.1
_LONGEST_JUDGED = 2.01  # The ratio of edges up to which the voxel element judges its own error.


@dataclass(frozen=True)
class Method:
    """How a sample is solved; see ``permeability``. Build it with :func:`checked_method`."""

    element: str
    stress: str
    accuracy: str
    tolerance: float
    layers: float | None
    viscosity: float
    keep: bool


def _default_element(dim: int, symmetric: bool, by_lod: bool) -> str:
    if symmetric:
        return "MTW"
    if by_lod:
        return "MTW" if dim == 2 else "CR"
    return "voxel"


def checked_method(
    dim: int,
    element: str | None,
    stress: str,
    accuracy: str,
    tolerance: float,
    layers: float | None,
    viscosity: float,
    keep: bool,
) -> Method:
    """The method for the arguments of ``permeability``, if they go together."""
    layers = None if layers is None else checked_layers(layers)
    symmetric = one_of("stress", stress, STRESSES) == "symmetric"
    if element is None:
        element = _default_element(dim, symmetric, by_lod=layers is not None)
    if one_of("element", element, ELEMENTS) != "voxel":
        choice.element_name(element, stress)
    elif symmetric:
        raise InputError(
            "The voxel element has the gradient stress, which for one viscosity differs from the "
            "symmetric one only at the openings. Leave out the stress, or the element."
        )
    if element == "voxel" and layers is not None:
        raise InputError("LOD runs on simplices, not on voxels. Leave out layers, or the element.")
    if element != "voxel" and accuracy in ACCURACIES and accuracy != "standard":
        raise InputError(
            f"The accuracy {accuracy!r} is one of the voxel element. Leave it out, or leave out "
            f"{'the element' if layers is None else 'layers and the element'}."
        )
    accuracy = one_of("accuracy", accuracy, ACCURACIES)
    viscosity = positive_number("viscosity", viscosity)
    return Method(
        element, stress, accuracy, checked_tolerance(tolerance), layers, viscosity, bool(keep)
    )


@dataclass(frozen=True, eq=False)
class Solved:
    """The flow along one axis, with k[:, axis] and the error of k[axis, axis], if it is known."""

    axis: int
    flow: Flow
    column: Array
    error: float | None


def sample_flows(
    sample: Sample, method: Method, comm: Comm, timings: dict[str, float]
) -> Iterator[Solved]:
    """The flow along each axis that has a path. The voxel solver adds its ``timings``.

    The flows of a periodic sample differ only in their force, and so share a solver.
    """
    axes = list(filter(sample.percolates, sample.axes))
    batches = [axes] if sample.periodic and axes else [[axis] for axis in axes]
    solve = _on_voxels if method.element == "voxel" else _on_simplices
    for batch in batches:
        log.info("Flow along %s", ", ".join(AXES[axis] for axis in batch))
        yield from solve(sample, batch, method, comm, timings)


def _on_voxels(
    sample: Sample, axes: list[int], method: Method, comm: Comm, timings: dict[str, float]
) -> Iterator[Solved]:
    judges = _on_shorter_voxels(sample, axes, method, comm, timings)
    with VoxelSolver(sample, axes[0], comm, timings) as solver:
        cost.require_voxels(sample, comm, method.accuracy, method.keep, solver.kinds)
        for axis in axes:
            found = solver.measure(axis, method.accuracy, method.tolerance, method.viscosity)
            if axis in judges:
                k, error = judges[axis]
                found.flow.error_of_k = abs(float(found.column[axis]) / k - 1) + error
            yield Solved(axis, found.flow, found.column, found.flow.error_of_k)
            del found  # The next axis needs the memory.


def _on_shorter_voxels(
    sample: Sample, axes: list[int], method: Method, comm: Comm, timings: dict[str, float]
) -> dict[int, tuple[float, float]]:
    """If the voxels are long: k and its error by axis, with each cut into nearly cubic ones.

    All accuracies miss alike how the flow varies along a long voxel, so their distance does not
    show that error. Shorter voxels take so many fewer steps that they cost less than the long ones.
    """
    parts = np.ceil(sample.voxel / sample.voxel.min() / _LONGEST_JUDGED).astype(int)
    if parts.max() == 1 or method.accuracy == "draft":
        return {}
    if parts.prod() * cost.voxel_bytes(sample, comm, method.accuracy) > job_memory(comm):
        if comm.rank == 0:
            log.warning(
                "The estimate of k's error does not hold for voxels this long: it may be many "
                "times too small. A check on shorter voxels does not fit into the memory, but "
                "runs by itself on a crop (--region)."
            )
        return {}
    log.info("Checking on shorter voxels")
    flows = _on_voxels(sample.subdivided(parts), axes, replace(method, keep=False), comm, timings)
    return {each.axis: (float(each.column[each.axis]), each.error or 0.0) for each in flows}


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
            [judge] = _on_voxels(alone, [axis], unkept, comm, timings)
            excess = float(column[axis] / judge.column[axis] - 1)
            if abs(excess) > _TRUSTED_ERROR and comm.rank == 0:
                _warn_of_element(method.element, axis, excess)
            yield Solved(axis, flow, column, abs(excess) + (judge.error or 0.0))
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
