"""MINRES on a diagonal matrix, whose solution and eigenvalues are known."""

import numpy as np
import pytest
from mpi4py import MPI

from lodstokes.linalg.ghosted import IndexMap, Vector
from lodstokes.linalg.minres import minres

EIGENVALUES = np.geomspace(1e-3, 1, 400)


class Diagonal:
    """K x = b, where all entries of b are 1."""

    def new_vector(self, dtype=np.float64):
        return Vector(IndexMap(MPI.COMM_SELF, len(EIGENVALUES), np.zeros((0, 2))), dtype)

    def add_product(self, scale, x, y):
        y.owned[:] += scale * EIGENVALUES * x.owned

    def set_residual(self, x, y):
        y.owned[:] = 1
        self.add_product(-1.0, x, y)
        return 1.0

    def work(self, x):
        return float(x.owned.sum())


def unpreconditioned(residual, result):
    result.owned[:] = residual.owned


def energy_error(x):
    exact = 1 / EIGENVALUES
    return np.sqrt(EIGENVALUES @ (x.owned - exact) ** 2 / exact.sum())


def iterate(x, tolerance, guard):
    return minres(Diagonal(), unpreconditioned, x, tolerance, "test", guard=guard)


def test_the_guard_makes_the_tolerance_a_bound():
    unguarded, guarded = Diagonal().new_vector(), Diagonal().new_vector()
    iterate(unguarded, 1e-5, None)
    outcome = iterate(guarded, 1e-5, 1.0)
    assert energy_error(guarded) <= 1e-5 < energy_error(unguarded)
    assert outcome.least_eigenvalue == pytest.approx(EIGENVALUES[0], rel=0.1)


def test_a_further_round_needs_the_eigenvalue_of_the_first():
    errors = {}
    for remembers in (True, False):
        x = Diagonal().new_vector()
        least = iterate(x, 1e-5, 1.0).least_eigenvalue
        iterate(x, 2e-6, least if remembers else 1.0)
        errors[remembers] = energy_error(x)
    assert errors[True] <= 2e-6 < errors[False]
