"""Dense factorizations: batched ones, which NumPy lacks, and small ones without its overhead."""

import numpy as np
from scipy.linalg import lapack

from ..support.arrays import NOT_DEFINITE, Array
from ..support.exceptions import SolverError
from . import kernels

_ROUNDING_IN_GRAM = 1e-11
_ROUNDING_IN_SPAN = 1e-13


def inverse_cholesky(matrices: Array) -> Array:
    """L⁻¹ with L Lᵀ = A, for a batch (n, k, k) of positive definite matrices."""
    result = np.array(matrices, dtype=np.float64, order="C")
    size = matrices.shape[-1]
    if kernels.call("invert_factors", len(result), size, result, np.empty(size * size)):
        raise SolverError(NOT_DEFINITE)
    return result.mT  # The kernel writes column by column.


def cholesky(matrix: Array) -> Array:
    """L with L Lᵀ = A, for one positive definite matrix."""
    factor, failure = lapack.dpotrf(matrix.T, lower=True)
    if failure:
        raise SolverError(NOT_DEFINITE)
    return factor


def orthonormal(columns: Array) -> Array:
    """Q of the thin QR factorization."""
    if not columns.size:
        return columns
    return lapack.dorgqr(*lapack.dgeqrf(columns)[:2], overwrite_a=True)[0]


def eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """The ascending eigenvalues of a symmetric matrix, and its eigenvectors as columns."""
    if not matrix.size:
        return np.zeros(0), matrix
    values, vectors, failure = lapack.dsyevd(matrix.T)
    if failure:
        raise SolverError(NOT_DEFINITE)
    return values, vectors


def principal_directions(samples: Array, threshold: float) -> Array:
    """The left singular vectors whose values exceed a threshold, as columns from the largest on.

    They come from the smaller Gram matrix, unless squaring would lose the threshold in rounding.
    """
    if threshold**2 < _ROUNDING_IN_GRAM * np.vdot(samples, samples):
        directions, values, _ = np.linalg.svd(samples, full_matrices=False)
        return directions[:, values > threshold]
    is_tall = samples.shape[0] > samples.shape[1]
    squares, vectors = eigenpairs(samples.T @ samples if is_tall else samples @ samples.T)
    first = np.searchsorted(squares, threshold**2, side="right")
    squares = squares[first:][::-1]
    vectors = vectors[:, first:][:, ::-1]
    return samples @ (vectors / np.sqrt(squares)) if is_tall else vectors


def column_space(columns: Array) -> Array:
    """An orthonormal basis of the span of some columns, whatever their sizes."""
    columns = columns[:, columns.any(axis=0)]
    if not columns.size:
        return columns
    scaled = columns / np.abs(columns).max(axis=0)
    directions, values, _ = np.linalg.svd(scaled, full_matrices=False)
    return directions[:, values > _ROUNDING_IN_SPAN * values[0]]
