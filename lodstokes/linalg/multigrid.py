"""Scalar diffusion between neighbouring cells, and PETSc's algebraic multigrid for it."""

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
    first, total = comm.exscan(count) or 0, comm.allreduce(count)
    columns = np.column_stack([neighbours, np.arange(first, first + count, dtype=neighbours.dtype)])
    values = np.column_stack([-weights, weights.sum(axis=1) + diagonal])
    present = columns >= 0
    starts = offsets_of(np.count_nonzero(present, axis=1)).astype(PETSc.IntType)
    rows = Sparse((values[present], columns[present], starts), shape=(count, total))
    rows.sum_duplicates()  # In a thin periodic sample a cell meets a neighbour twice, or itself.
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ(((count, total),) * 2, csr=csr, comm=comm)


def _gamg(matrix: PETSc.Mat, name: str) -> PETSc.PC:
    """GAMG, set up with our defaults under the user's options."""
    prefix, settings = f"{options.PREFIX}{name}_", dict(_COARSENING)
    # Our sweeps would not be symmetric together with a user's smoother, or in another cycle.
    if not (options.any_set(f"{name}_mg_levels_") or options.any_set(f"{name}_pc_mg_")):
        settings |= _SMOOTHING
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    cycle = PETSc.PC().create(matrix.comm)
    cycle.setOptionsPrefix(prefix)
    cycle.setOperators(matrix)
    try:
        with options.defaults(prefix, settings):
            cycle.setFromOptions()
            cycle.setUp()
    except PETSc.Error as error:
        raise SolverError(
            f"PETSc could not set up the multigrid for the {name}. Check the options -{prefix}*, "
            f"and the memory. It says: {error}"
        ) from None
    # PETSc takes an interpolation either way round. Its transpose has few long rows in place of
    # many short and unequal ones, and is applied faster.
    for level in range(1, cycle.getMGLevels() if cycle.getType() == "gamg" else 0):
        interpolation = cycle.getMGInterpolation(level)
        if interpolation.size[0] > interpolation.size[1]:
            interpolation.transpose()
    return cycle


class Multigrid:
    """One multigrid cycle on a positive definite matrix, which this object takes over. Collective.

    The first coarse level merges the cells of each group, and GAMG builds the others. That costs
    a third of leaving all to GAMG. PETSc options with the prefix ``lodstokes_<name>_`` go to GAMG.

    Args:
        matrix: A ``diffusion_matrix``.
        groups: For each owned cell its group, numbered from 0 on each rank.
        name: What is solved for.
    """

    def __init__(self, matrix: PETSc.Mat, groups: Array, name: str) -> None:
        comm, count = matrix.comm.tompi4py(), int(groups.max(initial=-1)) + 1
        columns = (groups + (comm.exscan(count) or 0)).astype(PETSc.IntType)
        csr = np.arange(len(groups) + 1, dtype=PETSc.IntType), columns, np.ones(len(groups))
        self._matrix = matrix
        self._spread = PETSc.Mat().createAIJ((matrix.sizes[0], (count, None)), csr=csr, comm=comm)
        with options.defaults("", _FORGET_PRODUCTS):
            self._coarse = matrix.ptap(self._spread)
            self._coarse.scale(1 / _OVERCORRECTION)
            self._gamg = _gamg(self._coarse, name)
        self._left, self._defect = matrix.createVecs()
        self._coarse_left, self._coarse_right = self._coarse.createVecs()

    def apply(self, _: PETSc.PC | None, right: PETSc.Vec, left: PETSc.Vec) -> None:
        """The cycle, as PETSc calls a preconditioner."""
        kind, matrix = PETSc.Mat.SORType, self._matrix
        matrix.SOR(right, left, sortype=kind.LOCAL_FORWARD_SWEEP | kind.ZERO_INITIAL_GUESS)
        matrix.mult(left, self._defect)
        self._defect.aypx(-1.0, right)
        self._spread.multTranspose(self._defect, self._coarse_right)
        self._gamg.apply(self._coarse_right, self._coarse_left)
        self._spread.multAdd(self._coarse_left, left, left)
        matrix.SOR(right, left, sortype=kind.LOCAL_BACKWARD_SWEEP)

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
        solver, right = PETSc.KSP().create(self._matrix.comm), self._wrapped(values)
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
            item.destroy()
