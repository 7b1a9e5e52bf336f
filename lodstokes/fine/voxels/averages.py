"""The tortuosity and the mean pressure gradient of a flow on voxels, from sums over its pieces."""

from dataclasses import dataclass

import numpy as np

from ...samples.sample import Sample
from ...support.arrays import Array, chunks
from .values import VoxelValues


@dataclass(frozen=True, eq=False)
class Averages:
    """What a flow under a unit pressure gradient has on average in the material.

    Attributes:
        tortuosity: ∫|u| over the integral of its component along the flow's axis.
        direction: The mean velocity over its component along the axis, (d,).
        gradient: The mean of -∇p, (d,). It is 1 along the axis; across it, it comes from the mean
            pressures in the first and the last layer that has flow.
    """

    tortuosity: float
    direction: Array
    gradient: Array


def no_sums(sample: Sample) -> Array:
    """The sums of no voxels: a pair for each axis, and one for each layer across x, y and z."""
    return np.zeros((sample.dim + sample.counts.sum(), 2))


def sums_of(values: VoxelValues) -> Array:
    """By axis, the voxels' speeds and velocities; and each layer's pressures and voxels."""
    sample, dim = values.sample, values.sample.dim
    sums, starts = no_sums(sample), dim + np.cumsum(sample.counts) - sample.counts
    first, stop = sample.inlets[0], sample.counts[values.axis] - sample.inlets[1]
    for rows in chunks(len(values.voxels), 8 * dim):
        indices = values.indices(rows)
        counts = (first <= indices[:, values.axis]) & (indices[:, values.axis] < stop)
        normal_means = values.on_faces[values.faces[rows], np.arange(2 * dim) // 2]
        velocities = (normal_means[:, 0::2] + normal_means[:, 1::2]) / 2
        sums[:dim, 0] += counts @ np.linalg.norm(velocities, axis=1)
        sums[:dim, 1] += counts @ velocities
        # The pressures lack the straight line along the axis, which an uneven side would pick up.
        for layers in (indices + starts).T:
            sums[:, 0] += np.bincount(layers, counts * values.excess[rows], len(sums))
            sums[:, 1] += np.bincount(layers, counts, len(sums))
    return sums


def averages_of(sample: Sample, axis: int, sums: Array) -> Averages:
    """The averages for the sums of all pieces."""
    gradient, (speed, velocity) = np.eye(sample.dim)[axis], sums[: sample.dim].T
    for across, layers in enumerate(np.split(sums[sample.dim :], np.cumsum(sample.counts)[:-1])):
        with_flow = np.flatnonzero(layers[:, 1])
        if across != axis and len(with_flow) > 1:
            ends = with_flow[[0, -1]]
            first, last = sample.voxel.min() * layers[ends, 0] / layers[ends, 1]
            gradient[across] = (first - last) / (np.ptp(ends) * sample.voxel[across])
    return Averages(float(speed[axis] / velocity[axis]), velocity / velocity[axis], gradient)
