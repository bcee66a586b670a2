"""Ways of whitening the observations, under which their dependence is measured."""

from dataclasses import dataclass

import numpy as np

from mggmfdr._axes.matrices import inverse_cholesky
from mggmfdr._stack.blocks import Factors
from mggmfdr._typing import Array


@dataclass(frozen=True, eq=False)
class Whitening:
    """A factor for each axis. Together they leave `dimension` independent cells in effect.

    With `tails_only` the observations' sizes are looked at, and not their likeness to each other.
    """

    factors: Factors
    dimension: float
    tails_only: bool = False


def dimension(cov: Array) -> float:
    """Return how many independent nodes would be as noisy as nodes with this covariance."""
    return float(np.trace(cov) ** 2 / np.einsum("ij,ij->", cov, cov))


def ridge_factor(cov: Array, samples: float) -> tuple[Array, float]:
    """Return a factor that whitens as far as `samples` allow, and the dimension it leaves."""
    size = len(cov)
    variances = np.where(np.diag(cov) > 0, np.diag(cov), 1.0)
    factor = inverse_cholesky(cov + np.diag(variances * size / samples))
    return factor, dimension(factor @ cov @ factor.T)
