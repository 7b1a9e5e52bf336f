"""Which pores of a segmented image carry flow."""

import numpy as np
import scipy.ndimage

from ..support.arrays import Array


def flowing_pores(solid: Array, periodic: bool) -> list[Array]:
    """For each axis, the pores that belong to a path through the sample along it.

    Pores connect through faces, not through edges or corners. A path joins the two opposite
    sides, or in a periodic sample returns to its start one period further along the axis.
    """
    labels, count = scipy.ndimage.label(~solid)
    ends = [(labels.take(0, axis), labels.take(-1, axis)) for axis in range(solid.ndim)]
    if periodic:
        through = _winding(ends, count + 1)
    else:
        through = np.column_stack(
            [np.isin(np.arange(count + 1), np.intersect1d(*pair)) for pair in ends]
        )
    through[0] = False
    return [through[:, axis][labels] for axis in range(solid.ndim)]


def _winding(ends: list[tuple[Array, Array]], count: int) -> Array:
    """For each pore and axis, whether the pore is connected to its own periodic image."""
    dim = len(ends)
    links: dict[int, list[tuple[int, Array]]] = {}
    for step, (low, high) in zip(np.eye(dim, dtype=int), ends, strict=True):
        pairs = np.unique(np.column_stack([high.ravel(), low.ravel()]), axis=0)
        for first, second in pairs[pairs.all(axis=1)].tolist():
            links.setdefault(first, []).append((second, step))
            links.setdefault(second, []).append((first, -step))
    winds = np.zeros((count, dim), dtype=bool)
    period: dict[int, Array] = {}
    for start in links:
        if start in period:
            continue
        period[start], group, found = np.zeros(dim, dtype=int), [start], np.zeros(dim, dtype=bool)
        for pore in group:
            for other, step in links[pore]:
                if other not in period:
                    period[other] = period[pore] + step
                    group.append(other)
                found |= period[other] != period[pore] + step
        winds[group] = found
    return winds
