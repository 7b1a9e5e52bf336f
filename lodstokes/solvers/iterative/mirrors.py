"""The mirror symmetries of a cube, which split its matrices into 2^d small blocks.

Take the sums and the differences of the unknowns of opposite faces. Under the mirror across an
axis, each of these keeps its sign or changes it. Its *class* has a bit for each axis along which it
changes. An isotropic form couples only unknowns of one class. In 3D, that leaves 696 of a matrix's
5184 entries. Nothing here communicates.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from ...elements.element import Element
from ...mesh import polynomials
from ...support.arrays import Array, offsets_of


@dataclass(frozen=True, eq=False)
class Mirrors:
    """The sums and differences of an element's unknowns, sorted by their classes.

    Attributes:
        places: The place of each, (axes, 2, m). The sums come before the differences.
        class_starts: The first place of each class, and their total.
        to_classes: The matrix that gives them from a cube's unknowns, (n, n).
    """

    places: Array
    class_starts: Array
    to_classes: Array

    def blocks_of(self, matrices: Array) -> list[Array]:
        """The blocks of bilinear forms (..., n, n), as forms on the sums and differences."""
        from_classes = self.to_classes.T / 2
        whole = from_classes.T @ matrices @ from_classes
        return [whole[..., start:stop, start:stop] for start, stop in pairwise(self.class_starts)]


@cache
def mirrors_of(element: Element) -> Mirrors:
    """The mirror symmetries of an element on cubes, if opposite faces have the same frame."""
    dim = element.dim
    size = element.per_face
    fields = element.fields(np.eye(dim), np.eye(dim))
    weights, components = np.divmod(np.abs(fields).reshape(size, -1).argmax(axis=1), dim)
    is_odd_weight = polynomials.exponents(dim - 1, element.degree)[weights, 1:] % 2

    # A mirror turns round one component, the weights that are odd along it, and one difference.
    classes = np.empty((dim, 2, size), dtype=np.int64)
    for axis in range(dim):
        frame_bits = 1 << np.array([axis, *(other for other in range(dim) if other != axis)])
        classes[axis] = frame_bits[components] ^ (is_odd_weight @ frame_bits[1:])
        classes[axis, 1] ^= 1 << axis

    order = np.argsort(classes.ravel(), kind="stable")
    sums_and_differences = np.kron(np.eye(dim), np.kron([[1, 1], [-1, 1]], np.eye(size)))
    class_starts = offsets_of(np.bincount(classes.ravel(), minlength=2**dim))
    return Mirrors(
        np.argsort(order).reshape(classes.shape), class_starts, sums_and_differences[order]
    )


def packed(blocks: list[Array]) -> Array:
    """The entries of blocks (..., size, size), one block after the other, as (..., entries)."""
    return np.concatenate(
        [block.reshape(*block.shape[:-2], block.shape[-1] ** 2) for block in blocks], axis=-1
    )
