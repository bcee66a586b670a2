"""Linear algebra on covariance matrices: whitening, partial correlations and conditioning."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mggmfdr._compute.blocks import Factors, whiten
from mggmfdr._kernels.lapack import pair_correlations_of
from mggmfdr._typing import Array

SINGULAR = 1e-13  # an eigenvalue of a correlation matrix below this is rounding error


def to_correlation(cov: Array) -> Array:
    """Rescale a covariance matrix to a unit diagonal."""
    scale = 1 / np.sqrt(np.diag(cov))
    corr = np.multiply(cov, np.outer(scale, scale), order="C")
    np.fill_diagonal(corr, 1.0)
    return corr


def inverse_cholesky(cov: Array) -> Array:
    """Return the lower-triangular L for which L cov L′ is the identity."""
    # LAPACK's upper factor of the transpose is our lower factor, with no reordering in memory.
    upper = linalg.cholesky(cov.T, lower=False, check_finite=False)
    return linalg.lapack.dtrtri(upper, lower=False, overwrite_c=True)[0].T


def congruent(factor: Array, cov: Array) -> Array:
    """Return L cov L′, for a lower-triangular `factor` L."""
    return whiten(cov[:, None].copy(), [factor, factor])[:, 0]


def partial_correlations(factor: Array) -> Array:
    """Return the partial correlations of the precision matrix L′L."""
    return pair_correlations_of(factor.T @ factor)


@dataclass(frozen=True, eq=False)
class Conditioning:
    """How close a correlation matrix is to singular.

    `vif` holds each node's variance inflation factor, 1 / (1 − R²) on all the others.
    """

    vif: Array
    least_eigenvalue: float

    @classmethod
    def of(cls, corr: Array) -> "Conditioning":
        """Measure `corr`; the eigenvalue is an estimate, good to a small factor."""
        try:
            root = inverse_cholesky(corr)
        except linalg.LinAlgError:
            values, vectors = linalg.eigh(corr, check_finite=False)
            root = (vectors / np.sqrt(np.maximum(values, np.finfo(float).eps))).T
        vif = np.einsum("ij,ij->j", root, root)
        # Power iteration on the inverse, from a fixed start that favours the collinear nodes.
        vector = np.sqrt(vif) * np.cos(np.arange(len(corr)) ** 2)
        vector[vif.argmax()] += np.sqrt(vif.max()) * 2
        for _ in range(8):
            vector = root.T @ (root @ (vector / np.linalg.norm(vector)))
        return cls(vif, 1 / max(float(np.linalg.norm(vector)), vif.max()))

    @classmethod
    def of_long(cls, size: int) -> "Conditioning":
        """Describe an axis with more nodes than samples, which is singular whatever the data."""
        return cls(np.full(size, 1 / np.finfo(float).eps), float(np.finfo(float).eps))

    @property
    def singular(self) -> bool:
        """Whether some node is a combination of others to within rounding."""
        return self.least_eigenvalue < SINGULAR


@dataclass(frozen=True, eq=False)
class Whitening:
    """A factor for each axis. Together they leave `dimension` independent cells in effect.

    With `tails_only` the observations' sizes are looked at, and not their likeness to each other.
    """

    factors: Factors
    dimension: float
    tails_only: bool = False


def dimension(cov: Array) -> float:
    """Return the effective number of independent nodes, tr(Σ)² / ‖Σ‖²."""
    return float(np.trace(cov) ** 2 / np.einsum("ij,ij->", cov, cov))


def ridge_factor(cov: Array, samples: float) -> tuple[Array, float]:
    """Return a factor that whitens as far as `samples` allow, and the dimension it leaves."""
    size = len(cov)
    variances = np.where(np.diag(cov) > 0, np.diag(cov), 1.0)
    factor = inverse_cholesky(cov + np.diag(variances * size / samples))
    return factor, dimension(factor @ cov @ factor.T)
