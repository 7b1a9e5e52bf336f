"""Symmetric PETSc matrices and their MUMPS factorization."""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from petsc4py import PETSc

from ..support.arrays import Array, Sparse
from ..support.exceptions import SolverError
from ..support.parallel import Comm, spans_nodes
from .indices import require_indices
from .options import NOT_FOR_MUMPS, PREFIX

WORKSPACE_TOO_SMALL = {-8, -9, -14, -15, -17, -20}  # Values of MUMPS's status, INFOG(1).
WORKSPACE_CONTROL = 14  # ICNTL(14) is the workspace beyond MUMPS's estimate, in percent.
EXTRA_WORKSPACE_PERCENT = (20, 100, 400, 2000)
CAUSES = {
    -6: "the matrix is singular",
    -10: "the matrix is singular to rounding; lower the contrast of the coefficients",
    -11: "it lacks the workspace for a solve; solve fewer forces at once",
    -13: "it ran out of memory; use more ranks on more nodes, fewer layers or a smaller mesh",
}


def asks_for_mumps() -> bool:
    """Whether the user has set the option ``mumps``, or else any that MUMPS should heed."""
    options = PETSc.Options(PREFIX)
    others = [name for name in options.getAll() if not name.startswith(NOT_FOR_MUMPS)]
    return bool(options.getBool("mumps", bool(others)))


def uses_mumps(comm: Comm) -> bool:
    """Whether MUMPS factorizes in place of our own code, which serves one node only. Collective."""
    return spans_nodes(comm) or any(comm.allgather(asks_for_mumps()))


def with_diagonal(matrix: Sparse) -> Sparse:
    """A square matrix with all diagonal entries stored, as PETSc needs, even where they vanish."""
    return Sparse(matrix + np.finfo(float).tiny * scipy.sparse.eye_array(matrix.shape[0]))


def symmetric_matrix(comm: Comm, upper: Sparse) -> PETSc.Mat:
    """A distributed matrix from this rank's rows of its upper triangle. Collective."""
    require_indices(comm, upper.nnz)
    size = (upper.shape[0], upper.shape[1])
    csr = (
        upper.indptr.astype(PETSc.IntType, copy=False),
        upper.indices.astype(PETSc.IntType, copy=False),
        upper.data,
    )
    return PETSc.Mat().createSBAIJ((size, size), bsize=1, csr=csr, comm=comm)


def attempt(call: Callable[[], None]) -> PETSc.Error | None:
    """Make a call, and return the PETSc error that it raises, if any."""
    try:
        call()
    except PETSc.Error as error:
        return error
    return None


class Factorization:
    """The LDLᵀ factors of a symmetric matrix, which this object takes over. Collective.

    ``controls`` are MUMPS's ICNTL values. PETSc options with the prefix ``lodstokes_``
    override them.
    """

    def __init__(self, matrix: PETSc.Mat, controls: dict[int, int]) -> None:
        self.matrix = matrix
        # Parallel objects that Python has dropped wait for a collective call to be freed.
        PETSc.garbage_cleanup(matrix.comm)
        for extra in EXTRA_WORKSPACE_PERCENT:
            self._create_solver({WORKSPACE_CONTROL: extra, **controls})
            failure = attempt(self._solver.setUp)
            status = self._factor.getMumpsInfog(1)
            if status not in WORKSPACE_TOO_SMALL or extra == EXTRA_WORKSPACE_PERCENT[-1]:
                break
            self._factor.destroy()
            self._solver.destroy()
        self._check(failure)

    def _create_solver(self, controls: dict[int, int]) -> None:
        """Prepare MUMPS with some ICNTL values. The solver's ``setUp`` then factorizes."""
        self._solver = PETSc.PC().create(self.matrix.comm)
        self._solver.setOptionsPrefix(PREFIX)
        self._solver.setOperators(self.matrix)
        self._solver.setType("cholesky")
        self._solver.setFactorSolverType("mumps")
        self._solver.setFactorSetUpSolverType()
        self._factor = self._solver.getFactorMatrix()
        self._factor.setOptionsPrefix(PREFIX)
        for control, value in controls.items():
            self._factor.setMumpsIcntl(control, value)

    def _check(self, failure: PETSc.Error | None) -> None:
        """Raise if MUMPS has failed. It tells by its status, and PETSc sometimes by an error."""
        status = self._factor.getMumpsInfog(1)
        if status < 0:
            cause = CAUSES.get(status, "see the MUMPS manual for this code")
            raise SolverError(f"MUMPS failed with INFOG(1) = {status}: {cause}.")
        if failure is not None:
            raise SolverError(
                f"MUMPS failed. Check the PETSc options -{PREFIX}*, and the memory. PETSc says: "
                + str(failure).strip().splitlines()[-1]
            )

    def solve(self, right: Array) -> Array:
        """Solve for this rank's rows of the right-hand sides, shape (rows, columns)."""
        source = np.asfortranarray(right, dtype=np.float64)
        result = np.empty(source.shape, order="F")
        size = (self.matrix.getSizes()[0], (PETSc.DECIDE, source.shape[1]))
        wrapped = [
            PETSc.Mat().createDense(size, array=array, comm=self.matrix.comm)
            for array in (source, result)
        ]
        failure = attempt(lambda: self._factor.matSolve(*wrapped))
        for matrix in wrapped:
            matrix.destroy()
        self._check(failure)
        return result

    def destroy(self) -> None:
        """Free the factors and the matrix now."""
        self._factor.destroy()
        self._solver.destroy()
        self.matrix.destroy()
