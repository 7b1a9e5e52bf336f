"""The localization error of section 6: how far one basis lies from another.

The paper takes the H¹ seminorm of functions with a unit integral over their face. We take the
energy norm, and a unit mean. So only the rates of decay with ℓ can be compared.
"""

import numpy as np

from ...support.arrays import Array
from ...support.parallel import total
from ..basis.functions import BasisOnFaces
from .space import Space


def largest_difference(first: Space, second: Space) -> float:
    """The largest energy norm of the difference of two corresponding functions. Collective.

    The functions are those with a unit Cartesian mean on one face.
    """
    system = second.system
    dim = second.system.mesh.dim
    stiffness = system.stiffness
    functions = _MeanFunctions(first), _MeanFunctions(second)

    # For each face, the energy products of the differences of its d functions, in its frame.
    frames = system.mesh.tessellation.frames
    products = np.zeros((len(frames), dim, dim))
    for cell, sides in enumerate(system.local_faces):
        faces = np.union1d(functions[0].faces_reaching(sides), functions[1].faces_reaching(sides))
        difference = functions[0].traces(faces, sides) - functions[1].traces(faces, sides)
        weighted = difference.reshape(-1, stiffness.shape[1]) @ stiffness[cell]
        products[faces] += weighted.reshape(difference.shape) @ difference.mT
    cartesian = np.einsum("faj,fab,fbj->fj", frames, total(system.mesh.comm, products), frames)
    return float(np.sqrt(max(cartesian.max(), 0.0)))


class _MeanFunctions:
    """The basis functions of a space that belong to means, cell by cell. Building is collective.

    ``sides`` are the faces of one owned cell, as in ``TraceSystem.local_faces``.
    """

    def __init__(self, space: Space) -> None:
        self._basis = BasisOnFaces(space.system.mesh, space.basis)
        self._numbers = space.unknowns.numbers[:, : space.system.mesh.dim]
        is_free = self._numbers >= 0
        self._face_of_column = np.full(space.unknowns.columns, -1)
        self._face_of_column[self._numbers[is_free]] = np.nonzero(is_free)[0]

    def faces_reaching(self, sides: Array) -> Array:
        """The faces that have a function which does not vanish on a cell, with repeats."""
        faces = self._face_of_column[self._basis.support(sides)]
        return faces[faces >= 0]

    def traces(self, faces: Array, sides: Array) -> Array:
        """The traces on a cell of the functions of some faces, (faces, d, trace)."""
        numbers = self._numbers[faces]
        columns = np.union1d(self._basis.support(sides), numbers)
        dense = self._basis.dense(sides, columns)
        traces = dense[np.searchsorted(columns, numbers)]
        return traces.reshape(*numbers.shape, dense.shape[1] * dense.shape[2])
