"""The block-diagonal preconditioner on simplices. All is collective.

The velocity block is one multigrid cycle on A. The pressure block is that of ``linalg.darcy``, as
for images. A face's *conductance* is the flux through it for a unit difference of pressure; its
*least* conductance is that with all other faces held still.
"""

import math

import numpy as np

from ...linalg.darcy import Darcy, PressureBlock
from ...linalg.ghosted import Vector
from ...linalg.multigrid import Multigrid
from ...support.arrays import Array, connected
from ...support.memory import release_freed_memory
from .system import FineSystem
from .vertices import on_vertices

# These and the other weights gave the least time in ``benchmarks.run iterative contrast``. The
# bubbles of MTW are stiff and tied to their neighbours, so they need more smoothing.
_SWEEPS = {"CR": 1, "MTW": 2}
_MASS_WEIGHTS = {"CR": 0.5, "MTW": 0.8}
_DARCY_WEIGHT, _POCKET_WEIGHT = 0.4, 0.5
_LARGEST_GAIN = 0.5  # Of a conductance over the least one, in units of (the domain's size / h)².
_OPEN = 0.05  # A face that conducts less, against the best of its two cells, parts their groups.
_BALANCE = 1e-6  # The share of the divergence that the flux correction may leave.


class Preconditioner:
    """The preconditioner M of MINRES. Calling it sets z = M r."""

    def __init__(self, system: FineSystem) -> None:
        self._system, sweeps = system, _SWEEPS[system.element.name]
        self._velocity = Multigrid(system.viscous, on_vertices(system), "velocity", sweeps)
        release_freed_memory()

        normals = system.face_normals()
        self._least = system.faces.on_cells((normals**2 / system.diagonal()).sum(axis=1))
        self._groups = _groups(system, self._least)
        self.pressure = self._pressure_block(normals)
        self._balancing: Darcy | None = None
        release_freed_memory()

    def _pressure_block(self, normals: Array) -> PressureBlock:
        """The pressure block, with each face's conductance between two bounds.

        A stiff inclusion floats with the flow around it, which would pass for a high conductance.
        A cap relative to the least conductance tells it from fluid.
        """
        system, grid = self._system, self._system.grid
        without_bubbles = _stiffening(system) * self._least
        cells_across = (grid.num_fine_cells / math.factorial(grid.dim)) ** (1 / grid.dim)
        conductances = np.minimum(
            system.faces.on_cells(self._conductances(normals)),
            _LARGEST_GAIN * cells_across**2 * without_bubbles,
        )
        weighted = _DARCY_WEIGHT * np.maximum(conductances, self._least)
        darcy = Darcy(system.comm, system.neighbours, self._groups, weighted)
        mass_weight = _MASS_WEIGHTS[system.element.name]
        return PressureBlock(darcy, mass_weight * _inverse_mass(system, without_bubbles))

    def destroy(self) -> None:
        """Free the multigrids now."""
        self._velocity.destroy()
        self.pressure.destroy()
        if self._balancing is not None:
            self._balancing.destroy()

    def _conductances(self, normals: Array) -> Array:
        """The conductances of the owned faces, with all other faces free.

        The conductivity φ is the flow across the face that a unit force along its normal drives
        against friction alone. With the face's share w of the volume, the conductance is φ·area²/w.
        """
        system, sides = self._system, self._system.grid.dim + 1
        shares = system.faces.summed([(slice(None), np.repeat(system.volumes / sides, sides))], 1)
        force, flow = system.new_vector(), system.new_vector()
        driven = np.zeros(system.faces.owned)
        for axis in range(system.grid.dim):
            unit = system.uniform_flow(axis)
            system.by_face(system.velocities(force))[:] = shares * unit
            self._apply_velocity_block(force, flow)
            flux = np.vecdot(normals, system.by_face(system.velocities(flow)))
            driven += np.vecdot(normals, unit) * flux
        force.destroy()
        flow.destroy()
        return driven / shares[:, 0]

    def _apply_velocity_block(self, r: Vector, z: Vector) -> None:
        with self._system.parts(r) as (*_, rights), self._system.parts(z) as (*_, lefts):
            for right, left in zip(rights, lefts, strict=True):
                self._velocity.apply(None, right, left)

    def __call__(self, r: Vector, z: Vector) -> None:
        self._apply_velocity_block(r, z)
        # Darcy's part would blow up the level that rounding leaves in a closed part.
        residual, result = self._system.pressures(r), self._system.pressures(z)
        self._system.remove_levels(residual)
        self.pressure.apply(residual, result)
        self._system.remove_levels(result)

    def balancing_flow(self, inflows: Array, result: Vector) -> None:
        """Set ``result`` to a flow that carries the given net inflows out of the cells.

        It is a Darcy flow in which each face resists as A's diagonal says, so it has little energy.
        """
        system = self._system
        if self._balancing is None:
            self._balancing = Darcy(system.comm, system.neighbours, self._groups, self._least)
        system.remove_levels(inflows)
        drops = self._balancing.pressure_drops(inflows, _BALANCE)
        system.pressures(result)[:] = 0
        # Each unknown moves by the force of the pressure drop on it, over its own stiffness.
        system.by_face(system.velocities(result))[:] = (
            system.along_normals(drops) / system.diagonal()
        )


def _stiffening(system: FineSystem) -> float:
    """How much more the element's bubbles make a single flux cost than a linear field does.

    That is the volume times the energy of a unit flux, which for CR is exactly 1.
    """
    matrices = system.problem.matrices
    fluxes = matrices.from_fluxes[:, :, system.element.fluxes]
    energies = (fluxes * (matrices.gradient @ fluxes)).sum(axis=1)
    edges = np.diff(matrices.corners, axis=1)
    volumes = np.abs(np.linalg.det(edges)) / math.factorial(system.grid.dim)
    return system.comm.allreduce(float((volumes[:, None] * energies).mean())) / system.comm.size


def _inverse_mass(system: FineSystem, least: Array) -> Array:
    """ν over each cell's volume; or more in a pocket, which stiff neighbours shut in."""
    problem = system.problem
    own = problem.viscosity.ravel() / system.volumes
    # For a uniform ν each least conductance is |K|/(2ν), and this is ν/|K| again.
    outlets = least.sum(axis=1)
    enclosed = np.divide((system.grid.dim + 1) / 2, outlets, out=own.copy(), where=outlets > 0)
    own *= 2 if problem.stress == "symmetric" else 1
    return np.maximum(own, _POCKET_WEIGHT * enclosed)


def _groups(system: FineSystem, least: Array) -> Array:
    """Sets of 2ᵈ consecutive cells, as the children of one parent are, cut at shut faces."""
    others = system.neighbours - system.first_cell
    cells = np.arange(system.cells, dtype=np.int32)
    size = 2**system.grid.dim
    is_sibling = (others // size == cells[:, None] // size) & (others < system.cells)
    first, sides = np.nonzero(is_sibling & (others > cells[:, None]))
    second, best = others[first, sides], least.max(axis=1)
    is_open = least[first, sides] > _OPEN * np.maximum(best[first], best[second])
    return connected(first[is_open], second[is_open], system.cells)
