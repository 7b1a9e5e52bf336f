"""The balance of the given flows into a domain. Nothing here communicates."""

import numpy as np

from ..elements.element import NORMAL
from ..mesh.coarse import Tessellation
from ..support.arrays import Array, connected
from ..support.exceptions import InputError, InputWarning, warn
from .boundary import NO_RATE, Boundary, BoundaryType

# A net inflow is taken out of the data: silently, up to the share of the gross flow that quadrature
# may leave, and with a warning up to the share that a polygon in place of a curve may.
_QUADRATURE_IMBALANCE = 1e-6
_MESH_IMBALANCE = 0.03
_ROUNDING = 1e-13


class ClosedParts:
    """The connected parts of a domain that have no given pressure, and so must take no net inflow.

    A side with a flow rate connects all that it touches.

    Attributes:
        of_cells, of_rates: The number of the closed part of each coarse cell, and of each side with
            a flow rate; or -1.
    """

    def __init__(self, tessellation: Tessellation, boundary: Boundary) -> None:
        self._tessellation = tessellation
        first, second = tessellation.face_cells.T
        cells = len(tessellation.cells)
        has_rate = boundary.rate_sides != NO_RATE
        joins = has_rate | (boundary.types == BoundaryType.INNER)
        beyond = np.where(has_rate, cells + boundary.rate_sides, second)
        part = connected(first[joins], beyond[joins], cells + len(boundary.rates))
        is_closed = ~np.isin(
            part, part[first[(boundary.types == BoundaryType.PRESSURE) & ~has_rate]]
        )
        numbers = np.where(is_closed, np.searchsorted(np.unique(part[is_closed]), part), -1)
        self.of_cells, self.of_rates = np.split(numbers, [cells])
        self._count = int(numbers.max()) + 1

    def balance(self, boundary: Boundary) -> None:
        """Change the given velocity so that exactly no net flux is left, or refuse the data."""
        if not self._count:
            return
        tessellation = self._tessellation
        faces = boundary.data_faces
        velocity = boundary.velocity
        part_of_face = self.of_cells[tessellation.face_cells[faces, 0]]
        weighted = velocity * (tessellation.areas[faces, None, None] / velocity.shape[1])
        for part in sorted({*part_of_face.tolist(), *self.of_rates.tolist()} - {-1}):
            here = part_of_face == part
            share = _net_share(weighted[here], boundary.rates[self.of_rates == part], boundary.dim)
            if share:  # Each fine face gives up a part of the net flux in proportion to its own.
                velocity[here, :, NORMAL] -= share * np.abs(velocity[here, :, NORMAL])

    def remove_net_flux(self, boundary: Boundary) -> None:
        """Take a net flux that is known to be rounding out of the given velocities and rates."""
        tessellation = self._tessellation
        faces = boundary.data_faces
        velocity = boundary.velocity
        part_of_face = self.of_cells[tessellation.face_cells[faces, 0]]
        fluxes = velocity[:, :, NORMAL] * tessellation.areas[faces, None] / velocity.shape[1]
        for part in range(self._count):
            here = part_of_face == part
            sides = self.of_rates == part
            outflows = np.append(fluxes[here], -boundary.rates[sides])
            if outflows.any():
                share = outflows.sum() / np.abs(outflows).sum()
                velocity[here, :, NORMAL] -= share * np.abs(velocity[here, :, NORMAL])
                boundary.rates[sides] += share * np.abs(boundary.rates[sides])


def _net_share(weighted: Array, rates: Array, dim: int) -> float:
    """The net outflow from a closed part, over the gross flow of its given velocities.

    ``weighted`` are their moments times the fine faces' areas.
    """
    fluxes = weighted[:, :, NORMAL]
    net = fluxes.sum() - rates.sum()
    gross = np.abs(fluxes).sum()
    excess = abs(net) - _ROUNDING * (np.abs(weighted).sum() + np.abs(rates).sum())
    if excess > _QUADRATURE_IMBALANCE * gross:
        # A polygon turns a share of the speed along a curve into a flux. A flat lid has none.
        speeds = np.linalg.norm(weighted[:, :, :dim], axis=2)
        passing = max(gross, speeds[np.abs(fluxes) > _QUADRATURE_IMBALANCE * speeds].sum())
        given = (
            "velocities" if not len(rates) else "velocities and rates" if gross else "flow rates"
        )
        found = f"The given {given} have a net {'outflow' if net > 0 else 'inflow'} of"
        if excess > _MESH_IMBALANCE * passing:
            signs = " A rate counts inwards, so an outlet's is negative." if len(rates) else ""
            raise InputError(
                f"{found} {abs(net):.6g} through the boundary of a closed domain, which an "
                f"incompressible flow cannot have.{signs} Balance them, or make one side a "
                "Pressure(0) outlet. If one is, it lies on another part of the mesh: make the "
                "parts share their nodes."
            )
        warn(
            f"{found} {abs(net):.3g}, which is {100 * abs(net) / passing:.2g} % of the gross flow. "
            "It is taken for an error of the mesh, and removed from the data. If it is meant, make "
            "one side a Pressure(0) outlet.",
            InputWarning,
        )
    return float(net / gross) if gross else 0.0
