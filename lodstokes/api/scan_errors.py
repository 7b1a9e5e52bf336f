"""The errors of a multiscale k, from sub-volumes that are solved both ways.

k is the flow's dissipation, and each of its errors is a sum over the sample. So the relative error
of the whole is a mean of those of its parts. A few cubes between walls stand for these parts. In a
random medium, k is about the power mean of theirs with the exponent 1 - 2/d, which gives them their
weights. A sample that is hardly larger than one of them is simply solved whole.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from ..fine.voxels.cost import voxel_bytes
from ..lod.compact.levels import digest, over_cells
from ..lod.compact.scan.cost import ScanCost
from ..lod.compact.scan.solver import ScanSolver
from ..lod.compact.store import Store
from ..samples.sample import Box, Sample
from ..support.arrays import Array
from ..support.memory import INTERPRETER, release_freed_memory
from ..support.parallel import Comm, together, total
from ..support.progress import quiet
from .sample_method import Method
from .voxel_flows import on_voxels, parts_of_voxel

_EDGES = {2: (512, 256, 128), 3: (64, 48, 32)}  # The first that fits the memory is taken.
_SOLVED_WHOLE = 4  # Up to so many sub-volumes in size.
_FEWEST, _MOST, _SHARE = 2, 16, 1 / 64  # Of sub-volumes for each axis; and of the sample in them.
_CANDIDATES = 100
_TIGHTER = 1 / 3  # The iterative solver's tolerance, so that its own error does not count.
# A sub-volume has a smaller share of inner faces than the sample, and lacks its last levels.
_WHOLE_OVER_PART = 1.25


def _boxes_around_pores(sample: Sample, cost: ScanCost, edge: int) -> Iterator[Box]:
    """Boxes around voxels on the paths, which are drawn with a fixed seed."""
    random, shape = np.random.default_rng(0), np.array(sample.phases.shape)
    in_cells = over_cells(np.add, cost.pores).T
    before, size = np.cumsum(in_cells), 2 * cost.edge
    for pore in random.integers(before[-1], size=_CANDIDATES):
        start = size * np.array(
            np.unravel_index(np.searchsorted(before, pore, "right"), in_cells.shape)
        )
        centre = (
            start + np.argwhere(sample.paths.regions[tuple(map(slice, start, start + size))])[0]
        )
        lower = np.clip(centre - edge // 2, 0, np.maximum(shape - edge, 0))
        yield tuple(map(slice, lower.tolist(), (lower + edge).tolist()))


def _sub_volumes(sample: Sample, cost: ScanCost, edge: int) -> list[Sample]:
    """Enough sub-volumes with a path along each of the sample's axes, as far as there are such."""
    count = int(np.clip(round(_SHARE * sample.phases.size / edge**sample.dim), _FEWEST, _MOST))
    lacking = {axis: count for axis in sample.axes if sample.percolates(axis)}
    parts = []
    for box in _boxes_around_pores(sample, cost, edge):
        part = sample.part(box)
        if axes := [axis for axis, left in lacking.items() if left and part.percolates(axis)]:
            parts.append(replace(part, axes=axes))
            lacking |= {axis: lacking[axis] - 1 for axis in axes}
        if not any(lacking.values()):
            return parts
    # Along an axis without any, the paths wind too much. They are straighter on a smaller scale.
    if without := [axis for axis, left in lacking.items() if left == count]:
        parts += _sub_volumes(replace(sample, axes=without), cost, edge // 2)
    return parts


class Errors:
    """The errors of a sample's multiscale k. Building it is collective, and does all solves.

    ``memory`` is what each rank may use, and a ``store`` keeps the results for a later run.
    """

    def __init__(
        self,
        sample: Sample,
        method: Method,
        comm: Comm,
        cost: ScanCost,
        memory: float,
        store: Store,
    ) -> None:
        self._dim, self._method, self._memory = sample.dim, method, memory
        room = max(cost.budgets(memory).blocks, memory - cost.least_memory)
        per_voxel = (
            voxel_bytes(sample, comm, method.accuracy, _TIGHTER * method.tolerance)
            - comm.size * INTERPRETER
        ) / sample.phases.size
        per_voxel *= parts_of_voxel(sample).prod()
        edges = _EDGES[sample.dim]
        edge = next((edge for edge in edges if 2 * per_voxel * edge**sample.dim < room), edges[-1])
        size = sample.phases.size
        self._is_whole = (
            size <= _SOLVED_WHOLE * edge**sample.dim and per_voxel * size < comm.size * room
        )
        # For each axis, rows of: k by the iterative solver, its error, and the multiscale k.
        self._found: dict[int, Array] = {}
        with quiet():
            if self._is_whole:
                self._found = {
                    axis: row[None] for axis, row in self._iterated(sample, comm).items()
                }
            else:
                self._sample(_sub_volumes(sample, cost, edge), comm, store)
        release_freed_memory()

    def _iterated(self, sample: Sample, comm: Comm) -> dict[int, Array]:
        method = replace(
            self._method, tolerance=max(_TIGHTER * self._method.tolerance, 1e-5), keep=False
        )
        return {
            each.axis: np.array(
                [each.column[each.axis], np.nan if each.error is None else each.error, 0]
            )
            for batch in sample.batches
            for each in on_voxels(sample, batch, method, comm, {})
        }

    def _both_ways(self, part: Sample) -> Array:
        """The rows of a sub-volume's axes, solved on this rank alone."""
        method, rows = self._method, self._iterated(part, MPI.COMM_SELF)
        cost = ScanCost(part, method.accuracy)
        solver = ScanSolver(
            part, MPI.COMM_SELF, method.accuracy, method.tolerance, cost, self._memory
        )
        solver.levels += 1
        for axis, row in rows.items():
            row[-1] = solver.flows([axis], 1.0, {})[0].column[axis]
        return np.array(list(rows.values()))

    def _sample(self, parts: list[Sample], comm: Comm, store: Store) -> None:
        """Deal the sub-volumes out to the ranks."""
        rows = np.zeros((len(parts), self._dim, 3))
        with together(comm):
            for index in range(comm.rank, len(parts), comm.size):
                part = parts[index]
                about = part.segmentation.digest, part.axes, (part.voxel, part.permeabilities)
                key = digest(repr((about, self._method.accuracy, self._method.tolerance)).encode())
                if key not in store:
                    store[key] = self._both_ways(part).ravel()
                rows[index, part.axes] = store[key].reshape(-1, 3)
        rows = total(comm, rows)
        self._found = {axis: own[own[:, 0] > 0] for axis, own in enumerate(rows.swapaxes(0, 1))}

    def of(self, axis: int, k: float) -> tuple[float, float | None]:
        """The relative errors of the multiscale ``k`` along an axis: its own, and the element's."""
        iterated, errors, multiscale = self._found[axis].T
        weights = iterated ** (1 - 2 / self._dim)
        if self._is_whole:
            own = abs(k / iterated[0] - 1)
        else:
            own = _WHOLE_OVER_PART * np.average(np.abs(multiscale / iterated - 1), weights=weights)
        of_element = float(np.average(errors, weights=weights))
        return float(own), None if np.isnan(of_element) else of_element
