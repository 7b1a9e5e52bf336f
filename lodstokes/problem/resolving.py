"""From a user's conditions by side to the boundary of a problem."""

import numpy as np

from ..mesh.cell_mesh import CellMesh
from ..mesh.coarse import Tessellation
from ..mesh.source import Name
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array, positions
from ..support.exceptions import InputError
from . import side_checks
from .balance import ClosedParts
from .boundary import NO_RATE, Boundary, BoundaryType
from .conditions import Condition, Conditions, FlowRate, Pressure, Velocity, listed
from .face_data import face_data, rate_of, type_of
from .layout import TraceLayout

_SAME = 0.2  # Two faces of a thin wall may differ by this share, through the balance of fluxes.

Sides = list[tuple[Name, Array, Condition]]  # Each with its half-faces among a grid's simplices.


def find_sides(grid: TwoScaleMesh, conditions: Conditions | None) -> tuple[TwoScaleMesh, Sides]:
    """The sides that have conditions. Collective.

    Gmsh's periodic sides also serve just to mesh two sides alike. So a condition on one cuts the
    link, as a velocity on inner facets cuts the mesh. The grid that is returned is then a new one.
    """
    sides = [
        (name, grid.tessellation.side(side), given) for name, side, given in listed(conditions)
    ]
    _require_walls_inside(grid.tessellation, sides)
    if sides:
        grid = grid.cut_at(np.concatenate([halves for _, halves, _ in sides]))
    with_twins = grid.tessellation.with_twins
    return grid, [(name, with_twins(halves), given) for name, halves, given in sides]


def whole_faces(mesh: CellMesh, name: Name, pieces: Array) -> Array:
    """The half-faces of a mesh that make up a side, which is given by those of the simplices."""
    half_faces = mesh.made_of(pieces)
    if half_faces is None:
        raise InputError(
            f"The side {name!r} covers only half of a coarse square, but the element 'cube' has "
            "one condition on each. Let the side follow the edges of the squares, or give the "
            "problem element='quadratic'."
        )
    return half_faces


def resolve_boundary(
    grid: TwoScaleMesh, mesh: CellMesh, layout: TraceLayout, sides: Sides
) -> Boundary:
    """Apply conditions to the faces of a grid's cells; the rest is a wall. Collective."""
    tessellation = mesh.tessellation
    sides = [(name, whole_faces(mesh, name, pieces), given) for name, pieces, given in sides]
    boundary = _apply_conditions(grid, mesh, layout, sides).trimmed()
    ClosedParts(tessellation, boundary).balance(boundary)

    openings = [halves for _, halves, given in sides if isinstance(given, Pressure)]
    if len(openings) > 1 and not (boundary.velocity.any() or len(boundary.rates)):
        side_checks.warn_if_apart(tessellation, boundary.types == BoundaryType.INNER, openings)
    side_checks.warn_of_ignored_walls(grid.tessellation)
    require_one_velocity(tessellation, boundary)
    return boundary


def _apply_conditions(
    grid: TwoScaleMesh, mesh: CellMesh, layout: TraceLayout, sides: Sides
) -> Boundary:
    """The boundary of some sides, which may overlap only where their conditions agree."""
    tessellation = mesh.tessellation
    outer = np.flatnonzero(tessellation.face_cells[:, 1] < 0)
    types = np.full(len(tessellation.face_cells), BoundaryType.INNER, dtype=np.int8)
    types[outer] = BoundaryType.WALL
    data = np.zeros((len(outer), layout.fine_faces, layout.element.per_face))
    rate_sides = np.full(len(types), NO_RATE, dtype=np.int32)
    rates: list[float] = []
    for name, half_faces, condition in sides:
        faces = tessellation.cell_faces.ravel()[half_faces]
        place = positions(outer, faces)
        if (place < 0).any():
            raise InputError(
                f"The side {name!r} is periodic, so it takes no boundary condition. Leave out the "
                "condition, or that axis from periodic."
            )
        new_type = type_of(condition)
        values = face_data(grid, mesh, layout, name, condition, faces)
        rate_side = NO_RATE
        if isinstance(condition, FlowRate):
            rate_side = len(rates)
            rates.append(rate_of(name, condition))
        differs = (types[faces] != new_type) | (rate_sides[faces] != rate_side)
        differs |= (data[place] != values).any(axis=(1, 2))
        if (differs & (types[faces] != BoundaryType.WALL)).any():
            raise overlap(name)
        types[faces] = new_type
        rate_sides[faces] = rate_side
        data[place] = values

    # The rates are numbered by their first faces, so that the order of the sides does not count.
    order = np.argsort([np.argmax(rate_sides == side) for side in range(len(rates))])
    rate_sides = np.append(np.argsort(order), NO_RATE).astype(np.int32)[rate_sides]
    has_velocity = types[outer, None, None] == BoundaryType.VELOCITY
    velocity = np.where(has_velocity, data, 0.0)
    load = np.where(has_velocity, 0.0, data)
    return Boundary(types, rate_sides, outer, velocity, load, np.array(rates)[order], grid.dim)


def overlap(name: Name) -> InputError:
    """The refusal of a side that has faces in common with another."""
    return InputError(
        f"The side {name!r} overlaps another side with a different condition. "
        "Leave one of them out."
    )


def _require_walls_inside(tessellation: Tessellation, sides: Sides) -> None:
    """Refuse any condition but a velocity on inner facets."""
    for name, half_faces, condition in sides:
        if not (isinstance(condition, Velocity) or tessellation.is_outer[half_faces].all()):
            raise InputError(
                f"The side {name!r} lies inside the domain, where it takes only a "
                "Velocity, which makes it a thin wall. For any other condition, mesh a slit."
            )


def require_one_velocity(tessellation: Tessellation, boundary: Boundary) -> None:
    """Refuse a thin wall whose two faces move differently, which the fine mesh could not show."""
    if not len(tessellation.cut_halves):
        return
    faces = tessellation.cell_faces.ravel()[tessellation.cut_halves]
    velocities = np.einsum("cha,chad->chd", boundary.means[faces], tessellation.frames[faces])
    if np.abs(np.diff(velocities, axis=1)).max() > _SAME * np.abs(velocities).max():
        raise InputError(
            "The velocity on inner facets differs between their two faces, as with FacetNormal. "
            "Give it without the normal, or mesh a slit."
        )
