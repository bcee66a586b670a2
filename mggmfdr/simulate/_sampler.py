"""The paper's graphs, and samples from them."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mggmfdr._compute.covariance import inverse_cholesky
from mggmfdr._support import checks
from mggmfdr._support.memory import require_memory
from mggmfdr._support.threads import serial_blas
from mggmfdr._typing import Array, Seed
from mggmfdr.messages import Refusal

# --------------------------------------------------------------------------------------------------
# The precision matrices of the paper's simulations.


def _positive_definite(upper: Array) -> Array:
    """Return I + upper + upper′, with abs(λ_min) + 0.05 added to the diagonal as in the paper."""
    matrix = np.eye(len(upper)) + upper + upper.T
    with serial_blas():  # the same bits, however many threads BLAS has
        min_eigenvalue = linalg.eigvalsh(matrix, subset_by_index=(0, 0))[0]
    return matrix + (abs(min_eigenvalue) + 0.05) * np.eye(len(upper))


def hub_graph(size: int, *, f: float = 1.0) -> Array:
    """Return a precision matrix in which every tenth node is joined to the next nine.

    The edges have weight 0.5 / f. The unit diagonal is then raised by abs(λ_min) + 0.05.

    Parameters
    ----------
    size : int
        The number of nodes. The last hub is smaller if it is not a multiple of ten.
    f : float, default 1
        The signal factor: larger values give weaker edges.

    Returns
    -------
    ndarray of shape (size, size)
    """
    nodes = np.arange(checks.integer("size", size, least=1))
    spokes = nodes[nodes % 10 > 0]
    upper = np.zeros((size, size))
    upper[spokes - spokes % 10, spokes] = 0.5 / checks.positive("f", f)
    return _positive_definite(upper)


def band_graph(size: int, *, f: float = 1.0) -> Array:
    """Return a precision matrix in which each node is joined to the next two.

    The diagonal is 1, and the two bands are 0.6 / f and 0.3 / f.

    Parameters
    ----------
    size : int
        The number of nodes.
    f : float, default 1
        The signal factor: larger values give weaker edges. It must be at least 0.9, below which
        a large matrix is not positive definite.

    Returns
    -------
    ndarray of shape (size, size)
    """
    size = checks.integer("size", size, least=1)
    if checks.number("f", f) < 0.9:
        raise Refusal.BAD_OPTION(f"f must be at least 0.9 for a band graph to be valid, not {f}.")
    upper = (0.6 * np.eye(size, k=1) + 0.3 * np.eye(size, k=2)) / f
    return np.eye(size) + upper + upper.T


def random_graph(size: int, *, f: float = 1.0, rng: Seed = None) -> Array:
    """Return a precision matrix in which each pair is joined with probability min(0.05, 5 / size).

    The weights are uniform on (0.4 / f, 0.8 / f). The unit diagonal is then raised by
    abs(λ_min) + 0.05.

    Parameters
    ----------
    size : int
        The number of nodes.
    f : float, default 1
        The signal factor: larger values give weaker edges.
    rng : int or numpy.random.Generator, optional
        The seed or generator.

    Returns
    -------
    ndarray of shape (size, size)
    """
    size, f = checks.integer("size", size, least=1), checks.positive("f", f)
    generator = np.random.default_rng(rng)
    joined = generator.random((size, size)) < min(0.05, 5 / size)
    return _positive_definite(np.triu(joined * generator.uniform(0.4, 0.8, (size, size)) / f, 1))


# --------------------------------------------------------------------------------------------------
# Drawing Gaussian matrices and series.


def _covariance_root(name: str, precision: ArrayLike) -> Array:
    """Return M such that M′M is the inverse of the precision matrix."""
    try:
        return inverse_cholesky(checks.symmetric_matrix(name, precision))
    except linalg.LinAlgError:
        raise Refusal.BAD_MATRIX(f"{name} must be positive definite.") from None


def sample(
    n: int,
    row_precision: ArrayLike,
    col_precision: ArrayLike,
    *,
    noise: float = 0.0,
    rng: Seed = None,
) -> Array:
    """Draw independent matrices with mean zero and covariance Σ ⊗ Ψ, never forming that product.

    Parameters
    ----------
    n : int
        The number of observations.
    row_precision : array_like of shape (p, p)
        Σ⁻¹, whose non-zero entries are the row graph.
    col_precision : array_like of shape (q, q)
        Ψ⁻¹, whose non-zero entries are the column graph.
    noise : float, default 0
        The variance ν of independent noise added to each cell, which breaks the model: the
        covariance becomes Σ ⊗ Ψ + νI.
    rng : int or numpy.random.Generator, optional
        The seed or generator.

    Returns
    -------
    ndarray of shape (n, p, q)

    Examples
    --------
    >>> from mggmfdr import simulate
    >>> simulate.sample(20, simulate.hub_graph(30), simulate.band_graph(8), rng=0).shape
    (20, 30, 8)
    """
    n, noise = checks.integer("n", n, least=1), checks.positive("noise", noise, or_zero=True)
    with serial_blas():  # a seed must give the same bits, however many threads BLAS has
        row_root = _covariance_root("row_precision", row_precision)
        col_root = _covariance_root("col_precision", col_precision)
        p, q = len(row_root), len(col_root)
        require_memory(n * p * q, f"A sample of {n:,} matrices", "Draw fewer.")
        generator = np.random.default_rng(rng)
        data = generator.standard_normal((n, p, q))
        # With Z standard normal, A′ZB has covariance A′A ⊗ B′B. Transforming a block at a time, in
        # place, avoids a second copy of the sample.
        block_size = max(1, 2**18 // data[0].size)
        for start in range(0, n, block_size):
            block = data[start : start + block_size]
            np.matmul(row_root.T, block @ col_root, out=block)
            if noise:
                block += np.sqrt(noise) * generator.standard_normal(block.shape)
    return data


def sample_series(
    n: int,
    length: int,
    within_precision: ArrayLike,
    lagged: ArrayLike | None = None,
    between_precision: ArrayLike | None = None,
    *,
    rng: Seed = None,
) -> Array:
    """Draw a stationary Gaussian VAR(1) series for each subject.

    Parameters
    ----------
    n, length : int
        The numbers of subjects, and of occasions in each.
    within_precision : array_like of shape (p, p)
        The inverse covariance of the innovations: the graph within subjects.
    lagged : array_like of shape (p, p), optional
        The coefficients, with a row for each earlier node and a column for each later one, as in
        ``results.lagged.coefficient``. By default the occasions are independent.
    between_precision : array_like of shape (p, p), optional
        The inverse covariance of the subjects' means. By default all means are zero.
    rng : int or numpy.random.Generator, optional
        The seed or generator.

    Returns
    -------
    ndarray of shape (n, length, p)

    Examples
    --------
    >>> from mggmfdr import simulate
    >>> simulate.sample_series(20, 50, simulate.band_graph(8), rng=0).shape
    (20, 50, 8)
    """
    n, length = checks.integer("n", n, least=1), checks.integer("length", length, least=1)
    with serial_blas():
        within_root = _covariance_root("within_precision", within_precision)
        size, generator = len(within_root), np.random.default_rng(rng)
        transition, between_root = np.zeros((2, size, size))
        if lagged is not None:
            transition = checks.square_matrix(
                "lagged", checks.in_order_of("lagged", lagged, within_precision)
            )
        if between_precision is not None:
            between_root = _covariance_root(
                "between_precision",
                checks.in_order_of("between_precision", between_precision, within_precision),
            )
        if transition.shape != within_root.shape or between_root.shape != within_root.shape:
            raise Refusal.BAD_MATRIX(f"All the matrices must be {size} × {size}, as the first is.")
        if np.abs(np.linalg.eigvals(transition)).max() >= 1:
            raise Refusal.BAD_MATRIX(
                "lagged has an eigenvalue of size 1 or more, so the series would never settle."
            )
        require_memory(2 * n * length * size, f"A sample of {n:,} series", "Draw fewer.")
        data = generator.standard_normal((n, length, size))
        # The first occasion has the stationary covariance V = A′VA + S, where A is the transition
        # matrix and S the covariance of the innovations.
        data[:, 0] = data[:, 0] @ linalg.cholesky(
            linalg.solve_discrete_lyapunov(transition.T, within_root.T @ within_root)
        )
        for time in range(1, length):
            data[:, time] = data[:, time - 1] @ transition + data[:, time] @ within_root
        data += generator.standard_normal((n, 1, size)) @ between_root
    return data
