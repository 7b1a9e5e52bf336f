"""The matrices A and B on the fine mesh, as a table with one entry for each kind of cell.

Nothing is assembled. Arrays on faces are (faces, m), with the ghosts after the owned ones.
"""

from functools import partial
from typing import Any

import numpy as np

from ...elements.element import NORMAL
from ...elements.forms import in_turn
from ...linalg import kernels
from ...support.arrays import Array, chunks
from ...support.parallel import together
from .faces import FineFaces
from .unknowns import FineUnknowns

_HEIGHT = 4  # A column's length is a multiple of this. It must match products.c.


class Operator:
    """A cell's matrix is a sum of *terms*: the viscous one, and one for each entry of the drag.

    Building it is collective. The attributes are the fields of the kernels' structure.

    Attributes:
        cells, terms: How many there are of each.
        kind, faces: Each fine cell's kind, and its faces.
        coefficients: Each cell's factor for each term, (cells, terms).
        matrices: The terms for one copy's unknowns, (kinds, terms, n, n), with padded columns.
        outflows: The flux out of a cell for each of its unknowns, (kinds, sides, m).
        to_fluxes: As in ``FineUnknowns``.
    """

    def __init__(self, unknowns: FineUnknowns, faces: FineFaces) -> None:
        problem = unknowns.problem
        element = unknowns.element
        self.element = element
        self._faces = faces
        self._per_copy = unknowns.per_copy
        self.module = partial(
            kernels.cell_module,
            element.dim,
            element.cell_type.sides,
            element.cell_type.face_vertices.shape[1],
            element.per_face,
            unknowns.copies,
        )
        in_turn(faces.comm, self.module)
        with together(faces.comm):
            frictions = problem.frictions(slice(None))
            self.cells = problem.viscosity.size
            self.terms = 1 + len(frictions)
            self.kind = unknowns.kinds(slice(None)).astype(np.int32).ravel()
            self.faces = faces.of_cells.reshape(self.cells, element.cell_type.sides)
            drags = [problem.drag_entries[:, :, entry].ravel() for entry, _ in frictions]
            self.coefficients = np.column_stack([problem.viscosity.ravel(), *drags])
            forms = [problem.matrices.viscous, *(masses for _, masses in frictions)]
            self.matrices = _table(unknowns, forms)
            self.to_fluxes = np.ascontiguousarray(unknowns.to_fluxes)
            self.outflows = np.ascontiguousarray(unknowns.to_fluxes[:, :, NORMAL])
        self.structure = kernels.structure("Operator", self, self.module)

    def by_faces(self, kinds: slice = slice(None)) -> Array:
        """:attr:`matrices` as (kinds, terms, sides, unknowns, sides, unknowns)."""
        matrices = self.matrices[kinds]
        shape = (self.faces.shape[1], self._per_copy)
        return matrices[..., : matrices.shape[2]].reshape(*matrices.shape[:2], *shape, *shape)

    def kernel(self, name: str, *arguments: Any) -> None:
        """Run a loop of products.c over this rank's cells."""
        kernels.call(name, self.structure, *arguments, within=self.module)

    def _fine_range(self, cells: slice, values: Array) -> tuple[int, int]:
        """The first fine cell of some coarse ones, and their number, if ``values`` fit them."""
        count, per_coarse, sides = self._faces.of_cells[cells].shape
        assert values.shape == (count, per_coarse, sides * self.outflows.shape[2])
        return cells.start * per_coarse, count * per_coarse

    def add_loads(self, cells: slice, loads: Array, on_faces: Array) -> None:
        """Add the loads of some coarse cells, in flux coordinates, to those on the local faces."""
        span = self._fine_range(cells, loads)
        self.kernel("add_loads", *span, np.ascontiguousarray(loads), on_faces)

    def add_fluxes(self, cells: slice, on_faces: Array, fluxes: Array) -> None:
        """Add a velocity on the local faces to ``fluxes``, as some coarse cells see it."""
        self.kernel("add_fluxes", *self._fine_range(cells, fluxes), on_faces, fluxes)

    def face_sums(self, table: Array) -> Array:
        """What the cells give the owned faces from a table (kinds, terms, sides, k), each term
        times its coefficient, (faces, k). Collective."""
        with self._faces.vector(table.shape[3]) as sums:
            self.kernel("add_face_blocks", table.shape[3], np.ascontiguousarray(table), sums.local)
            sums.send_ghosts()
        return sums.owned.reshape(-1, table.shape[3])


def _table(unknowns: FineUnknowns, forms: list[Array]) -> Array:
    """Some of the element's forms, for one copy's unknowns."""
    count = len(unknowns.element_kinds)
    size = unknowns.element.per_cell // unknowns.copies
    table = kernels.aligned(np.broadcast_to(0.0, (count, len(forms), size, size)), _HEIGHT, float)
    for kinds in chunks(count, unknowns.element.per_cell**2):
        for term, form in enumerate(forms):
            matrices = form[unknowns.element_kinds[kinds]]
            if unknowns.copies > 1:
                table[kinds, term, :, :size] = matrices[:, :: unknowns.copies, :: unknowns.copies]
            else:
                to_local = unknowns.to_local(kinds)
                table[kinds, term, :, :size] = to_local.mT @ matrices @ to_local
    return table
