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


def is_in_material(sample: Sample, axis: int, indices: Array) -> Array:
    """Which of some voxels (n, d) do not lie in the inlets of the flow along an axis."""
    before, behind = sample.inlets
    return (before <= indices[:, axis]) & (indices[:, axis] < sample.counts[axis] - behind)


def layer_sums(sample: Sample, indices: Array, pressures: Array, volumes: Array) -> Array:
    """The sums for the layers, of the pressures times the volumes and of the volumes at (n, d)."""
    sums = np.zeros((sample.counts.sum(), 2))
    for layers in (indices + np.cumsum(sample.counts) - sample.counts).T:
        sums[:, 0] += np.bincount(layers, pressures, len(sums))
        sums[:, 1] += np.bincount(layers, volumes, len(sums))
    return sums


def sums_of(values: VoxelValues, weights: Array | None = None) -> Array:
    """By axis, the voxels' speeds and velocities; and each layer's pressures and voxels.

    Each voxel counts once, or so often as its weight says.
    """
    sample = values.sample
    dim = values.sample.dim
    sums = no_sums(values.sample)
    for rows in chunks(len(values.voxels), 8 * dim):
        indices = values.indices(rows)
        counts = is_in_material(sample, values.axis, indices).astype(float)
        if weights is not None:
            counts *= weights[rows]
        normal_means = values.on_faces[values.faces[rows], np.arange(2 * dim) // 2]
        velocities = (normal_means[:, 0::2] + normal_means[:, 1::2]) / 2
        sums[:dim, 0] += counts @ np.linalg.norm(velocities, axis=1)
        sums[:dim, 1] += counts @ velocities
        # The pressures lack the straight line along the axis, which an uneven side would pick up.
        sums[dim:] += layer_sums(sample, indices, counts * values.excess[rows], counts)
    return sums


def averages_of(sample: Sample, axis: int, sums: Array) -> Averages:
    """The averages for the sums of all pieces."""
    gradient = np.eye(sample.dim)[axis]
    speed, velocity = sums[: sample.dim].T
    for across, layers in enumerate(np.split(sums[sample.dim :], np.cumsum(sample.counts)[:-1])):
        with_flow = np.flatnonzero(layers[:, 1])
        if across != axis and len(with_flow) > 1:
            ends = with_flow[[0, -1]]
            first, last = sample.voxel.min() * layers[ends, 0] / layers[ends, 1]
            gradient[across] = (first - last) / (np.ptp(ends) * sample.voxel[across])
    return Averages(float(speed[axis] / velocity[axis]), velocity / velocity[axis], gradient)
