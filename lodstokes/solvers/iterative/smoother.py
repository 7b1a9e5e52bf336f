"""The velocity's smoother: Chebyshev's iteration on A, with a block of the diagonal for each face.

It only needs products with A, so it is the same on any number of ranks. It starts from zero and
makes a few steps, so rounding errors stay in proportion to its result, at any contrast. That is why
it can run in single precision, while the defects that it is given are computed in double.
"""

import numpy as np
from mpi4py import MPI
from scipy.linalg.blas import idamax

from ...linalg import kernels
from ...linalg.ghosted import Vector
from ...linalg.precision import in_single, middle_power
from ...support.arrays import Array, chunks
from ...support.parallel import together
from .system import FineSystem

_WIDTHS = (4, 8, 16)  # Of the register that holds a face's unknowns. They must match smoothing.c.
_MARGIN = 1.01  # On the largest eigenvalue, for rounding.


def _chebyshev_steps(degree: int, spread: float) -> list[tuple[float, float]]:
    """The momentum and the weight of each step, for eigenvalues from 1/``spread`` to 1."""
    centre = (1 + 1 / spread) / 2
    radius = (1 - 1 / spread) / 2
    steps = [(0.0, 1 / centre)]
    ratio = radius / centre
    for _ in range(1, degree):
        before = ratio
        ratio = 1 / (2 * centre / radius - ratio)
        steps.append((ratio * before, 2 * ratio / radius))
    return steps


def _dominant_blocks(system: FineSystem) -> Array:
    """For each kind and term, blocks on the faces that together exceed its matrix.

    They are its own, times the largest eigenvalue of the matrix over them. That is at most d + 1,
    which must do for a tensor's terms, since only their sum is definite.
    """
    operator = system.operator
    sides = system.mesh.sides
    blocks = np.einsum("ktfifj->ktfij", operator.by_faces()).copy()
    definite = operator.terms if system.problem.drag.ndim == 2 else 1
    blocks[:, definite:] *= sides
    for kinds in chunks(len(blocks), operator.matrices[:1].size):
        roots = np.linalg.inv(np.linalg.cholesky(blocks[kinds, :definite]))
        matrices = operator.by_faces(kinds)[:, :definite].swapaxes(3, 4)
        scaled = (roots[:, :, :, None] @ matrices @ roots.mT[:, :, None]).swapaxes(3, 4)
        size = sides * blocks.shape[-1]
        largest = np.linalg.eigvalsh(scaled.reshape(-1, definite, size, size))[..., -1]
        blocks[kinds, :definite] *= largest[..., None, None, None]
    return _MARGIN * blocks


class Smoother:
    """Damps the eigenvalues from 1/``spread`` to 1 by a polynomial of a ``degree``. Collective.

    The attributes are the fields of the kernels' structure; smoothing.c explains their layout.

    Attributes:
        terms, kind, faces: As in the operator.
        coefficients, matrices: Likewise, scaled so that the diagonal of A lies around 1.
        inverses: Those of the blocks on the ``owned`` faces, by their cyclic diagonals. Fixed
            unknowns have zeros.
        blocks, cell_starts, face_starts: The blocks of cells, with the faces of each.
        border, border_cells: The cells that have a ghost face, and their number.
        residual, direction, x: The vectors.
    """

    def __init__(self, system: FineSystem, degree: int, spread: float) -> None:
        operator = system.operator
        faces = system.faces
        self._system = system
        self._scale = 1.0
        self._comm = system.comm
        self._module = operator.module
        self._steps = _chebyshev_steps(degree, spread)
        self.terms = operator.terms
        self.kind = operator.kind
        self.faces = operator.faces
        self.owned = faces.owned
        width = next(lanes for lanes in _WIDTHS if lanes >= system.element.per_face)
        self._invert_blocks(system)

        sizes = np.abs(operator.matrices).max(axis=(0, 2, 3), initial=np.finfo(float).tiny)
        self.coefficients = in_single(operator.coefficients * sizes, self._unit)
        scaled = in_single(operator.by_faces(), sizes[:, None, None, None, None])
        self.matrices = kernels.aligned(
            scaled, 1 if system.unknowns.copies > 1 else width, np.float32
        )
        del scaled

        self.cell_starts = faces.cell_starts
        self.face_starts = faces.face_starts
        self.blocks = len(faces.cell_starts) - 1
        self.border = np.flatnonzero((self.faces >= self.owned).any(axis=1)).astype(np.int32)
        self.border_cells = len(self.border)

        self._index_map = faces.layout.index_map(width)
        vectors = [Vector(self._index_map, np.float32) for _ in range(3)]
        self.residual, self.direction, self.x = (vector.local for vector in vectors)
        self._residual, self._direction = vectors[:2]
        self._structure = kernels.structure("Smoother", self, self._module)

    def _invert_blocks(self, system: FineSystem) -> None:
        size = system.unknowns.per_copy
        with together(self._comm):
            table = _dominant_blocks(system)
        blocks = system.operator.face_sums(table.reshape(*table.shape[:3], size**2))
        self._unit = middle_power(self._comm, blocks[:, 0])
        rows = np.arange(size)
        columns = (rows + np.arange(size // 2 + 1)[:, None]) % size
        count = self.owned * columns.size
        self.inverses = np.zeros(count + max(_WIDTHS), np.float32)  # A whole register is read.
        inverses = self.inverses[:count].reshape(-1, *columns.shape)
        with together(self._comm):
            for part in chunks(self.owned, size**2):
                is_free = system.is_free[part, :size]
                kept = is_free[:, :, None] & is_free[:, None]
                own = np.where(kept, blocks[part].reshape(kept.shape) / self._unit, np.eye(size))
                inverse = np.linalg.inv(own) if size > 1 else 1 / own
                inverses[part] = (kept * (inverse + inverse.mT) / 2)[:, rows, columns]

    def _kernel(self, name: str, *arguments: object) -> None:
        kernels.call(name, self._structure, *arguments, within=self._module)

    def _scale_for(self, right: Array) -> float:
        """A factor that brings this right-hand side into the range of single precision."""
        largest = abs(float(right.flat[idamax(right.ravel())])) if right.size else 0.0
        return 1 / (self._comm.allreduce(largest, MPI.MAX) or 1.0)

    def smooth(self, r: Vector, z: Vector, from_zero: bool) -> None:
        """Improve the velocities of z as a solution of A z = r; or start them from zero."""
        system = self._system
        result = self._system.velocities(z)
        right = system.velocities(r if from_zero else system.defect(r, z))
        if from_zero:
            self._scale = self._scale_for(right)
            result[:] = 0
        scale = self._scale
        self._kernel("start_smoothing", scale, right, self._steps[0][1])
        for step, (momentum, weight) in enumerate(self._steps[1:], start=2):
            self._direction.fetch_ghosts()
            self._residual.ghosts[:] = 0
            self._kernel("subtract_from_ghosts")
            self._residual.send_ghosts()
            target = result if step == len(self._steps) else None
            self._kernel("smoothing_step", step, momentum, weight, 1 / scale / self._unit, target)

    def destroy(self) -> None:
        """Free PETSc's objects now."""
        self._index_map.close()
