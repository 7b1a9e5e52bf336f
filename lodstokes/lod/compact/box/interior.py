"""The fine work on the owned cubes: loads go in, and fields come out.

A *fine vector* has the unknowns of each leaf of each owned first block, (blocks, leaves, n). A
velocity repeats its values in the two cells of a face, and a load is the sum of its two entries.
Nothing here communicates, unless it says so.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ....flow.fields import Fields
from ....flow.linear_pressure import tilts_of_force, tilts_of_velocity, zero_tilts
from ....flow.sides import side_sums
from ....linalg.fronts import Factors
from ....problem.boundary import Boundary
from ....problem.forces import FineForce
from ....support.arrays import Array
from ..hierarchy import Hierarchy
from ..kept import Kept
from ..medium import Position
from ..passes import Condensed, Filter, Passes, Reached, Visit
from .coarse import CoarseSystem
from .medium import BlockPlan
from .sides import FREE


class Interior:
    """All below the coarse system. ``kept`` holds the factors of the first blocks and the cells.

    Attributes:
        passes: The passes through the levels.
        shape: That of a fine vector.
    """

    def __init__(self, coarse: CoarseSystem, hierarchy: Hierarchy, kept: Kept) -> None:
        self._coarse, self._hierarchy, self._kept = coarse, hierarchy, kept
        self._medium = medium = coarse.medium
        self._problem, self._tables = medium.problem, medium.tables
        self.passes = Passes(hierarchy, kept)
        self._leaf_cells = medium.leaf_cells.reshape(-1, len(medium.shape.keys))
        self.shape = (
            len(medium.own_cubes) * len(self._leaf_cells),
            len(medium.shape.keys),
            self._problem.layout.element.per_cell,
        )

    @cached_property
    def _blocks(self) -> dict[Position, tuple[int, BlockPlan]]:
        """The row of each owned first block in a fine vector, and its plan."""
        medium = self._medium
        positions = [position for cube in medium.own_cubes for position in medium.blocks_of(cube)]
        return {p: (row, medium.plan(p, with_parameters=False)) for row, p in enumerate(positions)}

    def _cubes(self) -> Iterator[tuple[int, int, slice]]:
        """For each owned cube: its number, its size, and its rows in a fine vector."""
        count = len(self._leaf_cells)
        for index, cube in enumerate(self._medium.own_cubes):
            yield cube, int(self._tables.sizes[cube]), slice(index * count, (index + 1) * count)

    def _by_simplex(self, matrices: Array, values: Array) -> Array:
        """Multiply the leaves' values in some blocks by the matrix of their simplex, (d!, m, n)."""
        grouped = values.reshape(-1, len(matrices), values.shape[2]).swapaxes(0, 1)
        result = np.empty((*values.shape[:2], matrices.shape[1]))
        np.matmul(grouped, matrices.mT, out=result.reshape(-1, *matrices.shape[:2]).swapaxes(0, 1))
        return result

    def _fine_cells(self, cube: int, blocks: Array | slice = slice(None)) -> Array:
        """For the leaves of some of a cube's blocks, their places among the cube's own fine
        cells."""
        per_cell, cells = self._problem.grid.fine_per_cell, self._medium.cubes.cells[cube]
        simplices, fine = np.divmod(self._leaf_cells[blocks], per_cell)
        return (cells - cells.min())[simplices] * per_cell + fine

    def _cells_of(self, cube: int) -> slice:
        """A cube's range among the owned coarse cells."""
        first = int(self._medium.cubes.cells[cube].min()) - self._problem.grid.cells.start
        return slice(first, first + self._medium.cubes.cells.shape[1])

    def _cubes_with(self, blocks: list[Position] | None) -> Iterator[tuple[int, int, slice, Array]]:
        """The :meth:`_cubes` that hold one of some blocks, or all; each with its own of these."""
        is_wanted = np.full(self.shape[0], blocks is None)
        is_wanted[[self._blocks[position][0] for position in blocks or ()]] = True
        for cube, size, rows in self._cubes():
            if is_wanted[rows].any():
                yield cube, size, rows, np.flatnonzero(is_wanted[rows])

    def loads(
        self, field: FineForce, matrices: Array, blocks: list[Position] | None = None
    ) -> Array:
        """The fine vector of a field's loads; or only those in the cubes that hold some blocks.

        ``matrices`` (sizes, d!, n, m) take the field's m values.
        """
        result = np.zeros(self.shape)
        for cube, size, rows, _ in self._cubes_with(blocks):
            cells = self._cells_of(cube)
            values = np.concatenate(
                [field(slice(c, c + 1))[0] for c in range(cells.start, cells.stop)]
            )
            result[rows] = self._by_simplex(matrices[size], values[self._fine_cells(cube)])
        return result

    def _in_flux_coordinates(self, cube: int, size: int, loads: Array) -> Array:
        """A cube's rows of a fine vector of loads, on its cells: (cells, fine cells, n)."""
        matrices, cells = self._problem.matrices, self._cells_of(cube)
        local = np.empty(
            (cells.stop - cells.start, self._problem.grid.fine_per_cell, self.shape[2])
        )
        to_local = np.linalg.inv(self._tables.to_local[size]).mT
        local.reshape(-1, self.shape[2])[self._fine_cells(cube)] = self._by_simplex(to_local, loads)
        return matrices.apply(matrices.from_fluxes.mT, cells, local)

    def side_sums(self, loads: Array) -> Array:
        """The ``sides.side_sums`` of a fine vector of loads."""
        problem, dim = self._problem, self._problem.grid.dim
        result = np.empty((problem.grid.owned_cells, dim + 1, dim))
        for cube, size, rows in self._cubes():
            on_cells = self._in_flux_coordinates(cube, size, loads[rows])
            result[self._cells_of(cube)] = side_sums(problem.layout, on_cells)
        return result

    def add_pressure_loads(self, loads: Array, boundary: Boundary) -> None:
        """Add the loads of a boundary's pressures to a fine vector."""
        medium, on_sides = self._medium, self._medium.side_data(boundary)
        for position, (row, plan) in self._blocks.items():
            data = medium.on_block(position, on_sides).sum(axis=1)
            if data.any():
                values = np.zeros(plan.plan.size)
                values[: plan.plan.kept] = (data * (medium.states(position) == FREE))[plan.on_sides]
                loads[row] += (plan.assemble.T @ values).reshape(self.shape[1:])

    def apply(self, velocity: Array) -> Array:
        """A u."""
        result = np.zeros(self.shape)
        for cube, size, rows in self._cubes():
            weights = self._medium.coefficients(cube, self._leaf_cells)
            for term, form in enumerate(self._tables.forms[size]):
                result[rows] += weights[:, :, term, None] * self._by_simplex(form, velocity[rows])
        return result

    def diagonal(self) -> Array:
        """The diagonals of the leaves' matrices."""
        result = np.empty(self.shape)
        for cube, size, rows in self._cubes():
            diagonals = np.diagonal(self._tables.forms[size], axis1=2, axis2=3)[
                :, self._tables.simplices
            ]
            result[rows] = np.einsum(
                "blt,tln->bln", self._medium.coefficients(cube, self._leaf_cells), diagonals
            )
        return result

    def pressure_loads(self, pressure: Array) -> Array:
        """Dᵀp for a pressure on the leaves."""
        return pressure[:, :, None] * self._tables.outflow[self._tables.simplices]

    def _factors(self, position: Position) -> tuple[BlockPlan, Factors]:
        """Those that the build has kept have the parameters as unknowns, and new ones do not."""
        plan, key = self._blocks[position][1], self._hierarchy.key(0, position)
        factors = self._kept.get(
            key, lambda: self._medium.factorize(position, plan, None, scratch=None)
        )
        if factors.plan.kept > plan.plan.kept:
            plan = self._medium.with_parameters(plan)
        return plan, factors

    def _tops(self) -> list[Position]:
        return [
            tuple(self._medium.cubes.positions[cube].tolist()) for cube in self._medium.own_cubes
        ]

    def condense(self, loads: Array, see: Visit | None = None) -> list[Condensed]:
        """Condense a fine vector on each owned cube."""

        def first(position: Position) -> Condensed:
            row = self._blocks[position][0]
            plan, factors = self._factors(position)
            values = plan.assemble @ loads[row].reshape(-1, 1)
            factors.condense(values)
            load = np.zeros((np.count_nonzero(plan.on_sides) + self._medium.parameters, 1))
            load[: plan.plan.kept] = values[: plan.plan.kept]
            return Condensed(load, values, [])

        return [self.passes.up(self._hierarchy.top, top, first, see) for top in self._tops()]

    def coarse_load(self, condensed: list[Condensed]) -> Array:
        """The load on the coarse columns. Collective."""
        loads = [each.load[: -self._medium.parameters] for each in condensed]
        return self._coarse.summed(self._coarse.padded(loads, 1))[:, 0]

    def _extend_block(self, reached: Reached) -> tuple[Array, Array]:
        """The values (leaves, n, k) and the pressures (leaves, k) in a first block."""
        plan, factors = self._factors(reached.position)
        kept = plan.plan.kept
        parameters = reached.values[kept:]
        if reached.condensed is not None:
            values = reached.condensed.inner.copy()
        elif parameters.any():
            coupling = self._medium.table(reached.position)[
                : self.shape[1], : self.shape[2], self.shape[2] :
            ]
            loads = coupling @ parameters[self._tables.leaf_parameters]
            values = -(plan.assemble @ loads.reshape(-1, loads.shape[2]))
            factors.condense(values)
        else:
            values = np.zeros((plan.plan.size, reached.values.shape[1]))
        values[:kept] = reached.values[:kept]
        # Without parameters, a block between walls alone has no part that anything could leave.
        pressures = factors.extend_with_pressures(
            values, reached.pressures[: len(plan.plan.volumes)]
        )
        if not len(plan.plan.volumes):
            pressures = pressures + reached.pressures
        return np.concatenate([values, 0 * values[:1]])[plan.unknowns], pressures

    def _reach(
        self,
        index: int,
        on_sides: Array,
        parameters: Array,
        pressure: Array,
        **how: Any,
    ) -> Iterator[tuple[int, Array, Array]]:
        """Extend the values of an owned cube. Yields each block's row, values and pressures."""
        values = np.concatenate([on_sides[: len(self._coarse.blocks[index].notes)], parameters])
        for reached in self.passes.down(
            self._hierarchy.top, self._tops()[index], values, pressure, **how
        ):
            yield self._blocks[reached.position][0], *self._extend_block(reached)

    def extend(
        self,
        coefficients: Array,
        on_cubes: Array,
        force: Array | list[Condensed],
        amend: Visit | None = None,
        wanted: Filter | None = None,
    ) -> tuple[Array, Array]:
        """The velocity and the pressure on the leaves, for coarse coefficients and pressures.

        The ``force`` is given by its parameters (cubes, θ), or condensed. Blocks that are not
        ``wanted`` stay zero, and their memory is never touched.
        """
        velocity, pressure = np.zeros(self.shape), np.zeros(self.shape[:2])
        for index, (cube, top) in enumerate(zip(self._medium.own_cubes, self._tops(), strict=True)):
            if wanted is not None and not wanted(self._hierarchy.top, top):
                continue
            condensed = force[index] if isinstance(force, list) else None
            parameters = (
                np.zeros(self._medium.parameters) if isinstance(force, list) else force[index]
            )
            start = (
                coefficients[self._coarse.numbers[index], None],
                parameters[:, None],
                on_cubes[cube, None, None],
            )
            for row, values, pressures in self._reach(
                index, *start, condensed=condensed, amend=amend, wanted=wanted
            ):
                velocity[row], pressure[row] = values[:, :, 0], pressures[:, 0]
        return velocity, pressure

    def extensions(self, index: int, on_sides: Array) -> Array:
        """The velocities in an owned cube for k columns on its sides, (k, cells, fine cells, n)."""
        cube, count = self._medium.own_cubes[index], on_sides.shape[1]
        to_local, places = (
            self._tables.to_local[self._tables.sizes[cube], self._tables.simplices],
            self._fine_cells(cube),
        )
        result = np.empty((places.size, self.shape[2], count))
        for row, values, _ in self._reach(
            index, on_sides, np.zeros((self._medium.parameters, count)), np.zeros((1, count))
        ):
            result[places[row % len(places)]] = to_local @ values
        return np.moveaxis(result, 2, 0).reshape(
            count, -1, self._problem.grid.fine_per_cell, self.shape[2]
        )

    def fields(
        self,
        velocity: Array,
        pressure: Array,
        loads: Array | None,
        blocks: list[Position] | None = None,
    ) -> Fields:
        """A flow on the leaves as fields; or only that in some blocks.

        The ``loads`` of its force serve the linear part of the pressure, if there is any.
        """
        problem, grid = self._problem, self._problem.grid
        local = np.zeros((grid.owned_cells, grid.fine_per_cell, self.shape[2]))
        on_cells, tilts = np.zeros(local.shape[:2]), zero_tilts(problem)
        for cube, size, rows, chosen in self._cubes_with(blocks):
            cells, places = self._cells_of(cube), self._fine_cells(cube, chosen)
            values = self._by_simplex(self._tables.to_local[size], velocity[rows][chosen])
            local[cells].reshape(-1, self.shape[2])[places] = values
            on_cells[cells].reshape(-1)[places] = pressure[rows][chosen]
            tilts[cells] = tilts_of_velocity(problem, cells, local[cells])
            if loads is not None:
                in_fluxes = self._in_flux_coordinates(cube, size, loads[rows])
                tilts[cells] += tilts_of_force(problem, cells, in_fluxes)
        return Fields(problem, local, on_cells, tilts)
