"""The coarse unknowns, and their lifts.

The basis has a column for each coarse unknown and a last one for the boundary data. The *lift* of
an unknown is a simple trace in which that unknown is 1 and all others are 0. The patch problems
correct it by a function of W, which makes it a basis function.

A lift is a combination of *generators*, traces that live on few faces: a mean or an adaptive mode
of one face, the part in W of a vertex's hat function, and the data on one boundary face. Patch
problems are solved for generators, which in 3D are many times fewer than the lifts that touch a
cell.

In the original variant, the lift of a mean is that constant on the face. The stabilized lift adds
the fluctuation of the linear function through vertex values that average the means around them.
Away from walls these lifts sum to a constant, which without drag needs no correction. So the
localization error does not grow as H shrinks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from ...problem.boundary import BoundaryType
from ...problem.stokes import StokesProblem
from ...support.arrays import Array, Sparse, incidence, offsets_of
from ...support.parallel import everywhere
from .modes import FaceModes

DATA = -1  # The column of the boundary data, which follows those of the unknowns.


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The coarse unknowns, numbered face by face: a face's free means, then its adaptive modes.

    Attributes:
        free: Which means of each face are unknown, (faces, d).
        adaptive: The number of each face's adaptive modes, (faces,).
    """

    free: Array
    adaptive: Array

    @cached_property
    def counts(self) -> Array:
        """The number of unknowns on each face."""
        return self.free.sum(axis=1) + self.adaptive

    @cached_property
    def offsets(self) -> Array:
        """The first unknown of each face, and their total."""
        return offsets_of(self.counts)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return int(self.offsets[-1])

    @property
    def columns(self) -> int:
        """The number of the basis's columns: one for each unknown, and then ``DATA``."""
        return self.size + 1

    @cached_property
    def numbers(self) -> Array:
        """Each face's unknowns, or -1: d columns for the means, then the adaptive modes."""
        present = np.hstack([self.free, np.arange(self.adaptive.max()) < self.adaptive[:, None]])
        return np.where(present, np.cumsum(present).reshape(present.shape) - 1, -1)


@dataclass(frozen=True, eq=False)
class Lifts:
    """The generators for which the patch problems are solved, and how they make up the lifts.

    The load modes of ``responses.py`` are generators too. Each has a column of its own, after
    those of the basis.

    Attributes:
        lift_numbers: The numbers of the lifts' generators on each face, or -1, (faces, g).
        load_numbers: The numbers of each face's load modes as generators, or -1, (faces, q).
        weights: The weight of each generator in each column, (generators, columns).
        load_modes: The trace loads of the owned faces' load modes, (owned faces, width, q).
    """

    lift_numbers: Array
    load_numbers: Array
    weights: Sparse
    load_modes: Array

    @cached_property
    def all_generators(self) -> Array:
        """The numbers of all generators on each face, in the order of :func:`generator_traces`."""
        return np.hstack([self.load_numbers, self.lift_numbers])


def lifts(problem: StokesProblem, unknowns: Unknowns, stabilized: bool, load_modes: Array) -> Lifts:
    """How lifts are made of generators, and the numbers of the load modes. Collective."""
    generators, weights = _lift_generators(problem, unknowns, stabilized)
    present = everywhere(problem.grid.comm, load_modes.any(axis=1))
    numbers = weights.shape[0] + np.arange(present.size).reshape(present.shape)
    both = scipy.sparse.block_diag([weights, scipy.sparse.eye_array(present.size)], format="csr")
    return Lifts(generators, np.where(present, numbers, -1), both, load_modes)


def _lift_generators(
    problem: StokesProblem, unknowns: Unknowns, stabilized: bool
) -> tuple[Array, Sparse]:
    """``Lifts.lift_numbers`` and their weights in the columns of the basis.

    Generators are numbered: one for each unknown, one for each face with boundary data, and, if
    ``stabilized``, one for each vertex and direction. On a face they stand in another order,
    that of :func:`generator_traces`.
    """
    triangulation, data_faces = problem.grid.triangulation, problem.boundary.data_faces
    dim, count = triangulation.dim, unknowns.size + len(data_faces)
    data = np.full((len(unknowns.free), 1), -1)
    data[data_faces, 0] = np.arange(unknowns.size, count)
    # An unknown's generator enters its own column, and the data of all faces enter the last.
    columns = np.minimum(np.arange(count), unknowns.size)
    weights = incidence(columns[:, None], unknowns.columns).astype(np.float64)
    if not stabilized:
        return np.hstack([unknowns.numbers, data]), weights

    # A hat function's weight in a lift is the lift's value at its vertex.
    corners = triangulation.vertex_class[triangulation.face_vertices]
    hats = (dim * corners[:, :, None] + np.arange(dim)).reshape(len(corners), -1)
    values = _vertex_values(problem, unknowns, corners)
    used = (np.diff(values.indptr)[hats] > 0) & unknowns.free.any(axis=1)[:, None]
    generators = np.hstack([unknowns.numbers, np.where(used, count + hats, -1), data])
    return generators, scipy.sparse.vstack([weights, values], format="csr")


def _vertex_values(problem: StokesProblem, unknowns: Unknowns, corners: Array) -> Sparse:
    """The Cartesian vertex values of every lift, (vertices·d, columns).

    ``corners`` are the vertices of each face, (faces, d).
    """
    around = incidence(corners, len(problem.grid.triangulation.points)).T.astype(np.float64)
    fixed_faces = around @ ~unknowns.free.any(axis=1)
    of_means = _values_of_means(problem, unknowns, corners, around, fixed_faces)
    of_data = _values_of_data(problem, corners, fixed_faces)
    return scipy.sparse.hstack([of_means, Sparse(of_data.reshape(-1, 1))], format="csr")


def _values_of_means(
    problem: StokesProblem, unknowns: Unknowns, corners: Array, around: Sparse, fixed_faces: Array
) -> Sparse:
    """The map that averages the means of the faces around each vertex, (vertices·d, unknowns).

    ``around`` marks these faces, (vertices, faces), and ``fixed_faces`` counts those without
    unknowns.
    """
    triangulation, boundary = problem.grid.triangulation, problem.boundary
    dim, count = triangulation.dim, len(triangulation.points)

    # A vertex on slip faces keeps the directions along all of them; one on a wall keeps none.
    normals = triangulation.frames[:, 0] * (boundary.types == BoundaryType.SLIP)[:, None]
    blocked = around @ (normals[:, :, None] * normals[:, None]).reshape(len(normals), -1)
    strengths, axes = np.linalg.eigh(blocked.reshape(count, dim, dim))
    allowed = (axes * (strengths < 1e-12)[:, None]) @ axes.mT
    allowed *= ((fixed_faces == 0) / np.maximum(around.sum(axis=1), 1))[:, None, None]

    shares = allowed[corners] @ triangulation.frames.mT[:, None]
    rows, columns = np.broadcast_arrays(
        dim * corners[:, :, None, None] + np.arange(dim)[:, None],
        unknowns.numbers[:, None, None, :dim],
    )
    keep = (columns >= 0) & (shares != 0)
    return Sparse((shares[keep], (rows[keep], columns[keep])), shape=(count * dim, unknowns.size))


def _values_of_data(problem: StokesProblem, corners: Array, fixed_faces: Array) -> Array:
    """The vertex values of the boundary data, (vertices, d).

    A linear function is fitted on each face, and its corner values are averaged over the
    ``fixed_faces`` at a vertex. Walls count as 0.
    """
    triangulation, boundary = problem.grid.triangulation, problem.boundary
    dim, faces = triangulation.dim, boundary.data_faces
    fit = np.linalg.pinv(problem.layout.fine_corners.mean(axis=1))
    at_corners = fit @ boundary.velocity[:, :, :dim] @ triangulation.frames[faces]
    sums = np.zeros((len(triangulation.points), dim))
    np.add.at(sums, corners[faces], at_corners)
    return sums / np.maximum(fixed_faces, 1)[:, None]


def generator_traces(
    problem: StokesProblem, modes: FaceModes, stabilized: bool, load_modes: Array
) -> Array:
    """The traces of the generators on the owned faces, (faces, width, q + g). Not collective.

    They are ordered: load modes, means, adaptive modes, hat functions, boundary data. The corrector
    of a load mode is its true response less the face's own, so its generator is minus the latter.
    """
    grid, boundary = problem.grid, problem.boundary
    traces = [
        -modes.jacobi(load_modes, grid.faces.start),
        np.tile(problem.layout.constants, (grid.owned_faces, 1, 1)),
        modes.vectors[:, :, : modes.adaptive_counts.max()],
    ]
    if stabilized:
        traces.append(modes.hats)
    traces.append(boundary.on(boundary.velocity, grid.faces)[:, :, None])
    return np.concatenate(traces, axis=2)
