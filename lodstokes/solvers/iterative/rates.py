"""Flow rates in the iterative solver, as ``linalg/saddle/rates.py`` explains. Collective."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import vstack

from ...discrete.loads import force_loads
from ...linalg.ghosted import Vector
from ...support.arrays import Array, Sparse
from ...support.parallel import everywhere, total
from .system import FineSystem


class RateFlows:
    """The flow of the pressure 1 on each side with a flow rate.

    ``iterate`` solves the system for its present load.
    """

    def __init__(self, system: FineSystem, iterate: Callable[[Vector], object]) -> None:
        self._system = system
        data = system.problem.boundary_data
        self._sides = data.rate_sides
        units = data.unit_pressures()
        rows = [Sparse(system.pressure_load(unit).reshape(1, -1)) for unit in units]
        self._loads = Sparse(vstack(rows))
        flows = []
        x = system.new_vector()
        for unit in units:
            system.take_load(force_loads(system.problem, None), unit)
            x.owned[:] = 0
            iterate(x)
            flows.append(x.owned.copy())
        self._flows = np.array(flows)
        conductances = np.column_stack([self._inflows(flow) for flow in flows])
        self._resistances = self._sides.resistances(conductances)

    def _inflows(self, values: Array) -> Array:
        return total(self._system.comm, self._loads @ values[self._system.cells :])

    def meet(self, x: Vector, rates: Array) -> Array:
        """Add to a flow, and to the system's load, the pressures on the sides that give it these
        rates. Returns them."""
        system = self._system
        on_sides = self._resistances @ (rates - self._inflows(x.owned))
        x.owned[:] += on_sides @ self._flows

        fine = system.pressures(x).reshape(system.problem.viscosity.shape)
        before = everywhere(system.comm, fine.mean(axis=1))
        centred = before.copy()
        self._sides.centre(centred, on_sides)
        fine += (centred - before)[system.mesh.cells, None]
        system.add_load((on_sides @ self._loads).reshape(-1, system.element.per_face))
        return on_sides
