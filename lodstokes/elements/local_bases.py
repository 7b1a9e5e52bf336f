"""An element's local basis on some cells: its matrices, its values and its moments."""

from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial

import numpy as np

from ..support.arrays import Array, chunks
from . import tables
from .element import Element, reference_coefficients, reference_values
from .quadratic import Quadratic

_CHUNK_FACTOR = 4  # Products of small matrices pay for chunks that are larger than the cache.


class LocalBases:
    """The local bases of cells with ``corners`` (cells, d + 1, d). Nothing here communicates.

    Matrices have the shape (cells, test functions, trial functions). With ``on_tests``, the test
    functions are the element's pressure tests in place of its local basis.
    """

    def __init__(self, element: Element, corners: Array) -> None:
        self.element = element
        self.corners = corners
        self.jacobians = tables.jacobians_of(corners)

    def __getitem__(self, cells: Array | slice) -> "LocalBases":
        """The local bases of some of the cells."""
        some = LocalBases(self.element, self.corners[cells])
        some._corrections = self._corrections[cells]
        return some

    def _chunks(self) -> Iterator[slice]:
        functions = len(reference_coefficients(self.element))
        return chunks(len(self.corners), functions**2 // _CHUNK_FACTOR)

    @cached_property
    def _corrections(self) -> Array:
        """The solutions of the cells' local problems, for an element that has one."""
        if not self.element.hidden:
            return np.empty((len(self.corners), 0))
        parts = []
        for part in self._chunks():
            value_maps, basis = self.element.mapping(self.jacobians[part])
            stiffness = tables.viscous(self.element, self.jacobians[part], value_maps, "gradient")
            parts.append(self.element.corrections(basis.mT @ stiffness @ basis))
        return np.concatenate(parts)

    def _by_chunks(self, compute: Callable[[Array, Array, Array, Array], Array]) -> Array:
        """Join what ``compute`` gives for chunks of the cells. It gets their Jacobians, the maps of
        the functions' values, and in terms of the mapped functions the basis and the tests."""
        result = np.empty(0)
        size = self.element.per_cell
        for part in self._chunks():
            value_maps, basis = self.element.mapping(self.jacobians[part])
            basis = self.element.corrected(basis, self._corrections[part])
            found = compute(self.jacobians[part], value_maps, basis[..., :size], basis[..., size:])
            if part.start == 0:
                result = np.empty((len(self.corners), *found.shape[1:]))
            result[part] = found
        return result

    def _form(self, matrices: Callable[[Element, Array, Array], Array], on_tests: bool) -> Array:
        def compute(jacobians: Array, value_maps: Array, basis: Array, tests: Array) -> Array:
            mapped = matrices(self.element, jacobians, value_maps)
            return (tests if on_tests else basis).mT @ mapped @ basis

        return self._by_chunks(compute)

    def viscous(self, stress: str, on_tests: bool = False) -> Array:
        """(∇u, ∇v), or for the symmetric stress 2(ε(u), ε(v))."""
        return self._form(partial(tables.viscous, stress=stress), on_tests)

    def friction(self, drag: Array, on_tests: bool = False) -> Array:
        """(σu, v) for a tensor σ."""
        return self._form(partial(tables.friction, drag=drag), on_tests)

    def load(self) -> Array:
        """(f, v) for the forces of ``Element.force_space``."""

        def compute(jacobians: Array, value_maps: Array, basis: Array, _: Array) -> Array:
            return basis.mT @ tables.load(self.element, jacobians, value_maps)

        return self._by_chunks(compute)

    def _of_reference(self, table: Array, size: int | None = None) -> Array:
        """Vectors that are linear in a velocity, for the first ``size`` functions of each basis.

        ``table`` has them for the functions on the reference cell, (vectors, d, functions). The
        result has the shape (cells, vectors, d, size).
        """

        def compute(_: Array, value_maps: Array, basis: Array, __: Array) -> Array:
            combined = table.reshape(-1, table.shape[2]) @ basis[:, :, :size]
            return value_maps[:, None] @ combined.reshape(len(basis), *table.shape[:2], -1)

        return self._by_chunks(compute)

    def values(self, barycentric: Array, size: int | None = None) -> Array:
        """The first ``size`` functions at points, by default all: (cells, points, d, size)."""
        return self._of_reference(reference_values(self.element, barycentric)[0], size)

    def means(self, barycentric: Array, weights: Array) -> Array:
        """Sums of the functions at points, with ``weights`` (sums, points): (cells, sums, d, n)."""
        return self._of_reference(reference_values(self.element, barycentric, weights)[0])

    def gradients(self, barycentric: Array, weights: Array, size: int | None = None) -> Array:
        """Weighted sums of the first functions' gradients at points, (cells, sums, d, d, size).

        ``weights`` has the shape (sums, points). A gradient has a row for each component.
        """
        dim = self.element.dim
        derivatives = reference_values(self.element, barycentric, weights)[1:]
        table = derivatives.swapaxes(0, 1).reshape(-1, *derivatives.shape[2:])
        along_edges = self._of_reference(table, size)
        along_edges = along_edges.reshape(-1, len(weights), dim, *along_edges.shape[2:])
        return np.einsum("ksain,kaj->ksijn", along_edges, np.linalg.inv(self.jacobians))

    def moments(self, frames: Array, means: Array | None = None) -> Array:
        """The moments of the functions, (cells, sides, m, functions).

        ``frames`` are the unit normals and tangents of the cells' faces, (cells, sides, d, d). Any
        other velocities may be given by their ``means`` against the face weights, (cells,
        sides·weights, d, velocities).
        """
        element = self.element
        cell_type = self.element.cell_type
        fields = element.fields(frames, cell_type.face_corners @ self.corners[:, None])
        if means is None:
            means = self._of_reference(_means_on_faces(element))
        entries = element.weights_per_face * element.dim
        by_face = means.reshape(len(means), cell_type.sides, entries, means.shape[-1])
        return fields.reshape(*fields.shape[:3], entries) @ by_face

    def interpolants(self, means: Array) -> Array:
        """The functions with the :meth:`moments` of some velocities, (cells, n, velocities)."""
        corners = self.element.cell_type.face_corners @ self.corners[:, None]
        # Any frames will do. The last column of Q is normal to the edges.
        axes = np.linalg.qr(np.diff(corners, axis=2).mT, "complete")[0]
        frames = np.roll(axes.mT, 1, axis=2)
        shape = len(frames), self.element.per_cell
        of_basis = self.moments(frames).reshape(*shape, shape[1])
        return np.linalg.solve(
            of_basis, self.moments(frames, means).reshape(*shape, means.shape[-1])
        )


@cache
def _means_on_faces(element: Element) -> Array:
    """The reference functions' means against the face weights, (sides·weights, d, functions)."""
    on_face, to_means = element.face_quadrature(element.total_degree)
    faces = on_face @ element.cell_type.face_corners
    means = np.concatenate([reference_values(element, face, to_means)[0] for face in faces])
    return np.where(np.abs(means) > 1e-13, means, 0.0)


def interpolants_on_pieces(bases: LocalBases, barycentric: Array) -> Array:
    """The functions' interpolants of Brezzi, Douglas and Marini on each piece of the cells.

    They have the functions' normal traces and divergence, and are given at some points of each
    piece: (cells, pieces, points, d, n).
    """
    element = bases.element
    on_simplices = Quadratic(bases.element.dim)
    on_face, to_means = on_simplices.face_quadrature(element.total_degree)
    faces = on_face @ on_simplices.cell_type.face_corners
    size = on_simplices.polynomial
    interpolants = []
    for piece in element.cell_type.pieces:
        # The element of second order on the piece has that interpolant as its polynomial part.
        of_piece = LocalBases(on_simplices, piece @ bases.corners)
        means = np.hstack([bases.means(face @ piece, to_means) for face in faces])
        coefficients = of_piece.interpolants(means)[:, None, :size]
        interpolants.append(of_piece.values(barycentric, size) @ coefficients)
    return np.stack(interpolants, axis=1)
