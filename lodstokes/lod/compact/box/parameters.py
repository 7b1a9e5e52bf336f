"""The parameters of a box's blocks: the unknowns that follow those on a block's sides.

They are, in this order:

    forces   a force that is a polynomial on each of the block's Kuhn simplices;
    sources  a uniform source of fluid in the whole block if the fine cells are cubes, and otherwise
             in each of its Kuhn simplices;
    plain    a constant force, if the others are tested in the pressure-robust way.

The sources are always zero. They are there for their rows of a block's matrix, which give the mean
pressure in each simplex less that of the block. Likewise, the row of a constant force gives the
integral of the velocity. On the last level, these simplices are the user's coarse cells. So neither
the coarse pressure nor the mean velocity needs any fine work.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from ....mesh import polynomials
from ....mesh.cell_types import CellType, Cube, barycentric_of, kuhn_paths
from ....support.arrays import Array
from ..medium import PATCH_EDGE, Position
from .block_shape import cell_at, cells_of_cube


@dataclass(frozen=True)
class Parameters:
    """Where a block's parameters stand, for cells of a type and forces up to a ``degree``."""

    cell_type: CellType
    degree: int
    has_plain_force: bool

    @property
    def force_shape(self) -> tuple[int, int, int]:
        """The coefficients of a force go by simplex, polynomial and direction."""
        dim = self.cell_type.dim
        return len(kuhn_paths(dim)), polynomials.count(dim, self.degree), dim

    @property
    def forces(self) -> slice:
        """The range of these coefficients."""
        return slice(0, int(np.prod(self.force_shape)))

    @property
    def sources(self) -> slice:
        """The range of the sources."""
        return slice(self.forces.stop, self.forces.stop + len(cells_of_cube(self.cell_type)))

    @property
    def size(self) -> int:
        """The number of all parameters."""
        return self.sources.stop + self.has_plain_force * self.cell_type.dim

    def acting_in(self, cells: Array) -> Array:
        """The parameters that act in some simplices of the block, with a row for each."""
        forces = np.arange(self.forces.stop).reshape(len(cells_of_cube(self.cell_type)), -1)
        plain = np.tile(np.arange(self.sources.stop, self.size), (len(cells), 1))
        return np.column_stack([forces[cells], self.sources.start + cells, plain])

    def constant_forces(self) -> Array:
        """The parameters of the forces whose work is ∫u along each axis, (size, d)."""
        dim = self.cell_type.dim
        result = np.zeros((self.size, dim))
        rows = slice(self.sources.stop, None) if self.has_plain_force else self.forces
        result[rows] = np.tile(np.eye(dim), (len(result[rows]) // dim, 1))
        return result

    def forces_in(self, corners: Array, edge: int) -> Array:
        """The map from the block's force to those of smaller cubes in it, (cubes, forces, forces).

        The block is ``edge`` times as large as these, whose lowest ``corners`` are (cubes, d).
        """
        cube = Cube(self.cell_type.dim)
        small = barycentric_of((corners[:, None] + cells_of_cube(cube)[0]) / edge)
        return np.kron(
            polynomials.piecewise_restriction(cube, small, self.degree), np.eye(cube.dim)
        )


@cache
def of_child(parameters: Parameters, corner: Position) -> Array:
    """The matrix that gives a block's parameters from those of its supercell."""
    cell_type = parameters.cell_type
    forces = parameters.forces
    sources = parameters.sources
    result = np.eye(parameters.size)
    result[forces, forces] = parameters.forces_in(np.array([corner]), edge=2)[0]

    # A source is a volume per time, of which each of the 2^d halved simplices or cubes gives its
    # share.
    centres = (corner + cell_type.centre @ cells_of_cube(cell_type)) / 2
    is_within = np.eye(len(centres))[cell_at(cell_type, centres)]
    result[sources, sources] = is_within / 2**cell_type.dim
    return result


@cache
def linear_forces(parameters: Parameters) -> Array:
    """The forces that are linear on a whole patch, as ``Medium.smooth_forces``."""
    dim = parameters.cell_type.dim
    blocks = np.indices((PATCH_EDGE,) * dim).reshape(dim, -1).T
    corners = blocks[:, None, None] + kuhn_paths(dim) - PATCH_EDGE / 2
    linear_functions = np.concatenate([np.ones((*corners.shape[:3], 1)), corners], axis=3)
    scalars = polynomials.elevation(dim, 1, parameters.degree) @ linear_functions
    forces = np.kron(scalars, np.eye(dim))

    result = np.zeros((len(blocks), parameters.size, forces.shape[3]))
    result[:, parameters.forces] = forces.reshape(len(blocks), -1, forces.shape[3])
    return result.reshape(*(PATCH_EDGE,) * dim, *result.shape[1:])


def random_forces(parameters: Parameters, count: int, seed: int) -> Array:
    """Forces that jump between the 3^d supercells that a patch meets, as ``Medium.jumping_forces``.

    A third of them are constant on each supercell, a third on each of its simplices, and a third
    are any polynomial there.
    """
    dim = parameters.cell_type.dim
    random = np.random.default_rng([seed, 1])
    values = random.normal(size=(*(3,) * dim, *parameters.force_shape, count))
    values[..., 0::3] = values[..., :1, :1, :, 0::3]
    values[..., 1::3] = values[..., :1, :, 1::3]
    on_cells = values.reshape(*(3,) * dim, parameters.forces.stop, count)

    result = np.empty((*(PATCH_EDGE,) * dim, parameters.size, count))
    for block in product(range(PATCH_EDGE), repeat=dim):
        supercell = tuple((index + 1) // 2 for index in block)
        corner = tuple((index + 1) % 2 for index in block)
        result[block] = of_child(parameters, corner)[:, parameters.forces] @ on_cells[supercell]
    return result
