"""The boundary data that a solve may change: all values, while each face keeps its type."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..linalg.saddle.rates import RateSides
from ..mesh.cell_mesh import CellMesh
from ..mesh.coarse import Side
from ..mesh.source import Name
from ..mesh.two_scale import TwoScaleMesh
from ..problem.balance import ClosedParts
from ..problem.boundary import NO_RATE, Boundary, BoundaryType
from ..problem.conditions import Condition, Conditions, FlowRate, Pressure, Slip, Velocity, listed
from ..problem.face_data import face_data, label_of, polynomial_data, rate_of
from ..problem.fields import is_uniform, uniform_value
from ..problem.layout import TraceLayout
from ..problem.resolving import overlap, require_one_velocity, whole_faces
from ..support.arrays import Array, positions
from ..support.exceptions import InputError

_KINDS = {
    BoundaryType.INNER: "inner or periodic facets",
    BoundaryType.WALL: "a wall",
    BoundaryType.VELOCITY: "a Velocity",
    BoundaryType.PRESSURE: "a Pressure",
    BoundaryType.SLIP: "Slip",
}


@dataclass(frozen=True, eq=False)
class _Side:
    """A side with one kind of condition.

    Attributes:
        faces, places: Its faces, and where they stand among those that take data.
        of_numbers: The data of a unit pressure or of the unit vectors, (faces, fine faces, m, k).
    """

    faces: Array
    places: Array
    of_numbers: Array


class BoundaryData:
    """The changes of a problem's boundary.

    Attributes:
        grid, mesh, layout: The problem's.
        faces: The faces that take data: those with a given velocity, and the openings.
        own: The problem's boundary, with these as its ``data_faces``. So are all that come of it.
    """

    def __init__(
        self, grid: TwoScaleMesh, mesh: CellMesh, layout: TraceLayout, boundary: Boundary
    ) -> None:
        self.grid = grid
        self.mesh = mesh
        self.layout = layout
        takes_data = np.isin(boundary.types, (BoundaryType.VELOCITY, BoundaryType.PRESSURE))
        self.faces = np.flatnonzero(takes_data)
        self.own = boundary.listing(self.faces)
        self._named: dict[tuple[Name, type], _Side] = {}

    @cached_property
    def closed_parts(self) -> ClosedParts:
        """The parts of the domain whose pressure has a free level."""
        return ClosedParts(self.mesh.tessellation, self.own)

    @cached_property
    def rate_sides(self) -> RateSides:
        """The sides with flow rates, as a solver on the coarse cells needs them."""
        parts = self.closed_parts
        return RateSides(parts.of_rates, parts.of_cells, self.mesh.tessellation.volumes)

    @cached_property
    def at_rest(self) -> Boundary:
        """The boundary whose data are all zero."""
        own = self.own
        return replace(own, velocity=0 * own.velocity, load=0 * own.load, rates=0 * own.rates)

    @cached_property
    def _unit_loads(self) -> Array:
        """The load of the pressure 1 on each face with a flow rate, and zeros on the others."""
        loads = polynomial_data(self.mesh.tessellation, self.layout, self.faces, 0)[1][..., 0]
        return loads * (self.own.rate_sides[self.faces, None, None] != NO_RATE)

    def with_pressures(self, boundary: Boundary, pressures: Array) -> Boundary:
        """A boundary with some pressures added to its sides with flow rates."""
        if not len(pressures):
            return boundary
        boundary = boundary.listing(self.faces)
        on_faces = pressures[self.own.rate_sides[self.faces]]
        return replace(boundary, load=boundary.load + on_faces[:, None, None] * self._unit_loads)

    def unit_pressures(self) -> list[Boundary]:
        """For each side with a flow rate, the boundary whose only datum is the pressure 1 there."""
        return [self.with_pressures(self.at_rest, unit) for unit in np.eye(len(self.own.rates))]

    def changed(self, conditions: Conditions | None, before: Conditions | None = None) -> Boundary:
        """The problem's boundary with new values on some sides, which override those ``before``.

        Collective.
        """
        own = self.own
        new = replace(
            own, velocity=own.velocity.copy(), load=own.load.copy(), rates=own.rates.copy()
        )
        if before:
            self._overwrite(new, before)
        self._overwrite(new, conditions)
        self.closed_parts.balance(new)
        require_one_velocity(self.mesh.tessellation, new)
        return new

    def _overwrite(self, new: Boundary, conditions: Conditions | None) -> None:
        own = self.own
        is_set = np.zeros(len(self.faces), dtype=bool)
        for name, side, condition in listed(conditions):
            found = self._side(name, side, condition)
            if isinstance(condition, Slip):
                continue
            if isinstance(condition, FlowRate):
                target = new.rates
                places = own.rate_sides[found.faces]
                values = np.full(len(places), rate_of(name, condition))
            else:
                target = new.velocity if isinstance(condition, Velocity) else new.load
                places = found.places
                values = self._values(name, condition, found)
            taken = is_set[found.places]
            if taken.any() and not np.allclose(target[places[taken]], values[taken], 1e-12, 0):
                raise overlap(name)
            target[places] = values
            is_set[found.places] = True

    def _values(self, name: Name, condition: Velocity | Pressure, side: _Side) -> Array:
        if not is_uniform(condition.value):
            return face_data(self.grid, self.mesh, self.layout, name, condition, side.faces)
        size = side.of_numbers.shape[-1]
        numbers = uniform_value(label_of(name, condition), condition.value, size)
        return (side.of_numbers.reshape(-1, size) @ numbers).reshape(side.of_numbers.shape[:-1])

    def _side(self, name: Name, side: Side, condition: Condition) -> _Side:
        """A side, if the problem gave it this kind of condition. Named ones are remembered."""
        if callable(side):
            return self._checked_side(name, side, condition)
        if (side, type(condition)) not in self._named:
            self._named[side, type(condition)] = self._checked_side(name, side, condition)
        return self._named[side, type(condition)]

    def _checked_side(self, name: Name, side: Side, condition: Condition) -> _Side:
        tessellation = self.mesh.tessellation
        own = self.own
        half_faces = whole_faces(self.mesh, name, self.grid.tessellation.side(side))
        faces = np.unique(tessellation.cell_faces.ravel()[half_faces])
        rate_sides = own.rate_sides[faces]
        kind = type(condition).__name__
        kinds = {
            "a FlowRate" if rate_side != NO_RATE else _KINDS[face_type]
            for face_type, rate_side in zip(own.types[faces], rate_sides, strict=True)
        }
        if others := sorted(found for found in kinds if not found.endswith(kind)):
            example = {"Velocity": (0,) * own.dim, "Slip": ""}.get(kind, 0)
            raise InputError(
                f"The side {name!r} has {others[0]} in the problem, and a solve can change only "
                f"its values, not its kind. For {kind} there, build the StokesProblem and its "
                f"solver with {kind}({example}) on that side."
            )
        is_whole = np.array_equal(faces, np.flatnonzero(own.rate_sides == rate_sides[0]))
        if isinstance(condition, FlowRate) and not is_whole:
            raise InputError(
                f"The side {name!r} is not one of the problem's sides with a FlowRate, but a part "
                "or a union of them. Name each side as the problem did."
            )
        velocities, loads = polynomial_data(tessellation, self.layout, faces, 0)
        of_numbers = velocities[..., 0, :] if isinstance(condition, Velocity) else loads
        return _Side(faces, positions(self.faces, faces), np.ascontiguousarray(of_numbers))
