"""The jumps of a velocity's linear part across the fine faces, in the norm of the energy.

Two cells share the mean of the velocity on their common face, but not its slope along the face. The
true flow is continuous, so these jumps measure the error. There are two sums over all faces:

    viscous  = Σ w(ν|K|) · |jump of the tangential gradient of u|²
    friction = Σ w(σ|K|) · s² · the mean over the face of (jump of u·n)²

Here |K| is a cell's volume, and w(a) = a⁺a⁻/(a⁺ + a⁻) joins the values of the two cells, so that
the softer one decides. On the boundary w(a) = a, and the jump is against the given velocity, in
those components that the condition fixes. The *slenderness* s is a face's diameter over the cell's
height above it, but 1 for the simplices of a cube. Fluid that a jump loses at one end of a slender
face must flow s times as fast along it.

A linear jump of mean zero is held as its *changes*: the vectors by which it changes along the
d - 1 edges from the face's first corner, (..., d - 1, d). Both cells order the corners alike.
"""

from functools import lru_cache

import numpy as np

from ..discrete.stokes import StokesProblem
from ..linalg import kernels
from ..mesh import refinement
from ..mesh.cell_types import CellType
from ..problem.boundary import BoundaryType
from ..support.arrays import Array, incidence
from .cell_sums import FineCells
from .fields import Fields


def jump_energies(fields: Fields) -> Array:
    """The viscous and the friction sum on each owned coarse cell, (cells, 2). Collective.

    The fine faces on a coarse face count for its first cell. For an element whose normal component
    is continuous, the friction sum is zero.
    """
    problem = fields.problem
    corners = problem.matrices.corners[:, problem.mesh.cell_type.face_vertices]
    edges = corners[:, :, 1:] - corners[:, :, :1]
    # The inverse Gram matrix of a face's edges turns changes along them into a squared gradient.
    metrics = np.ascontiguousarray(np.linalg.inv(edges @ edges.mT))
    slenderness = np.maximum(
        _diameters(corners) / problem.matrices.heights / np.sqrt(2 * problem.mesh.dim), 1
    )
    inside = _inside_coarse_cells(fields, metrics, slenderness)
    return inside + _on_coarse_faces(fields, metrics, slenderness)


def _diameters(corners: Array) -> Array:
    return np.linalg.norm(corners[..., None, :] - corners[..., None, :, :], axis=-1).max(
        axis=(-2, -1)
    )


def _felt_drag(problem: StokesProblem) -> Array | None:
    """σ on the owned fine cells, unless no jump can feel it."""
    if problem.layout.element.conforming or not problem.drag.any():
        return None
    return np.ascontiguousarray(problem.mean_drag)


@lru_cache(maxsize=4)
def inner_pairs(cell_type: CellType, refinements: int) -> Array:
    """For each fine face inside a coarse cell: a fine cell and its face, and then the other two."""
    numbers = refinement.inner_faces(cell_type, refinements)[0].ravel()
    half_faces = np.flatnonzero(numbers >= 0)
    in_pairs = half_faces[np.argsort(numbers[half_faces], kind="stable")]
    return (
        np.column_stack(np.divmod(in_pairs, cell_type.sides))
        .reshape(-1, 4)
        .astype(np.int64, order="C")
    )


def _inside_coarse_cells(fields: Fields, metrics: Array, slenderness: Array) -> Array:
    problem = fields.problem
    mesh = fields.problem.mesh
    cells = FineCells(problem.matrices, slice(None), fields.velocity)
    pairs = inner_pairs(mesh.cell_type, mesh.refinements)
    sums = np.empty((mesh.owned_cells, 2))
    geometry = (
        metrics,
        np.ascontiguousarray(problem.matrices.frames[:, :, 0] * slenderness[..., None]),
    )
    coefficients = np.ascontiguousarray(problem.viscosity), _felt_drag(problem)
    kernels.call(
        "sum_inner_jumps", cells.for_kernels, len(pairs), pairs, *geometry, *coefficients, sums
    )
    return sums * problem.mesh.fine_volumes[:, None]


def _on_coarse_faces(fields: Fields, metrics: Array, slenderness: Array) -> Array:
    problem = fields.problem
    mesh = fields.problem.mesh
    dim = fields.problem.mesh.dim
    tessellation = mesh.tessellation
    changes, weights = _seen_from_both_sides(fields)
    jumps = changes - _given_changes(problem)

    # Keep the components that a neighbour or a boundary condition holds.
    types = problem.boundary.types[mesh.faces]
    normals = tessellation.frames[mesh.faces, 0]
    across = np.einsum("fskd,fd->fsk", jumps, normals)
    slips = types == BoundaryType.SLIP
    jumps[slips] = across[slips, :, :, None] * normals[slips, None, None]
    weights[types == BoundaryType.PRESSURE] = 0
    if mesh.refinements == 0:  # A single mean says nothing of the given velocity's slope.
        weights[types == BoundaryType.VELOCITY] = 0

    # The faces' geometry is that of the fine cells on their first side, which this rank owns.
    cells, sides = np.divmod(tessellation.face_halves[mesh.faces, 0], dim + 1)
    cells = cells - mesh.cells.start
    fine, faces = np.divmod(mesh.boundary_faces[sides], dim + 1)
    kinds = problem.matrices.first_kind[cells, None] + problem.matrices.fine_shapes[fine]
    slopes = np.einsum("fskl,fskd,fsld->fs", metrics[kinds, faces], jumps, jumps)
    variances = (dim * np.square(across).sum(axis=2) - across.sum(axis=2) ** 2) / (dim**3 + dim**2)
    variances *= slenderness[kinds, faces] ** 2

    by_face = (weights * np.stack([slopes, variances], axis=2)).sum(axis=1)
    return incidence(cells[:, None], mesh.owned_cells).T @ by_face


def _seen_from_both_sides(fields: Fields) -> tuple[Array, Array]:
    """For the fine faces on the owned coarse faces: the changes in the first cell less those in the
    second, (faces, fine faces, d - 1, d); and w(ν|K|) and w(σ|K|), (faces, fine faces, 2)."""
    problem = fields.problem
    mesh = fields.problem.mesh
    dim = fields.problem.mesh.dim
    fine, faces = np.divmod(mesh.boundary_faces, dim + 1)

    # At a vertex, the linear part is a constant less d times its value at the opposite midpoint.
    opposite = fields.at_midpoints[:, fine[:, :, None], mesh.cell_type.face_vertices[faces]]
    signs = np.where(mesh.tessellation.is_first[mesh.cells], 1.0, -1.0)
    changes = dim * (opposite[:, :, :, :1] - opposite[:, :, :, 1:]) * signs[..., None, None, None]

    # The inverse of w is the sum of the two cells' inverses, so it can be summed like the changes.
    drag = _felt_drag(problem)
    stiffness = np.zeros((*changes.shape[:3], 2))
    stiffness[..., 0] = problem.viscosity[:, fine]
    if drag is not None:
        stiffness[..., 1] = drag[:, fine]
    with np.errstate(divide="ignore", over="ignore"):
        inverses = 1 / (stiffness * problem.mesh.fine_volumes[:, None, None, None])
    return mesh.sum_on_faces(changes), 1 / mesh.sum_on_faces(inverses)


def _given_changes(problem: StokesProblem) -> Array:
    """The changes of the given velocity on the owned faces; zero where there is none.

    The data are known by their means on the fine faces. Their slope is that of the linear function
    which fits the means on the 2^(d - 1) children of one parent face.
    """
    mesh = problem.mesh
    layout = problem.layout
    boundary = problem.boundary
    dim = problem.mesh.dim
    changes = np.zeros((mesh.owned_faces, layout.fine_faces, dim - 1, dim))
    faces = np.flatnonzero(boundary.types[mesh.faces] == BoundaryType.VELOCITY)
    if mesh.refinements and len(faces):
        given = layout.by_fine_face(boundary.on(boundary.velocity, mesh.faces.start + faces))
        means = given[:, :, :dim] @ mesh.tessellation.frames[mesh.faces][faces]
        children = layout.fine_corners.reshape(-1, 2 ** (dim - 1), dim, dim)
        fit = np.linalg.pinv(children.mean(axis=2)) @ means.reshape(len(faces), *children.shape[:3])
        edges = children[:, :, 1:] - children[:, :, :1]
        changes[faces] = (edges @ fit[:, :, None]).reshape(len(faces), *changes.shape[1:])
    return changes
