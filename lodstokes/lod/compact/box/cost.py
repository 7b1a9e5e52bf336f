"""The memory of a compact basis, and the budgets of what it keeps. All is collective."""

import math
from dataclasses import dataclass

from ....discrete.stokes import StokesProblem
from ....mesh import polynomials
from ....solvers import choice
from ....solvers.cost import coarser_remedy
from ....support.cost import Cost
from ....support.memory import GIB, INTERPRETER, rank_memory
from ...settings import DEFAULT_ACCURACY, Settings

# The unknowns on a side of a first block. A patch takes a time like their cube; but with smaller
# blocks, Python's calls would take longer than the arithmetic.
_WIDEST_SIDE = 100

# Shares of a rank's memory: for the blocks at hand, for results before they go to a file, and for
# the factors of fine work. The first two also have a limit in bytes.
_BLOCKS = 0.1
_STORE = 0.12
_FACTORS = 0.6
_MOST_BLOCKS = 2 * GIB
_MOST_STORE = 4 * GIB
_CEILING = 0.8  # No further factors are kept once a rank holds this share, for whatever reason.
_MOST_FROM_BUILD = 3 * GIB
_FACTOR_BYTES = {2: 500.0, 3: 1400.0}  # For a fine cell, over the squared unknowns of its face.
_USUAL_MODES = {2: 30, 3: 125}  # On a coarse face, at the default accuracy.
_PATCH_ENTRIES = {2: 400, 3: 6000}  # At the peak, over the squared unknowns on a block's face.
_BYTES_PER_COARSE_ENTRY = 60  # In the cubes' matrices, and on their way into the factors.
_FINE_VECTORS = 3.5  # At the peak of building a flow's fields and judging them.


@dataclass(frozen=True)
class Budgets:
    """Bytes for each rank; and whether all factors are so small that the build keeps them.

    Otherwise the first fine work computes them again, in a leaner form.
    """

    blocks: float
    store: float
    factors: float
    ceiling: float
    keeps_from_build: bool


def budgets(problem: StokesProblem) -> Budgets:
    """What a rank may keep so as not to compute it, or read it, again."""
    comm = problem.mesh.comm
    own = rank_memory(comm)
    blocks = min(_BLOCKS * own, _MOST_BLOCKS)
    store = min(_STORE * own, _MOST_STORE)
    spare = own - blocks - store - 3 * _field_bytes(problem) / comm.size - INTERPRETER
    factors = min(_FACTORS * own, spare)
    return Budgets(
        blocks,
        store,
        factors,
        _CEILING * own,
        _factor_bytes(problem) / comm.size < min(factors, _MOST_FROM_BUILD),
    )


def _factor_bytes(problem: StokesProblem) -> float:
    mesh = problem.mesh
    return _FACTOR_BYTES[mesh.dim] * mesh.num_fine_cells * problem.layout.element.per_face**2


def first_edge(problem: StokesProblem) -> int:
    """The fine cubes along a first block, and so across the ring of a first patch.

    If there is any refinement, at least one level lies above the first blocks.
    """
    edges = [2**power for power in range(max(problem.mesh.refinements, 1))]
    return max(edge for edge in edges if _face_unknowns(problem, edge) <= _WIDEST_SIDE)


def _face_unknowns(problem: StokesProblem, edge: int) -> int:
    dim = problem.mesh.dim
    return int(
        edge ** (dim - 1)
        / problem.mesh.cell_type.face_type.volume
        * problem.layout.element.per_face
    )


def _parameters(problem: StokesProblem, settings: Settings) -> int:
    dim = problem.mesh.dim
    return math.factorial(dim) * (polynomials.count(dim, settings.degree) * dim + 1)


def first_block_bytes(problem: StokesProblem, settings: Settings) -> float:
    """The size of a first block."""
    on_sides = 2 * problem.mesh.dim * _face_unknowns(problem, first_edge(problem))
    return 8.0 * (on_sides + _parameters(problem, settings)) ** 2


def _field_bytes(problem: StokesProblem) -> float:
    return _FINE_VECTORS * 8.0 * problem.mesh.num_fine_cells * (problem.layout.element.per_cell + 1)


def compact_cost(problem: StokesProblem, settings: Settings) -> Cost:
    """The least memory of a build and its first flow."""
    mesh = problem.mesh
    dim = problem.mesh.dim
    assert settings.accuracy is not None
    digits = math.log(settings.accuracy) / math.log(DEFAULT_ACCURACY[dim])
    usual = _USUAL_MODES[dim] * digits ** (dim - 1)
    cubes = mesh.num_coarse_cells * mesh.cell_type.volume
    edge = first_edge(problem)
    width = float(_face_unknowns(problem, edge))
    patch = 0.0
    while edge < 2**mesh.refinements:
        edge *= 2
        patch = max(patch, 8 * _PATCH_ENTRIES[dim] * width**2)
        width = min(usual, 2 ** (dim - 1) * width)
    fill = width**2 * (2.5 * cubes ** (4 / 3) if dim == 3 else 4 * cubes * math.log2(2 * cubes))
    entries = cubes * (2 * dim * width + _parameters(problem, settings)) ** 2 / 2
    memory = mesh.comm.size * INTERPRETER + _BYTES_PER_COARSE_ENTRY * entries + 9 * fill
    memory += max(mesh.comm.size * patch, _field_bytes(problem))
    return Cost("The compact basis", memory)


def peak_bytes(problem: StokesProblem, settings: Settings) -> float:
    """The peak of a build, with what it keeps for the sake of speed."""
    mesh = problem.mesh
    allowed = budgets(problem)
    first_blocks = mesh.num_fine_cells * mesh.cell_type.volume / first_edge(problem) ** mesh.dim
    blocks = first_blocks * first_block_bytes(problem, settings)
    kept = min(blocks, mesh.comm.size * allowed.blocks) + min(
        blocks / 8, mesh.comm.size * allowed.store
    )
    return (
        compact_cost(problem, settings).memory
        + kept
        + allowed.keeps_from_build * _factor_bytes(problem)
    )


def require_compact(problem: StokesProblem, settings: Settings) -> None:
    """Announce a build, and refuse it if it cannot fit."""
    mesh = problem.mesh
    cost = compact_cost(problem, settings)

    def remedy(limit: float) -> str:
        if (
            _field_bytes(problem) < cost.memory / 2
            and mesh.num_coarse_cells > 4**mesh.dim / mesh.cell_type.volume
        ):
            return "Take fewer coarse cubes with more refinements."
        if any(fine.memory <= limit for fine in choice.method_costs(problem).values()):
            return "No basis would fit, but solve_fine would."
        return coarser_remedy(problem, cost.memory, limit)

    cost.announce()
    cost.require(mesh.comm, (), remedy)
