"""A space for changed coefficients that reuses what the change cannot reach."""

from dataclasses import replace

import numpy as np

from ...discrete.stokes import StokesProblem
from ...problem.tensor import as_matrices
from ...support.arrays import Array, Sparse, offsets_of
from ...support.parallel import everywhere
from ...support.progress import phase
from ..basis.lifts import Unknowns
from ..basis.modes import face_modes
from .coarse_data import CoarseData
from .space import Space


def updated_space(old: Space, problem: StokesProblem) -> Space:
    """The space of ``problem``, which differs from the old one in coefficients. Collective.

    The changed cells are condensed again. A basis function is computed again if one of its
    patches holds such a cell, and with it its row of the coarse matrix. So are the columns for
    polynomial boundary data, if the old space lacks them.
    """
    differs = _differing_cells(old.system.problem, problem)
    changed = everywhere(problem.mesh.comm, differs)
    new = _condensed_again(old, problem, np.flatnonzero(differs), changed)
    changed = changed | _cells_with_other_unknowns(old, new)
    _keep_unchanged_load_modes(old, new, changed)

    # The columns to compute again: first those of the basis, then those of the load correctors.
    lifts, patches = new.patches()
    stale = (patches.cells @ changed) @ patches.columns
    if not old.unknowns.polynomials.is_complete:
        stale[new.unknowns.size : new.unknowns.columns - 1] = True
    stale_basis, stale_loads = np.split(stale, [new.unknowns.columns])
    basis, correctors = new.solve_patches(lifts, patches.restricted(stale))

    basis_numbers = _renumbering(old.unknowns, new.unknowns, stale_basis)
    is_dropped = stale_loads | (lifts.load_numbers < 0).ravel()
    corrector_numbers = np.where(is_dropped, -1, np.arange(len(is_dropped)))
    with phase("coarse matrix", new.timings, "Assembling the coarse matrix"):
        new.solved = (
            old.basis.replaced(basis_numbers, basis),
            old.responses.correctors.replaced(corrector_numbers, correctors),
        )
        new.coarse = _updated_coarse_data(old, new, basis_numbers, stale_basis)
    return new


def _differing_cells(old: StokesProblem, new: StokesProblem) -> Array:
    """Mark the owned coarse cells in which ν or σ differ."""
    old_drag = old.drag
    new_drag = new.drag
    if old_drag.ndim != new_drag.ndim:  # One is a scalar, and the other a tensor.
        old_drag = as_matrices(old.drag_entries, old.mesh.dim)
        new_drag = as_matrices(new.drag_entries, new.mesh.dim)
    in_drag = (old_drag != new_drag).any(axis=tuple(range(1, new_drag.ndim)))
    return (old.viscosity != new.viscosity).any(axis=1) | in_drag


def _condensed_again(old: Space, problem: StokesProblem, owned: Array, changed: Array) -> Space:
    """A space without a basis yet, in which the changed cells and their faces' modes are new.

    ``changed`` marks these cells among all, and ``owned`` lists those of this rank.
    """
    tessellation = problem.mesh.tessellation
    faces = np.zeros(len(tessellation.face_cells), dtype=bool)
    faces[tessellation.cell_faces[changed]] = True
    old_modes = old.modes  # A stored basis computes them now, which is not timed as the update.
    timings: dict[str, float] = {}
    with phase("condensation", timings, "Eliminating the interiors of the coarse cells"):
        system = old.system.changed(problem, owned)
    with phase("face modes", timings, "Choosing the unknowns of the coarse faces"):
        modes = face_modes(system, old.settings.adaptive, reuse=(old_modes, faces))
    new = Space(system, old.settings, modes)
    new.timings |= timings
    return new


def _cells_with_other_unknowns(old: Space, new: Space) -> Array:
    """Mark the cells that have a face whose number of adaptive modes has changed.

    That can happen far from any change of the coefficients: a stored basis may count a mode at the
    threshold differently from this machine.
    """
    differs = new.unknowns.adaptive != old.unknowns.adaptive
    return differs[new.system.mesh.tessellation.cell_faces].any(axis=1)


def _keep_unchanged_load_modes(old: Space, new: Space, changed: Array) -> None:
    """Away from the changed cells, take over the load modes to which the old correctors belong."""
    mesh = new.system.mesh
    face_cells = mesh.tessellation.face_cells[mesh.faces]
    is_new = (changed[face_cells] & (face_cells >= 0)).any(axis=1)
    new.load_modes = np.where(is_new[:, None, None], new.load_modes, old.load_modes)


def _updated_coarse_data(old: Space, new: Space, numbers: Array, stale: Array) -> CoarseData:
    """The entries of the ``stale`` columns, computed again, plus the old entries of the others.

    ``numbers`` has the new number of each old column, or -1.
    """
    added = new.coarse_entries(stale)
    first_face = new.system.mesh.faces.start
    old_first = old.unknowns.offsets[first_face]
    new_first = new.unknowns.offsets[first_face]
    rows = numbers[old_first : old_first + old.coarse.stiffness.shape[0]]
    rows = np.where(rows >= 0, rows - new_first, -1)
    stiffness = _moved(old.coarse.stiffness, rows, numbers, added.stiffness.shape) + added.stiffness

    forces = np.arange(added.force_loads.shape[0])
    kept_loads = _moved(old.coarse.force_loads, forces, numbers, added.force_loads.shape)
    return replace(added, stiffness=stiffness, force_loads=kept_loads + added.force_loads)


def _renumbering(old: Unknowns, new: Unknowns, replaced: Array) -> Array:
    """The new number of each old column, or -1 if it is gone or ``replaced``."""
    width = min(old.numbers.shape[1], new.numbers.shape[1])
    before = old.numbers[:, :width]
    after = new.numbers[:, :width]
    renumber = np.full(old.columns, -1, dtype=np.int32)
    renumber[before[before >= 0]] = after[before >= 0]
    renumber[old.size :] = np.arange(new.columns - old.polynomials.size, new.columns)
    return np.where((renumber >= 0) & ~replaced[renumber], renumber, -1)


def _moved(matrix: Sparse, rows: Array, columns: Array, shape: tuple[int, int]) -> Sparse:
    """The matrix with its rows and columns renumbered in order, less those numbered -1."""
    indices = columns[matrix.indices]
    kept = (indices >= 0) & np.repeat(rows >= 0, np.diff(matrix.indptr))
    dropped = np.diff(np.searchsorted(np.flatnonzero(~kept), matrix.indptr))
    lengths = np.zeros(shape[0], dtype=np.int64)
    lengths[rows[rows >= 0]] = (np.diff(matrix.indptr) - dropped)[rows >= 0]
    starts = offsets_of(lengths).astype(matrix.indptr.dtype)
    return Sparse((matrix.data[kept], indices[kept], starts), shape=shape)
