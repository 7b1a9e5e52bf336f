"""The memory and the time of the condensation and of the direct solver, estimated beforehand.

Figures are bytes on all ranks together, or seconds on one core, and all functions are collective.
To fit the constants again, compare with what ``python -m benchmarks.run solve cube`` prints.
"""

import math

import numpy as np

from ...mesh.coarse import Triangulation
from ...problem.stokes import StokesProblem
from ...support.arrays import Array
from ...support.memory import GIB, INTERPRETER, require
from ...support.parallel import total
from ...support.progress import log
from .nodes import distinct_nodes
from .solver import free_traces
from .traces import TraceSystem

_BYTES_PER_FACTOR = 9  # Panels hold the zeros above their diagonal too.
_TABLES = 5  # Element matrices that are held for each kind of fine cell.
FLOPS = 3.5e10  # A second, in dense products.
SECONDS_PER_ENTRY = 8e-9  # Of a matrix: to get its memory, and to add to it.
_SECONDS_PER_FINE_UNKNOWN = 1.2e-7  # Of a cell: to sample it, and to condense one load.
_SAMPLE_CELLS = 2**17 + 1  # With more fine cells, equal nodes are counted in a sample.
_WORKING_MATRICES = 6  # Of the size of one S_K, on each rank.
_FIELD_COPIES = 1.5  # The fine fields, and what a load leaves of its bubbles.
_ELIMINATION = {2: 2.5, 3: 1.2}  # By dimension: operations for a cell, over its trace's cube.


def table_bytes(problem: StokesProblem) -> float:
    """The element matrices."""
    entries = _TABLES * len(problem.matrices.corners) * problem.layout.element.per_cell**2
    return float(total(problem.grid.comm, 8 * entries))


def tree_bytes(problem: StokesProblem) -> float:
    """The interpreter, the coefficients and the eliminated interiors."""
    grid, dim = problem.grid, problem.grid.dim
    doubles = float(problem.viscosity.size + problem.drag.size)
    sample = np.arange(0, grid.owned_cells, 1 + 2 * (problem.viscosity.size // _SAMPLE_CELLS))
    for level, nodes in enumerate(distinct_nodes(problem, sample)[0][1:]):
        width = problem.layout.element.per_face * 2 ** ((dim - 1) * level)
        trace, inner = 2 ** (dim - 1) * (dim + 1) * width, (dim + 1) * 2 ** (dim - 2) * width
        doubles += (
            len(nodes.parts) * inner * (trace + inner) * grid.owned_cells / max(len(sample), 1)
        )
    return float(total(grid.comm, 8 * doubles + INTERPRETER)) + table_bytes(problem)


def stiffness_bytes(problem: StokesProblem) -> float:
    """The matrices S_K."""
    grid = problem.grid
    return 8.0 * grid.num_coarse_cells * ((grid.dim + 1) * problem.layout.width) ** 2


def work_bytes(problem: StokesProblem) -> float:
    """The few cells' matrices that each rank works on at a time."""
    return (
        _WORKING_MATRICES
        * problem.grid.comm.size
        * stiffness_bytes(problem)
        / problem.grid.num_coarse_cells
    )


def field_bytes(problem: StokesProblem) -> float:
    """One load and one solution on the fine cells."""
    per_cell = problem.layout.element.per_cell + problem.grid.dim + 1
    return 8.0 * problem.grid.num_fine_cells * per_cell * _FIELD_COPIES


def _dissected(triangulation: Triangulation, counts: Array) -> tuple[float, float]:
    """The fill and the operations of nested dissection, for halves that are ranges of cells."""
    cells = np.where(
        triangulation.face_cells < 0, triangulation.face_cells[:, :1], triangulation.face_cells
    )
    entries, flops, pending = 0.0, 0.0, counts.astype(float)
    for level in range(math.ceil(math.log2(len(triangulation.cells))), -1, -1):
        first, second = (cells * 2**level // len(triangulation.cells)).T
        inner = np.bincount(first, pending * (first == second), 2**level)
        pending = pending * (first != second)
        rim = np.bincount(first, pending, 2**level) + np.bincount(second, pending, 2**level)
        entries += float(inner @ (inner / 2 + rim))
        flops += float(inner @ (inner**2 / 3 + inner * rim + rim**2))
    return entries, flops


def resolved_bytes(system: TraceSystem, solid: Array | None = None) -> float:
    """The peak of :class:`~lodstokes.fine.resolved.DirectSolver`."""
    problem, triangulation = system.problem, system.grid.triangulation
    counts = free_traces(system, solid).sum(axis=1)
    factors = _BYTES_PER_FACTOR * _dissected(triangulation, counts)[0]
    return tree_bytes(problem) + factors + max(work_bytes(problem), field_bytes(problem))


def condensation_seconds(problem: StokesProblem) -> float:
    """Each level of the tree costs about as much as, in 3D an eighth of, the one above."""
    grid, trace = problem.grid, (problem.grid.dim + 1) * problem.layout.width
    flops = _ELIMINATION[grid.dim] * trace**3 * (grid.refinements > 0)
    unknowns = grid.num_fine_cells * problem.layout.element.per_cell
    return float(grid.num_coarse_cells * flops / FLOPS + _SECONDS_PER_FINE_UNKNOWN * unknowns)


def direct_seconds(problem: StokesProblem) -> float:
    """The time of a direct solve."""
    counts = problem.boundary.free[:, problem.layout.element.components].sum(axis=1)
    entries, flops = _dissected(problem.grid.triangulation, counts * problem.layout.fine_faces)
    return condensation_seconds(problem) + flops / FLOPS + SECONDS_PER_ENTRY * entries


def coarser_remedy(problem: StokesProblem, needed: float, limit: float) -> str:
    """Name the refinements that would fit, if memory goes with the number of fine cells."""
    grid = problem.grid
    spare = max(limit - grid.comm.size * INTERPRETER, 1.0)
    fewer = max(1, math.ceil(math.log2(needed / spare) / grid.dim))
    if fewer <= grid.refinements:
        return f"refinements={grid.refinements - fewer} on the same coarse mesh would fit."
    return f"A mesh or image with {needed / spare:.2g} times fewer cells would fit."


def require_resolved(system: TraceSystem, solid: Array | None = None) -> None:
    """Refuse a resolved solve that cannot fit."""
    needed = resolved_bytes(system, solid)
    log.info("the fine solve needs about %.2g GiB", needed / GIB)

    def remedy(limit: float) -> str:
        return coarser_remedy(system.problem, needed, limit)

    require(system.grid.comm, needed, "The fine solve", remedy)
