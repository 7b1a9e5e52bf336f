"""The system on the coarse cubes, and all that follows from its solution without fine work.

This is the paper's multiscale problem (5.2), with the modes of the cubes' faces as its unknowns and
one pressure for each cube. Its matrix is the sum of the last level's blocks.

A flow's *coefficients* have one entry for each *column*: first the unknowns, then the modes of
given velocities, and last a dummy that stays zero. Cubes have different numbers of modes, so arrays
over the sides of all cubes are *padded* to one length, and the padding is numbered as the dummy.
"""

from functools import cached_property

import numpy as np
import scipy.sparse
from mpi4py import MPI

from ....linalg.mumps import uses_mumps
from ....linalg.saddle.by_rows import UpperRows
from ....linalg.saddle.distributed import METIS
from ....linalg.saddle.rates import RateSides
from ....linalg.saddle.skeleton import Skeleton
from ....mesh.skeleton import mesh_skeleton
from ....problem.forces import CoarseForce
from ....support.arrays import Array, Sparse, dense_if_small, offsets_of, ranges
from ....support.parallel import everywhere, sparse_total, sum_rows, total
from ...coarse_solver import MOST_RANKS, CoarseSolver, DataColumns
from ..blocks import Block
from .block_shape import other_axes
from .medium import BoxMedium


class CoarseSystem:
    """The last level's ``blocks``, one for each owned cube, put together. All is collective.

    Attributes:
        skeleton: The cubes, their faces and the unknowns.
        size, columns: The number of modes that are unknown, and that of all columns.
        numbers: The column of each mode on the sides of the owned cubes, (cubes, length).
        faces: The face on each side of all cubes, (cubes, 2d).
    """

    def __init__(self, medium: BoxMedium, blocks: list[Block]) -> None:
        self.medium = medium
        self.blocks = blocks
        self.comm = medium.comm
        self._own = slice(medium.own_cubes.start, medium.own_cubes.stop)
        self._parameters = medium.tables.parameters
        self.faces = medium.cubes.tessellation.cell_faces
        self._number_unknowns()
        self.skeleton = self._skeleton()

        # What a cube's parameters do to its sides, and the rows that give pressures and integrals.
        self._couplings = self.padded(
            [block.matrix[block.all_sides, block.parameters] for block in blocks],
            medium.parameters,
        )
        self._among_parameters = np.array(
            [block.matrix[block.parameters, block.parameters] for block in blocks]
        )
        self._among_parameters = self._among_parameters.reshape(
            len(blocks), medium.parameters, medium.parameters
        )

    def _number_unknowns(self) -> None:
        sides = self.medium.cubes.sides

        # For each face: its unknowns, and its given modes.
        counts = np.zeros((2, len(self.medium.cubes.tessellation.face_halves)), dtype=np.int64)
        for block, faces in zip(self.blocks, self.faces[self._own], strict=True):
            given = [np.count_nonzero(block.is_given[block.side(s)]) for s in range(sides)]
            counts[:, faces] = np.subtract(block.counts, given), given
        self.comm.Allreduce(MPI.IN_PLACE, counts, MPI.MAX)
        starts = offsets_of(counts.ravel())[:-1].reshape(counts.shape)
        self._counts = counts[0]
        self.size = int(counts[0].sum())
        self.columns = int(counts.sum()) + 1
        length = max((len(block.notes) for block in self.blocks), default=0)
        self.numbers = np.full((len(self.blocks), length), self.columns - 1)
        for own, block, faces in zip(self.numbers, self.blocks, self.faces[self._own], strict=True):
            for is_given in (0, 1):
                rows = np.flatnonzero(block.is_given == is_given)
                own[rows] = ranges(starts[is_given, faces], counts[is_given, faces])

    def padded(self, rows: list[Array], columns: int) -> Array:
        """A matrix for each owned cube, with a row for each unknown on its sides, as one array."""
        result = np.zeros((*self.numbers.shape, columns))
        for target, own in zip(result, rows, strict=True):
            target[: len(own)] = own
        return result

    @cached_property
    def _scatter(self) -> Sparse:
        entries = np.ones(self.numbers.size), (self.numbers.ravel(), np.arange(self.numbers.size))
        return Sparse(entries, shape=(self.columns, self.numbers.size))

    def summed(self, loads: Array) -> Array:
        """Loads on the sides of the owned cubes, (cubes, length, k), as loads on all columns."""
        return total(self.comm, self._scatter @ loads.reshape(-1, loads.shape[2]))

    def _skeleton(self) -> Skeleton:
        cubes = self.medium.cubes
        tessellation = self.medium.cubes.tessellation

        # A face's first unknown carries its flux along the axis, unless it has none.
        has_flux = np.zeros(len(self._counts))
        for block, faces in zip(self.blocks, self.faces[self._own], strict=True):
            fluxes = block.fluxes * ~block.is_given
            has_flux[faces] = [fluxes[block.side(side)].any() for side in range(cubes.sides)]
        faces = np.flatnonzero(total(self.comm, has_flux))
        is_upper_side = tessellation.face_halves[faces, 0] % 2
        entries = 2.0 * is_upper_side - 1, (faces, offsets_of(self._counts)[faces])
        return mesh_skeleton(cubes, self._counts, Sparse(entries, (len(has_flux), self.size)))

    def _upper_share(self, matrices: list[Array], first: int, stop: int) -> Sparse:
        """Some rows of the upper triangle of the sum of a matrix on each owned cube."""
        parts = [np.zeros((3, 0))]
        for numbers, matrix in zip(self.numbers, matrices, strict=True):
            own = numbers[: len(matrix)]
            rows, columns = np.nonzero(
                (own[:, None] <= own) & ((first <= own) & (own < stop))[:, None]
            )
            parts.append(np.array([matrix[rows, columns], own[rows] - first, own[columns] - first]))
        table = np.hstack(parts)
        entries = table[0], tuple(table[1:].astype(np.int32))
        return Sparse(entries, shape=(stop - first, self.columns - first))

    def upper_rows(self, matrices: list[Array]) -> Sparse:
        """This rank's rows of the upper triangle of the sum of a matrix on each cube."""
        return sum_rows(
            self.comm, self.skeleton.row_offsets, self._upper_share(matrices, 0, self.size)
        )

    @cached_property
    def given_block(self) -> Sparse:
        """The upper triangle of the coarse matrix on the given modes."""
        return sparse_total(self.comm, self._upper_share(self.stiffnesses, self.size, self.columns))

    @property
    def stiffnesses(self) -> list[Array]:
        """The matrix of each owned cube on its sides."""
        return [block.matrix[block.all_sides, block.all_sides] for block in self.blocks]

    def solver(self, rows: Sparse) -> CoarseSolver:
        """Factorize the saddle point system with a matrix that is given as :meth:`upper_rows`."""
        by_mumps = uses_mumps(self.comm) or self.comm.size > MOST_RANKS
        block = UpperRows(rows, METIS, face_points=self._face_centres())
        return CoarseSolver(self.skeleton, block, self._data_columns, by_mumps)

    def _face_centres(self) -> Array:
        """The positions of the faces' centres on the lattice of the cubes."""
        cubes, sides = np.divmod(
            self.medium.cubes.tessellation.face_halves[:, 0], self.faces.shape[1]
        )
        centres = self.medium.cubes.positions[cubes] + 0.5
        centres[np.arange(len(sides)), sides // 2] += sides % 2 - 0.5
        return centres

    def _data_share(self) -> Sparse:
        """The owned cubes' ``Block.data``, as a matrix (columns, data vector)."""
        medium = self.medium
        polynomials = self.medium.polynomials
        on_sides = {number: side.data_numbers(polynomials) for number, side in medium.sides.items()}
        parts = [np.zeros((3, 0))]
        for block, numbers, cube in zip(self.blocks, self.numbers, medium.own_cubes, strict=True):
            for side, data_numbers in on_sides.items():
                square = np.delete(medium.cubes.positions[cube], side // 2)
                # A block lists the problem's own datum first, and a data vector lists it last.
                places = np.append(polynomials.size - 1, data_numbers[*square])
                data = block.data[block.side(side)]
                rows, columns = np.nonzero(data)
                parts.append(
                    np.array(
                        [data[rows, columns], numbers[block.side(side)][rows], places[columns]]
                    )
                )
        table = np.hstack(parts)
        entries = table[0], tuple(table[1:].astype(np.int32))
        return Sparse(entries, shape=(self.columns, polynomials.size))

    @cached_property
    def _data_columns(self) -> DataColumns:
        polynomials = self.medium.polynomials
        data = sparse_total(self.comm, self._data_share())
        own = self.padded([block.fluxes[:, None] for block in self.blocks], 1)
        cubes = np.repeat(self.medium.own_cubes, self.numbers.shape[1]).astype(np.int32)
        entries = own.ravel(), (cubes, self.numbers.ravel())
        outflow = Sparse(entries, shape=(self.skeleton.num_cells, self.columns))[:, self.size :]
        sides = polynomials.data.rate_sides
        parts_of_cubes = sides.parts_of_cells[:: self.medium.cells_per_cube]
        return DataColumns(
            polynomials,
            data[self.size :],
            sparse_total(self.comm, outflow),
            data[: self.size],
            RateSides(sides.parts, parts_of_cubes, self.skeleton.volumes),
        )

    def parameters(self, forces: list[CoarseForce | None]) -> Array:
        """The parameters of the owned cubes for some forces, (cubes, θ, forces). Not collective."""
        where = self._parameters
        result = np.zeros((len(self.blocks), where.size, len(forces)))
        for index, force in enumerate(forces):
            if force is not None:
                result[:, where.forces, index] = force.columns(self.medium.cubes, where.degree)
        return result

    def cube_loads(self, parameters: Array) -> Array:
        """The condensed loads of :meth:`parameters`, (cubes, length, forces). Not collective."""
        return -(self._couplings @ parameters)

    def works(self, coefficients: Array, parameters: Array, rows: slice = slice(None)) -> Array:
        """The work that unit values of some parameters do on k flows, (cubes, rows, k).

        The flows have the ``coefficients`` (columns, k) and the ``parameters`` (cubes, θ, k). The
        work of a constant force is an integral of the velocity. That of a source is the cube's mean
        pressure less that of the source's coarse cell. Not collective.
        """
        return -(
            self._couplings[:, :, rows].mT @ coefficients[self.numbers]
            + self._among_parameters[:, rows] @ parameters
        )

    def cell_pressures(self, coefficients: Array, parameters: Array, on_cubes: Array) -> Array:
        """The mean pressures on all coarse cells, (cells, k)."""
        works = self.works(coefficients, parameters, self._parameters.sources)
        return (on_cubes[:, None] - everywhere(self.comm, works)).reshape(-1, on_cubes.shape[1])

    def integral(self, coefficients: Array, parameters: Array) -> Array:
        """∫u over the domain for one flow, (d,)."""
        works = self.works(coefficients[:, None], parameters[:, :, None])[:, :, 0]
        return total(self.comm, works.sum(axis=0) @ self._parameters.constant_forces())

    def half_faces(self, side: int) -> Array:
        """The coarse half-faces that make up a side of each cube, (cubes, faces of a square)."""
        cubes = self.medium.cubes
        of_cubes = cubes.sides * np.arange(cubes.num_coarse_cells) + side
        is_cut = self.medium.cells_per_cube > 1
        return cubes.half_face_pieces(of_cubes) if is_cut else of_cubes[:, None]

    @cached_property
    def is_on_cubes(self) -> Array:
        """Which coarse faces lie in the sides of the cubes."""
        tessellation = self.medium.problem.mesh.tessellation
        halves = np.concatenate([self.half_faces(side) for side in range(2 * tessellation.dim)])
        return np.isin(
            np.arange(len(tessellation.face_cells)), tessellation.cell_faces.ravel()[halves]
        )

    @cached_property
    def to_means(self) -> Sparse:
        """From the columns to the means on the coarse faces, in their frames: this rank's share.

        The rows of the faces inside a cube are empty.
        """
        tessellation = self.medium.problem.mesh.tessellation
        dim = len(self.medium.counts)
        shape = len(tessellation.face_cells) * dim, self.numbers.size
        integrals = self.padded([block.integrals for block in self.blocks], self.medium.integrals)
        sides = self.padded(
            [np.repeat(1 + np.arange(2 * dim), b.counts)[:, None] for b in self.blocks], 1
        )
        parts = []
        for side in range(2 * dim):
            # `turn` (cubes, faces of a side, d, d) takes the integrals of the velocity, across and
            # along the side, to its means in each face's frame. Only a face's first cell counts.
            halves = self.half_faces(side)[self._own]
            faces = tessellation.cell_faces.ravel()[halves]
            turn = tessellation.frames[faces][..., [side // 2, *other_axes(dim, side // 2)]]
            turn *= (tessellation.is_first.ravel()[halves] / tessellation.areas[faces])[
                ..., None, None
            ]

            # Each mode on that side adds its turned integrals to the rows of its faces.
            cube, place = np.nonzero(sides[:, :, 0] == 1 + side)
            values = turn[cube] @ integrals[cube, place].reshape(len(cube), faces.shape[1], dim, 1)
            rows = dim * faces[cube, :, None] + np.arange(dim)
            columns = np.repeat(cube * self.numbers.shape[1] + place, self.medium.integrals)
            parts.append(
                scipy.sparse.coo_array((values.ravel(), (rows.ravel(), columns)), shape=shape)
            )
        return Sparse(sum(parts[1:], parts[0]) @ self._scatter.T)

    @cached_property
    def _to_means_for_products(self) -> Sparse:
        return dense_if_small(self.to_means)

    def means(self, coefficients: Array) -> Array:
        """The means of k flows on the coarse faces that are sides of cubes, (k, faces, d)."""
        means = total(self.comm, (self._to_means_for_products @ coefficients).T)
        return means.reshape(len(means), -1, len(self.medium.counts))
