"""Load correctors: the response of the fine-scale space W to a force.

A multiscale solution lacks the response W (WᵀS W)⁻¹ Wᵀg to the trace load g. A first guess is the
block Jacobi step J g = W Wᵀg, which solves on each face as if the others were held at zero. The
forces that are polynomials on a face's two cells load its part of W in a few directions only, the
face's *load modes*. For each of these the true response is solved on a patch. What it adds to J g
is the *load corrector*: unlike the corrector of a lift, it is added.

Any load is then split, face by face, into its projection onto the load modes, which gets the true
response, and a remainder, which gets J. The remainder is never larger than the load, and vanishes
for a polynomial force. A gradient, whose loads from two cells cancel on their face, stays without
any response. Correctors of loads for diffusion go back to Hellman and Målqvist (2017).
"""

from dataclasses import dataclass

import numpy as np

from ...mesh import polynomials
from ...mesh.cell_mesh import CellMesh
from ...solvers.direct.traces import TraceSystem
from ...support.arrays import Array, chunks
from ...support.parallel import everywhere, together, total
from .functions import Basis
from .modes import FaceModes

# A direction that the polynomials load less than this, against the strongest, is left to J. Each
# order asks for one more digit.
_WEAKEST = 1e-3
_ROUNDING = 1e-7  # Against the whole load, of which W may see nothing.


def load_modes(system: TraceSystem, modes: FaceModes, order: int) -> Array:
    """The trace loads of the owned faces' load modes, (faces, width, q). Collective.

    Their responses J g are orthonormal in energy. A face with fewer than q has columns of zeros.
    """
    mesh = system.mesh
    loads = _polynomial_face_loads(system, order)
    result = np.zeros((*loads.shape[:2], min(loads.shape[2], modes.vectors.shape[2])))
    with together(mesh.comm):
        if result.size > 0:
            for part in chunks(len(loads), system.width**2):
                fine_scale = modes.fine_scale(np.arange(part.start, part.stop), mesh.faces.start)
                result[part] = _principal_loads(fine_scale, loads[part], order)
    return result


def _polynomial_face_loads(system: TraceSystem, order: int) -> Array:
    """The loads on each owned face of the k forces of both its cells, (faces, width, 2k)."""
    mesh = system.mesh
    degree = max(order, 1)
    on_piece = np.kron(polynomials.elevation(mesh.dim, order, degree), np.eye(mesh.dim))
    lowered = np.kron(np.eye(mesh.pieces), on_piece)
    traces = system.polynomial_loads(degree).traces @ lowered
    is_first = np.repeat(mesh.tessellation.is_first[mesh.cells], system.width, axis=1)[:, :, None]
    return system.assemble(np.concatenate([traces * is_first, traces * ~is_first], axis=2))


def _principal_loads(fine_scale: Array, loads: Array, order: int) -> Array:
    """The combinations g of some faces' loads whose Wᵀg are orthonormal; zero for weak ones."""
    _, strengths, mixes = np.linalg.svd(fine_scale.mT @ loads, full_matrices=False)
    whole = np.linalg.norm(fine_scale, axis=(1, 2)) * np.linalg.norm(loads, axis=(1, 2))
    least = np.maximum(_WEAKEST / 10**order * strengths[:, 0], _ROUNDING * whole)
    kept = strengths > least[:, None]
    scales = kept / np.where(kept, strengths, 1)
    return loads @ mixes.mT * scales[:, None]


@dataclass(frozen=True, eq=False)
class Responses:
    """The load modes of the owned faces, and their correctors. All methods are collective.

    Attributes:
        loads: The trace loads of the load modes, (faces, width, q).
        correctors: What the true response adds to J g. Mode j of face F is the column q·F + j.
    """

    loads: Array
    correctors: Basis

    def correction(self, mesh: CellMesh, first_guess: Array) -> Array:
        """What the true response adds to the ``first_guess`` J g. Both are (faces, width)."""
        shares = np.einsum("ftq,ft->fq", self.loads, first_guess)
        return self.correctors.expand(everywhere(mesh.comm, shares).ravel())

    def transposed(self, mesh: CellMesh, trace: Array) -> Array:
        """The transpose of :meth:`correction`, applied to a trace vector (faces, width)."""
        shares = total(mesh.comm, self.correctors.project(trace))
        by_face = shares.reshape(len(mesh.tessellation.face_cells), self.loads.shape[2])
        return np.einsum("ftq,fq->ft", self.loads, by_face[mesh.faces])
