"""The operator and the smoother on cubes, whose loops use the mirror symmetries.

The smoother lets each cube solve for its own faces. A face hands its residual to its two cubes in
proportion to their stiffness, and takes their answers back with the same *shares*. A cube alone
could move freely, so a fraction of its faces' own blocks is added to its matrix. Chebyshev's
iteration then takes a few steps with this as the preconditioner.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...elements.element import Element
from ...elements.forms import in_turn
from ...linalg import kernels
from ...linalg.dense import inverse_cholesky
from ...support.arrays import Array
from ...support.parallel import Comm
from .faces import FineFaces
from .mirrors import mirrors_of, packed
from .operator import Operator

_HOLDING = 0.05  # That fraction.
_MARGIN = 16  # A register of cubes may be read beyond the last one.


def cube_module(element: Element, dtype: type, comm: Comm) -> Callable[[], Any]:
    """What gives the compiled loops for an element and a precision. Collective."""
    mirrors = mirrors_of(element)
    classes = tuple(mirrors.places.ravel().tolist()), tuple(mirrors.class_starts.tolist())
    module = partial(kernels.cube_module, np.dtype(dtype), *classes)
    in_turn(comm, module)
    return module


class CubeLoops:
    """The tables of an ``operator`` on cubes with a scalar drag, in one precision. Collective.

    The attributes are the fields of the kernels' structure. Arrays on the cubes have a row of the
    length ``stride`` for each term or side.

    Attributes:
        terms, kind, faces, coefficients: As in the operator.
        blocks, cell_starts, face_starts: As in ``FineFaces``.
        matrices: The blocks of each term, (kinds, terms, entries).
        outflows: The outflow for a unit difference of the normal means, (kinds, d).
        shares: Each cube's share of each of its faces.
        modes, eigenvalues: What gives the inverse of a cube's matrix; see ``solve_batch``.
    """

    def __init__(self, operator: Operator, faces: FineFaces, dtype: type) -> None:
        element = operator.element
        mirrors = mirrors_of(element)
        self._module = cube_module(element, dtype, faces.comm)
        self.terms = operator.terms
        self.kind = operator.kind
        self.faces = operator.faces
        self.cell_starts = faces.cell_starts
        self.face_starts = faces.face_starts
        self.blocks = len(self.cell_starts) - 1
        self.stride = operator.cells + _MARGIN

        def by_rows(values: Array) -> Array:
            return np.pad(
                values.T.astype(dtype, order="C"), ((0, 0), (0, _MARGIN)), constant_values=1
            )

        by_faces = operator.by_faces()
        matrices = by_faces.reshape(*by_faces.shape[:2], element.per_cell, element.per_cell)
        self.coefficients = by_rows(operator.coefficients)
        self.matrices: Array = packed(mirrors.blocks_of(matrices)).astype(dtype)
        self.outflows: Array = operator.outflows[:, 1::2, 0].astype(dtype, order="C")
        self.shares = by_rows(_shares(operator, faces))

        on_own_faces = np.kron(np.eye(element.cell_type.sides), np.ones((element.per_face,) * 2))
        held = mirrors.blocks_of(matrices * (1 + _HOLDING * on_own_faces))
        modes, eigenvalues = zip(*map(_inverse_of, held), strict=True)
        self.modes: Array = packed(list(modes)).astype(dtype)
        self.eigenvalues: Array = np.concatenate(eigenvalues, axis=1).astype(dtype)
        self._structure = kernels.structure("Cubes", self, self._module)

    def kernel(self, name: str, *arguments: Any) -> None:
        """Run a loop of cubes.c over this rank's cubes."""
        kernels.call(name, self._structure, *arguments, within=self._module)


def _shares(operator: Operator, faces: FineFaces) -> Array:
    """Each cube's stiffness on each of its faces, over the sum of both cubes', (cubes, sides)."""
    of_terms = np.einsum("ktfifi->ktf", operator.by_faces())
    own = np.einsum("ct,ctf->cf", operator.coefficients, of_terms[operator.kind])
    return own / faces.on_cells(faces.summed(own)[:, 0])


def _inverse_of(blocks: Array) -> tuple[Array, Array]:
    """The ``modes`` and the ``eigenvalues`` of one class, from its blocks (kinds, terms, k, k).

    They act between sums and differences, whose matrix is orthogonal but for a factor of √2.
    """
    root = inverse_cholesky(np.ascontiguousarray(blocks[:, 0])) / 2
    if blocks.shape[1] == 1:
        return (root.mT @ root)[:, None], np.zeros(root.shape[:2])
    eigenvalues, vectors = np.linalg.eigh(4 * root @ blocks[:, 1] @ root.mT)
    modes = root.mT @ vectors
    return np.stack([modes.mT, modes], axis=1), eigenvalues  # The loops read columns.
