"""Multigrid from PETSc's parts, and the matrix of diffusion between neighbouring cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from petsc4py import PETSc

from ..support.arrays import Array, Sparse, offsets_of
from ..support.exceptions import SolverError
from ..support.parallel import Comm
from . import options

# A function that is constant on groups of cells has up to twice the energy of the smooth one that
# it stands for, so the correction from there would be too small.
_OVERCORRECTION = 1.8
_SHIFT = 1e-13  # The relative rise of the coarse diagonal, which keeps the matrix definite.

_COARSENING = {
    "pc_type": "gamg",
    "pc_gamg_aggressive_coarsening": 1,
    # Pores that only a narrow throat joins are kept apart. The threshold falls from level to level,
    # or the coarse levels would shrink slowly and grow dense.
    "pc_gamg_threshold": 0.05,
    "pc_gamg_threshold_scale": 0.45,
    "pc_gamg_coarse_eq_limit": 400,
    "pc_gamg_graph_symmetrize": False,  # Our matrices are symmetric already.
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


def diffusion_matrix(comm: Comm, neighbours: Array, weights: Array, diagonal: Array) -> PETSc.Mat:
    """The matrix of Σ weight·(own value - neighbour's value) + diagonal·own value. Collective.

    Args:
        comm: The ranks, which own consecutive ranges of cells.
        neighbours: For each owned cell and face, the cell across it, (cells, faces). Where this is
            negative, the value across is 0.
        weights: The conductance of each face; the same from both of its sides.
        diagonal: One value for each owned cell.
    """
    count = len(neighbours)
    first = comm.exscan(count) or 0  # Rank 0 gets None.
    total = comm.allreduce(count)
    columns = np.column_stack([neighbours, np.arange(first, first + count, dtype=neighbours.dtype)])
    values = np.column_stack([-weights, weights.sum(axis=1) + diagonal])
    present = columns >= 0
    starts = offsets_of(np.count_nonzero(present, axis=1)).astype(PETSc.IntType)
    rows = Sparse((values[present], columns[present], starts), shape=(count, total))
    rows.sum_duplicates()  # In a thin periodic sample a cell meets a neighbour twice, or itself.
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ(((count, total),) * 2, csr=csr, comm=comm)


def _keep_definite(matrix: PETSc.Mat) -> None:
    """Raise the diagonal a little, for coarse unknowns that depend on others or move nothing."""
    diagonal = matrix.getDiagonal()
    diagonal.array[:] = np.where(diagonal.array > 0, (1 + _SHIFT) * diagonal.array, 1.0)
    matrix.setDiagonal(diagonal)
    diagonal.destroy()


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


def _gamg(matrix: PETSc.Mat, name: str, may_sweep: bool) -> PETSc.PC:
    """GAMG, set up with our defaults under the user's options ``lodstokes_<name>_*``.

    It smooths by Gauss-Seidel sweeps if ``may_sweep``, and otherwise by PETSc's default.
    """
    prefix = f"{options.PREFIX}{name}_"
    settings = dict(_COARSENING)
    # Our sweeps would not be symmetric together with a user's smoother, or in another cycle.
    user_shapes_cycle = options.any_set(f"{name}_mg_levels_") or options.any_set(f"{name}_pc_mg_")
    if may_sweep and not user_shapes_cycle:
        settings |= _SMOOTHING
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


@dataclass(frozen=True, eq=False)
class Coarsening:
    """The first coarse level of a multigrid, which costs far less than one that GAMG has to find.

    Attributes:
        interpolation: The interpolation from that level.
        overcorrection: The factor on the correction from there.
        motions: The coarse vectors of little energy, unless they are just the constants.
    """

    interpolation: PETSc.Mat
    overcorrection: float = 1.0
    motions: Sequence[Array] = ()


def on_groups(comm: Comm, groups: Array) -> Coarsening:
    """Plain aggregation: one coarse unknown for each group of owned cells. Collective.

    ``groups`` gives the group of each owned cell, numbered from 0 on each rank.
    """
    count = int(groups.max(initial=-1)) + 1
    columns = (groups + (comm.exscan(count) or 0)).astype(PETSc.IntType)
    csr = np.arange(len(groups) + 1, dtype=PETSc.IntType), columns, np.ones(len(groups))
    interpolation = PETSc.Mat().createAIJ(((len(groups), None), (count, None)), csr=csr, comm=comm)
    return Coarsening(interpolation, _OVERCORRECTION)


class Multigrid:
    """One multigrid cycle on a positive definite matrix. Collective.

    It smooths by a forward Gauss-Seidel sweep, corrects from the first coarse level by a cycle of
    GAMG, and sweeps back. The matrix and the interpolation are changed in place, and
    :meth:`destroy` frees them.

    Args:
        matrix: The matrix.
        coarsening: The first coarse level.
        name: What is solved for. PETSc options with the prefix ``lodstokes_<name>_`` go to GAMG.
        symmetric_sweeps: If not 0, so many pairs of sweeps take the place of each single one.
            That is for matrices whose diagonal does not dominate.
    """

    def __init__(
        self, matrix: PETSc.Mat, coarsening: Coarsening, name: str, symmetric_sweeps: int = 0
    ) -> None:
        with options.defaults("", _FORGET_PRODUCTS):
            self._coarse = matrix.ptap(coarsening.interpolation)
        self._coarse.scale(1 / coarsening.overcorrection)
        _keep_definite(self._coarse)
        if coarsening.motions:
            _set_near_null_space(self._coarse, coarsening.motions)
        # Each rank sweeps on its own. On coarse levels, where most unknowns are near another rank,
        # that diverges unless the diagonal dominates. PETSc's Chebyshev smoother takes over there.
        may_sweep = symmetric_sweeps == 0 or matrix.comm.size == 1
        self._gamg = _gamg(self._coarse, name, may_sweep)
        self._coarse_left, self._coarse_right = self._coarse.createVecs()
        self._restriction = coarsening.interpolation.transpose()  # Few long rows apply faster.

        if matrix.getBlockSize() > 1:  # A sweep then solves for a block's unknowns together.
            matrix.convert("baij")
        self._matrix = matrix
        self._left, self._defect = matrix.createVecs()
        sor = PETSc.Mat.SORType
        if symmetric_sweeps:
            self._sweeps = symmetric_sweeps
            self._before = self._after = sor.LOCAL_SYMMETRIC_SWEEP
        else:
            self._sweeps = 1
            self._before, self._after = sor.LOCAL_FORWARD_SWEEP, sor.LOCAL_BACKWARD_SWEEP
        self._before |= sor.ZERO_INITIAL_GUESS

    def apply(self, _: PETSc.PC | None, right: PETSc.Vec, left: PETSc.Vec) -> None:
        """Set ``left`` to the cycle's solution for ``right``, as a PETSc preconditioner does."""
        self._matrix.SOR(right, left, sortype=self._before, its=self._sweeps)
        self._matrix.mult(left, self._defect)
        self._defect.aypx(-1.0, right)
        self._restriction.mult(self._defect, self._coarse_right)
        self._gamg.apply(self._coarse_right, self._coarse_left)
        self._restriction.multTransposeAdd(self._coarse_left, left, left)
        self._matrix.SOR(right, left, sortype=self._after, its=self._sweeps)

    def _wrapped(self, values: Array) -> PETSc.Vec:
        return PETSc.Vec().createWithArray(values, self._left.sizes, comm=self._left.comm)

    def cycle(self, values: Array) -> Array:
        """The cycle's approximate solution, in an array that the next call overwrites."""
        right = self._wrapped(values)
        self.apply(None, right, self._left)
        right.destroy()
        return self._left.array_r

    def solve(self, values: Array, reduction: float, most_steps: int) -> Array:
        """Conjugate gradients with this cycle, until the residual has fallen by ``reduction``."""
        solver = PETSc.KSP().create(self._matrix.comm)
        right = self._wrapped(values)
        solver.setOperators(self._matrix)
        solver.setType("cg")
        solver.getPC().setType("python")
        solver.getPC().setPythonContext(SimpleNamespace(apply=self.apply))
        solver.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        solver.setTolerances(rtol=reduction, atol=0.0, max_it=most_steps)
        solver.solve(right, self._left)
        solver.destroy()
        right.destroy()
        return self._left.array_r.copy()

    def destroy(self) -> None:
        """Free the hierarchy and the matrix now."""
        for item in vars(self).values():
            if isinstance(item, PETSc.Object):
                item.destroy()
