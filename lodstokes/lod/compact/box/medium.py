"""A problem on a box of simplices, as the medium of the levels."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
from mpi4py import MPI

from ....discrete.polynomial_data import PolynomialData
from ....discrete.stokes import StokesProblem
from ....elements.forms import in_turn
from ....linalg import kernels
from ....linalg.fronts import Factors, Leaves, Matrices, Plan
from ....mesh import polynomials
from ....problem.boundary import Boundary
from ....support.arrays import Array, Sparse, incidence
from ..blocks import DIAGONAL, IS_GIVEN, Block, stacked
from ..levels import KEY, digest
from ..medium import Medium, Position
from . import kuhn
from .cubes import Cubes
from .leaves import LeafTables
from .sides import FIXED, GIVEN, BoxSide


@dataclass(frozen=True, eq=False)
class BlockPlan:
    """The elimination of the first blocks that have one pattern of walls.

    Attributes:
        plan: Its kept unknowns are those on the sides, and then the parameters, if it has them.
        unknowns: Those of each leaf's velocity, or -1, (leaves, n).
        on_sides: Which of all unknowns on a block's sides these blocks have.
    """

    plan: Plan
    unknowns: Array
    on_sides: Array

    @cached_property
    def assemble(self) -> Sparse:
        """The sum of the leaves' loads, (unknowns, leaves·n). Its transpose gives their values."""
        return Sparse(incidence(self.unknowns.reshape(-1, 1), self.plan.size).T, dtype=np.float64)


class BoxMedium(Medium):
    """The first blocks have ``edge`` fine cubes along each axis. Building this is collective.

    A side's tests are the integrals of the velocity, in its frame, over each of its Kuhn simplices.

    Attributes:
        problem, cubes, polynomials: As given. A block's further data are the polynomials of the
            coarse faces on each side of its cube.
        sides: The box's sides that are not periodic, by their numbers.
        shape, tables: The leaves of a block, and their matrices.
        per_cube: The number of first blocks along a coarse cube.
        own_cubes: The range of coarse cubes whose cells this rank owns.
        leaf_cells: The ``kuhn.leaves_of_cube``.
    """

    joins_layers = True

    def __init__(
        self,
        problem: StokesProblem,
        cubes: Cubes,
        edge: int,
        degree: int,
        polynomials: PolynomialData,
    ) -> None:
        grid, dim = problem.grid, problem.grid.dim
        in_turn(grid.comm, lambda: (kernels.module(), kernels.single_module()))
        self.problem, self.cubes, self.comm, self.periodic = (
            problem,
            cubes,
            grid.comm,
            cubes.periodic,
        )
        self.shape, self.per_cube = kuhn.block_shape(dim, edge), 2**grid.refinements // edge
        self.counts = tuple(self.per_cube * count for count in cubes.counts)
        self.tables = LeafTables(problem, cubes, self.shape, degree)
        self.parameters, self.tests = self.tables.parameters.size, math.factorial(dim)
        self.own_cubes = range(
            grid.cells.start // math.factorial(dim), grid.cells.stop // math.factorial(dim)
        )
        self.leaf_cells = kuhn.leaves_of_cube(dim, grid.refinements, edge)
        self.blocks_of_group, self.polynomials = self.per_cube, polynomials
        self.sides = {
            side: BoxSide(problem, cubes, side)
            for side in range(2 * dim)
            if not self.periodic[side // 2]
        }
        self._states = {number: side.states for number, side in self.sides.items()}
        self._own_data = self.side_data(problem.boundary)
        self._polynomial_data = {
            number: side.polynomial_data(polynomials)
            for number, side in self.sides.items()
            if side.takes_data and polynomials.per_face
        }
        self._parameter_maps = {
            c: np.ascontiguousarray(self.tables.parameters.of_child(c))
            for c in product((0, 1), repeat=dim)
        }
        self._plan = cache(self._new_plan)
        self._rough_forces = cache(self._new_rough_forces)
        self.prepare_own()

    def prepare(self, wanted: Array) -> None:
        problem, grid = self.problem, self.problem.grid
        needed = np.unique(self.cubes.numbers[tuple(np.argwhere(wanted).T // self.per_cube)])
        cells = np.sort(self.cubes.cells[needed].ravel())
        halo, drag = grid.cell_halo(cells), problem.drag_entries
        self._terms = [
            halo.read(problem.viscosity),
            *(halo.read(drag[:, :, e]) for e in self.tables.drag_entries),
        ]
        self._rows = np.searchsorted(cells, self.cubes.cells)

    def prepare_own(self) -> None:
        """Get ready for the blocks of the :attr:`own_cubes`. Not collective."""
        problem = self.problem
        self._terms = [
            problem.viscosity,
            *(problem.drag_entries[:, :, e] for e in self.tables.drag_entries),
        ]
        self._rows = self.cubes.cells - problem.grid.cells.start

    def locate(self, position: Position) -> tuple[int, Position]:
        """The coarse cube of a first block, and its position there."""
        cube, within = zip(*(divmod(index, self.per_cube) for index in position), strict=True)
        return int(self.cubes.numbers[cube]), within

    def blocks_of(self, cube: int, level: int = 0) -> list[Position]:
        """The positions of a level's blocks in a coarse cube, in row-major order."""
        count = self.per_cube >> level
        starts = (count * self.cubes.positions[cube]).tolist()
        return list(product(*(range(start, start + count) for start in starts)))

    def coefficients(self, cube: int, leaves: Array) -> Array:
        """ν and the entries of σ on some ``leaf_cells`` of a cube, with the terms as a last
        axis."""
        simplices, fine = np.divmod(leaves, self.problem.grid.fine_per_cell)
        rows = self._rows[cube, simplices]
        return np.stack([term[rows, fine] for term in self._terms], axis=-1)

    def side_data(self, boundary: Boundary) -> dict[int, Array]:
        """The ``BoxSide.data`` of all sides."""
        return {number: side.data(boundary) for number, side in self.sides.items()}

    def on_block(self, position: Position, on_sides: dict[int, Array]) -> Array:
        """Arrays on some sides of the box, as a table with a row for each unknown on a block's
        sides. It has no columns if the block touches none of them."""
        edge, dim = self.shape.edge, len(position)
        count = self.shape.per_side * self.problem.layout.element.per_face
        tables = [np.zeros((count, 0), np.int8)] * (2 * dim)
        for side, values in on_sides.items():
            axis, end = divmod(side, 2)
            if position[axis] == end * (self.counts[axis] - 1):
                along = position[:axis] + position[axis + 1 :]
                tables[side] = values[*(slice(edge * i, edge * (i + 1)) for i in along)].reshape(
                    count, -1
                )
        return stacked(tables)

    def states(self, position: Position) -> Array:
        """Those of all unknowns on a block's sides; see ``sides.py``."""
        return self.on_block(position, self._states).sum(axis=1, dtype=np.int8)

    def _data(self, position: Position) -> Array:
        """``Block.data``, for all unknowns on a block's sides."""
        own = self.on_block(position, self._own_data).sum(axis=1, dtype=float)
        others = self.on_block(position, self._polynomial_data)
        return np.column_stack([own, others]) if others.any() else own[:, None]

    def keys(self) -> Array:
        keys, terms = (
            np.zeros(self.counts, KEY),
            self.tables.drag_entries.tobytes() + bytes([self.problem.drag.ndim]),
        )
        for cube in self.own_cubes:
            about = terms + self.tables.sizes[cube].tobytes()
            values = self.coefficients(cube, self.leaf_cells.reshape(-1, self.leaf_cells.shape[-1]))
            for position, own in zip(self.blocks_of(cube), values, strict=True):
                conditions = self.states(position).tobytes(), self._data(position).tobytes()
                keys[position] = digest(about, own.tobytes(), *conditions)
        self.comm.Allreduce(MPI.IN_PLACE, keys.view(np.uint8), MPI.BOR)
        return keys

    def work(self, level: int) -> Array:
        """Above the first level, all patches take about as long."""
        return np.full([-(-count // 2**level) for count in self.counts], 1.0 if level == 1 else 0.5)

    def plan(self, position: Position, with_parameters: bool) -> BlockPlan:
        """The elimination of a block."""
        return self._plan((self.states(position) != FIXED).tobytes(), with_parameters)

    def with_parameters(self, plan: BlockPlan) -> BlockPlan:
        """The elimination of the same blocks, with the parameters as unknowns."""
        return self._plan(plan.on_sides.tobytes(), True)

    def _new_plan(self, pattern: bytes, with_parameters: bool) -> BlockPlan:
        shape, tables, on_sides = self.shape, self.tables, np.frombuffer(pattern, dtype=bool)
        per_face, count = self.problem.layout.element.per_face, len(self.shape.keys)
        outer = int(on_sides.sum())
        kept, inner = (
            outer + with_parameters * self.parameters,
            (shape.faces.max() + 1) * per_face - len(on_sides),
        )
        numbers = np.concatenate(
            [np.where(on_sides, np.cumsum(on_sides) - 1, -1), kept + np.arange(inner)]
        )
        velocity = numbers.reshape(-1, per_face)[shape.faces].reshape(count, -1)
        parameters = (
            outer + tables.leaf_parameters
            if with_parameters
            else np.full_like(tables.leaf_parameters, -1)
        )
        unknowns = np.hstack([velocity, parameters])

        outflow = np.zeros((len(tables.outflow), unknowns.shape[1]))
        outflow[:, : velocity.shape[1]] = tables.outflow
        outflow[:, velocity.shape[1] + tables.parameters.per_simplex] = -len(tables.outflow) / count
        rows, ones = (
            Matrices.from_table(outflow, tables.simplices[:, None]),
            np.ones(count, dtype=np.int64),
        )
        leaves = Leaves(
            shape.keys,
            unknowns.shape[1] * ones,
            unknowns.ravel(),
            ones,
            rows,
            ones / count,
            int(kept + inner),
            kept,
        )
        return BlockPlan(Plan(leaves), velocity, on_sides)

    def table(self, position: Position) -> Array:
        """The ``LeafTables.table`` of a block."""
        return self.tables.table(int(self.tables.sizes[self.locate(position)[0]]))

    def factorize(
        self,
        position: Position,
        plan: BlockPlan,
        root: Array | None,
        scratch: str | None = "factors",
    ) -> Factors:
        """Eliminate a block's inside; see ``Plan.factorize``."""
        cube, within = self.locate(position)
        weights = np.ones(self.tables.term_rows.shape)
        weights[:, :-1] = self.coefficients(cube, self.leaf_cells[within])
        weights[:, -1] = plan.plan.kept > plan.on_sides.sum()
        matrices = Matrices.from_table(self.table(position), self.tables.term_rows, weights)
        return plan.plan.factorize(matrices, root, scratch=scratch)

    @cached_property
    def _tests(self) -> Array:
        """The tests, for all unknowns on a block's sides."""
        dim, per_face = len(self.counts), self.problem.layout.element.per_face
        of_side = np.kron(
            np.eye(self.tests // dim)[self.shape.side_simplices], np.eye(per_face, dim)
        )
        return np.tile(of_side, (2 * dim, 1))

    def block(self, position: Position, scratch: str | None) -> tuple[Block, Factors]:
        plan, data = self.plan(position, with_parameters=True), self._data(position)
        counts = plan.on_sides.reshape(2 * len(position), -1).sum(axis=1).tolist()
        block = Block.empty(counts, self.parameters, parts=1, tests=self.tests, data=data.shape[1])
        factors = self.factorize(position, plan, block.matrix, scratch)
        block.outflow[:], block.volumes[:] = (
            plan.plan.outflow,
            self.tables.volumes[self.locate(position)[0]],
        )
        block.notes[:, DIAGONAL] = np.diagonal(block.matrix)[: len(block.notes)]
        block.notes[:, IS_GIVEN] = self.states(position)[plan.on_sides] == GIVEN
        block.data[:], block.tests[:] = data[plan.on_sides], self._tests[plan.on_sides]
        return block, factors

    def parameter_map(self, corner: Position) -> Array:
        return self._parameter_maps[corner]

    def test_map(self, axis: int, corner: Position) -> Array:
        return _test_map(corner[:axis] + corner[axis + 1 :])

    @cached_property
    def _smooth_forces(self) -> Array:
        dim, parameters = len(self.counts), self.tables.parameters
        corners = np.indices((4,) * dim).reshape(dim, -1).T[:, None, None] + kuhn.paths(dim) - 2.0
        linear = np.concatenate([np.ones((*corners.shape[:3], 1)), corners], axis=3)
        forces = np.kron(polynomials.elevation(dim, 1, parameters.degree) @ linear, np.eye(dim))
        result = np.zeros((4**dim, self.parameters, forces.shape[3]))
        result[:, parameters.forces] = forces.reshape(4**dim, -1, forces.shape[3])
        return result.reshape(*(4,) * dim, *result.shape[1:])

    def smooth_forces(self) -> Array:
        """The linear forces."""
        return self._smooth_forces

    def rough_forces(self, count: int, seed: int) -> Array:
        return self._rough_forces(count, seed)

    def _new_rough_forces(self, count: int, seed: int) -> Array:
        dim, forces = len(self.counts), self.tables.parameters.forces
        on_cells = np.zeros((*(3,) * dim, self.parameters, count))
        # Each is constant on a cell, or on each simplex of a cell, or any polynomial there.
        random, shape = (
            np.random.default_rng([seed, 1]),
            (
                *(3,) * dim,
                math.factorial(dim),
                self.tables.parameters.per_simplex // dim,
                dim,
                count,
            ),
        )
        values = random.normal(size=on_cells[..., forces, :].shape).reshape(shape)
        values[..., 0::3], values[..., 1::3] = (
            values[..., :1, :1, :, 0::3],
            values[..., :1, :, 1::3],
        )
        on_cells[..., forces, :] = values.reshape(on_cells[..., forces, :].shape)
        result = np.empty((*(4,) * dim, self.parameters, count))
        for place in product(range(4), repeat=dim):
            cell, corner = zip(*(divmod(index + 1, 2) for index in place), strict=True)
            result[place] = self.parameter_map(corner) @ on_cells[cell]
        return result


@cache
def _test_map(corner: Position) -> Array:
    """``Medium.test_map``, for a block's corner within the side."""
    parents = kuhn.in_parent((np.array(corner) + kuhn.paths(len(corner))) / 2)[0]
    return np.kron(np.eye(len(parents))[parents], np.eye(len(corner) + 1))
