"""An element's local basis on some cells: its matrices, its values and its moments."""

import copy
from collections.abc import Iterator
from functools import cache, cached_property
from typing import Self

import numpy as np

from ..mesh.refinement import face_corners
from ..support.arrays import Array, chunks
from .simplex import Element
from .tables import cell_forms, jacobians

# Each chunk of cells may cost a mesh and its spaces, so chunks are this much larger than usual.
_CHUNK_FACTOR = 16


class LocalBases:
    """The local bases of cells with ``corners`` (cells, d + 1, d). Nothing here communicates.

    The element's forms for this ``stress`` must have been compiled; see ``tables.cell_forms``.
    """

    def __init__(self, element: Element, corners: Array, stress: str = "gradient") -> None:
        self.element = element
        self.corners = corners
        self._stress = stress

    def __getitem__(self, cells: Array | slice) -> Self:
        """Those of some of the cells."""
        some = copy.copy(self)
        vars(some).update(corners=self.corners[cells], _corrections=self._corrections[cells])
        return some

    def _chunks(self) -> Iterator[slice]:
        return chunks(len(self.corners), self.element.broken().dim ** 2 // _CHUNK_FACTOR)

    @cached_property
    def _corrections(self) -> Array:
        """The solutions of the cells' local problems, for an element that has one."""
        if not self.element.hidden:
            return np.empty((len(self.corners), 0))
        forms, parts = cell_forms(self.element, self._stress), []
        for part in self._chunks():
            basis = self.element.mapping(jacobians(self.corners[part]))[1]
            stiffness = basis.mT @ forms.matrices("gradient", self.corners[part]) @ basis
            parts.append(self.element.corrections(stiffness))
        return np.concatenate(parts)

    def _functions(self, part: slice) -> tuple[Array, Array, Array]:
        """For some cells: the map of the broken functions' values, and in terms of the mapped
        functions the local basis and the pressure tests."""
        value_map, basis = self.element.mapping(jacobians(self.corners[part]))
        basis = self.element.corrected(basis, self._corrections[part])
        size = self.element.per_cell
        return value_map, basis[:, :, :size], basis[:, :, size:]

    def matrices(self, name: str, drag: Array | None = None, on_tests: bool = False) -> Array:
        """A form's matrices, (cells, test functions, trial functions).

        Args:
            name: One of the forms of ``tables.cell_forms``.
            drag: The tensor σ of the form ``"friction"``.
            on_tests: Whether to test with the element's pressure tests, not with its local basis.
        """
        forms = cell_forms(self.element, self._stress)
        _, test_space, trial_space = forms.compiled[name]
        result = np.empty(0)
        for part in self._chunks():
            blocks = forms.matrices(name, self.corners[part], drag)
            _, basis, tests = self._functions(part)
            if test_space == "velocity":
                blocks = (tests if on_tests else basis).mT @ blocks
            if trial_space == "velocity":
                blocks = blocks @ basis
            if part.start == 0:
                result = np.empty((len(self.corners), *blocks.shape[1:]))
            result[part] = blocks
        return result

    def _of_reference(self, table: Array, size: int | None = None) -> Array:
        """Vectors that are linear in a velocity, for the first ``size`` functions of each basis.

        ``table`` has them for the broken functions on the reference cell, (vectors, d, functions).
        The result has the shape (cells, vectors, d, size).
        """
        size = size or self.element.per_cell
        result = np.empty((len(self.corners), *table.shape[:2], size))
        for part in self._chunks():
            value_map, basis, _ = self._functions(part)
            combined = table.reshape(-1, table.shape[2]) @ basis[:, :, :size]
            result[part] = value_map[:, None] @ combined.reshape(-1, *result.shape[1:])
        return result

    def values(self, barycentric: Array, size: int | None = None) -> Array:
        """The first ``size`` functions at points, by default all: (cells, points, d, size)."""
        return self._of_reference(_reference_values(self.element, barycentric)[0], size)

    def gradients(self, barycentric: Array, weights: Array, size: int | None = None) -> Array:
        """Weighted sums of the first functions' gradients at points, (cells, sums, d, d, size).

        ``weights`` has the shape (sums, points). A gradient has a row for each component.
        """
        dim = self.element.dim
        derivatives = _reference_values(self.element, barycentric)[1:]
        table = np.tensordot(weights, derivatives, (1, 1))
        along_edges = self._of_reference(table.reshape(-1, *table.shape[2:]), size)
        along_edges = along_edges.reshape(-1, len(weights), dim, *along_edges.shape[2:])
        return np.einsum("ksain,kaj->ksijn", along_edges, np.linalg.inv(jacobians(self.corners)))

    def moments(self, frames: Array) -> Array:
        """The moments of the functions, (cells, d + 1, m, functions).

        ``frames`` are the unit normals and tangents of the cells' faces, (cells, d + 1, d, d).
        """
        element, faces = self.element, self.element.dim + 1
        fields = element.fields(frames, self.corners[:, face_corners(element.dim)])
        means = self._of_reference(_reference_means(element))
        entries = element.weights_per_face * element.dim
        by_face = means.reshape(len(means), faces, entries, element.per_cell)
        return fields.reshape(*fields.shape[:3], entries) @ by_face


def _reference_values(element: Element, barycentric: Array) -> Array:
    """The broken functions at points of the reference cell, and their derivatives along its axes.

    The shape is (1 + d, points, d, functions).
    """
    broken = element.broken()
    values = broken.basix_element.tabulate(1, np.ascontiguousarray(barycentric[:, 1:]))
    if broken.block_size > 1:  # Basix holds one component only.
        values = np.kron(values, np.eye(element.dim))
    return values.mT


@cache
def _reference_means(element: Element) -> Array:
    """The broken functions' means against the face weights, (faces·weights, d, functions)."""
    dim = element.dim
    on_face, to_means = element.face_quadrature(element.broken().embedded_superdegree)
    points = (on_face @ np.eye(dim + 1)[face_corners(dim)]).reshape(-1, dim + 1)
    values = _reference_values(element, points)[0].reshape(dim + 1, len(on_face), dim, -1)
    means = np.einsum("wq,fqan->fwan", to_means, values).reshape(-1, *values.shape[2:])
    return np.where(np.abs(means) > 1e-13, means, 0.0)
