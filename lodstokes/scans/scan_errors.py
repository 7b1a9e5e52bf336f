"""The errors of a multiscale k, from sub-volumes that are solved both ways.

k is the flow's dissipation, and each of its errors is a sum over the sample. So the relative error
of the whole is the mean of those of its parts, weighted by their dissipation. A few cubes between
walls stand for these parts. They are drawn where the flow dissipates, so each counts alike, and a
throat or a membrane that decides k is found however few pores it has. A sample that is hardly
larger than one cube is simply solved whole.
"""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from ..lod.compact.keys import digest
from ..lod.compact.scan.cost import FIRST_EDGE, ScanCost
from ..lod.compact.scan.flow import ScanFlow
from ..lod.compact.scan.solver import ScanSolver
from ..lod.compact.storage.store import Store
from ..samples.sample import Sample
from ..solvers.voxels.cost import voxel_bytes
from ..support.arrays import Array
from ..support.memory import INTERPRETER, release_freed_memory
from ..support.parallel import Comm, together, total
from ..support.progress import quiet
from .sample_method import SampleMethod
from .voxel_flows import on_voxels, parts_of_voxel

_EDGES = {2: (512, 256, 128), 3: (64, 48, 32)}  # The first that fits the memory is taken.
_SOLVED_WHOLE = 4  # Up to so many sub-volumes in size.
_FEWEST, _MOST, _SHARE = 2, 16, 1 / 64  # Of sub-volumes for each axis; and of the sample in them.
_LARGEST_SHARE = 1 / 32  # The fewest sub-volumes are made smaller if they would take more.
_CANDIDATES = 4  # For each sub-volume, since some have no path along the axis.
_TIGHTER = 1 / 3  # The iterative solver's tolerance, so that its own error does not count.


def _share_of_loss(counts: Array) -> float:
    """What the method loses in a box of so many voxels, over what it would in an endless medium.

    The box has a smaller share of inner faces, and some of their patches end at its walls, where
    nothing is cut off. The power is fitted to noise in 2D and 3D, and to sandstone.
    """
    cells = np.maximum(counts / (2 * FIRST_EDGE[len(counts)]), 2)
    return float(np.prod(1 - 1 / cells) ** (2 / len(counts)))


def _is_modest(edge: int, sample: Sample) -> bool:
    """Whether the fewest sub-volumes of some edge are only a small share of a sample."""
    return bool(_FEWEST * edge**sample.dim <= _LARGEST_SHARE * sample.phases.size)


def _sub_volumes(sample: Sample, axis: int, pores: Array, edge: int, count: int) -> list[Sample]:
    """Up to ``count`` cubes with a path along an axis, around the first pores that give one."""
    shape = np.array(sample.phases.shape)
    parts = []
    for lower in np.clip(pores - edge // 2, 0, np.maximum(shape - edge, 0)):
        part = sample.part(tuple(map(slice, lower.tolist(), (lower + edge).tolist())))
        if part.percolates(axis):
            parts.append(replace(part, axes=[axis]))
        if len(parts) == count:
            break
    # If there is none, the paths wind too much. They are straighter on a smaller scale.
    return parts or _sub_volumes(sample, axis, pores, edge // 2, count)


class Errors:
    """The errors of a sample's multiscale k. Everything is collective.

    ``memory`` is what each rank may use, and a ``store`` keeps the results for a later run.
    """

    def __init__(
        self,
        sample: Sample,
        method: SampleMethod,
        comm: Comm,
        cost: ScanCost,
        memory: float,
        store: Store,
    ) -> None:
        self._method = method
        self._comm = comm
        self._memory = memory
        self._store = store
        room = max(cost.budgets(memory).blocks, memory - cost.least_memory)
        per_voxel = (
            voxel_bytes(sample, comm, method.accuracy, _TIGHTER * method.tolerance)
            - comm.size * INTERPRETER
        ) / sample.phases.size
        per_voxel *= parts_of_voxel(sample).prod()
        edges = _EDGES[sample.dim]
        self._edge = next(
            (edge for edge in edges if 2 * per_voxel * edge**sample.dim < room), edges[-1]
        )
        size = sample.phases.size
        cubes = size / self._edge**sample.dim
        is_small = cubes <= _SOLVED_WHOLE
        self._edge = min(self._edge, next((e for e in edges if _is_modest(e, sample)), edges[-1]))
        self._count = int(np.clip(round(_SHARE * cubes), _FEWEST, _MOST))
        self._of_whole: dict[int, tuple[float, float]] = {}
        if is_small and per_voxel * size < comm.size * room:
            with quiet():
                self._of_whole = self._iterated(sample, comm)
            release_freed_memory()

    def _iterated(self, sample: Sample, comm: Comm) -> dict[int, tuple[float, float]]:
        """By axis, the iterative solver's k and its error, which is NaN if it is unknown."""
        method = replace(
            self._method, tolerance=max(_TIGHTER * self._method.tolerance, 1e-5), keep=False
        )
        return {
            axis: (
                each.flow.column[axis],
                np.nan if each.element_error is None else each.element_error,
            )
            for batch in sample.batches
            for axis, each in zip(batch, on_voxels(sample, batch, method, comm, {}), strict=True)
        }

    def _both_ways(self, part: Sample) -> Array:
        """What :meth:`_iterated` gives for a sub-volume, and its multiscale k; on this rank."""
        method = self._method
        (axis,) = part.axes
        iterated = self._iterated(part, MPI.COMM_SELF)[axis]
        cost = ScanCost(part, method.accuracy)
        solver = ScanSolver(
            part, MPI.COMM_SELF, method.accuracy, method.tolerance, cost, self._memory
        )
        solver.levels += 1
        return np.array([*iterated, solver.flows([axis], 1.0, {})[0].column[axis]])

    def _sampled(self, flow: ScanFlow) -> Array:
        """A row of :meth:`_both_ways` for each sub-volume. They are dealt out to the ranks."""
        comm = self._comm
        store = self._store
        pores = flow.pores_by_dissipation(_CANDIDATES * self._count)
        parts = _sub_volumes(flow.sample, flow.axis, pores, self._edge, self._count)
        rows = np.zeros((len(parts), 3))
        with quiet(), together(comm):
            for index in range(comm.rank, len(parts), comm.size):
                part = parts[index]
                about = part.segmentation.digest, part.axes, (part.voxel, part.permeabilities)
                how = self._method.accuracy, self._method.tolerance, part.surface, part.easing
                key = digest(repr((about, how)).encode())
                if key not in store:
                    store[key] = self._both_ways(part)
                rows[index] = store[key]
        release_freed_memory()
        return total(comm, rows)

    def of(self, flow: ScanFlow) -> tuple[float, float | None]:
        """The relative errors of a flow's k: that of the method, and that of the element."""
        if self._of_whole:
            k, of_element = self._of_whole[flow.axis]
            own = abs(flow.column[flow.axis] / k - 1)
        else:
            iterated, errors, multiscale = self._sampled(flow).T
            counts = flow.sample.counts
            in_whole = 1.0 if flow.sample.periodic else _share_of_loss(counts)
            in_cube = _share_of_loss(np.minimum(counts, self._edge))
            own = in_whole / in_cube * np.abs(multiscale / iterated - 1).mean()
            of_element = errors.mean()
        return float(own), None if np.isnan(of_element) else float(of_element)
