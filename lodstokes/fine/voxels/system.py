"""The saddle point system of the voxel element, applied without a matrix.

A vector holds a pressure for each of this rank's voxels, and then the moments of each of its
faces. The drive is a unit body force. Under a pressure drop that is the same flow, with the
pressure counted from the straight line between the two ends.
"""

from typing import Any

import numpy as np

from ...elements.voxel.element import VoxelElement
from ...elements.voxel.kinds import free_moments
from ...elements.voxel.moments import Moments
from ...linalg import kernels
from ...linalg.ghosted import Vector
from ...support.arrays import Array
from ...support.parallel import together
from .numbering import Faces, Voxels


def _table(matrices: Array, dtype: type) -> Array:
    """Symmetric matrices as the kernels read them: each column starts on a line of the cache."""
    return kernels.aligned(matrices, kernels.LINE // np.dtype(dtype).itemsize, dtype)


class VoxelSystem:
    """[A Bᵀ; B 0] for one accuracy, with the force along ``axis``. All methods are collective.

    Attributes:
        dim, per_face, count, kind, faces: The fields of the kernels' structure ``Voxels``: the
            dimension, the moments on a face, the number of voxels, and each one's kind and faces.
        matrices: For each kind, A of a voxel, with a last row and column for its pressure.
        single_matrices: The same in single precision.
        face_layout: That of the faces.
        free: For each kind, which moments are unknown. The others stay zero.
    """

    def __init__(
        self, voxels: Voxels, faces: Faces, element: VoxelElement, moments: Moments, axis: int
    ) -> None:
        self.comm, self.voxels, self.element, self.moments = voxels.comm, voxels, element, moments
        self.dim, self.per_face, self.count = moments.dim, moments.per_face, len(voxels)
        self.kind, self.faces, self.axis = voxels.kind, faces.of_voxel, axis
        self._structure = kernels.structure("Voxels", self, kernels.voxel_module)
        self.face_layout = faces.layout
        self._index_map = faces.layout.index_map(self.per_face, self.count)
        self.free = free_moments(voxels.kinds, moments)
        with together(self.comm):
            self.matrices = _table(self._voxel_matrices(), np.float64)
            self.single_matrices = _table(self.matrices, np.float32)

    def close(self) -> None:
        """Free PETSc's objects now."""
        self._index_map.close()

    def _voxel_matrices(self) -> Array:
        """[S bᵀ; b 0] for each kind: S is the energy of the moments, and b their net inflow."""
        kinds, moments, size = self.voxels.kinds, self.moments, self.moments.per_voxel
        saddle = np.zeros((len(kinds), size + 1, size + 1))
        saddle[:, :size, :size] = self.element.energies(kinds, moments)
        saddle[:, size, :size] = saddle[:, :size, size] = self.free * -self.element.outflow(moments)
        return saddle

    def kernel(self, name: str, *arguments: Any) -> Any:
        """Run a loop of voxels.c over this rank's voxels."""
        return kernels.call(name, self._structure, *arguments, within=kernels.voxel_module)

    def new_vector(self, dtype: type = np.float64) -> Vector:
        """A vector of zeros."""
        return Vector(self._index_map, dtype)

    def pressures(self, x: Vector) -> Array:
        """A vector's part on the voxels."""
        return x.local[: self.count]

    def velocities(self, x: Vector) -> Array:
        """A vector's part on the faces, ghosts included, (faces, moments on a face)."""
        return x.local[self.count :].reshape(-1, self.per_face)

    def add_product(self, scale: float, x: Vector, y: Vector) -> None:
        """y += scale·K x, in the precision of x."""
        x.fetch_ghosts()
        y.ghosts[:] = 0
        if x.is_single:
            self.kernel("add_product_in_single", self.single_matrices, scale, x.local, y.local)
        else:
            name = "add_product_to_single" if y.is_single else "add_product"
            self.kernel(name, self.matrices, scale, x.local, y.local)
        y.send_ghosts()

    def assemble(self, rows: Array, y: Vector) -> None:
        """Set y to the sum of the voxels' local vectors. ``rows`` has one for each kind."""
        y.local[:] = 0
        name = "add_by_kind_to_single" if y.is_single else "add_by_kind"
        self.kernel(name, np.ascontiguousarray(rows), self.velocities(y))
        y.send_ghosts()

    def _load(self, axis: int) -> Array:
        return np.multiply(self.element.loads(self.moments)[axis], self.free, order="C")

    def set_load(self, y: Vector) -> None:
        """y = b."""
        self.assemble(self._load(self.axis), y)

    def integral(self, x: Vector, axis: int) -> float:
        """∫u over the sample, along an axis."""
        x.fetch_ghosts()
        return self.comm.allreduce(self.kernel("dot_by_kind", self._load(axis), self.velocities(x)))

    def work(self, x: Vector) -> float:
        """The work b·x of the load."""
        return self.integral(x, self.axis)
