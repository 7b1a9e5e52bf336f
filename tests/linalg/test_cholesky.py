"""The Cholesky factorizations and their orderings, against LAPACK and SuperLU."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from scipy.sparse.linalg import splu

import lodstokes as ls
from lodstokes.linalg import kernels
from lodstokes.linalg.cholesky import Cholesky
from lodstokes.linalg.dense import inverse_cholesky
from lodstokes.linalg.ordering import dissection, minimum_degree
from lodstokes.linalg.pattern import PANEL_WIDTH, Ordering, Pattern
from tests.helpers.random_matrices import check_factors, random_system
from tests.helpers.random_problems import SEEDS


@settings(max_examples=60)
@given(SEEDS, st.sampled_from(["dissection", "minimum degree", "random"]))
def test_factors_solve_like_lapack(seed, method):
    system = random_system(seed)
    ordering = {
        "dissection": None,
        "minimum degree": minimum_degree(system.graph),
        "random": Ordering(system.generator.integers(0, 1 + seed % 40, system.count)),
    }[method]
    check_factors(system, MPI.COMM_SELF, ordering)


def test_groups_wider_than_a_panel_and_rows_beyond_a_strip():
    system = random_system(4, count=40, largest=130)
    system.negative[::3] = True
    system.matrix[np.diag_indices(len(system.nodes))] *= 1 - 2 * system.negative[system.nodes]
    pattern = check_factors(system, MPI.COMM_SELF, Ordering(np.arange(40) % 2))
    assert pattern.heights.max() > 2 * kernels.STRIP
    assert pattern.widths.max() <= PANEL_WIDTH


@pytest.mark.parametrize("pivot", [-1.0, 0.0, np.nan])
def test_a_pivot_of_the_wrong_sign_is_reported(pivot):
    system = random_system(1, count=30)
    system.matrix[-1, -1] = pivot
    with pytest.raises(ls.SolverError, match="definiteness"):
        check_factors(system, MPI.COMM_SELF)


def test_an_entry_outside_the_pattern_is_not_written():
    apart = scipy.sparse.eye_array(2, format="csr")
    factors = Cholesky(Pattern(apart, np.array([1, 1]), Ordering(np.arange(2))))
    numbers = np.arange(2)
    with pytest.raises(AssertionError, match="outside the pattern"):
        factors.add_entries(scipy.sparse.csr_array([[0, 1.0], [0, 0]]), numbers, numbers)
    with pytest.raises(AssertionError, match="outside the pattern"):
        factors.add_blocks(numbers[None], numbers[None], np.ones((1, 2, 2)), numbers[:1])
    assert not factors.memory.any()


def test_fill_against_superlu():
    """For a stencil of 7 × 7 points, as a coarse matrix has it."""
    line = scipy.sparse.diags_array([1.0] * 7, offsets=range(-3, 4), shape=(40, 40))
    graph = scipy.sparse.kron(line, line, format="csr")
    definite = (100 * scipy.sparse.eye_array(1600) - graph).tocsc()
    theirs = splu(definite, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).L.nnz
    same = Pattern(graph, np.ones(1600, int), minimum_degree(graph))
    assert (same.entries - same.widths * (same.widths - 1) // 2).sum() == theirs
    points, sizes = np.argwhere(np.ones((40, 40))), np.full(1600, 8)
    assert Pattern(graph, sizes, dissection(graph, points, sizes)).flops < 8**3 * same.flops


@settings(max_examples=30)
@given(SEEDS, st.integers(0, 3), st.integers(1, 150))
def test_inverse_cholesky(seed, count, size):
    roots = np.random.default_rng(seed).normal(size=(count, size, 2 * size))
    matrices = roots @ roots.mT + np.eye(size)
    expected = np.linalg.inv(np.linalg.cholesky(matrices))
    assert inverse_cholesky(matrices) == pytest.approx(expected, abs=1e-12)
