"""The block factorization and the other compiled kernels, against LAPACK, SuperLU and MUMPS."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from scipy.sparse.linalg import splu

import lodstokes as ls
from lodstokes.fine.direct.nodes import distinct_nodes
from lodstokes.linalg import kernels
from lodstokes.linalg.cholesky import Cholesky
from lodstokes.linalg.dense import inverse_cholesky
from lodstokes.linalg.ordering import dissection, minimum_degree
from lodstokes.linalg.pattern import PANEL_WIDTH, Ordering, Pattern
from lodstokes.linalg.saddle import MumpsFactors
from lodstokes.lod.coarse.blocks import BlockFactors
from tests.helpers.media import force as rotation
from tests.helpers.monolithic import Monolithic, rotation_load
from tests.helpers.random_matrices import check_factors, random_system
from tests.helpers.random_problems import SEEDS, random_problem
from tests.helpers.support import VARIANTS, assert_same, mumps, python, rough, swirl


@settings(max_examples=60)
@given(SEEDS, st.sampled_from(["dissection", "minimum degree", "random"]))
def test_factors_solve_like_lapack(seed, kind):
    system = random_system(seed)
    ordering = {
        "dissection": None,
        "minimum degree": minimum_degree(system.graph),
        "random": Ordering(system.generator.integers(0, 1 + seed % 40, system.count)),
    }[kind]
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


@settings(max_examples=12)
@given(SEEDS, st.sampled_from(VARIANTS))
def test_coarse_solution_equals_that_by_mumps(seed, variant):
    problem, force = random_problem(seed)
    ours = ls.LOD(problem, 1, variant)
    with mumps():
        theirs = ls.LOD(problem, 1, variant)
    kinds = [type(lod._space.solver._factors) for lod in (ours, theirs)]
    assert kinds == [BlockFactors, MumpsFactors]
    assert_same(ours.solve(force), theirs.solve(force))


@pytest.mark.parametrize("drag", [0.0, 32.0])
def test_nodes_that_differ_by_a_factor_are_one(dim, drag):
    """ν is constant on pixels of 4h, and so is σ/ν."""
    grid = ls.box((6, 6), 3) if dim == 2 else ls.box((2, 2, 1), 2)
    pixels = (12, 12) if dim == 2 else (2, 2, 1)

    def viscosity(x):
        centres = np.zeros(x.shape)
        centres[:dim] = (np.floor(x[:dim].T * pixels) / pixels).T
        return 10 ** rough(centres)

    problem = ls.StokesProblem(grid, viscosity, lambda x: drag * viscosity(x))
    assert len(distinct_nodes(problem, slice(None))[0][2].parts) <= (4 if dim == 2 else 6)
    ours = ls.solve_fine(problem, rotation(dim))
    theirs = Monolithic(grid.fine, viscosity, lambda x: drag * viscosity(x)).solve(rotation_load)
    for mine, other in zip((ours.velocity, ours.pressure), theirs, strict=True):
        assert np.abs(mine.x.array - other.x.array).max() < 1e-9 * np.abs(other.x.array).max()
    lod = ls.LOD(problem, 1)
    assert_same(lod.solve(swirl(dim), 1e-11), ls.solve_fine(problem, swirl(dim)))


@pytest.mark.parametrize("seed", range(3))
def test_rounding_grows_only_with_the_contrast(seed):
    """Discs with ν = 1e7 are rigid already, so a contrast of 1e12 may change only by rounding."""
    centres = np.random.default_rng(seed).uniform(size=(25, 2))

    def norms(contrast):
        def viscosity(x):
            distances = np.linalg.norm(x[:2].T[:, None] - centres, axis=2)
            return np.where((distances < 0.07).any(axis=1), contrast, 1)

        found = ls.solve_fine(ls.StokesProblem(ls.box((8, 8), 3), viscosity), rotation(2)).norms
        return found.l2, found.pressure

    assert norms(1e12) == pytest.approx(norms(1e7), rel=50 * 1e12 * np.finfo(float).eps)


def test_mumps_takes_over_where_pivoting_is_needed(monkeypatch):
    problem = ls.StokesProblem(ls.box((4, 4), 2), rough)
    expected = ls.LOD(problem).solve(swirl(2))
    add = Cholesky.add_entries
    monkeypatch.setattr(Cholesky, "add_entries", lambda self, m, *numbers: add(self, -m, *numbers))
    lod = ls.LOD(problem)
    assert isinstance(lod._space.solver._factors, MumpsFactors)
    assert_same(lod.solve(swirl(2)), expected)


@pytest.mark.parametrize("options", ["-lodstokes_mumps", "-lodstokes_mat_mumps_icntl_14 50"])
def test_petsc_options_choose_mumps_and_count_as_used(options):
    program = (
        "import lodstokes as ls; lod = ls.LOD(ls.StokesProblem(ls.box((2, 2), 1)));"
        "print(type(lod._space.solver._factors).__name__)"
    )
    assert python("-c", program, env={"PETSC_OPTIONS": options}).stdout.strip() == "MumpsFactors"
