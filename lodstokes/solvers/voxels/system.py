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
from ...support.arrays import Array, chunks
from ...support.parallel import together
from .numbering import Faces, Voxels


def _order_of_rows(moments: Moments) -> Array:
    """The order in which voxels.c wants the rows of a voxel's matrix; the pressure stays last."""
    is_rest = np.arange(moments.per_voxel) % moments.per_face >= moments.per_face // 4 * 4
    return np.argsort(np.append(is_rest, True), kind="stable")


class VoxelSystem:
    """[A Bᵀ; B 0] for one accuracy, with the force along ``axis``. All methods are collective.

    Attributes:
        dim, per_face, count, kind, faces: The fields of the kernels' structure ``Voxels``: the
            dimension, the moments on a face, the number of voxels, and each one's kind and faces.
        single_table: For each kind, A of a voxel with a last row and column for its pressure, in
            single precision and as the kernels read it.
        energies: For each kind, A of a voxel.
        face_layout: That of the faces.
        free: For each kind, which moments are unknown. The others stay zero.
    """

    def __init__(
        self, voxels: Voxels, faces: Faces, element: VoxelElement, moments: Moments, axis: int
    ) -> None:
        self.comm = voxels.comm
        self.voxels = voxels
        self.element = element
        self.moments = moments
        self.dim = moments.dim
        self.per_face = moments.per_face
        self.count = len(voxels)
        self.kind = voxels.kind
        self.faces = faces.of_voxel
        self.axis = axis
        self._structure = kernels.structure("Voxels", self, kernels.voxel_module)
        self.face_layout = faces.layout
        self._index_map = faces.layout.index_map(self.per_face, self.count)
        self.free = free_moments(voxels.kinds, moments)
        with together(self.comm):
            self.energies = element.energies(voxels.kinds, moments)
            matrices = self._voxel_matrices()
            self._table = self._for_kernels(matrices, np.float64)
            self.single_table = self._for_kernels(matrices, np.float32)

    def close(self) -> None:
        """Free PETSc's objects now."""
        self._index_map.close()

    def _voxel_matrices(self) -> Array:
        """[S bᵀ; b 0] for each kind: S is the energy of the moments, and b their net inflow."""
        kinds = self.voxels.kinds
        moments = self.moments
        size = self.moments.per_voxel
        saddle = np.zeros((len(kinds), size + 1, size + 1))
        saddle[:, :size, :size] = self.energies
        saddle[:, size, :size] = saddle[:, :size, size] = self.free * -self.element.outflow(moments)
        return saddle

    def _for_kernels(self, transposed: Array, dtype: type) -> Array:
        """A table of matrices, in which each column starts on a line of the cache."""
        table = kernels.aligned(transposed, kernels.LINE // np.dtype(dtype).itemsize, dtype)
        order = _order_of_rows(self.moments)
        if (np.diff(order) != 1).any():
            for part in chunks(len(table), table[:1].size):
                table[part, :, : len(order)] = transposed[part].take(order, axis=2)
        return table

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
            self.kernel("add_product_in_single", self.single_table, scale, x.local, y.local)
        else:
            name = "add_product_to_single" if y.is_single else "add_product"
            self.kernel(name, self._table, scale, x.local, y.local)
        y.send_ghosts()

    def assemble(self, rows: Array, y: Vector) -> None:
        """Set y to the sum of the voxels' local vectors. ``rows`` has one for each kind."""
        y.local[:] = 0
        name = "add_by_kind_to_single" if y.is_single else "add_by_kind"
        self.kernel(name, np.ascontiguousarray(rows), self.velocities(y))
        y.send_ghosts()

    def complete(self, x: Vector, known: int) -> None:
        """Guess the moments that follow the first ``known`` ones on each face, where x has zeros.

        Each voxel proposes the values of least energy for its known moments. A face takes the mean
        of its two proposals, weighted by their stiffness.
        """
        size = self.moments.per_voxel
        is_known = np.arange(size) % self.per_face < known
        old = np.flatnonzero(is_known)[:, None]
        new = np.flatnonzero(~is_known)
        with together(self.comm):
            energies = self.energies
            stiffness = np.einsum("kii->ki", energies) * ~is_known
            among_new = energies[:, new[:, None], new] + np.eye(len(new)) * ~self.free[:, None, new]
            least = -np.linalg.solve(among_new, energies[:, old, new].mT)
            del among_new
            proposals = np.zeros((len(least), size + 1, size + 1))
            proposals[:, old, new] = (stiffness[:, new, None] * least).mT
            proposals = self._for_kernels(proposals, np.float64)
        sums = self.new_vector(np.float32)
        weights = self.new_vector(np.float32)
        x.fetch_ghosts()
        self.kernel("add_product_to_single", proposals, 1.0, x.local, sums.local)
        sums.send_ghosts()
        self.assemble(stiffness, weights)
        np.divide(sums.owned, weights.owned, out=x.owned, where=weights.owned > 0)

    def _load(self, axis: int) -> Array:
        return np.multiply(self.element.loads(self.moments)[axis], self.free, order="C")

    def set_residual(self, x: Vector, y: Vector) -> float:
        """y = b - K x, in the unit 1."""
        self.assemble(self._load(self.axis), y)
        self.add_product(-1.0, x, y)
        return 1.0

    def integral(self, x: Vector, axis: int) -> float:
        """∫u over the sample, along an axis."""
        x.fetch_ghosts()
        return self.comm.allreduce(self.kernel("dot_by_kind", self._load(axis), self.velocities(x)))

    def work(self, x: Vector) -> float:
        """The work b·x of the load."""
        return self.integral(x, self.axis)
