"""Boundary conditions. Each gives the coarse faces of a side a type, and perhaps data."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from ..elements.simplex import NORMAL, face_quadrature
from ..mesh.coarse import Name, Side, Triangulation
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array, positions
from ..support.exceptions import InputError, InputWarning, warn
from . import side_checks
from .fields import values_at
from .layout import TraceLayout

# A net inflow is taken out of the data: silently, up to the share of the gross flow that quadrature
# may leave, and with a warning up to the share that a polygon in place of a curve may.
_QUADRATURE_IMBALANCE, _MESH_IMBALANCE = 1e-6, 0.03
_SAME = 0.2  # Two faces of a thin wall may differ by this share, through that correction.
_QUADRATURE_DEGREE = 7


@dataclass(frozen=True)
class Velocity:
    """A given velocity: d numbers, a callable of ``x`` that returns d rows, a Function, or UFL.

    It is taken by the element's moments on each fine facet. UFL may use ``FacetNormal``. On inner
    facets it cuts the mesh, and makes a thin wall.

    >>> ends = {"xmin": ls.Velocity(lambda x: (6 * x[1] * (1 - x[1]), 0)), "xmax": ls.Pressure(0)}
    >>> round(ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 2), boundary=ends)).flux("xmax"), 12)
    1.0
    """

    value: Any


@dataclass(frozen=True)
class Pressure:
    """An opening with the traction -p₀ n, for a number, callable, Function or UFL expression p₀.

    The traction is ν ∂u/∂n - p n, or with the symmetric stress 2ν ε(u) n - p n.

    Poiseuille's flux is 1/12:

    >>> ends = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
    >>> flow = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 4), boundary=ends))
    >>> round(12 * flow.flux("xmax"), 2)
    1.0
    """

    value: Any = 0.0


@dataclass(frozen=True)
class Slip:
    """No flow through the side and no friction along it.

    A film with a free surface carries four times as much as a channel:

    >>> film = ls.StokesProblem(ls.box((2, 2), 4, periodic="x"), boundary={"ymax": ls.Slip()})
    >>> round(12 * ls.solve_fine(film, (1, 0)).flux("xmax"), 1)
    4.0
    """


Condition = Velocity | Pressure | Slip


class BoundaryType(IntEnum):
    """What holds on a coarse face. Stored bases record these numbers."""

    INNER = 0
    WALL = 1
    VELOCITY = 2
    PRESSURE = 3
    SLIP = 4


@dataclass(frozen=True, eq=False)
class Boundary:
    """The conditions on all coarse faces, known to every rank.

    Attributes:
        types: The :class:`BoundaryType` of each face.
        data_faces: The faces with a given velocity or pressure other than zero, ascending.
        velocity: The given velocity's moments on the fine faces of these faces, in each coarse
            face's frame, (data faces, fine faces, m).
        load: The given pressure's load -∫ p₀ v·n, with the shape and the frames of ``velocity``.
        dim: 2 or 3.
    """

    types: Array
    data_faces: Array
    velocity: Array
    load: Array
    dim: int

    @cached_property
    def free(self) -> Array:
        """Which components of each face's frame are unknown, (faces, d)."""
        free = np.ones((len(self.types), self.dim), dtype=bool)
        free[(self.types == BoundaryType.WALL) | (self.types == BoundaryType.VELOCITY)] = False
        free[self.types == BoundaryType.SLIP, NORMAL] = False
        return free

    @cached_property
    def means(self) -> Array:
        """The mean of the given velocity on every face, (faces, d)."""
        means = np.zeros(self.free.shape)
        means[self.data_faces] = self.velocity[:, :, : self.dim].mean(axis=1)
        return means

    def on(self, data: Array, faces: Array | slice) -> Array:
        """``velocity`` or ``load`` on any faces, as traces (faces, width)."""
        place = positions(self.data_faces, np.arange(len(self.types))[faces])
        result = np.zeros((len(place), *data.shape[1:]))
        result[place >= 0] = data[place[place >= 0]]
        return result.reshape(len(place), data.shape[1] * data.shape[2])


def resolve_boundary(
    grid: TwoScaleMesh, layout: TraceLayout, conditions: Mapping[Side, Condition] | None
) -> tuple[TwoScaleMesh, Boundary]:
    """Apply conditions by side; the rest of the boundary is a wall. Collective.

    Gmsh's periodic sides also serve just to mesh two sides alike. So a condition on one cuts the
    link, as a velocity on inner facets cuts the mesh. The grid that is returned is then a new one.
    """
    if not isinstance(conditions, Mapping | None):
        raise InputError("boundary must be a dict such as {'xmin': Pressure(1.0)}.")
    if conditions is None:
        conditions = {}
    half_faces = {side: grid.triangulation.side(side) for side in conditions}
    _require_walls_inside(grid.triangulation, conditions, half_faces)
    if half_faces:
        grid = grid.cut_at(np.concatenate(list(half_faces.values())))
        half_faces = {
            side: grid.triangulation.with_twins(part) for side, part in half_faces.items()
        }
    types, faces, data = _apply_conditions(grid, layout, conditions, half_faces)

    has_velocity = types[faces] == BoundaryType.VELOCITY
    velocity = _balanced(grid, types, faces, np.where(has_velocity[:, None, None], data, 0.0))
    load = np.where(has_velocity[:, None, None], 0.0, data)
    openings = [
        half_faces[side] for side, given in conditions.items() if isinstance(given, Pressure)
    ]
    if len(openings) > 1 and not has_velocity.any():
        side_checks.warn_if_apart(grid.triangulation, types == BoundaryType.INNER, openings)
    side_checks.warn_of_ignored_walls(grid.triangulation)
    boundary = Boundary(types, faces, velocity, load, grid.dim)
    _require_one_velocity(grid.triangulation, boundary)
    return grid, boundary


def _apply_conditions(
    grid: TwoScaleMesh,
    layout: TraceLayout,
    conditions: Mapping[Side, Condition],
    half_faces: Mapping[Side, Array],
) -> tuple[Array, Array, Array]:
    """The type of every face, the faces whose data are not zero, and those data.

    Sides may overlap only where their conditions agree.
    """
    triangulation = grid.triangulation
    outer = np.flatnonzero(triangulation.face_cells[:, 1] < 0)
    types = np.full(len(triangulation.face_cells), BoundaryType.INNER, dtype=np.int8)
    types[outer] = BoundaryType.WALL
    data = np.zeros((len(outer), layout.fine_faces, layout.element.per_face))
    for number, (side, condition) in enumerate(conditions.items(), start=1):
        name = _name(side, number)
        faces = triangulation.cell_faces.ravel()[half_faces[side]]
        place = positions(outer, faces)
        if (place < 0).any():
            raise InputError(
                f"The side {name!r} is periodic, so it takes no boundary condition. Leave out the "
                "condition, or that axis from periodic."
            )
        new_type, values = _face_data(grid, layout, name, condition, faces)
        taken = types[faces] != BoundaryType.WALL
        if (types[faces][taken] != new_type).any() or (data[place][taken] != values[taken]).any():
            raise InputError(
                f"The side {name!r} overlaps another side with a different condition. "
                "Leave one of them out."
            )
        types[faces] = new_type
        data[place] = values
    given = data.any(axis=(1, 2))
    return types, outer[given], data[given]


def _require_walls_inside(
    triangulation: Triangulation,
    conditions: Mapping[Side, Condition],
    half_faces: Mapping[Side, Array],
) -> None:
    """Refuse any condition but a velocity on inner facets."""
    for number, (side, condition) in enumerate(conditions.items(), start=1):
        if (
            isinstance(condition, Pressure | Slip)
            and not triangulation.is_outer[half_faces[side]].all()
        ):
            raise InputError(
                f"The side {_name(side, number)!r} lies inside the domain, where it takes only a "
                "Velocity, which makes it a thin wall. For any other condition, mesh a slit."
            )


def _require_one_velocity(triangulation: Triangulation, boundary: Boundary) -> None:
    """Refuse a thin wall whose two faces move differently, which the fine mesh could not show."""
    faces = triangulation.cell_faces.ravel()[triangulation.cut_halves]
    velocities = np.einsum("cha,chad->chd", boundary.means[faces], triangulation.frames[faces])
    if np.abs(np.diff(velocities, axis=1)).max(initial=0) > _SAME * np.abs(velocities).max(
        initial=0
    ):
        raise InputError(
            "The velocity on inner facets differs between their two faces, as with FacetNormal. "
            "Give it without the normal, or mesh a slit."
        )


def _name(side: Side, number: int) -> Name:
    return f"predicate {number}" if callable(side) else side


def _face_data(
    grid: TwoScaleMesh, layout: TraceLayout, name: Name, condition: Condition, faces: Array
) -> tuple[BoundaryType, Array]:
    """A condition's type, and its velocity or load on some faces, (faces, fine faces, m)."""
    if isinstance(condition, Slip):
        return BoundaryType.SLIP, np.zeros((len(faces), layout.fine_faces, layout.element.per_face))
    if not isinstance(condition, Velocity | Pressure):
        raise InputError(
            f"The condition on {name!r} must be Velocity(...), Pressure(...) or Slip(), "
            f"not {condition!r}."
        )
    triangulation = grid.triangulation
    points, normals = _quadrature_points(triangulation, layout, faces)
    label = f"The {type(condition).__name__.lower()} on {name!r}"
    if isinstance(condition, Velocity):
        velocity = values_at(label, condition.value, grid, points, grid.dim, normals)
        return BoundaryType.VELOCITY, _moments(triangulation, layout, faces, velocity)

    # The moments' fields are orthonormal, so a traction's load is its moments times the area.
    pressure = values_at(label, condition.value, grid, points, 1, normals)
    moments = _moments(triangulation, layout, faces, -pressure * normals)
    areas = triangulation.areas[faces, None, None] / layout.fine_faces
    return BoundaryType.PRESSURE, areas * moments * layout.element.is_normal


def _quadrature_points(
    triangulation: Triangulation, layout: TraceLayout, faces: Array
) -> tuple[Array, Array]:
    """The quadrature points (n, 3) on the fine faces of some faces, and the normals (n, d)."""
    dim = triangulation.dim
    barycentric, _ = face_quadrature(dim, _QUADRATURE_DEGREE)
    corners = triangulation.points[triangulation.face_vertices[faces]]
    points = (barycentric @ layout.fine_corners).reshape(-1, dim) @ corners
    normals = np.broadcast_to(triangulation.frames[faces, NORMAL][:, None], points.shape)
    return np.pad(points.reshape(-1, dim), ((0, 0), (0, 3 - dim))), normals.reshape(-1, dim)


def _moments(
    triangulation: Triangulation, layout: TraceLayout, faces: Array, vectors: Array
) -> Array:
    """The moments (faces, fine faces, m) of ``vectors`` at the :func:`_quadrature_points`."""
    dim = triangulation.dim
    barycentric, to_means = face_quadrature(dim, _QUADRATURE_DEGREE)
    weighted = to_means @ vectors.reshape(len(faces), layout.fine_faces, len(barycentric), dim)
    return np.einsum("fsmwd,fswd->fsm", layout.fields(triangulation, faces), weighted)


def _balanced(grid: TwoScaleMesh, types: Array, faces: Array, velocity: Array) -> Array:
    """The given velocity, with exactly no net flux into any part that has no opening."""
    triangulation = grid.triangulation
    part = triangulation.parts(types == BoundaryType.INNER)[triangulation.face_cells[:, 0]]
    weighted = velocity * triangulation.areas[faces, None, None] / grid.fine_per_face
    for label in np.setdiff1d(part[faces], part[types == BoundaryType.PRESSURE]):
        here = part[faces] == label
        fluxes = weighted[here, :, NORMAL]
        net, gross = fluxes.sum(), np.abs(fluxes).sum()
        # A polygon turns a share of the speed along a curve into a flux. A flat lid has none.
        speeds = np.linalg.norm(weighted[here, :, : grid.dim], axis=2)
        passing = speeds[np.abs(fluxes) > _QUADRATURE_IMBALANCE * speeds].sum()
        excess = abs(net) - 1e-13 * np.abs(weighted[here]).sum()
        if excess > _MESH_IMBALANCE * max(passing, gross):
            raise InputError(
                f"The given velocities have a net {'outflow' if net > 0 else 'inflow'} of "
                f"{abs(net):.6g} through the boundary of a closed domain, which an incompressible "
                "flow cannot have. Balance them, or make one side a Pressure(0) outlet. If one is, "
                "it lies on another part of the mesh: make the parts share their nodes."
            )
        if excess > _QUADRATURE_IMBALANCE * gross:
            warn(
                f"The given velocities have a net {'outflow' if net > 0 else 'inflow'} of "
                f"{abs(net):.3g}, which is {100 * abs(net) / max(passing, gross):.2g} % of the "
                "gross flow. It is taken for an error of the mesh, and removed from the data. "
                "If it is meant, make one side a Pressure(0) outlet.",
                InputWarning,
            )
        if gross > 0:  # Each fine face gives up a share of the net flux in proportion to its own.
            velocity[here, :, NORMAL] -= np.abs(velocity[here, :, NORMAL]) * (net / gross)
    return velocity
