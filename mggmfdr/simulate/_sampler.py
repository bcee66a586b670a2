"""Drawing matrix-variate Gaussian observations."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mggmfdr._axes.matrices import inverse_cholesky
from mggmfdr._messages.kinds import Refusal
from mggmfdr._support import checks
from mggmfdr._support.blas import serial_blas
from mggmfdr._support.memory import require_memory
from mggmfdr._typing import Array, Seed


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
        rows = _covariance_root("row_precision", row_precision)
        cols = _covariance_root("col_precision", col_precision)
        require_memory(n * len(rows) * len(cols), f"A sample of {n:,} matrices", "Draw fewer.")
        generator = np.random.default_rng(rng)
        data = generator.standard_normal((n, len(rows), len(cols)))
        step = max(1, 2**18 // data[0].size)
        for start in range(0, n, step):
            block = data[start : start + step]
            np.matmul(rows.T, block @ cols, out=block)
            if noise:
                block += np.sqrt(noise) * generator.standard_normal(block.shape)
    return data
