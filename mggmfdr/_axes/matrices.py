"""Square matrices over an axis's nodes, and arrays over its pairs."""

import numpy as np
from scipy import linalg

from mggmfdr._kernels.lapack import pair_correlations_of
from mggmfdr._typing import Array


def to_correlation(cov: Array) -> Array:
    """Rescale a covariance matrix to a unit diagonal."""
    scale = 1 / np.sqrt(np.diag(cov))
    corr = np.multiply(cov, np.outer(scale, scale), order="C")
    np.fill_diagonal(corr, 1.0)
    return corr


def pairs_of(matrix: Array) -> Array:
    """Return the entries above the diagonal, row by row: the order of all arrays of pairs."""
    return matrix[~np.tri(len(matrix), dtype=bool)]


def matrix_of(pairs: Array, size: int, diagonal: float) -> Array:
    """Return the symmetric matrix that has these pairs."""
    matrix = np.full((size, size), diagonal, dtype=pairs.dtype)
    upper = ~np.tri(size, dtype=bool)
    matrix[upper] = matrix.T[upper] = pairs
    return matrix


def nodes_of(pairs: Array, size: int) -> tuple[Array, Array]:
    """Return the positions i < j of the two nodes of each pair."""
    nodes = np.arange(size, dtype=np.int64)
    row_starts = nodes * (2 * size - nodes - 1) // 2
    first = row_starts.searchsorted(pairs, side="right") - 1
    return first, pairs - row_starts[first] + first + 1


def inverse_cholesky(cov: Array) -> Array:
    """Return the lower-triangular L for which L cov L′ is the identity."""
    # LAPACK's upper factor of the transpose is our lower factor, with no reordering in memory.
    upper = linalg.cholesky(cov.T, lower=False, check_finite=False)
    return linalg.lapack.dtrtri(upper, lower=False, overwrite_c=True)[0].T


def partial_correlations(factor: Array) -> Array:
    """Return the partial correlations of the precision matrix L′L."""
    return pair_correlations_of(factor.T @ factor)


def probed_nodes(size: int, most: int = 32) -> Array:
    """Choose the few nodes, spread over an axis, on which its variances are checked."""
    return np.linspace(0, size - 1, min(size, most)).astype(int)
