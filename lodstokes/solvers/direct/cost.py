"""The memory and the time of the condensation and of the direct solver, estimated beforehand.

Figures are bytes on all ranks together, or seconds on one core, and all functions are collective.
To fit the constants again, compare with what ``python -m benchmarks.run sizes`` prints.
"""

import math

import numpy as np

from ...discrete.stokes import StokesProblem
from ...elements.forms import in_turn
from ...linalg import kernels
from ...mesh.coarse import Tessellation
from ...support.arrays import Array
from ...support.cost import Cost, seconds_for
from ...support.memory import INTERPRETER
from ...support.parallel import total
from ..cost import table_bytes
from .merge import merge_at
from .nodes import distinct_nodes
from .solver import free_traces

_BYTES_PER_FACTOR = 9  # Panels hold the zeros above their diagonal too.
_ENTRIES_PER_FINE_UNKNOWN = 15  # Passes over memory, to sample a cell and to condense one load.
_SAMPLE_CELLS = 2**17 + 1  # With more fine cells, equal nodes are counted in a sample.
_WORKING_MATRICES = 6  # Of the size of one S_K, on each rank.
_FIELD_COPIES = 1.5  # The fine fields, and what a load leaves of its bubbles.
_ELIMINATION = {2: 2.5, 3: 1.2}  # By dimension: operations for a cell, over its trace's cube.


def tree_bytes(problem: StokesProblem) -> float:
    """The bytes of the interpreter, the coefficients and the factors of the distinct nodes."""
    mesh = problem.mesh
    in_turn(mesh.comm, kernels.module)
    doubles = float(problem.viscosity.size + problem.drag.size)
    sample = np.arange(0, mesh.owned_cells, 1 + 2 * (problem.viscosity.size // _SAMPLE_CELLS))
    for level, nodes in enumerate(distinct_nodes(problem, sample)[0][1:], start=1):
        count = len(nodes.parts) * mesh.owned_cells / max(len(sample), 1)
        doubles += count * merge_at(problem.layout.element, level).factor_entries
    return float(total(mesh.comm, 8 * doubles + INTERPRETER)) + table_bytes(problem)


def stiffness_bytes(problem: StokesProblem) -> float:
    """The bytes of the matrices S_K."""
    mesh = problem.mesh
    return 8.0 * mesh.num_coarse_cells * (mesh.sides * problem.layout.width) ** 2


def work_bytes(problem: StokesProblem) -> float:
    """The bytes of the few cells' matrices that each rank works on at a time."""
    return (
        _WORKING_MATRICES
        * problem.mesh.comm.size
        * stiffness_bytes(problem)
        / problem.mesh.num_coarse_cells
    )


def field_bytes(problem: StokesProblem) -> float:
    """The bytes of one load and one solution on the fine cells."""
    per_cell = problem.layout.element.per_cell + problem.mesh.sides
    return 8.0 * problem.mesh.num_fine_cells * per_cell * _FIELD_COPIES


def _dissected(tessellation: Tessellation, counts: Array) -> tuple[float, float]:
    """The entries of the factor and the operations, for ``counts`` unknowns on the faces.

    Nested dissection is followed from the leaves up. On each level, the cells form equal ranges.
    The faces inside a range are eliminated as one dense block, which couples to those on its rim.
    """
    face_cells = tessellation.face_cells
    cell_count = len(tessellation.cells)
    both_cells = np.where(face_cells < 0, face_cells[:, :1], face_cells)
    entries = 0.0
    flops = 0.0
    remaining = counts.astype(float)
    for level in range(math.ceil(math.log2(cell_count)), -1, -1):
        first, second = (both_cells * 2**level // cell_count).T
        inner = np.bincount(first, remaining * (first == second), 2**level)
        remaining = remaining * (first != second)
        rim = np.bincount(first, remaining, 2**level) + np.bincount(second, remaining, 2**level)
        entries += float(inner @ (inner / 2 + rim))
        flops += float(inner @ (inner**2 / 3 + inner * rim + rim**2))
    return entries, flops


def direct_cost(problem: StokesProblem) -> Cost:
    """The cost of setting up a ``DirectSolver``, and of one solve."""
    mesh = problem.mesh
    entries, flops = _dissected(mesh.tessellation, free_traces(problem).sum(axis=1))
    passing = max(work_bytes(problem), field_bytes(problem))
    memory = tree_bytes(problem) + _BYTES_PER_FACTOR * entries + passing

    # The top level of the tree takes most of the condensation's arithmetic.
    if mesh.refinements:
        trace = mesh.sides * problem.layout.width
        flops += mesh.num_coarse_cells * _ELIMINATION[mesh.dim] * trace**3
    passes = _ENTRIES_PER_FINE_UNKNOWN * mesh.num_fine_cells * problem.layout.element.per_cell
    return Cost("The direct fine solve", memory, seconds_for(flops, entries + passes))
