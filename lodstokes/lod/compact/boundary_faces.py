"""The modes of a face on the domain's boundary. Nothing here communicates.

Such a face belongs to one supercell only, so it needs no snapshots, and nothing is approximated.

- Where the velocity is given, the modes span the velocities that the data can have.
- Where it is free, the next level needs only what it will ask about: the fluxes, the integrals, and
  the work of the data's pressures. These become the kept modes. All other velocities become further
  modes, which are eliminated together with the inside of the supercell.
"""

import numpy as np

from ...linalg.dense import column_space
from ...support.arrays import Array
from .blocks import DATA, Modes, stacked
from .faces import Face, modes_with_exact_fluxes

_DEPENDENT = 1e-9  # The singular value below which a unit functional adds nothing to the others.


def boundary_modes(face: Face, integrals: Array) -> Modes:
    """The modes of a face with one layer of blocks. Those of given velocities come first.

    ``integrals`` has the supercell's integrals on that side, with a row for each unknown of the
    face.
    """
    is_given = np.concatenate([block.is_given[rows] for block, rows in face.pieces])
    data = stacked([block.data[rows] for block, rows in face.pieces])
    if not data[:, 1:].any():
        data = data[:, :1]

    given = column_space(data * is_given[:, None]) * is_given[:, None]
    diagonal = face.diagonal @ np.square(given)
    given_notes = np.column_stack([diagonal, np.ones(given.shape[1]), given.T @ data])
    if is_given.all():
        return Modes.of(given, given_notes)

    is_free = ~is_given
    flux_rows = face.flux_rows[:, is_free]
    functionals = np.hstack([data, integrals])[is_free].T
    modes = _free_modes(flux_rows[flux_rows.any(axis=1)], functionals, face.diagonal[is_free])
    free = np.zeros((len(data), modes.vectors.shape[1]))
    free[is_free] = modes.vectors
    free_notes = np.hstack([modes.notes[:, :DATA], free[:, : modes.kept].T @ data])
    return Modes.of(np.hstack([given, free]), np.vstack([given_notes, free_notes]))


def _free_modes(flux_rows: Array, functionals: Array, diagonal: Array) -> Modes:
    """A basis of all velocities, such that the fluxes and some functionals see only its kept modes.

    The basis is orthogonal in the ``diagonal``, so all is done in coordinates scaled by its root.
    """
    root = np.sqrt(diagonal)
    carriers = flux_rows / root
    lengths = np.linalg.norm(carriers, axis=1, keepdims=True)
    carriers /= lengths

    # What the functionals see beyond the fluxes, and then what nothing sees.
    others = functionals[functionals.any(axis=1)] / root
    others /= np.linalg.norm(others, axis=1, keepdims=True)
    others -= others @ carriers.T @ carriers
    _, values, directions = np.linalg.svd(others, full_matrices=False)
    seen = directions[values > _DEPENDENT]
    kept = len(carriers) + len(seen)
    unseen = np.linalg.qr(np.vstack([carriers, seen]).T, "complete")[0][:, kept:]

    vectors = np.hstack([(carriers / lengths).T, seen.T, unseen]) / root[:, None]
    return modes_with_exact_fluxes(vectors, flux_rows, diagonal, kept)
