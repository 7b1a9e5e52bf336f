"""Compact bases with several levels on small grids."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

import lodstokes as ls
from lodstokes.lod.compact import hierarchy
from lodstokes.lod.compact.box import cost

EXACT = 1e-12  # An accuracy at which no mode is dropped.


def compact(problem, accuracy=None, first_edge=None, **choices):
    """The basis, perhaps with smaller first blocks than usual, and so with more levels."""
    largest = 2 ** max(problem.grid.refinements - 1, 0)
    edge = min(first_edge, largest) if first_edge else cost.first_edge(problem)
    with mock.patch.object(cost, "first_edge", return_value=edge):
        return ls.LOD(problem, variant="compact", accuracy=accuracy, **choices)


def every_kind_of_side(dim):
    return {
        "xmin": ls.Velocity(lambda x: (x[1] * (1 - x[1]), 0.1 * x[1], 0)[:dim]),
        "xmax": ls.Pressure(lambda x: np.sin(3 * x[1])),
        "ymax": ls.Slip(),
    }


@contextmanager
def counted_patches():
    """Gives a mock whose ``call_count`` is the number of patches that are solved in the block."""
    with mock.patch.object(hierarchy, "patch_modes", wraps=hierarchy.patch_modes) as counter:
        yield counter
