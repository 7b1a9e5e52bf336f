"""The block-diagonal preconditioner of the voxel element's system.

The velocity block is a Jacobi sweep on the moments, a correction, and another sweep. The
correction takes each component to the voxels' centres, where A is nearly the 7-point Laplacian
with the drag, and applies one multigrid cycle there. The pressure block is that of
``linalg.darcy``. Both multigrids serve every accuracy.
"""

from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...elements.voxel import kinds as codes
from ...elements.voxel.element import VoxelElement
from ...linalg import kernels
from ...linalg.darcy import Darcy, PressureBlock, values_across
from ...linalg.ghosted import SingleVector, Vector
from ...linalg.multigrid import Multigrid, diffusion_matrix, on_groups
from ...support.arrays import Array, Sparse
from ...support.memory import release_freed_memory, zeros
from .numbering import NONE, Voxels
from .system import VoxelSystem, table

# Any damping below 2 keeps the block definite. These took the fewest steps on rock and on spheres.
_DAMPING, _CORRECTION, _MASS_WEIGHT = 1.75, 0.4, 0.35
_VISCOUS_DRAG = 20.0  # The drag that holds a face as stiffly as the viscosity does.
_LONG_EDGE = 2.0  # Times the shortest. Along such an edge, voxels are only weakly coupled.


def _groups(voxels: Voxels, element: VoxelElement) -> Array:
    """The first coarse level: the connected parts of blocks of 2^d voxels.

    Only voxels of the same tightness on the same rank are joined, and none across a long edge.
    """
    first, count = voxels.offsets[voxels.comm.rank], len(voxels)
    grade = codes.tightness(element.drags)[voxels.kinds[:, 0]][voxels.kind]
    index, pairs = np.unravel_index(voxels.places, voxels.shape)[::-1], []
    for axis in np.flatnonzero(element.spacing < _LONG_EDGE):
        above = voxels.neighbours[:, 2 * axis + 1] - np.int32(first)
        lower = np.flatnonzero((index[axis] % 2 == 0) & (above >= 0) & (above < count))
        lower = lower[(grade[lower] == grade[above[lower]]) & (above[lower] > lower)]
        pairs.append([lower.astype(np.int32), above[lower]])
    lower, upper = np.concatenate(pairs, axis=1)
    links = Sparse((np.ones(len(lower)), (lower, upper)), shape=(count, count))
    return connected_components(links, directed=False)[1]


class Multigrids:
    """The multigrids for the velocity and the pressure, on the voxels' centres. Collective."""

    def __init__(self, voxels: Voxels, element: VoxelElement) -> None:
        groups = _groups(voxels, element)
        self._voxels = voxels
        self._area_over_distance = element.areas / np.repeat(element.spacing, 2)
        face_codes = codes.face_codes(voxels.kinds, voxels.dim)
        # A wall is half as far away as a neighbour's centre. Openings and slip sides, whose codes
        # are negative, hold nothing back.
        weights = self._area_over_distance * np.select(
            [face_codes == codes.SOLID, face_codes < 0], [2, 0], 1
        )
        drags = element.volume * element.drags[voxels.kinds[:, 0]]
        laplacian = diffusion_matrix(
            voxels.comm, voxels.neighbours, weights[voxels.kind], drags[voxels.kind]
        )
        self.velocity = Multigrid(laplacian, on_groups(voxels.comm, groups), "velocity")

        # The conductivity φ is the flow that a unit force drives against friction alone.
        least = element.volume / (weights.sum(axis=1) + drags)
        driven = self.velocity.cycle(np.full(len(voxels), element.volume))
        self._conductivity = np.maximum(driven, least[voxels.kind])
        darcy = Darcy(voxels.comm, voxels.neighbours, groups, self.conductances())
        self.pressure = PressureBlock(darcy, _MASS_WEIGHT / element.volume)
        release_freed_memory()

    def conductances(self) -> Array:
        """For each face of each voxel, its Darcy flux for a unit difference of pressure."""
        voxels, resistance = self._voxels, 1 / self._conductivity
        inner = voxels.neighbours != NONE
        in_series = values_across(voxels.comm, voxels.neighbours, resistance)
        in_series += resistance[:, None]
        result = np.divide(2 * self._area_over_distance, in_series, out=in_series)
        result *= inner | (voxels.face_codes == codes.OPENING)
        return result

    def destroy(self) -> None:
        """Free both multigrids now."""
        self.velocity.destroy()
        self.pressure.destroy()


class Preconditioner:
    """The preconditioner M of MINRES. Calling it sets z = M r. All methods are collective."""

    def __init__(self, system: VoxelSystem, multigrids: Multigrids) -> None:
        self._system, self._multigrids = system, multigrids
        self._owned, size = system.face_map.owned, system.moments.per_voxel
        viscous = system.matrices[:, :size, :size]
        self._viscous = table(viscous, np.float32)
        self._defect = SingleVector(system.face_map)
        self._centres = zeros(system.dim, system.count)

        summed = system.new_vector()
        system.assemble(_dominant_diagonals(viscous), summed)
        diagonal = self._moments(summed)
        self._damping = zeros(self._owned, dtype=np.float32)
        np.divide(_DAMPING, diagonal, out=self._damping, where=diagonal > 0, casting="same_kind")
        summed.destroy()

        self._weights = _shares_of_centres(system)

    def _moments(self, x: Vector) -> Array:
        return x.local[self._system.count :][: self._owned]

    def _find_defect(self, r: Vector, z: Vector) -> None:
        """defect = r - A z."""
        system, defect = self._system, self._defect
        defect.local[: self._owned], defect.ghosts[:] = self._moments(r), 0
        z.fetch_ghosts()
        system.kernel("subtract_viscous_product", self._viscous, system.velocities(z), defect.local)
        defect.send_ghosts()

    def _add_correction(self, z: Vector) -> None:
        """Add what the multigrid on the centres makes of the defect."""
        system, centres = self._system, self._centres
        self._defect.fetch_ghosts()
        system.kernel("to_centres", self._weights, self._defect.local, centres)
        for component in centres:
            np.multiply(self._multigrids.velocity.cycle(component), _CORRECTION, out=component)
        z.ghosts[:] = 0
        system.kernel("add_from_centres", self._weights, centres, system.velocities(z))
        z.send_ghosts()

    def __call__(self, r: Vector, z: Vector) -> None:
        sweep = partial(kernels.call, within=kernels.iterative_module)
        sweep("first_sweep", self._owned, self._damping, self._moments(r), self._moments(z))
        self._find_defect(r, z)
        self._add_correction(z)
        self._find_defect(r, z)
        sweep("last_sweep", self._owned, self._damping, self._defect.local, self._moments(z))
        self._multigrids.pressure.apply(*map(self._system.pressures, (r, z)))

    def destroy(self) -> None:
        """Free the work vector now."""
        self._defect.destroy()


def _shares_of_centres(system: VoxelSystem) -> Array:
    """For each kind, the share of the centre's value that each face's means take, (kinds, 2d, d).

    A face takes the mean of the centres beside it, of which a side of the sample has one. But it
    must follow a much tighter neighbour alone, or the correction would force flow into that.
    """
    kinds, dim, element = system.voxels.kinds, system.dim, system.element
    own = element.drags[kinds[:, :1]] + _VISCOUS_DRAG
    across = codes.face_codes(element.drags_across(kinds), dim) + _VISCOUS_DRAG
    shares = np.where(codes.face_codes(kinds, dim) < 0, 1.0, 0.5 * np.minimum(own / across, 1))
    is_unknown = system.free.reshape(-1, 2 * dim, system.per_face)[:, :, :dim]
    return np.ascontiguousarray(is_unknown * shares[:, :, None])


def _dominant_diagonals(matrices: Array) -> Array:
    """Diagonal matrices that exceed the given ones, by Gershgorin's theorem after scaling."""
    roots = np.sqrt(np.einsum("kii->ki", matrices))
    inverse_roots = np.divide(1, roots, out=np.zeros_like(roots), where=roots > 0)
    return roots * np.einsum("kij,kj->ki", np.abs(matrices), inverse_roots)
