"""A space for changed coefficients that reuses what the change cannot reach."""

import numpy as np

from ..problem.stokes import StokesProblem
from ..problem.tensor import as_matrices
from ..support.arrays import Array, Sparse, offsets_of
from ..support.parallel import everywhere
from ..support.progress import phase
from .basis.lifts import DATA, Unknowns
from .basis.modes import face_modes
from .coarse.data import CoarseData
from .space import Space


def updated_space(old: Space, problem: StokesProblem) -> Space:
    """The space of ``problem``, which differs from the old one in coefficients. Collective.

    The changed cells are condensed again. A basis function is computed again if one of its
    patches holds such a cell, and with it its row of the coarse matrix.
    """
    grid, before = problem.grid, old.system.problem
    differs = (problem.viscosity != before.viscosity).any(axis=1)
    drags = [
        as_matrices(each.drag_entries, grid.dim)
        if problem.drag.ndim != before.drag.ndim
        else each.drag
        for each in (problem, before)
    ]
    differs |= np.not_equal(*drags).any(axis=tuple(range(1, drags[0].ndim)))
    cells = everywhere(grid.comm, differs)
    faces = np.zeros(len(grid.triangulation.face_cells), dtype=bool)
    faces[grid.triangulation.cell_faces[cells]] = True
    timings: dict[str, float] = {}
    old_modes = old.modes
    with phase("condensation", timings):
        system = old.system.changed(problem, np.flatnonzero(differs))
    with phase("face modes", timings):
        modes = face_modes(system, old.settings.adaptive, reuse=(old_modes, faces))
    new = Space(system, old.settings, modes)
    new.timings |= timings

    # A stored basis may count a mode at the threshold differently from this machine.
    cells = cells | (new.unknowns.adaptive != old.unknowns.adaptive)[
        grid.triangulation.cell_faces
    ].any(axis=1)
    redone = cells[grid.triangulation.face_cells[grid.faces]] & (
        grid.triangulation.face_cells[grid.faces] >= 0
    )
    new.load_modes = np.where(redone.any(axis=1)[:, None, None], new.load_modes, old.load_modes)
    lifts, patches = new.patches()
    wanted = (patches.cells @ cells) @ patches.columns
    of_basis, of_loads = np.split(wanted, [new.unknowns.columns])
    renumber = _renumbering(old.unknowns, new.unknowns, of_basis)
    still_valid = np.where(of_loads | (lifts.loads < 0).ravel(), -1, np.arange(len(of_loads)))
    basis, correctors = new.solve_patches(lifts, patches.restricted(wanted))
    with phase("coarse matrix", new.timings):
        new.solved = (
            old.basis.replaced(renumber, basis),
            old.responses.correctors.replaced(still_valid, correctors),
        )
        added = new.coarse_entries(of_basis)
        old_first, new_first = (u.offsets[grid.faces.start] for u in (old.unknowns, new.unknowns))
        rows = renumber[old_first : old_first + old.coarse.stiffness.shape[0]]
        rows = np.where(rows >= 0, rows - new_first, -1)
        forces = np.arange(added.force_loads.shape[0])
        new.coarse = CoarseData(
            grid,
            added.degree,
            _moved(old.coarse.stiffness, rows, renumber, added.stiffness.shape) + added.stiffness,
            _moved(old.coarse.force_loads, forces, renumber, added.force_loads.shape)
            + added.force_loads,
            added.integrals,
            added.bubble_integrals,
        )
    return new


def _renumbering(old: Unknowns, new: Unknowns, replaced: Array) -> Array:
    """The new number of each old column, or -1 if it is gone or ``replaced``."""
    width = min(old.numbers.shape[1], new.numbers.shape[1])
    before, after = old.numbers[:, :width], new.numbers[:, :width]
    renumber = np.full(old.columns, -1, dtype=np.int32)
    renumber[before[before >= 0]] = after[before >= 0]
    renumber[DATA] = new.size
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
