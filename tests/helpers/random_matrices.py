"""Seeded symmetric block matrices, and the check of their factors against LAPACK."""

from types import SimpleNamespace

import numpy as np
from scipy.sparse import csr_array

from lodstokes.linalg.cholesky import Cholesky
from lodstokes.linalg.ordering import dissection
from lodstokes.linalg.pattern import Pattern
from lodstokes.support.arrays import ranges
from lodstokes.support.progress import one_thread


def random_system(seed, count=None, largest=None):
    """Nodes in a box that couple within some distance. Any order of pivots suits the matrix."""
    generator = np.random.default_rng(seed)
    dim, least = generator.integers(1, 4), int(count is not None)
    count = count or generator.integers(1, 90)
    points = generator.uniform(size=(count, dim))
    points = points[np.argsort(points[:, 0])]
    graph = np.abs(points - points[:, None]).max(axis=2) < generator.uniform(0, 0.4)
    sizes = generator.integers(least, largest or generator.choice([2, 12, 40]), count)
    negative = (generator.uniform(size=count) < generator.choice([0, 0.3, 1])) & (not least)
    nodes = np.repeat(np.arange(count), sizes)
    matrix = generator.normal(size=(len(nodes),) * 2) * graph[nodes][:, nodes]
    matrix += matrix.T
    np.fill_diagonal(matrix, np.where(negative[nodes], -1, 1) * (1 + np.abs(matrix).sum(axis=1)))
    right = generator.normal(size=(len(nodes), generator.choice([1, 3, 70])))
    right[: generator.choice([0, len(nodes) // 2])] = 0
    graph = csr_array(graph)
    return SimpleNamespace(**locals())


@one_thread()
def check_factors(system, comm, ordering=None):
    ordering = ordering or dissection(system.graph, system.points, system.sizes, comm.size)
    pattern = Pattern(system.graph, system.sizes, ordering, system.negative)
    numbers = ranges(pattern.first, system.sizes)
    factors = Cholesky(pattern, comm)
    factors.add_entries(csr_array(np.triu(system.matrix)), numbers, numbers)
    factors.factorize()
    found = factors.solve(system.right[np.argsort(numbers)])[numbers]
    expected = np.linalg.solve(system.matrix, system.right)
    assert np.abs(found - expected).max(initial=0) <= 1e-12 * np.abs(expected).max(initial=0)
    return pattern
