"""The coarse unknowns, and their lifts.

The basis has a column for each coarse unknown, and then one for each entry of a data vector. The
*lift* of an unknown is a simple trace in which that unknown is 1 and all others are 0. The patch
problems correct it by a function of W, which makes it a basis function.

A lift is a combination of *generators*, traces that live on few faces: a mean or an adaptive mode
of one face, the part in W of a vertex's hat function, and the data on one boundary face. Patch
problems are solved for generators, which in 3D are many times fewer than the lifts that touch a
cell.

In the original variant, the lift of a mean is that constant on the face. The stabilized lift takes
three steps: average the face means at each vertex, interpolate these values linearly, and on each
face add the part of that function that has the mean zero. Away from walls these lifts sum to a
constant, which without drag needs no correction. So the localization error does not grow as H
shrinks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from ...discrete.polynomial_data import PolynomialData
from ...discrete.stokes import StokesProblem
from ...problem.boundary import BoundaryType
from ...support.arrays import Array, Sparse, incidence, offsets_of
from ...support.parallel import everywhere
from .modes import FaceModes


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The coarse unknowns, numbered face by face: a face's free means, then its adaptive modes.

    Attributes:
        free: Which means of each face are unknown, (faces, d).
        adaptive: The number of each face's adaptive modes, (faces,).
        polynomials: The boundary data for which there are columns.
    """

    free: Array
    adaptive: Array
    polynomials: PolynomialData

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
        """The number of the basis's columns: one for each unknown, and then those of the data."""
        return self.size + self.polynomials.size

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
        polynomials: The boundary data.
    """

    lift_numbers: Array
    load_numbers: Array
    weights: Sparse
    load_modes: Array
    polynomials: PolynomialData

    @cached_property
    def all_generators(self) -> Array:
        """The numbers of all generators on each face, in the order of :func:`generator_traces`."""
        return np.hstack([self.load_numbers, self.lift_numbers])


def lifts(problem: StokesProblem, unknowns: Unknowns, stabilized: bool, load_modes: Array) -> Lifts:
    """How lifts are made of generators, and the numbers of the load modes. Collective."""
    generators, weights = _lift_generators(problem, unknowns, stabilized)
    present = everywhere(problem.mesh.comm, load_modes.any(axis=1))
    numbers = weights.shape[0] + np.arange(present.size).reshape(present.shape)
    both = scipy.sparse.block_diag([weights, scipy.sparse.eye_array(present.size)], format="csr")
    return Lifts(generators, np.where(present, numbers, -1), both, load_modes, unknowns.polynomials)


def _lift_generators(
    problem: StokesProblem, unknowns: Unknowns, stabilized: bool
) -> tuple[Array, Sparse]:
    """``Lifts.lift_numbers`` and their weights in the columns of the basis.

    Generators are numbered: one for each unknown and each polynomial of the data, one for each face
    with the problem's own data, and, if ``stabilized``, one for each vertex and direction. On a
    face they stand in another order, that of :func:`generator_traces`.
    """
    tessellation = problem.mesh.tessellation
    data_faces = problem.boundary.trimmed().data_faces
    own_column = unknowns.columns - 1
    dim = tessellation.dim
    count = own_column + len(data_faces)
    data = unknowns.polynomials.numbers_on(np.arange(len(unknowns.free)))
    data = np.where(data >= 0, unknowns.size + data, -1)
    data[:, -1] = -1
    data[data_faces, -1] = np.arange(own_column, count)
    # Each generator enters a column of its own, but the problem's data on all faces enter the last.
    columns = np.minimum(np.arange(count), own_column)
    weights = incidence(columns[:, None], unknowns.columns).astype(np.float64)
    if not stabilized:
        return np.hstack([unknowns.numbers, data]), weights

    # A hat function's weight in a lift is the lift's value at its vertex.
    corners = tessellation.vertex_class[tessellation.face_vertices]
    hats = (dim * corners[:, :, None] + np.arange(dim)).reshape(len(corners), -1)
    values = _vertex_values(problem, unknowns, corners)
    used = (np.diff(values.indptr)[hats] > 0) & unknowns.free.any(axis=1)[:, None]
    generators = np.hstack([unknowns.numbers, np.where(used, count + hats, -1), data])
    return generators, scipy.sparse.vstack([weights, values], format="csr")


def _vertex_values(problem: StokesProblem, unknowns: Unknowns, corners: Array) -> Sparse:
    """The Cartesian vertex values of every lift, (vertices·d, columns).

    ``corners`` are the vertices of each face, (faces, vertices of a face).
    """
    around = incidence(corners, len(problem.mesh.tessellation.points)).T.astype(np.float64)
    fixed_faces = around @ ~unknowns.free.any(axis=1)
    of_means = _values_of_means(problem, unknowns, corners, around, fixed_faces)
    of_data = _values_of_data(problem, unknowns.polynomials, corners, fixed_faces)
    return scipy.sparse.hstack([of_means, of_data], format="csr")


def _values_of_means(
    problem: StokesProblem, unknowns: Unknowns, corners: Array, around: Sparse, fixed_faces: Array
) -> Sparse:
    """The map that averages the means of the faces around each vertex, (vertices·d, unknowns).

    ``around`` marks these faces, (vertices, faces), and ``fixed_faces`` counts those without
    unknowns.
    """
    tessellation = problem.mesh.tessellation
    boundary = problem.boundary
    dim = tessellation.dim
    count = len(tessellation.points)

    # A vertex on slip faces keeps the directions along all of them; one on a wall keeps none.
    normals = tessellation.frames[:, 0] * (boundary.types == BoundaryType.SLIP)[:, None]
    blocked = around @ (normals[:, :, None] * normals[:, None]).reshape(len(normals), -1)
    strengths, axes = np.linalg.eigh(blocked.reshape(count, dim, dim))
    allowed = (axes * (strengths < 1e-12)[:, None]) @ axes.mT
    allowed *= ((fixed_faces == 0) / np.maximum(around.sum(axis=1), 1))[:, None, None]

    shares = allowed[corners] @ tessellation.frames.mT[:, None]
    rows, columns = np.broadcast_arrays(
        dim * corners[:, :, None, None] + np.arange(dim)[:, None],
        unknowns.numbers[:, None, None, :dim],
    )
    keep = (columns >= 0) & (shares != 0)
    return Sparse((shares[keep], (rows[keep], columns[keep])), shape=(count * dim, unknowns.size))


def _values_of_data(
    problem: StokesProblem, polynomials: PolynomialData, corners: Array, fixed_faces: Array
) -> Sparse:
    """The vertex values of the boundary data, (vertices·d, data).

    A linear function is fitted on each face, and its corner values are averaged over the
    ``fixed_faces`` at a vertex. Walls count as 0.
    """
    tessellation = problem.mesh.tessellation
    layout = problem.layout
    faces = polynomials.data.faces
    dim = tessellation.dim
    fit = tessellation.cell_type.face_type.vertices @ np.linalg.pinv(layout.fine_centres)
    means = layout.by_fine_face(polynomials.columns_on(faces, of_velocity=True).mT)[..., :dim]
    at_corners = fit @ means @ tessellation.frames[faces, None]
    at_corners /= np.maximum(fixed_faces, 1)[corners[faces]][:, None, :, None]
    rows, columns = np.broadcast_arrays(
        dim * corners[faces, None, :, None] + np.arange(dim),
        polynomials.numbers_on(faces)[:, :, None, None],
    )
    keep = (columns >= 0) & (at_corners != 0)
    shape = (tessellation.points.size, polynomials.size)
    return Sparse((at_corners[keep], (rows[keep], columns[keep])), shape=shape)


def generator_traces(
    problem: StokesProblem, modes: FaceModes, stabilized: bool, lifts: Lifts
) -> Array:
    """The traces of the generators on the owned faces, (faces, width, q + g). Not collective.

    They are ordered: load modes, means, adaptive modes, hat functions, boundary data. The generator
    of a load mode g is -W Wᵀg; ``correctors.py`` says why.
    """
    mesh = problem.mesh
    traces = [
        -modes.jacobi(lifts.load_modes, mesh.faces.start),
        np.tile(problem.layout.constants, (mesh.owned_faces, 1, 1)),
        modes.vectors[:, :, : modes.adaptive_counts.max()],
    ]
    if stabilized:
        traces.append(modes.hats)
    traces.append(lifts.polynomials.columns_on(np.r_[mesh.faces], of_velocity=True))
    return np.concatenate(traces, axis=2)
