"""A problem on a box, as the medium of the levels: its first blocks."""

from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import product

import numpy as np
from mpi4py import MPI

from ....discrete.polynomial_data import PolynomialData
from ....discrete.stokes import StokesProblem
from ....elements.forms import in_turn
from ....linalg import kernels
from ....linalg.fronts import Factors, Leaves, Matrices, Plan
from ....mesh.cell_types import CellType
from ....mesh.cubes import required_cubes
from ....support.arrays import Array, Sparse, incidence, ranges
from ..blocks import DIAGONAL, IS_GIVEN, Block
from ..keys import KEY, digest
from ..medium import PATCH_EDGE, Medium, Position
from .block_shape import block_shape, cell_at, cells_of_cube, leaves_of_cube, other_axes
from .leaves import LeafTables
from .parameters import linear_forces, of_child, random_forces
from .sides import FIXED, GIVEN, BoxSide


@dataclass(frozen=True, eq=False)
class BlockPlan:
    """The elimination of all first blocks that have one pattern of walls.

    Attributes:
        plan: Its kept unknowns are those on the sides, and then the parameters, if it has them.
        unknowns: The plan's unknown for each of each leaf's, or -1 on a wall, (leaves, n).
        on_sides: Which of the unknowns on a block's sides no wall fixes.
    """

    plan: Plan
    unknowns: Array
    on_sides: Array

    @cached_property
    def assemble(self) -> Sparse:
        """The matrix that sums the leaves' loads on the plan's unknowns, (unknowns, leaves·n)."""
        return Sparse(incidence(self.unknowns.reshape(-1, 1), self.plan.size).T, dtype=np.float64)


class BoxMedium(Medium):
    """First blocks of ``edge`` fine cubes along each axis. Building this is collective.

    The blocks have parameters for forces up to a ``degree``. Their integrals are the integrals of
    the velocity's components over a side: first the one across it, then those along it. If the
    cells are simplices, a side in 3D is two triangles, and each has its own integrals.

    Attributes:
        problem: As given.
        polynomials: The polynomial boundary data that ``solve`` may be given without fine work.
            They are the further columns of ``Block.data``.
        cubes: The coarse cubes, of which each is ``cells_per_cube`` consecutive coarse cells.
        own_cubes: The range of those that this rank owns.
        sides: The box's sides that are not periodic, by their numbers.
        shape, tables: The leaves of a block, and their matrices.
        per_cube: The number of first blocks along a coarse cube.
        leaf_cells: For each block of a coarse cube, which of the cube's fine cells its leaves are.
    """

    joins_layers = True

    def __init__(
        self, problem: StokesProblem, edge: int, degree: int, polynomials: PolynomialData
    ) -> None:
        mesh = problem.mesh
        cubes = required_cubes(problem.grid)
        in_turn(mesh.comm, lambda: (kernels.module(), kernels.single_module()))
        self.problem = problem
        self.polynomials = polynomials
        self.comm = mesh.comm
        self.cubes = cubes
        self.periodic = cubes.periodic
        self.cells_per_cube = cubes.pieces // mesh.pieces
        self.own_cubes = range(cubes.cells.start, cubes.cells.stop)

        self.shape = block_shape(mesh.cell_type, edge)
        self.per_cube = self.blocks_per_datum = 2**mesh.refinements // edge
        self.counts = tuple(self.per_cube * count for count in cubes.counts)
        self.leaf_cells = leaves_of_cube(mesh.cell_type, mesh.refinements, edge)
        self.tables = LeafTables(problem, self.shape, degree)
        self.parameters = self.tables.parameters.size
        self.integrals = mesh.dim * len(cells_of_cube(mesh.cell_type.face_type))

        bounded = [side for side in range(cubes.sides) if not cubes.periodic[side // 2]]
        self.sides = {number: BoxSide(problem, cubes, number) for number in bounded}
        self._states = {number: side.states for number, side in self.sides.items()}
        self._own_data = {
            number: side.data(problem.boundary) for number, side in self.sides.items()
        }
        self._polynomial_data = {
            number: side.polynomial_data(polynomials)
            for number, side in self.sides.items()
            if side.takes_data and polynomials.per_face
        }
        self._plan = cache(self._new_plan)
        self._jumping_forces = cache(partial(random_forces, self.tables.parameters))
        self.prepare_own()

    # The coefficients.

    def _own_terms(self) -> list[Array]:
        """ν and the entries of σ that the tables have forms for, on the owned fine cells."""
        drags = [self.problem.drag_entries[:, :, entry] for entry in self.tables.drag_entries]
        return [self.problem.viscosity, *drags]

    def prepare_own(self) -> None:
        """Get ready for the blocks of the :attr:`own_cubes`. Not collective."""
        self._prepared_cubes = np.array(self.own_cubes)
        self._terms = self._own_terms()

    def prepare(self, wanted: Array) -> None:
        cubes = np.unique(self.cubes.numbers[tuple(np.argwhere(wanted).T // self.per_cube)])
        cells = ranges(self.cells_per_cube * cubes, np.full(len(cubes), self.cells_per_cube))
        halo = self.problem.mesh.cell_halo(cells)
        self._prepared_cubes = cubes
        self._terms = [halo.read(term) for term in self._own_terms()]

    def _coefficients(self, cube: int, leaves: Array) -> Array:
        """ν and σ on some ``leaf_cells`` of a prepared cube, with a last axis for their entries."""
        cells, fine = np.divmod(leaves, self.problem.mesh.fine_per_cell)
        cells += self.cells_per_cube * self._prepared_cubes.searchsorted(cube)
        return np.stack([term[cells, fine] for term in self._terms], axis=-1)

    # Where the blocks lie, and what the boundary gives them.

    def locate(self, position: Position) -> tuple[int, Position]:
        """The coarse cube of a first block, and the block's position in it."""
        cube = tuple(index // self.per_cube for index in position)
        return int(self.cubes.numbers[cube]), tuple(index % self.per_cube for index in position)

    def blocks_of(self, cube: int, level: int = 0) -> list[Position]:
        """The positions of a level's blocks in a coarse cube, in row-major order."""
        count = self.per_cube >> level
        starts = (count * self.cubes.positions[cube]).tolist()
        return list(product(*(range(start, start + count) for start in starts)))

    def _on_block(self, position: Position, on_sides: dict[int, Array]) -> Array:
        """Pick a block's share out of arrays on some sides of the box; see ``BoxSide``.

        The result has a row for each unknown on the block's sides, which is zero where the block
        does not touch these sides. If it touches none of them, the result has no columns.
        """
        edge = self.shape.edge
        per_side = len(self.shape.coarse_faces) * self.problem.layout.element.per_face
        table = np.zeros((self.cubes.sides, per_side, 0))
        for side, values in on_sides.items():
            axis, end = divmod(side, 2)
            if position[axis] == end * (self.counts[axis] - 1):
                along = position[:axis] + position[axis + 1 :]
                squares = tuple(slice(edge * index, edge * (index + 1)) for index in along)
                own = values[squares].reshape(per_side, -1)
                if not table.size:
                    table = np.zeros((self.cubes.sides, *own.shape))
                table[side] = own
        return table.reshape(self.cubes.sides * per_side, -1)

    def _states_of(self, position: Position) -> Array:
        """The state of each unknown on a block's sides; see ``sides.py``."""
        # The table has one column, or none. So its sum is that column, or zeros.
        return self._on_block(position, self._states).sum(axis=1, dtype=np.int8)

    def _data_of(self, position: Position) -> Array:
        """``Block.data``, for all unknowns on a block's sides."""
        own = self._on_block(position, self._own_data).sum(axis=1, dtype=float)
        others = self._on_block(position, self._polynomial_data)
        return np.column_stack([own, others]) if others.any() else own[:, None]

    def keys(self) -> Array:
        keys = np.zeros(self.counts, KEY)
        terms = self.tables.drag_entries.tobytes() + bytes([self.problem.drag.ndim])
        leaves = self.leaf_cells.reshape(-1, self.leaf_cells.shape[-1])
        for cube in self.own_cubes:
            forms = terms + self.tables.sizes[cube].tobytes()
            coefficients = self._coefficients(cube, leaves)
            for position, own in zip(self.blocks_of(cube), coefficients, strict=True):
                conditions = self._states_of(position).tobytes(), self._data_of(position).tobytes()
                keys[position] = digest(forms, own.tobytes(), *conditions)
        self.comm.Allreduce(MPI.IN_PLACE, keys.view(np.uint8), MPI.BOR)
        return keys

    def work(self, level: int) -> Array:
        """All patches of a level take about as long."""
        return np.full([-(-count // 2**level) for count in self.counts], 1.0 if level == 1 else 0.5)

    # The elimination of a block's inside.

    def plan(self, position: Position, with_parameters: bool) -> BlockPlan:
        """The plan for a block. The levels need its parameters, but fine work does not."""
        return self._plan((self._states_of(position) != FIXED).tobytes(), with_parameters)

    def with_parameters(self, plan: BlockPlan) -> BlockPlan:
        """The elimination of the same blocks, with the parameters as unknowns."""
        return self._plan(plan.on_sides.tobytes(), True)

    def _new_plan(self, pattern: bytes, with_parameters: bool) -> BlockPlan:
        shape = self.shape
        tables = self.tables
        count = len(self.shape.codes)
        per_face = self.problem.layout.element.per_face
        on_sides = np.frombuffer(pattern, dtype=bool)

        # The unknowns are numbered: those on the sides, the parameters, those inside.
        outer = int(on_sides.sum())
        kept = outer + with_parameters * self.parameters
        inner = int(shape.faces.max() + 1) * per_face - len(on_sides)
        of_sides = np.where(on_sides, np.cumsum(on_sides) - 1, -1)
        by_face = np.concatenate([of_sides, kept + np.arange(inner)]).reshape(-1, per_face)
        velocities = by_face[shape.faces].reshape(count, -1)
        parameters = np.where(with_parameters, outer + tables.leaf_parameters, -1)
        unknowns = np.hstack([velocities, parameters])

        # A leaf's outflow must carry away its share of the source that acts in it.
        outflow = np.zeros((len(tables.outflow), unknowns.shape[1]))
        outflow[:, : velocities.shape[1]] = tables.outflow
        outflow[:, velocities.shape[1] + tables.source_column] = -len(tables.outflow) / count
        leaves = Leaves(
            shape.codes,
            sizes=np.full(count, unknowns.shape[1]),
            unknowns=unknowns.ravel(),
            parts=np.ones(count, dtype=np.int64),
            outflow=Matrices.from_table(outflow, tables.cells[:, None]),
            volumes=np.full(count, 1 / count),
            size=kept + inner,
            kept=kept,
        )
        return BlockPlan(Plan(leaves), velocities, on_sides)

    def size_of(self, position: Position) -> int:
        """Which of the :attr:`tables`' sizes of cubes a block has. A ``pixel_box`` has several."""
        return int(self.tables.sizes[self.locate(position)[0]])

    def factorize(
        self, position: Position, plan: BlockPlan, root: Array | None, scratch: str | None
    ) -> Factors:
        """Eliminate a block's inside; ``root`` and ``scratch`` are as for ``Plan.factorize``."""
        cube, within = self.locate(position)
        weights = np.empty(self.tables.term_rows.shape)
        weights[:, :-1] = self._coefficients(cube, self.leaf_cells[within])
        has_parameters = plan.plan.kept > plan.on_sides.sum()
        weights[:, -1] = 1.0 if has_parameters else 0.0  # The weight of the coupling to them.
        table = self.tables.table(self.size_of(position))
        matrices = Matrices.from_table(table, self.tables.term_rows, weights)
        return plan.plan.factorize(matrices, root, scratch=scratch)

    @cached_property
    def _integrals(self) -> Array:
        """The integrals, with a row for each unknown on a block's sides."""
        dim = self.cubes.dim
        per_face = self.problem.layout.element.per_face
        in_coarse_face = np.eye(self.integrals // dim)[self.shape.coarse_faces]
        return np.tile(np.kron(in_coarse_face, np.eye(per_face, dim)), (self.cubes.sides, 1))

    def block(self, position: Position, scratch: str | None) -> tuple[Block, Factors]:
        plan = self.plan(position, with_parameters=True)
        data = self._data_of(position)
        counts = plan.on_sides.reshape(self.cubes.sides, -1).sum(axis=1).tolist()
        block = Block.empty(
            counts, self.parameters, parts=1, integrals=self.integrals, data=data.shape[1]
        )
        factors = self.factorize(position, plan, block.matrix, scratch)
        block.outflow[:] = plan.plan.outflow
        # Only the ratios of the volumes count, so that of a coarse cell may stand for the block's.
        first_cell = self.cells_per_cube * self.locate(position)[0]
        block.volumes[:] = self.problem.mesh.tessellation.volumes[first_cell]
        block.notes[:, DIAGONAL] = np.diagonal(block.matrix)[: len(block.notes)]
        block.notes[:, IS_GIVEN] = self._states_of(position)[plan.on_sides] == GIVEN
        block.data[:] = data[plan.on_sides]
        block.integrals[:] = self._integrals[plan.on_sides]
        return block, factors

    # What the levels above need.

    def parameter_map(self, corner: Position) -> Array:
        return of_child(self.tables.parameters, corner)

    def integral_map(self, axis: int, corner: Position) -> Array:
        face_type = self.problem.mesh.cell_type.face_type
        return _integral_map(face_type, corner[:axis] + corner[axis + 1 :])

    def smooth_tractions(self) -> Array:
        return _linear_tractions(self.cubes.dim, self.integrals)

    def smooth_forces(self) -> Array:
        return linear_forces(self.tables.parameters)

    def jumping_forces(self, count: int, seed: int) -> Array:
        return self._jumping_forces(count, seed)


@cache
def _integral_map(face_type: CellType, corner: Position) -> Array:
    """``Medium.integral_map``: an integral over a triangle or square adds to its parent's."""
    centres = (corner + face_type.centre @ cells_of_cube(face_type)) / 2
    is_within = np.eye(len(centres))[cell_at(face_type, centres)]
    return np.kron(is_within, np.eye(face_type.dim + 1))


@cache
def _linear_tractions(dim: int, integrals: int) -> Array:
    """``Medium.smooth_tractions``: τn for all stress tensors τ that are linear on a patch.

    Each is taken as constant on a block's side, where its work is a sum of that side's integrals.
    """
    centres = np.moveaxis(np.indices((PATCH_EDGE,) * dim), 0, -1) - (PATCH_EDGE - 1) / 2
    # The last three axes are the row and the column of τ's one entry, and its linear function.
    result = np.zeros((*centres.shape[:-1], 2 * dim, integrals // dim, dim, dim, dim, 1 + dim))
    for side in range(2 * dim):
        axis, end = divmod(side, 2)
        outward = 2 * end - 1
        points = centres + outward / 2 * np.eye(dim)[axis]
        functions = np.concatenate([np.ones_like(points[..., :1]), points], axis=-1)
        for component, row in enumerate([axis, *other_axes(dim, axis)]):
            result[..., side, :, component, row, axis, :] = outward * functions[..., None, :]
    return result.reshape(*centres.shape[:-1], 2 * dim, integrals, -1)
