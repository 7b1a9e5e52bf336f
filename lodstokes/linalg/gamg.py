"""The coarse levels of a multigrid, which PETSc finds, distributes and applies."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.sparse import SparseEfficiencyWarning, bsr_array

from petsc4py import PETSc

from ..support.arrays import Array, Sparse, distinct
from ..support.exceptions import SolverError
from ..support.parallel import Comm, exchange
from . import options
from .indices import require_indices

_LARGEST_FACTORIZED = 4000
_SHIFT = 1e-13  # The relative rise of the coarse diagonal, which keeps the matrix definite.

_COARSENING: dict[str, object] = {
    "pc_type": "gamg",
    "pc_gamg_aggressive_coarsening": 1,
    "pc_gamg_coarse_eq_limit": 400,
    "pc_gamg_graph_symmetrize": False,  # Our matrices are symmetric already.
}
# Weaker links than the threshold keep apart the pores at a narrow throat, and stiff inclusions.
# Between cells it falls from level to level, or those would shrink slowly and grow dense. A vertex
# has more links, and so weaker ones.
# Between cells that are all alike there are no weak links, and looking for them only costs time.
_THRESHOLDS = {
    "cells": {"pc_gamg_threshold": 0.05, "pc_gamg_threshold_scale": 0.45},
    "equal cells": {"pc_gamg_threshold": -1.0},
    "vertices": {"pc_gamg_threshold": 0.02, "pc_gamg_threshold_scale": 1.0},
}
# A forward sweep before the coarse correction and a backward one after it make a symmetric cycle,
# at half the cost of PETSc's default.
_SMOOTHING = {
    "pc_mg_distinct_smoothup": True,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "mg_levels_pc_sor_local_forward": True,
    "mg_levels_up_ksp_type": "richardson",
    "mg_levels_up_ksp_max_it": 1,
    "mg_levels_up_pc_type": "sor",
    "mg_levels_up_pc_sor_local_backward": True,
}
# On several ranks, the workspace of the Galerkin products would stay, and double the memory. GAMG
# gives these products no prefix.
_FORGET_PRODUCTS = {"mat_product_clear": True}


def summed_block_rows(comm: Comm, offsets: Array, numbers: Array, share: bsr_array) -> Sparse:
    """This rank's rows of the sum of all ranks' matrices, each of which is on its local nodes.

    ``numbers`` are their global ones: the owned nodes, which ``offsets`` deals out, and then others
    in ascending order. Collective.
    """
    owned = int(offsets[comm.rank + 1] - offsets[comm.rank])
    size = share.blocksize[0]
    shape = (size * owned, size * int(offsets[-1]))
    end = share.indptr[owned]
    columns = numbers[share.indices]
    own = bsr_array((share.data[:end], columns[:end], share.indptr[: owned + 1]), shape)
    if comm.size == 1:
        return Sparse(own)
    rows = np.repeat(numbers[owned:], np.diff(share.indptr[owned:]))
    cuts = np.searchsorted(rows, offsets[1:-1])
    rows, columns, blocks = (
        np.concatenate(exchange(comm, np.split(each, cuts)))
        for each in (rows, columns[end:], share.data[end:])
    )
    member, group = distinct([rows, columns])
    sums = np.zeros((len(member), size, size))
    np.add.at(sums, group, blocks)
    starts = np.searchsorted(rows[member], offsets[comm.rank] + np.arange(owned + 1))
    own.sort_indices()
    return Sparse(own + bsr_array((sums, columns[member], starts), shape))


class CoarseLevels:
    """One cycle of GAMG on a positive semidefinite matrix. All is collective.

    Args:
        comm, rows: The ranks, and this one's rows of the matrix.
        name: What is solved for. PETSc options with the prefix ``lodstokes_<name>_`` go to GAMG.
        nodes: Where the unknowns lie: on ``"vertices"``, or on groups of ``"cells"`` or of
            ``"equal cells"``.
        block_size: The unknowns of a node.
        motions: The vectors of little energy, unless they are just the constants.
    """

    def __init__(
        self,
        comm: Comm,
        rows: Sparse,
        name: str,
        nodes: str,
        block_size: int = 1,
        motions: Sequence[Array] = (),
    ) -> None:
        require_indices(comm, rows.nnz)
        rows.sum_duplicates()
        _keep_definite(rows, comm.exscan(rows.shape[0]) or 0)  # Rank 0 gets None.
        settings = _COARSENING | _THRESHOLDS[nodes]
        if motions:
            settings["pc_gamg_coarse_eq_limit"] = _size_to_factorize(comm.allreduce(rows.nnz))
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        self._matrix = PETSc.Mat().createAIJ((rows.shape,) * 2, block_size, csr=csr, comm=comm)
        del rows, csr
        if motions:
            _set_near_null_space(self._matrix, motions)
        # Each rank sweeps on its own. On coarse levels, where most unknowns are near another rank,
        # that diverges unless the diagonal dominates, as between cells. Chebyshev takes over there.
        may_sweep = nodes != "vertices" or comm.size == 1
        self._cycle = _gamg(self._matrix, name, settings, may_sweep)
        self._left, self._right = self._matrix.createVecs()

    def apply(self, values: Array) -> None:
        """Replace each row of ``values`` by the cycle's solution for it."""
        for row in values:
            self._right.array_w[:] = row
            self._cycle.apply(self._right, self._left)
            row[:] = self._left.array_r

    def destroy(self) -> None:
        """Free the hierarchy and the matrix now."""
        for item in (self._cycle, self._left, self._right, self._matrix):
            item.destroy()


def _size_to_factorize(entries: int) -> int:
    """The size of the coarsest level, at which its factors cost about as much as the rest of the
    set-up.

    The levels that this spares are the ones that lose the motions of small stiff bodies.
    """
    return min(round(15 * entries ** (1 / 3)), _LARGEST_FACTORIZED)


def _keep_definite(rows: Sparse, first: int) -> None:
    """Raise the diagonal a little, for coarse unknowns that depend on others or move nothing."""
    if rows.shape[0]:
        diagonal = rows.diagonal(first)
        with warnings.catch_warnings(action="ignore", category=SparseEfficiencyWarning):
            rows.setdiag(np.where(diagonal > 0, (1 + _SHIFT) * diagonal, 1.0), first)


def _set_near_null_space(matrix: PETSc.Mat, motions: Sequence[Array]) -> None:
    """Tell GAMG the vectors, given by this rank's rows, that its coarse levels must hold."""
    vectors: list[PETSc.Vec] = []
    for motion in motions:  # PETSc wants them orthonormal.
        vector = matrix.createVecRight()
        vector.array[:] = motion
        for earlier in vectors:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
        vectors.append(vector)
    space = PETSc.NullSpace().create(vectors=vectors, comm=matrix.comm)
    matrix.setNearNullSpace(space)
    for item in (space, *vectors):
        item.destroy()


def _gamg(matrix: PETSc.Mat, name: str, settings: dict[str, object], may_sweep: bool) -> PETSc.PC:
    """GAMG, set up with our defaults under the user's options ``lodstokes_<name>_*``.

    It smooths by Gauss-Seidel sweeps if ``may_sweep``, and otherwise by PETSc's default.
    """
    prefix = f"{options.PREFIX}{name}_"
    # Our sweeps would not be symmetric together with a user's smoother, or in another cycle.
    user_shapes_cycle = options.any_set(f"{name}_mg_levels_") or options.any_set(f"{name}_pc_mg_")
    if may_sweep and not user_shapes_cycle:
        settings = settings | _SMOOTHING
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    cycle = PETSc.PC().create(matrix.comm)
    cycle.setOptionsPrefix(prefix)
    cycle.setOperators(matrix)
    try:
        with options.defaults(prefix, settings), options.defaults("", _FORGET_PRODUCTS):
            cycle.setFromOptions()
            cycle.setUp()
    except PETSc.Error as error:
        raise SolverError(
            f"PETSc could not set up the multigrid for the {name}. Check the options -{prefix}*, "
            f"and the memory. It says: {error}"
        ) from None
    if cycle.getType() == "gamg":  # The user's options may have chosen another type.
        _transpose_interpolations(cycle)
    return cycle


def _transpose_interpolations(cycle: PETSc.PC) -> None:
    """Store each level's interpolation as its transpose; PETSc takes it either way round.

    The transpose has few long rows in place of many short and unequal ones, and is applied faster.
    """
    for level in range(1, cycle.getMGLevels()):
        interpolation = cycle.getMGInterpolation(level)
        if interpolation.size[0] > interpolation.size[1]:
            interpolation.transpose()
