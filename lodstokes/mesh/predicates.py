"""The facets that a user's predicate of the coordinates chooses."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.exceptions import InputError, InputWarning, warn

Predicate = Callable[[Array], Any]  # Of the coordinates, (3, n).


def facets_where(
    predicate: Predicate, points: Array, vertices: Array, groups: Iterable[Array]
) -> Array:
    """The facets at all of whose ``vertices`` it holds, from the first group that has any."""
    for facets in groups:
        corners = points[vertices[facets]]
        chosen = holds(predicate, corners).all(axis=1)
        if chosen.any():
            break
    else:
        raise InputError(
            "The predicate of a side holds at all vertices of no coarse facet. "
            "Compare coordinates with np.isclose, or make the coarse mesh finer there."
        )
    inner_points = (corners + corners.mean(axis=1, keepdims=True)) / 2
    partly = holds(predicate, inner_points).any(axis=1) & ~chosen
    if partly.any():
        warn(
            f"The predicate of a side holds on only part of the coarse facet at "
            f"{corners[partly][0].mean(axis=0)}, which is left out. Let the side end at "
            "vertices of the coarse mesh, and include them.",
            InputWarning,
        )
    return facets[chosen]


def holds(predicate: Predicate, points: Array) -> Array:
    """A predicate's answers at points (facets, corners, d)."""
    dim = points.shape[2]
    x = np.pad(points.reshape(-1, dim), ((0, 0), (0, 3 - dim))).T
    answers = np.asarray(predicate(x))
    if answers.dtype != bool or answers.shape != x.shape[1:]:
        raise InputError(
            "The predicate of a side must give True or False for each point of x, as "
            "lambda x: np.isclose(x[0], 0) does."
        )
    return answers.reshape(points.shape[:2])
