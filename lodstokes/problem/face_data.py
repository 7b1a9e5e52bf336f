"""The values of a condition on some coarse faces of the boundary."""

import numpy as np

from ..elements.simplex import NORMAL
from ..mesh import polynomials
from ..mesh.coarse import Tessellation
from ..mesh.source import Name
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array
from ..support.exceptions import InputError
from .boundary import BoundaryType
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
    grid: TwoScaleMesh, layout: TraceLayout, name: Name, condition: Condition, faces: Array
) -> Array:
    """A condition's velocity or load on some faces, (faces, fine faces, m). Collective."""
    if not isinstance(condition, Velocity | Pressure):
        return np.zeros((len(faces), layout.fine_faces, layout.element.per_face))
    dim, tessellation = grid.dim, grid.tessellation
    barycentric, to_means = layout.element.face_quadrature(_QUADRATURE_DEGREE)
    sites = FaceSites(grid, faces, barycentric @ layout.fine_corners)
    size = dim if isinstance(condition, Velocity) else 1
    values = values_on_faces(label_of(name, condition), condition.value, sites, size)
    vectors = values if isinstance(condition, Velocity) else values * sites.normals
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
    """The :func:`face_data` of each Bernstein polynomial on some faces.

    Returns that of the velocities, (faces, fine faces, m, polynomials, d), and that of the
    pressures, which lacks the last axis.
    """
    barycentric, to_means = layout.element.face_quadrature(degree)
    weighted = to_means @ polynomials.bernstein(barycentric @ layout.fine_corners, degree)
    velocities = weighted.mT[:, None] @ layout.fields(tessellation, faces)
    along_normals = np.einsum("fsmpd,fd->fsmp", velocities, tessellation.frames[faces, NORMAL])
    return velocities, _load_factors(tessellation, layout, faces)[..., None] * along_normals
