"""MUMPS reports a failure only in a status, which must become an error."""

import numpy as np
import pytest
import scipy.sparse
from mpi4py import MPI

import lodstokes as ls
from lodstokes.linalg import mumps
from lodstokes.linalg.options import defaults
from tests.helpers.fields import swirl
from tests.helpers.grids import small_grid


def test_failures_of_mumps_are_solver_errors():
    def factors(matrix):
        upper = mumps.with_diagonal(scipy.sparse.csr_array(np.triu(matrix)))
        return mumps.Factorization(mumps.symmetric_matrix(MPI.COMM_SELF, upper), {})

    with pytest.raises(ls.SolverError, match="singular"):
        factors(np.ones((3, 3)))
    # With this control MUMPS discards the factors, and so fails in the solve.
    with defaults("lodstokes_", {"mat_mumps_icntl_31": 1}), pytest.raises(ls.SolverError):
        ls.solve_fine(ls.StokesProblem(small_grid(2)), swirl(2), "direct")
