"""The coarse unknowns, and their lifts: traces with the right modes, still to be corrected.

The basis has a column for each coarse unknown and a last one for the boundary data. A lift is a
combination of *generators*, which live on few faces: a face's own modes, a vertex's hat
function, and a boundary face's data. Patch problems are solved for generators, which in 3D are
many times fewer than the lifts that touch a cell.

The paper's lift of a mean is that constant on the face. The stabilized lift adds the fluctuation
of the linear function through vertex values that average the means around them. These lifts sum
to a constant, which needs no correction, so the localization error does not grow as H shrinks.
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
    """The coarse unknowns of all faces: the free means (faces, d), then adaptive modes."""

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
    """What the patch problems are solved for.

    The load modes are generators too, each with a column of its own after those of the basis.

    Attributes:
        generators: Those of the lifts on each face, or -1, (faces, g).
        loads: The same for the load modes, (faces, q).
        weights: From generators to columns.
        load_modes: The trace loads of the owned faces' load modes.
    """

    generators: Array
    loads: Array
    weights: Sparse
    load_modes: Array

    @cached_property
    def all_generators(self) -> Array:
        """Both kinds side by side, in the order of :func:`generator_traces`."""
        return np.hstack([self.loads, self.generators])


def lifts(problem: StokesProblem, unknowns: Unknowns, stabilized: bool, load_modes: Array) -> Lifts:
    """How lifts are made of generators, and the numbers of the load modes. Collective."""
    generators, weights = _generators(problem, unknowns, stabilized)
    present = everywhere(problem.grid.comm, load_modes.any(axis=1))
    numbers = weights.shape[0] + np.arange(present.size).reshape(present.shape)
    both = scipy.sparse.block_diag([weights, scipy.sparse.eye_array(present.size)], format="csr")
    return Lifts(generators, np.where(present, numbers, -1), both, load_modes)


def _generators(
    problem: StokesProblem, unknowns: Unknowns, stabilized: bool
) -> tuple[Array, Sparse]:
    triangulation, boundary, size = problem.grid.triangulation, problem.boundary, unknowns.size
    data = np.full((len(unknowns.free), 1), -1)
    data[boundary.data_faces, 0] = size + np.arange(len(boundary.data_faces))
    columns = np.minimum(np.arange(size + len(boundary.data_faces)), size)
    weights = incidence(columns[:, None], unknowns.columns).astype(np.float64)
    if not stabilized:
        return np.hstack([unknowns.numbers, data]), weights
    corners = triangulation.vertex_class[triangulation.face_vertices]
    hats = (triangulation.dim * corners[:, :, None] + np.arange(triangulation.dim)).reshape(
        len(corners), -1
    )
    values = _vertex_values(problem, unknowns, corners)
    used = (np.diff(values.indptr)[hats] > 0) & unknowns.free.any(axis=1)[:, None]
    return (
        np.hstack([unknowns.numbers, np.where(used, len(columns) + hats, -1), data]),
        scipy.sparse.vstack([weights, values], format="csr"),
    )


def _vertex_values(problem: StokesProblem, unknowns: Unknowns, corners: Array) -> Sparse:
    """The Cartesian vertex values of every lift, (vertices·d, columns)."""
    triangulation, boundary = problem.grid.triangulation, problem.boundary
    dim, count = triangulation.dim, len(triangulation.points)
    around = incidence(corners, count).T.astype(np.float64)
    fixed_faces = around @ ~unknowns.free.any(axis=1)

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
    means = Sparse((shares[keep], (rows[keep], columns[keep])), shape=(count * dim, unknowns.size))

    # The boundary data: fit a linear function on each face, and average its corner values over
    # the fixed faces at a vertex. Walls count as 0.
    faces = boundary.data_faces
    fit = np.linalg.pinv(problem.layout.fine_corners.mean(axis=1))
    given = np.zeros((count, dim))
    np.add.at(
        given, corners[faces], fit @ boundary.velocity[:, :, :dim] @ triangulation.frames[faces]
    )
    given /= np.maximum(fixed_faces, 1)[:, None]
    return scipy.sparse.hstack([means, Sparse(given.reshape(-1, 1))], format="csr")


def generator_traces(
    problem: StokesProblem, modes: FaceModes, stabilized: bool, load_modes: Array
) -> Array:
    """The generators on the owned faces, (faces, trace, q + g). The boundary data come last.

    A load corrector is the true response less the face's own, so its generator is -J g.
    """
    grid, boundary = problem.grid, problem.boundary
    means = np.tile(problem.layout.constants, (grid.owned_faces, 1, 1))
    data = boundary.on(boundary.velocity, grid.faces)[:, :, None]
    hats = [modes.hats] if stabilized else []
    own = -modes.jacobi(load_modes, grid.faces.start)
    return np.concatenate(
        [own, means, modes.vectors[:, :, : modes.adaptive.max()], *hats, data], axis=2
    )
