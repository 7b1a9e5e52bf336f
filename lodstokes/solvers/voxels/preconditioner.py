"""The block-diagonal preconditioner of the voxel element's system.

The velocity block is a Jacobi sweep on the moments, a correction, and another sweep. The
correction takes each component to the voxels' centres, where A is nearly the 7-point Laplacian
with the drag, and applies one multigrid cycle there. The pressure block is that of
``linalg.darcy``. Both multigrids serve every accuracy.
The velocity block works in single precision.
"""

from functools import cached_property, partial

import numpy as np
from mpi4py import MPI

from ...elements.voxel import kinds as codes
from ...elements.voxel.element import VoxelElement
from ...linalg import kernels
from ...linalg.darcy import Darcy, PressureBlock
from ...linalg.diffusion import Diffusion
from ...linalg.ghosted import Vector
from ...support.arrays import Array, connected
from ...support.memory import release_freed_memory, zeros
from .numbering import NONE, Voxels
from .system import VoxelSystem

# Any damping below 2 keeps the block definite. These took the fewest steps on rock and on spheres.
_DAMPING = 1.75
_CORRECTION = 0.4
_MASS_WEIGHT = 0.35
_DAMPING_IF_TIED, _CORRECTION_IF_TIED = 1.25, 0.28  # Where the element ties the slopes.
_WALL, _WALL_WITH_STEPS = 2.0, 1.5  # Their friction, beside that of a neighbour.
_VISCOUS_DRAG = 20.0  # The drag that holds a face as stiffly as the viscosity does.
_LONG_EDGE = 2.0  # Times the shortest. Along such an edge, voxels are only weakly coupled.


def _groups(voxels: Voxels, element: VoxelElement) -> Array:
    """The first coarse level: the connected parts of blocks of 2^d voxels.

    Only voxels of the same tightness on the same rank are joined, and none across a long edge.
    """
    count = len(voxels)
    grade = codes.tightness(element.drags)[voxels.kinds[:, 0]][voxels.kind]
    index = np.unravel_index(voxels.places, voxels.shape)[::-1]
    pairs = []
    for axis in np.flatnonzero(element.spacing < _LONG_EDGE):
        above = voxels.neighbours.local[:, 2 * axis + 1]
        lower = np.flatnonzero((index[axis] % 2 == 0) & (above >= 0) & (above < count))
        lower = lower[(grade[lower] == grade[above[lower]]) & (above[lower] > lower)]
        pairs.append([lower.astype(np.int32), above[lower]])
    lower, upper = np.concatenate(pairs, axis=1)
    return connected(lower, upper, count)


def _conductances(voxels: Voxels, area_over_distance: Array, conductivity: Array) -> Array:
    """For each face of each voxel, its Darcy flux for a unit difference of pressure."""
    resistance = (1 / conductivity).astype(np.float32)
    in_series = voxels.neighbours.across(resistance)
    in_series += resistance[:, None]
    result = np.divide(2 * area_over_distance, in_series, out=in_series)
    result *= (voxels.neighbours.local != NONE) | (voxels.face_codes == codes.OPENING)
    return result


class Multigrids:
    """The multigrids for the velocity and the pressure, on the voxels' centres. Collective.

    Attributes:
        velocity, pressure: The cycle on all components, and the pressure block.
        best_conductivity: The largest φ on any rank.
    """

    def __init__(self, voxels: Voxels, element: VoxelElement) -> None:
        groups = _groups(voxels, element)
        area_over_distance = (element.areas / np.repeat(element.spacing, 2)).astype(np.float32)
        face_codes = codes.face_codes(voxels.kinds, voxels.dim)
        # A wall is half as far away as a neighbour's centre. Openings and slip sides, whose codes
        # are negative, hold nothing back.
        walls = np.where(codes.steps(voxels.kinds, voxels.dim).any(axis=2), _WALL_WITH_STEPS, _WALL)
        counts = np.select([face_codes == codes.SOLID, face_codes < 0], [walls, 0], 1)
        weights = area_over_distance * counts.astype(np.float32)
        drags = element.volume * element.drags[voxels.kinds[:, 0]]
        self.velocity = Diffusion(
            voxels.neighbours,
            weights[voxels.kind],
            drags[voxels.kind],
            groups,
            "velocity",
            voxels.dim,
            are_equal=element.spacing.max() < _LONG_EDGE and len(element.drags) == 1,
        )

        # The conductivity φ is the flow that a unit force drives against friction alone.
        least = element.volume / (weights.sum(axis=1) + drags)
        force = np.full((len(voxels), kernels.LANES), element.volume, np.float32)
        conductivity = np.maximum(self.velocity.cycle(force)[:, 0], least[voxels.kind])
        self.best_conductivity = voxels.comm.allreduce(float(conductivity.max(initial=0)), MPI.MAX)
        conductances = _conductances(voxels, area_over_distance, conductivity)
        del force, conductivity
        darcy = Darcy(voxels.neighbours, groups, conductances)
        self.pressure = PressureBlock(darcy, _MASS_WEIGHT / element.volume)
        del conductances
        release_freed_memory()

    def destroy(self) -> None:
        """Free both multigrids now."""
        self.velocity.destroy()
        self.pressure.destroy()


class VoxelPreconditioner:
    """The preconditioner M of MINRES. Calling it sets z = M r. All methods are collective."""

    def __init__(self, system: VoxelSystem, multigrids: Multigrids) -> None:
        self._system = system
        self._multigrids = multigrids
        self._face_map = system.face_layout.index_map(system.per_face)
        is_tied = system.element.ties_slopes(system.moments)
        damping = _DAMPING_IF_TIED if is_tied else _DAMPING
        self._correction = _CORRECTION_IF_TIED if is_tied else _CORRECTION
        summed = system.new_vector(np.float32)
        system.assemble(_dominant_diagonals(system.energies), summed)
        self._damping = self._moments(summed)
        np.divide(damping, self._damping, out=self._damping, where=self._damping > 0)
        self._excess = Vector(self._face_map, np.float32)  # A z - r
        self._centres = zeros(system.count, kernels.LANES, dtype=np.float32)
        self._weights = kernels.aligned(_shares_of_centres(system), kernels.LANES, np.float32)

    def _moments(self, x: Vector) -> Array:
        return x.owned[self._system.count :]

    def _add_viscous_product(self, z: Vector) -> None:
        system = self._system
        excess = self._excess
        z.fetch_ghosts()
        excess.ghosts[:] = 0
        system.kernel(
            "add_viscous_product", system.single_table, system.velocities(z), excess.local
        )
        excess.send_ghosts()

    def _add_correction(self, z: Vector) -> None:
        """Add what the multigrid on the centres makes of the defect."""
        system = self._system
        self._excess.fetch_ghosts()
        system.kernel("to_centres", self._weights, self._excess.local, self._centres)
        centres = self._multigrids.velocity.cycle(self._centres)
        z.ghosts[:] = 0
        system.kernel(
            "add_from_centres", self._weights, -self._correction, centres, system.velocities(z)
        )
        z.send_ghosts()

    def _apply_velocity_block(self, r: Vector, z: Vector) -> None:
        sweep = partial(kernels.call, within=kernels.voxel_module)
        right = self._moments(r)
        result = self._moments(z)
        excess = self._excess.owned
        sweep("first_sweep", len(right), self._damping, right, result, excess)
        self._add_viscous_product(z)
        self._add_correction(z)
        np.negative(right, out=excess)
        self._add_viscous_product(z)
        sweep("last_sweep", len(right), self._damping, excess, result)

    @cached_property
    def _in_single(self) -> tuple[Vector, Vector]:
        return self._system.new_vector(np.float32), self._system.new_vector(np.float32)

    def __call__(self, r: Vector, z: Vector) -> None:
        if r.is_single:
            self._apply_velocity_block(r, z)
        else:
            right, result = self._in_single
            right.owned[:] = r.owned
            self._apply_velocity_block(right, result)
            z.owned[:] = result.owned
        self._multigrids.pressure.apply(*map(self._system.pressures, (r, z)))

    def close(self) -> None:
        """Free PETSc's objects now."""
        self._face_map.close()


def _shares_of_centres(system: VoxelSystem) -> Array:
    """For each kind, the share of the centre's value that each face's means take, (kinds, 2d, d).

    A face takes the mean of the centres beside it, of which a side of the sample has one. But it
    must follow a much tighter neighbour alone, or the correction would force flow into that.
    """
    kinds = system.voxels.kinds
    dim = system.dim
    element = system.element
    own = element.drags[kinds[:, :1]] + _VISCOUS_DRAG
    across = codes.face_codes(element.drags_across(kinds), dim) + _VISCOUS_DRAG
    shares = np.where(codes.face_codes(kinds, dim) < 0, 1.0, 0.5 * np.minimum(own / across, 1))
    is_unknown = system.free.reshape(-1, 2 * dim, system.per_face)[:, :, :dim]
    return is_unknown * shares[:, :, None]


def _dominant_diagonals(matrices: Array) -> Array:
    """Diagonal matrices that exceed the given ones, by Gershgorin's theorem after scaling."""
    roots = np.sqrt(np.einsum("kii->ki", matrices))
    inverse_roots = np.divide(1, roots, out=np.zeros_like(roots), where=roots > 0)
    return roots * np.einsum("kij,kj->ki", np.abs(matrices), inverse_roots)
