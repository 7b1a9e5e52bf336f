"""Batched dense factorizations, which NumPy lacks."""

import numpy as np

from ..support.arrays import NOT_DEFINITE, Array
from ..support.exceptions import SolverError
from . import kernels


def inverse_cholesky(matrices: Array) -> Array:
    """L⁻¹ with L Lᵀ = A, for a batch (n, k, k) of positive definite matrices."""
    result = np.array(matrices, dtype=np.float64, order="C")
    size = matrices.shape[-1]
    if kernels.call("invert_factors", len(result), size, result, np.empty(size * size)):
        raise SolverError(NOT_DEFINITE)
    return result.mT  # The kernel writes column by column.
