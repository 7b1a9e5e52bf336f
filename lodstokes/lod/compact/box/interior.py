"""The fine work in the owned cubes: from fine loads to the coarse system, and back to fine flows.

``passes.py`` goes through the levels. This file adds the step between the fine cells and the first
blocks, at the bottom of both passes.

Velocities and loads on the fine cells are in the element's local basis, (cells, fine cells, n).
Nothing here communicates, unless it says so.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ....linalg.fronts import Factors
from ....support.arrays import Array
from ..hierarchy import Hierarchy
from ..medium import Position
from ..passes import Condensed, Filter, Passes, Reached, Visit
from ..storage.factors import FactorCache
from .coarse import CoarseSystem
from .medium import BlockPlan


class Interior:
    """The insides of the owned cubes. The cache has the factors of first blocks and supercells."""

    def __init__(
        self, coarse: CoarseSystem, hierarchy: Hierarchy, factor_cache: FactorCache
    ) -> None:
        self._coarse = coarse
        self._medium = coarse.medium
        self._hierarchy = hierarchy
        self._factor_cache = factor_cache
        self._passes = Passes(hierarchy, factor_cache)
        self._unknowns_of_leaf = coarse.medium.problem.layout.element.per_cell

    @cached_property
    def _plans(self) -> dict[Position, BlockPlan]:
        """The plan of each owned first block, without the parameters."""
        medium = self._medium
        blocks = (position for cube in medium.own_cubes for position in medium.blocks_of(cube))
        return {position: medium.plan(position, with_parameters=False) for position in blocks}

    @cached_property
    def _tops(self) -> list[Position]:
        """The positions of the owned cubes, which are the blocks of the last level."""
        cubes = self._medium.cubes
        return list(map(tuple, cubes.positions[cubes.cells].tolist()))

    def _leaves_of(self, position: Position) -> Array:
        """Where a block's leaves stand among all owned fine cells."""
        medium = self._medium
        cube, within = medium.locate(position)
        per_cube = medium.cells_per_cube * medium.cubes.fine_per_cell
        return per_cube * (cube - medium.own_cubes.start) + medium.leaf_cells[within]

    def _to_local(self, position: Position) -> Array:
        return self._medium.tables.to_local[self._medium.size_of(position)]

    def _factors(self, position: Position) -> tuple[BlockPlan, Factors]:
        """A first block's factors, and their plan.

        Factors that the build has kept include the parameters. New ones are cheaper without them.
        """
        plan = self._plans[position]
        factors = self._factor_cache.get(
            self._hierarchy.key(0, position),
            lambda: self._medium.factorize(position, plan, root=None, scratch=None),
        )
        if factors.plan.kept > plan.plan.kept:
            plan = self._medium.with_parameters(plan)
        return plan, factors

    def condense(self, loads: Array, see: Visit | None = None) -> list[Condensed]:
        """Condense loads on each owned cube. ``see`` is as for ``Passes.up``."""
        by_fine_cell = loads.reshape(-1, self._unknowns_of_leaf)

        def on_first_block(position: Position) -> Condensed:
            plan, factors = self._factors(position)
            on_local_basis = by_fine_cell[self._leaves_of(position)]
            on_leaves = _times(self._to_local(position).mT, on_local_basis)
            values = plan.assemble @ on_leaves.reshape(-1, 1)
            factors.condense(values)
            load = np.zeros((np.count_nonzero(plan.on_sides) + self._medium.parameters, 1))
            load[: plan.plan.kept] = values[: plan.plan.kept]
            return Condensed(load, values, [])

        level = self._hierarchy.top
        return [self._passes.up(level, top, on_first_block, see) for top in self._tops]

    def coarse_load(self, condensed: list[Condensed]) -> Array:
        """The load on the coarse columns. Collective."""
        loads = [each.load[: -self._medium.parameters] for each in condensed]
        return self._coarse.summed(self._coarse.padded(loads, 1))[:, 0]

    def _extend_block(self, reached: Reached) -> tuple[Array, Array]:
        """k flows in a first block: their velocities (k, leaves, n) and pressures (leaves, k)."""
        medium = self._medium
        size = self._unknowns_of_leaf
        plan, factors = self._factors(reached.position)
        kept = plan.plan.kept

        # The inside starts from its condensed load: a given one, or that of the parameters.
        # A plan with the parameters takes them as unknowns, so that none are left over here.
        parameters = reached.values[kept:]
        if reached.condensed is not None:
            values = reached.condensed.inner.copy()
        elif parameters.any():
            table = medium.tables.table(medium.size_of(reached.position))
            couplings = table[: len(plan.unknowns), :size, size:]
            loads = -couplings @ parameters[medium.tables.leaf_parameters]
            values = plan.assemble @ loads.reshape(-1, loads.shape[2])
            factors.condense(values)
        else:
            values = np.zeros((plan.plan.size, reached.values.shape[1]))
        values[:kept] = reached.values[:kept]

        # If a block has walls all around and no sources, nothing can flow out of it. Its plan then
        # lists no part, and gives pressures of mean zero.
        parts = len(plan.plan.volumes)
        pressures = factors.extend_with_pressures(values, reached.pressures[:parts])
        if not parts:
            pressures = pressures + reached.pressures
        # The row of zeros serves the unknowns on walls, which have the number -1.
        on_leaves = np.concatenate([values, 0 * values[:1]]).T[:, plan.unknowns]
        return _times(self._to_local(reached.position), on_leaves), pressures

    def _start_of(self, index: int, on_sides: Array, parameters: Array) -> Array:
        """The unknowns of an owned cube, from its padded values on the sides and its parameters."""
        return np.concatenate([on_sides[: len(self._coarse.blocks[index].notes)], parameters])

    def extend(
        self,
        coefficients: Array,
        cube_pressures: Array,
        force: Array | list[Condensed],
        amend: Visit | None = None,
        wanted: Filter | None = None,
    ) -> tuple[Array, Array]:
        """The velocity and the pressure on the fine cells, for coarse coefficients and pressures.

        The ``force`` is given by its parameters (cubes, θ), or condensed. ``amend`` and ``wanted``
        are as for ``Passes.down``. Blocks that are not wanted stay zero, and take no memory.
        """
        medium = self._medium
        level = self._hierarchy.top
        pressure = np.zeros(medium.problem.viscosity.shape)
        velocity = np.zeros((*pressure.shape, self._unknowns_of_leaf))

        def reach() -> Iterator[Reached]:
            for index, (cube, top) in enumerate(zip(medium.own_cubes, self._tops, strict=True)):
                if wanted is not None and not wanted(level, top):
                    continue
                if isinstance(force, list):
                    condensed = force[index]
                    parameters = np.zeros(medium.parameters)
                else:
                    condensed = None
                    parameters = force[index]
                on_sides = coefficients[self._coarse.numbers[index]]
                values = self._start_of(index, on_sides, parameters)[:, None]
                on_cube = cube_pressures[cube, None, None]
                yield from self._passes.down(level, top, values, on_cube, condensed, amend, wanted)

        for reached in reach():
            leaves = self._leaves_of(reached.position)
            velocities, pressures = self._extend_block(reached)
            velocity.reshape(-1, self._unknowns_of_leaf)[leaves] = velocities[0]
            pressure.reshape(-1)[leaves] = pressures[:, 0]
        return velocity, pressure

    def extensions(self, index: int, on_sides: Array) -> Array:
        """The velocities in an owned cube for k columns on its sides, (k, cells, fine cells, n)."""
        medium = self._medium
        count = on_sides.shape[1]
        values = self._start_of(index, on_sides, np.zeros((medium.parameters, count)))
        result = np.empty((count, medium.leaf_cells.size, self._unknowns_of_leaf))
        top = self._tops[index]
        pressures = np.zeros((1, count))
        for reached in self._passes.down(self._hierarchy.top, top, values, pressures):
            leaves = medium.leaf_cells[medium.locate(reached.position)[1]]
            result[:, leaves] = self._extend_block(reached)[0]
        return result.reshape(count, medium.cells_per_cube, -1, self._unknowns_of_leaf)


def _times(matrices: Array, values: Array) -> Array:
    """Multiply values (..., leaves, n) by the matrix of each leaf's cell in its cube."""
    by_cell = values.reshape(-1, len(matrices), values.shape[-1]).swapaxes(0, 1)
    return (by_cell @ matrices.mT).swapaxes(0, 1).reshape(values.shape)
