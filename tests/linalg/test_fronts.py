"""The nested elimination against dense solves of the whole saddle point system."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from lodstokes.linalg.fronts import Leaves, Matrices, Plan
from lodstokes.support.exceptions import SolverError


def network(seed, kept):
    """Leaves of one part each, joined at random by a flux and two other unknowns.

    Each has a way out, through one of the first unknowns. Returns the leaves, their matrices, and
    the dense A and D.
    """
    random = np.random.default_rng(seed)
    count = int(random.integers(max(kept, 1), 14))
    links = [random.choice(count, 2, replace=False) for _ in range(2 * count * (count > 1))]
    own, signs = [[leaf] for leaf in range(count)], [[1.0] for _ in range(count)]
    for number, ends in enumerate(links):
        for leaf, sign in zip(ends, (1.0, -1.0), strict=True):
            own[leaf] += list(count + 3 * number + np.arange(3))
            signs[leaf] += [sign, 0, 0]
    size = count + 3 * len(links)
    roots = [random.normal(size=(len(rows), len(rows) + 2)) for rows in own]
    matrices, whole, outflow = (
        [root @ root.T for root in roots],
        np.zeros((size, size)),
        np.zeros((count, size)),
    )
    for leaf, (rows, matrix) in enumerate(zip(own, matrices, strict=True)):
        whole[np.ix_(rows, rows)] += matrix
        outflow[leaf, rows] = signs[leaf]
    leaves = Leaves(
        np.sort(random.integers(0, 32, count)),
        np.array([len(rows) for rows in own]),
        np.concatenate(own),
        np.ones(count, dtype=int),
        Matrices.of([np.array([row]) for row in signs]),
        random.uniform(1, 2, count),
        size,
        kept,
    )
    return leaves, matrices, whole, outflow


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([np.float32, np.float64]))
def test_a_solve_equals_the_dense_one(seed, dtype):
    leaves, matrices, whole, outflow = network(seed, kept=0)
    loads = np.random.default_rng(seed).normal(size=(len(whole), 1 + seed % 3))
    saddle = np.block([[whole, -outflow.T], [-outflow, np.zeros((len(outflow),) * 2)]])
    expected = np.linalg.solve(saddle, np.pad(loads, ((0, len(outflow)), (0, 0))))
    factors, values = (
        Plan(leaves).factorize(Matrices.of(matrices), dtype=dtype),
        loads.astype(dtype),
    )
    factors.condense(values)
    if dtype == np.float32:
        factors.extend(values)
        assert values == pytest.approx(expected[: len(whole)], abs=1e-3)
    else:
        pressures = factors.extend_with_pressures(values, np.zeros((0, loads.shape[1])))
        assert np.vstack([values, pressures]) == pytest.approx(expected, abs=1e-9)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 6))
def test_the_root_has_the_least_energy_of_the_flows_with_its_values(seed, kept):
    leaves, matrices, whole, outflow = network(seed, kept)
    plan, root = Plan(leaves), np.empty((kept, kept))
    factors = plan.factorize(Matrices.of(matrices), root)
    balanced = scipy.linalg.null_space(plan.outflow) if len(plan.outflow) else np.eye(kept)
    flows = np.pad(balanced, ((0, len(whole) - kept), (0, 0))).copy()
    factors.extend(flows)
    assert outflow @ flows == pytest.approx(0, abs=1e-12)
    assert balanced.T @ root @ balanced == pytest.approx(flows.T @ whole @ flows)
    inner = scipy.linalg.null_space(outflow[:, kept:])
    assert inner.T @ (whole @ flows)[kept:] == pytest.approx(0, abs=1e-9)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([np.float32, np.float64]))
def test_leaves_may_differ_in_precision(seed, dtype):
    leaves, matrices, *_ = network(seed, kept=3)
    rounded = [matrix.astype(np.float32) for matrix in matrices]
    doubled = [matrix.astype(float) for matrix in rounded]
    mixed = [pair[leaf % 2] for leaf, pair in enumerate(zip(rounded, doubled, strict=True))]
    roots = np.empty((2, 3, 3), dtype)
    for own, root in zip((doubled, mixed), roots, strict=True):
        Plan(leaves).factorize(Matrices.of(own), root, dtype=dtype)
    assert roots[1] == pytest.approx(roots[0], abs=float(100 * np.spacing(roots[0].max())))


def test_an_indefinite_matrix_is_refused():
    leaves, matrices, *_ = network(3, kept=0)
    with pytest.raises(SolverError, match="positive definiteness"):
        Plan(leaves).factorize(Matrices.of(matrices, -1.0))
