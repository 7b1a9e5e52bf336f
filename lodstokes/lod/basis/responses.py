"""Load correctors: the response of the fine-scale space W to a force.

A multiscale solution lacks S_ww⁻¹ g, for the trace load g. Each face's own response, J g, is a
first guess. The forces that are polynomials on the face's two cells load its part of W in a few
directions only, the face's *load modes*. For each of these the true response is solved on a patch.

Any load is then split, face by face, into its projection onto the load modes, which gets the true
response, and a rest, which gets J. So the rest is never larger than the load was. It vanishes for
a polynomial force. And a gradient, whose loads from two cells cancel on their face, stays without
any response. Correctors of loads for diffusion go back to Hellman and Målqvist (2017).
"""

from dataclasses import dataclass

import numpy as np

from ...fine.direct.traces import TraceSystem
from ...mesh import polynomials
from ...mesh.two_scale import TwoScaleMesh
from ...support.arrays import Array, chunks
from ...support.parallel import everywhere, together, total
from .functions import Basis
from .modes import FaceModes

# A direction that the polynomials load less than this, against the strongest, is left to J. Each
# order asks for one more digit.
_WEAKEST = 1e-3
_ROUNDING = 1e-7  # Against the whole load, of which W may see nothing.


def load_modes(system: TraceSystem, modes: FaceModes, order: int) -> Array:
    """The trace loads of the owned faces' load modes, (faces, trace, q). Collective.

    Their responses J g are orthonormal in energy. A face with fewer than q has columns of zeros.
    """
    grid, triangulation, degree = system.grid, system.grid.triangulation, max(order, 1)
    lowered = np.kron(polynomials.elevation(grid.dim, order, degree), np.eye(grid.dim))
    traces = system.polynomial_loads(degree).traces @ lowered
    is_first = np.repeat(triangulation.is_first[grid.cells], system.width, axis=1)[:, :, None]
    loads = system.assemble(np.concatenate([traces * is_first, traces * ~is_first], axis=2))

    result = np.zeros((*loads.shape[:2], min(loads.shape[2], modes.vectors.shape[2])))
    with together(grid.comm):
        for part in chunks(len(loads) if result.size else 0, system.width**2):
            fine = modes.fine_scale(np.arange(part.start, part.stop), grid.faces.start)
            _, strengths, mixes = np.linalg.svd(fine.mT @ loads[part], full_matrices=False)
            whole = np.linalg.norm(fine, axis=(1, 2)) * np.linalg.norm(loads[part], axis=(1, 2))
            least = np.maximum(_WEAKEST / 10**order * strengths[:, 0], _ROUNDING * whole)
            kept = strengths > least[:, None]
            result[part] = loads[part] @ mixes.mT * (kept / np.where(kept, strengths, 1))[:, None]
    return result


@dataclass(frozen=True, eq=False)
class Responses:
    """The load modes of the owned faces, and their correctors. All methods are collective.

    Attributes:
        loads: As :func:`load_modes` gives them.
        correctors: What the true response adds to J g. Mode j of face F is the column q·F + j.
    """

    loads: Array
    correctors: Basis

    def correction(self, grid: TwoScaleMesh, first_guess: Array) -> Array:
        """What is to be added to the trace vector J g."""
        shares = np.einsum("ftq,ft->fq", self.loads, first_guess)
        return self.correctors.expand(everywhere(grid.comm, shares).ravel())

    def transposed(self, grid: TwoScaleMesh, trace: Array) -> Array:
        """The transpose of :meth:`correction`."""
        shares = total(grid.comm, self.correctors.project(trace))
        by_face = shares.reshape(len(grid.triangulation.face_cells), self.loads.shape[2])
        return np.einsum("ftq,fq->ft", self.loads, by_face[grid.faces])
