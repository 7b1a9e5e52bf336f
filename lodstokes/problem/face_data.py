"""The values of a condition on some coarse faces of the boundary."""

import numpy as np

from ..elements.element import NORMAL
from ..mesh import polynomials, refinement
from ..mesh.cell_mesh import CellMesh
from ..mesh.coarse import Tessellation
from ..mesh.source import Name
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array
from ..support.exceptions import InputError
from .boundary import NO_RATE, Boundary, BoundaryType
from .conditions import Condition, FlowRate, Pressure, Slip, Velocity
from .fields import is_uniform, uniform_value, values_on_faces
from .layout import TraceLayout
from .sampling import FaceSites

_QUADRATURE_DEGREE = 6  # Of the data, for which the moments are exact.
TYPES = {
    Velocity: BoundaryType.VELOCITY,
    Pressure: BoundaryType.PRESSURE,
    FlowRate: BoundaryType.PRESSURE,
    Slip: BoundaryType.SLIP,
}


def type_of(condition: Condition) -> BoundaryType:
    """The type that a condition gives its faces."""
    return next(found for kind, found in TYPES.items() if isinstance(condition, kind))


def label_of(name: Name, condition: Condition) -> str:
    """A condition's value, in a message."""
    what = "flow rate" if isinstance(condition, FlowRate) else type(condition).__name__.lower()
    return f"The {what} on {name!r}"


def rate_of(name: Name, condition: FlowRate) -> float:
    """The present value of a flow rate."""
    label = label_of(name, condition)
    if not is_uniform(condition.value):
        raise InputError(
            f"{label} must be a number or a Constant, since it holds for the whole side. For a "
            "profile give a Velocity, and for a rate that changes in time give evolve a boundary."
        )
    return float(uniform_value(label, condition.value, 1)[0])


def face_data(
    grid: TwoScaleMesh,
    mesh: CellMesh,
    layout: TraceLayout,
    name: Name,
    condition: Condition,
    faces: Array,
) -> Array:
    """A condition's velocity or load on some faces of a ``mesh``, (faces, fine faces, m).

    It is sampled on their pieces, which are faces of the ``grid``. Collective.
    """
    if not isinstance(condition, Velocity | Pressure):
        return np.zeros((len(faces), layout.fine_faces, layout.element.per_face))
    dim = mesh.dim
    tessellation = mesh.tessellation
    barycentric, to_means = layout.element.face_quadrature(_QUADRATURE_DEGREE)
    piece_type = grid.cell_type.face_type
    on_piece = piece_type.quadrature(_QUADRATURE_DEGREE + layout.element.degree)[0]
    on_coarse = on_piece @ refinement.fine_cells(piece_type, grid.refinements) / 2**grid.refinements
    sites = FaceSites(grid, mesh.face_pieces(faces).ravel(), on_coarse)
    size = dim if isinstance(condition, Velocity) else 1
    values = values_on_faces(label_of(name, condition), condition.value, sites, size)
    vectors = values if isinstance(condition, Velocity) else values * sites.normals
    vectors = mesh.by_face(vectors.reshape(-1, *on_coarse.shape))
    weighted = to_means @ vectors.reshape(len(faces), layout.fine_faces, len(barycentric), dim)
    moments = np.einsum("fsmwd,fswd->fsm", layout.fields(tessellation, faces), weighted)
    if isinstance(condition, Velocity):
        return moments
    return _load_factors(tessellation, layout, faces) * moments


def _load_factors(tessellation: Tessellation, layout: TraceLayout, faces: Array) -> Array:
    """From the moments of p₀·n to the load. The moments' fields are orthonormal, so a traction's
    load is its moments times the area."""
    return -tessellation.areas[faces, None, None] / layout.fine_faces * layout.element.is_normal


def polynomial_data(
    tessellation: Tessellation, layout: TraceLayout, faces: Array, degree: int
) -> tuple[Array, Array]:
    """The :func:`face_data` of each Bernstein polynomial on each piece of some faces.

    Returns that of the velocities, (faces, fine faces, m, polynomials, d), and that of the
    pressures, which lacks the last axis.
    """
    barycentric, to_means = layout.element.face_quadrature(degree)
    face_type = tessellation.cell_type.face_type
    points = barycentric @ layout.fine_corners
    weighted = to_means @ polynomials.piecewise_bernstein(face_type, points, degree)
    velocities = weighted.mT[:, None] @ layout.fields(tessellation, faces)
    along_normals = np.einsum("fsmpd,fd->fsmp", velocities, tessellation.frames[faces, NORMAL])
    return velocities, _load_factors(tessellation, layout, faces)[..., None] * along_normals


def means_on_simplices(mesh: CellMesh, layout: TraceLayout, boundary: Boundary) -> Boundary:
    """The boundary of a mesh as that of its simplices, for an element that has only the means."""
    grid = mesh.simplices
    dim = mesh.dim
    face_type = mesh.cell_type.face_type
    element = layout.element
    pieces = mesh.face_pieces(np.arange(len(boundary.types)))
    types = np.full(len(grid.tessellation.face_cells), BoundaryType.INNER, dtype=np.int8)
    types[pieces] = boundary.types[:, None]
    rate_sides = np.full(len(types), NO_RATE, dtype=np.int32)
    rate_sides[pieces] = boundary.rate_sides[:, None]

    # Each moment's field has a mean on each piece, which is taken in that piece's own frame.
    to_means = element.face_quadrature(0)[1]
    by_piece = to_means.reshape(len(to_means), len(face_type.pieces), -1)
    on_pieces = len(face_type.pieces) * by_piece.sum(axis=2)
    fields = layout.fields(mesh.tessellation, boundary.data_faces)
    faces = pieces[boundary.data_faces]
    order = np.argsort(faces.ravel())
    places = np.argsort(refinement.fine_pieces(face_type, mesh.refinements).ravel())

    def converted(data: Array) -> Array:
        vectors = np.einsum("fsm,fsmwd,wp->fspd", data, fields, on_pieces)
        vectors = vectors.reshape(len(data), len(places), dim)[:, places]
        by_simplex = vectors.reshape(faces.size, layout.fine_faces, dim)
        return (by_simplex @ grid.tessellation.frames[faces.ravel()].mT)[order]

    load = converted(boundary.load) / len(face_type.pieces)
    data = faces.ravel()[order], converted(boundary.velocity), load
    return Boundary(types, rate_sides, *data, boundary.rates, dim).trimmed()
