"""One axis's problem, and the statistics that any method returns for it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, special

from mggmfdr._data.prepare import Prepared
from mggmfdr._inference.constant_sum import summed_nodes
from mggmfdr._kernels.lapack import pair_correlations_of
from mggmfdr._parallel import Workers
from mggmfdr._typing import Array

AXIS_NAMES = ("row", "column")
SINGULAR = 1e-13  # an eigenvalue of a correlation matrix below this is rounding error
_PAIRS_IN_TASK = 2**15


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


@dataclass(frozen=True, eq=False)
class Conditioning:
    """How close a correlation matrix is to singular.

    `inflation` holds each node's variance inflation factor, 1 / (1 − R²) on all the others.
    """

    inflation: Array
    least_eigenvalue: float

    @classmethod
    def of(cls, corr: Array) -> "Conditioning":
        """Measure `corr`; the eigenvalue is an estimate, good to a small factor."""
        try:
            root = inverse_cholesky(corr)
        except linalg.LinAlgError:
            values, vectors = linalg.eigh(corr, check_finite=False)
            root = (vectors / np.sqrt(np.maximum(values, np.finfo(float).eps))).T
        inflation = np.einsum("ij,ij->j", root, root)
        vector = np.sqrt(inflation) * np.cos(np.arange(len(corr)) ** 2)
        vector[inflation.argmax()] += np.sqrt(inflation.max()) * 2
        for _ in range(8):
            vector = root.T @ (root @ (vector / np.linalg.norm(vector)))
        return cls(inflation, 1 / max(float(np.linalg.norm(vector)), inflation.max()))

    @classmethod
    def of_long(cls, size: int) -> "Conditioning":
        """Describe an axis with more nodes than samples, which is singular whatever the data."""
        return cls(np.full(size, 1 / np.finfo(float).eps), float(np.finfo(float).eps))

    @property
    def singular(self) -> bool:
        """Whether some node is a combination of others to within rounding."""
        return self.least_eigenvalue < SINGULAR


@dataclass(frozen=True, eq=False)
class AxisProblem:
    """All that the statistics of one axis depend on. `df` is m, which is n − 1 in the paper."""

    name: str
    labels: pd.Index
    corr: Array
    conditioning: Conditioning
    other_cov: Array
    df: int
    summed: Array | None  # which nodes have a constant sum, if any do

    @classmethod
    def of(cls, data: Prepared, covs: list[Array], axis: int) -> "AxisProblem":
        """Pose the problem of one axis, given Σ̂ and Ψ̂."""
        corr, labels = to_correlation(covs[axis]), (data.rows, data.cols)[axis]
        samples = data.df * len(covs[1 - axis])
        conditioning = (
            Conditioning.of(corr) if len(corr) <= samples else Conditioning.of_long(len(corr))
        )
        scale = (data.scaling.row_scale, data.scaling.col_scale)[axis]
        summed = summed_nodes(covs[axis], scale, samples, conditioning.inflation)
        return cls(AXIS_NAMES[axis], labels, corr, conditioning, covs[1 - axis], data.df, summed)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.corr)

    @property
    def other_size(self) -> int:
        """The length of the other axis."""
        return len(self.other_cov)

    @property
    def samples(self) -> int:
        """N: m times the length of the other axis."""
        return self.df * self.other_size


@dataclass(frozen=True, eq=False)
class Tuning:
    """The search over (δ, λ), and its outcome. `loss` has a row for each δ."""

    deltas: Array
    lams: Array
    loss: Array
    delta: float
    lam: float | None  # None for the baselines, which make no variance correction
    variance_correction: float


@dataclass(frozen=True, eq=False)
class EdgeStatistics:
    """A statistic for each pair of nodes: Student's t if `df_resid` is set, else normal.

    `errors` are the standard errors of Fisher's z, where the statistics are z over them.
    """

    tvalues: Array
    pvalues: Array
    partial_correlation: Array
    df_resid: float | None
    tuning: Tuning | None
    errors: Array | None = None

    @classmethod
    def of(
        cls,
        tvalues: Array,
        partial_correlation: Array,
        df_resid: float | None = None,
        tuning: Tuning | None = None,
        errors: Array | None = None,
        workers: Workers | None = None,
    ) -> "EdgeStatistics":
        """Add the two-sided p-values."""
        pvalues = np.empty(len(tvalues))

        def fill(start: int) -> None:
            lower = -np.abs(tvalues[start : start + _PAIRS_IN_TASK])
            tail = special.ndtr(lower) if df_resid is None else special.stdtr(df_resid, lower)
            pvalues[start : start + _PAIRS_IN_TASK] = 2 * tail

        starts = range(0, len(tvalues), _PAIRS_IN_TASK)
        workers.map(fill, starts) if workers else list(map(fill, starts))
        return cls(tvalues, pvalues, partial_correlation, df_resid, tuning, errors)

    @property
    def has_errors(self) -> bool:
        """Whether there are standard errors, as under "auto" and "mle"."""
        return self.errors is not None or self.df_resid is not None

    def z_errors(self) -> Array:
        """Return the standard errors of Fisher's z."""
        if self.errors is not None:
            return self.errors
        if not self.has_errors:
            raise ValueError(
                'Only method="auto" and method="mle" have standard errors and confidence '
                'intervals. The statistics of "lasso" and "dantzig" are biased on true edges, and '
                "their variance holds only for pairs that are not linked."
            )
        return 1 / np.sqrt(np.full(len(self.tvalues), self.df_resid) - 1)

    def critical_value(self, alpha: float) -> float:
        """Return how many standard errors a two-sided interval reaches to either side."""
        # The model's standard error under "mle" is known, and the jackknife's is estimated.
        if self.errors is None or self.df_resid is None:
            return -special.ndtri(alpha / 2)
        return -special.stdtrit(self.df_resid, alpha / 2)
