"""The compact basis of a box: its levels, its coarse system, and what is kept for fine work."""

from functools import cached_property

from ....discrete.polynomial_data import PolynomialData
from ....discrete.stokes import StokesProblem
from ....support.parallel import together
from ....support.progress import phase
from ...settings import Settings
from ..blocks import Block
from ..building import build
from ..hierarchy import Hierarchy
from ..medium import Position
from ..snapshots import Sampling
from ..storage.factors import FactorCache
from ..storage.store import Recent, Store
from . import cost
from .coarse import CoarseSystem
from .interior import Interior
from .medium import BoxMedium
from .smoother import LevelSmoother

# By dimension, from the last level down: threshold / accuracy, and the random tractions
# of the first round. The last pair serves all further levels. The smaller a patch is beside the
# coarse cells, the smoother is the flow that it sees.
# The numbers are fitted to smooth forces and a random viscosity.
_FROM_THE_TOP = {2: [(0.45, 16)], 3: [(0.3, 96), (0.4, 48), (0.55, 28)]}
_LEAST_IN_SINGLE_PRECISION = 2e-3  # At a smaller accuracy, patches are solved in double precision.


def _samplings(problem: StokesProblem, accuracy: float, levels: int) -> list[Sampling]:
    """How the modes of each level are chosen.

    A force jumps only between coarse cells. A viscous flow is smooth across such a jump, so that
    matters half as much with each level further down. But against a drag the flow jumps too.
    """
    has_drag = any(problem.mesh.comm.allgather(problem.drag.any()))
    may_be_single = accuracy >= _LEAST_IN_SINGLE_PRECISION
    table = _FROM_THE_TOP[problem.mesh.dim]
    samplings = []
    for depth in reversed(range(levels)):
        share, tractions = table[min(depth, len(table) - 1)]
        jump_weight = 1.0 if has_drag else 0.5**depth
        samplings.append(Sampling(share * accuracy, jump_weight, may_be_single, tractions))
    return samplings


class CompactSpace:
    """The space of a problem, which takes over all that an ``earlier`` one has in common with it.

    It is ready after :meth:`build`. To load a stored basis, fill the store and call :meth:`finish`
    instead. The file then says which ``edge`` its first blocks have, and whether it has modes for
    the ``polynomials`` of the boundary data. Everything is collective.

    Attributes:
        problem, settings, comm: As given, and the ranks.
        medium, hierarchy: The first blocks, and the levels above them.
        timings: Seconds spent on each phase, on this rank.
    """

    medium: BoxMedium
    hierarchy: Hierarchy
    factor_cache: FactorCache

    def __init__(
        self,
        problem: StokesProblem,
        settings: Settings,
        earlier: "CompactSpace | None" = None,
        edge: int | None = None,
        polynomials: bool = True,
    ) -> None:
        mesh = problem.mesh
        assert settings.accuracy is not None
        self.problem = problem
        self.settings = settings
        self.comm = mesh.comm
        self.timings: dict[str, float] = {}
        self._budgets = budgets = cost.budgets(problem)
        with phase(
            "first blocks", self.timings, "Eliminating the interiors of the smallest blocks"
        ):
            edge = edge or (earlier.medium.shape.edge if earlier else cost.first_edge(problem))
            self.medium = BoxMedium(
                problem, edge, settings.degree, PolynomialData(problem, polynomials)
            )
            levels = self.medium.per_cube.bit_length() - 1
            samplings = _samplings(problem, settings.accuracy, levels)
            store = Store(budgets.store, earlier.hierarchy.store if earlier else None)
            recent = Recent[Block](budgets.blocks, lambda block: block.nbytes)
            self.hierarchy = Hierarchy(self.medium, samplings, store, recent)
        self.factor_cache = FactorCache(budgets.factors, budgets.ceiling)
        if budgets.keeps_from_build:
            self.hierarchy.factor_cache = self.factor_cache
        if earlier:
            first_keys = [self.hierarchy.key(0, block) for block in self.own_blocks(0)]
            self.factor_cache.take_over(earlier.factor_cache, first_keys + self.own_keys())

    def build(self) -> None:
        """Compute the modes and the blocks that the store lacks, and then :meth:`finish`."""
        build(
            self.hierarchy,
            self._budgets.blocks / cost.first_block_bytes(self.problem, self.settings),
            self.timings,
        )
        self.medium.prepare_own()
        self.hierarchy.store.fetch(self.comm, self.own_keys())
        self.finish()

    def own_blocks(self, level: int) -> list[Position]:
        """The positions of a level's blocks in the owned cubes."""
        medium = self.medium
        return [position for cube in medium.own_cubes for position in medium.blocks_of(cube, level)]

    def own_keys(self) -> list[bytes]:
        """The keys of the blocks and modes in the owned cubes, which all later work needs."""
        keys = []
        for level in range(1, self.hierarchy.top + 1):
            for position in self.own_blocks(level):
                keys += [
                    self.hierarchy.key(level, position),
                    *self.hierarchy.lattice(level).faces_of(position),
                ]
        return keys

    def finish(self) -> None:
        """Put the last level together, and factorize it."""
        hierarchy = self.hierarchy
        hierarchy.factor_cache = None  # From now on, each block's factors must stay of one form.
        hierarchy.store.stop_taking_over(self.own_keys())
        with phase("coarse matrix", self.timings, "Assembling the coarse matrix"):
            with together(self.comm):
                blocks = [
                    hierarchy.block(hierarchy.top, position)
                    for position in self.own_blocks(hierarchy.top)
                ]
            hierarchy.recent.clear()
            self.coarse = CoarseSystem(self.medium, blocks)
            rows = self.coarse.upper_rows(self.coarse.stiffnesses)
        with phase("coarse factorization", self.timings, "Factorizing the coarse matrix"):
            self.solver = self.coarse.solver(rows)
        self.interior = Interior(self.coarse, hierarchy, self.factor_cache)

    @cached_property
    def smoother(self) -> LevelSmoother:
        """The solves on single faces."""
        return LevelSmoother(self.medium, self.hierarchy)
