"""The block-diagonal preconditioner on a mesh. All is collective.

The velocity block is one multigrid cycle on A. The pressure block is that of ``linalg.darcy``, as
for images.
"""

from ...linalg.darcy import Darcy, PressureBlock
from ...linalg.ghosted import Vector
from ...support.arrays import Array
from ...support.memory import release_freed_memory
from .conductances import cell_groups, conductances, least_conductances
from .system import FineSystem
from .tuning import tuning_for
from .velocity import VelocityBlock

_BALANCE = 1e-6  # The share of the divergence that the flux correction may leave.


class Preconditioner:
    """The preconditioner M of MINRES. Calling it sets z = M r."""

    def __init__(self, system: FineSystem) -> None:
        self._system = system
        self._velocity = VelocityBlock(system)
        release_freed_memory()

        self._least = least_conductances(system)
        self._groups = cell_groups(system, self._least)
        problem = system.problem
        tuning = tuning_for(system)
        weighted = tuning.darcy * conductances(system, self._least, self._groups)
        weight = tuning.mass * (2 if problem.stress == "symmetric" else 1)
        self.pressure = PressureBlock(
            Darcy(system.neighbours, self._groups, weighted),
            weight * problem.viscosity.ravel() / system.volumes,
        )
        self._balancing: Darcy | None = None
        del weighted
        release_freed_memory()

    def destroy(self) -> None:
        """Free the multigrids now."""
        self._velocity.destroy()
        self.pressure.destroy()
        if self._balancing is not None:
            self._balancing.destroy()

    def __call__(self, r: Vector, z: Vector) -> None:
        self._velocity.apply(r, z)
        # Darcy's part would blow up the level that rounding leaves in a closed part.
        residual = self._system.pressures(r).astype(float, copy=False)
        result = self._system.pressures(z).astype(float, copy=False)
        self._system.remove_levels(residual)
        self.pressure.apply(residual, result)
        self._system.remove_levels(result)
        if z.is_single:
            self._system.pressures(r)[:] = residual
            self._system.pressures(z)[:] = result

    def balancing_flow(self, inflows: Array, result: Vector) -> None:
        """Set ``result`` to a flow that carries the given net inflows out of the cells.

        It is a Darcy flow in which each face resists as A's diagonal says, so it has little energy.
        """
        system = self._system
        if self._balancing is None:
            self._balancing = Darcy(system.neighbours, self._groups, self._least)
        system.remove_levels(inflows)
        drops = self._balancing.pressure_drops(inflows, _BALANCE)
        system.pressures(result)[:] = 0
        # Each unknown moves by the force of the pressure drop on it, over its own stiffness.
        velocities = system.velocities(result)
        velocities[:] = system.on_faces(system.operator.outflows)
        velocities *= drops.flat[system.half_faces][:, None]
        velocities /= system.diagonal()
