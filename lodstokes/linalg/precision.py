"""Coefficients in single precision, whose range must not depend on the user's units."""

import math

import numpy as np
from mpi4py import MPI

from ..support.arrays import Array
from ..support.parallel import Comm


def middle_power(comm: Comm, values: Array) -> float:
    """The power of 2 midway between the least positive value and the largest. Collective."""
    least = comm.allreduce(float(values.min(initial=math.inf, where=values > 0)), MPI.MIN)
    largest = comm.allreduce(float(values.max(initial=0)), MPI.MAX)
    return 2.0 ** round((math.log2(least) + math.log2(largest)) / 2) if largest else 1.0


def in_single(values: Array, unit: Array | float = 1.0) -> Array:
    """The values over a unit."""
    return np.divide(values, unit, out=np.empty(values.shape, np.float32), casting="same_kind")
