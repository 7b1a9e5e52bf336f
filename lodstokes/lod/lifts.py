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

from ..problem.boundary import Kind
from ..problem.stokes import StokesProblem
from ..support.arrays import Array, Sparse, incidence, offsets_of
from .modes import FaceModes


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
        """The number of unknowns, which is also the column of the boundary data."""
        return int(self.offsets[-1])

    @cached_property
    def numbers(self) -> Array:
        """Each face's unknowns, or -1: d columns for the means, then the adaptive modes."""
        present = np.hstack([self.free, np.arange(self.adaptive.max()) < self.adaptive[:, None]])
        return np.where(present, np.cumsum(present).reshape(present.shape) - 1, -1)


@dataclass(frozen=True, eq=False)
class Lifts:
    """The generators on each face (faces, g), or -1, and their weights (generators, columns)."""

    generators: Array
    weights: Sparse


def lifts(problem: StokesProblem, unknowns: Unknowns, stabilized: bool) -> Lifts:
    """How lifts are made of generators; in the order of :func:`generator_traces`."""
    mesh, boundary, size = problem.grid.mesh, problem.boundary, unknowns.size
    data = np.full((len(unknowns.free), 1), -1)
    data[boundary.data_faces, 0] = size + np.arange(len(boundary.data_faces))
    columns = np.minimum(np.arange(size + len(boundary.data_faces)), size)
    weights = incidence(columns[:, None], size + 1).astype(np.float64)
    if not stabilized:
        return Lifts(np.hstack([unknowns.numbers, data]), weights)
    corners = mesh.vertex_class[mesh.face_vertices]
    hats = (mesh.dim * corners[:, :, None] + np.arange(mesh.dim)).reshape(len(corners), -1)
    values = _vertex_values(problem, unknowns, corners)
    used = (np.diff(values.indptr)[hats] > 0) & unknowns.free.any(axis=1)[:, None]
    return Lifts(
        np.hstack([unknowns.numbers, np.where(used, len(columns) + hats, -1), data]),
        scipy.sparse.vstack([weights, values], format="csr"),
    )


def _vertex_values(problem: StokesProblem, unknowns: Unknowns, corners: Array) -> Sparse:
    """The Cartesian vertex values of every lift, (vertices·d, columns)."""
    mesh, boundary = problem.grid.mesh, problem.boundary
    dim, count = mesh.dim, len(mesh.points)
    around = incidence(corners, count).T.astype(np.float64)
    fixed = around @ ~unknowns.free.any(axis=1)

    # A vertex on slip faces keeps the directions along all of them; one on a wall keeps none.
    normals = mesh.frames[:, 0] * (boundary.kinds == Kind.SLIP)[:, None]
    blocked = around @ (normals[:, :, None] * normals[:, None]).reshape(len(normals), -1)
    strengths, axes = np.linalg.eigh(blocked.reshape(count, dim, dim))
    allowed = (axes * (strengths < 1e-12)[:, None]) @ axes.mT
    allowed *= ((fixed == 0) / np.maximum(around.sum(axis=1), 1))[:, None, None]

    shares = allowed[corners] @ mesh.frames.mT[:, None]
    rows, columns = np.broadcast_arrays(
        dim * corners[:, :, None, None] + np.arange(dim)[:, None],
        unknowns.numbers[:, None, None, :dim],
    )
    keep = (columns >= 0) & (shares != 0)
    means = Sparse((shares[keep], (rows[keep], columns[keep])), shape=(count * dim, unknowns.size))

    faces = boundary.data_faces
    fit = np.linalg.pinv(problem.layout.fine_corners.mean(axis=1))
    given = np.zeros((count, dim))
    np.add.at(given, corners[faces], fit @ boundary.velocity[:, :, :dim] @ mesh.frames[faces])
    given /= np.maximum(fixed, 1)[:, None]
    return scipy.sparse.hstack([means, Sparse(given.reshape(-1, 1))], format="csr")


def generator_traces(problem: StokesProblem, modes: FaceModes, stabilized: bool) -> Array:
    """The generators on the owned faces, (faces, trace, g). The boundary data come last."""
    grid, boundary = problem.grid, problem.boundary
    means = np.tile(problem.layout.constants, (grid.owned_faces, 1, 1))
    data = boundary.on(boundary.velocity, grid.faces)[:, :, None]
    hats = [modes.hats] if stabilized else []
    return np.concatenate([means, modes.vectors[:, :, : modes.adaptive.max()], *hats, data], axis=2)
