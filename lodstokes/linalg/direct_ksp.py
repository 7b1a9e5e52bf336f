"""A KSP for a symmetric matrix on one rank, whose values change while its pattern stays."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from petsc4py import PETSc

from ..support.arrays import Array, offsets_of
from ..support.exceptions import SolverError
from .mumps import CAUSES, EXTRA_WORKSPACE_PERCENT, WORKSPACE_CONTROL, WORKSPACE_TOO_SMALL, attempt
from .options import defaults

_DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
# ICNTL(7) = 2 orders by approximate minimum fill, and ICNTL(12) = 1 by the pattern alone. So the
# analysis serves all values. ICNTL(8) = 7 scales each time anew.
_CONTROLS = {7: 2, 12: 1, 8: 7}
_SOLVED = 1e-6  # The largest change in a step of iterative refinement, relative to the solution.


class DirectKsp:
    """By default MUMPS factorizes. PETSc options with the ``prefix`` may choose anything else.

    DOLFINx stores every entry of a cell's matrix, and half of them are zeros that would mislead the
    ordering. So the preconditioner is built from a copy without them.

    Attributes:
        ksp: The ``PETSc.KSP``, from the first :meth:`take_values` on.
    """

    def __init__(self, matrix: PETSc.Mat, prefix: str) -> None:
        self._matrix = matrix
        self._prefix = prefix
        self._workspaces = list(EXTRA_WORKSPACE_PERCENT[1:])
        self._is_kept: Array = np.zeros(0, dtype=bool)
        self._factor: PETSc.Mat | None = None
        self.ksp = PETSc.KSP()
        self._pruned = PETSc.Mat()

    def take_values(self) -> None:
        """Follow the matrix's new values. The analysis is kept unless a zero is one no more."""
        starts, columns, values = self._matrix.getValuesCSR()
        is_needed = values != 0
        if len(self._is_kept) and not (is_needed & ~self._is_kept).any():
            self._pruned.setValuesCSR(*self._pattern, values[self._is_kept])
            self._pruned.assemble()
            return
        self.close()
        self._is_kept = is_needed | self._is_kept if len(self._is_kept) else is_needed
        kept_before = offsets_of(self._is_kept).astype(starts.dtype)
        self._pattern: tuple[Array, Array] = kept_before[starts], columns[self._is_kept]
        csr = *self._pattern, values[self._is_kept]
        self._pruned = PETSc.Mat().createAIJ(self._matrix.size, csr=csr, comm=self._matrix.comm)
        self._create()

    def _create(self) -> None:
        self.ksp = PETSc.KSP().create(self._matrix.comm)
        self.ksp.setOptionsPrefix(self._prefix)
        self.ksp.setOperators(self._matrix, self._pruned)
        with defaults(self._prefix, _DIRECT):
            self.ksp.setFromOptions()
        self._factor, pc = None, self.ksp.getPC()
        if pc.getType() in ("cholesky", "lu") and pc.getFactorSolverType() == "mumps":
            pc.setFactorSetUpSolverType()
            self._factor = pc.getFactorMatrix()
            for control, value in (_CONTROLS | {WORKSPACE_CONTROL: self._workspaces[0]}).items():
                self._factor.setMumpsIcntl(control, value)

    def solve(self, right: Array) -> Array:
        """The solutions for right-hand sides (rows, columns), with one step of refinement."""
        solution = self._apply(right)
        with _dense(solution) as wrapped, _dense(np.zeros(right.shape, order="F")) as product:
            self._pruned.matMult(wrapped, product)
            change = self._apply(right - product.getDenseArray())
        if not (np.abs(change).max(axis=0) <= _SOLVED * np.abs(solution).max(axis=0)).all():
            raise self._failure("its solution is inaccurate")
        return solution + change

    def _apply(self, right: Array) -> Array:
        solution = np.zeros(right.shape, order="F")
        with _dense(np.asfortranarray(right)) as source, _dense(solution) as target:
            error = attempt(lambda: self.ksp.matSolve(source, target))
        status = 0 if self._factor is None else self._factor.getMumpsInfog(1)
        if status in WORKSPACE_TOO_SMALL and len(self._workspaces) > 1:
            del self._workspaces[0]
            self._free_factors()
            self._create()
            return self._apply(right)
        if status < 0:
            raise self._failure(CAUSES.get(status, f"MUMPS has the status {status}"))
        if error is not None:
            raise self._failure(str(error).strip().splitlines()[-1])
        if (reason := self.ksp.getConvergedReason()) < 0:
            raise self._failure(f"it stopped with the reason {reason}")
        return solution

    def _failure(self, cause: str) -> SolverError:
        return SolverError(f"A KSP failed: {cause}. Check any PETSc options -{self._prefix}*.")

    def close(self) -> None:
        """Free PETSc's objects now."""
        self._free_factors()
        self._pruned.destroy()

    def _free_factors(self) -> None:
        if self._factor is not None:
            self._factor.destroy()
        self.ksp.destroy()


@contextmanager
def _dense(array: Array) -> Iterator[PETSc.Mat]:
    """A PETSc matrix that shares the memory of an array in Fortran's order."""
    matrix = PETSc.Mat().createDense(array.shape, array=array, comm=PETSc.COMM_SELF)
    try:
        yield matrix
    finally:
        matrix.destroy()
