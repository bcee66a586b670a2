"""Full-order partial correlations: each pair of an axis, given all its other nodes.

The other axes are whitened first, fully, in part or not at all, so that their cells count as more
nearly independent samples. That only buys power, and changes no null hypothesis.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from mggmfdr._compute.blocks import Factors, changed, mixed, products, sample_rows
from mggmfdr._compute.covariance import Whitening, dimension, inverse_cholesky, partial_correlations
from mggmfdr._compute.scaling import Scaling
from mggmfdr._compute.stack import Sums
from mggmfdr._diagnostics.constant_sums import constant_sum_note
from mggmfdr._estimators.base import AxisGraph, Setup, refuse_copies
from mggmfdr._estimators.deletion import Deletions
from mggmfdr._inference.graph import GramEstimator, Pairs, PartialCorrelations
from mggmfdr._inference.records import AxisEstimate
from mggmfdr._inference.statistics import EdgeStatistics
from mggmfdr._typing import Array
from mggmfdr.messages import TO_SERIES, Refusal

_MOST_OVERFIT = 0.9  # keeps the correction 1 / (1 − a)² finite
_WELL_CONDITIONED = 1e-5  # least eigenvalue; smaller ones are what a filter has left over
_RIDGE = 1e-3  # on a unit diagonal


@dataclass(frozen=True, eq=False)
class AxisWhitening:
    """An axis's whitening `factor`, or None if it is left as it is.

    Its nodes are then worth `dimension` independent ones. `n_fitted` counts the entries of its
    covariance matrix that the whitening fixes, up to scale: q² − 1, as in the mle's ν in
    docs/method.md. An entry off the diagonal counts twice, as it does in any sum of squares.
    """

    factor: Array | None
    dimension: float
    n_fitted: float = 0.0

    @classmethod
    def exact(cls, factor: Array) -> "AxisWhitening":
        """Describe a factor that whitens fully."""
        return cls(factor, len(factor), factor.size - 1)

    @classmethod
    def ridge(cls, cov: Array) -> "AxisWhitening":
        """Whiten only those directions of a Gram matrix that stand well above rounding."""
        factor = inverse_cholesky(cov + _RIDGE * np.diag(np.diag(cov)))
        left = factor @ cov @ factor.T
        return cls(factor, dimension(left), float(np.trace(left) ** 2 - 1))


def whitening_of(axes: Sequence[AxisWhitening]) -> Whitening:
    """Combine the whitening of every axis."""
    return Whitening([axis.factor for axis in axes], prod(axis.dimension for axis in axes))


def needs_ridge(setup: Setup, index: int) -> bool:
    """Say whether whitening an untested axis fully would magnify rounding errors."""
    untested = index not in setup.plan.tested
    return untested and setup.problem(index).conditioning.least_eigenvalue < _WELL_CONDITIONED


def pooled_factor(setup: Setup, index: int) -> Array:
    """Return the factor that whitens an axis while the others are left as they are."""
    problem = setup.problem(index)
    if problem.conditioning.singular:
        axis, vif = problem.axis, problem.conditioning.vif
        if problem.samples > 2:
            refuse_copies(axis, problem.corr)
        if note := constant_sum_note(setup.data, index, setup.covs[index], vif):
            raise Refusal.CONSTANT_SUM("", "{}", note, axis=axis.key)
        involved = vif > 1e-7 * vif.max()
        is_filtered = (
            involved.mean() > 0.5 and axis.size >= 20 and not axis.of_table
        )  # as scans are

        raise Refusal.COLLINEAR(
            f"The {axis.named(involved, 20)} are exactly collinear: one is a combination of the "
            "others, as a total is of its parts, so they have no partial correlations. Leave out "
            "the one that is computed from the others.",
            TO_SERIES if is_filtered else "",
            axis=axis.key,
        )
    return inverse_cholesky(problem.corr) / np.sqrt(setup.data.scaling.mean_squares[index])


@dataclass(frozen=True, eq=False)
class AxisFactor:
    """The `factor` L with L S L′ = I, for an axis's Gram matrix S after whitening the `others`.

    `whitenings` describes those other axes. If they were fitted to the same data, `design_effect`
    measures how far the observations are from independent Gaussian ones.
    """

    factor: Array
    others: Factors
    whitenings: Sequence[AxisWhitening]
    design_effect: Callable[[], float] = lambda: 1.0


class FullOrderGraph(AxisGraph):
    """The partial correlations of the axis at `index`, from its `fitted` factor.

    Each pair has the share `shares` of the information that complete data would give.
    """

    shares: Any = 1.0

    def __init__(self, setup: Setup, index: int, method: str, fitted: AxisFactor) -> None:
        self.setup, self.method, self.fitted = setup, method, fitted
        self.problem = setup.problem(index)
        self.axis, self.vif = self.problem.axis, self.problem.conditioning.vif
        self.partial_correlation = partial_correlations(fitted.factor)
        # An observation is worth this many samples of the axis.
        self._dimension = prod(other.dimension for other in fitted.whitenings)
        self._n_fitted = sum(other.n_fitted for other in fitted.whitenings)
        # Without whitening, the dimension is too rough a figure to correct the jackknife by.
        self._samples = (
            self.problem.df * self._dimension if self._n_fitted else self.problem.samples
        )

    def test(self, df: float) -> AxisEstimate:
        """Test without the jackknife, by Student's t distribution: T = ρ √(ν / (1 − ρ²))."""
        problem, df_resid = self.problem, self._df_resid(df)
        if df_resid <= 1 and problem.size > 1:
            needed = (problem.size + self._n_fitted / problem.size) / self._dimension + 1
            raise self.refuse_df(df, f"more than {needed:.1f}")
        rho = self.partial_correlation
        tvalues = rho * np.sqrt(max(df_resid, 0) / (1 - rho**2))
        return self.with_statistics(EdgeStatistics.of(tvalues, rho, df_resid))

    def _df_resid(self, df: Any) -> Any:
        """Return the residual degrees of freedom ν, less each node's share of the whitening's."""
        size = self.problem.size
        return df * self._dimension - size - self._n_fitted / size + 1

    def model_variance(self, pairs: Pairs) -> Array | float:
        """Return 1 / (ν − 1), the same for every pair."""
        return 1 / max(self._df_resid(self.problem.df) - 1, 1)

    def jackknife_factor(self, pairs: Pairs) -> Array | float:
        """Return (1 − b) / (1 − a)². This is ours, and is checked in benchmarks/auto.py.

        b is the number of nodes over that of samples, and a refit with fewer samples for its nodes
        is noisier by 1 / (1 − b). a is `n_fitted` over the number of independent values, which a
        design effect lowers; measuring that takes a pass over a subsample. The whitening, which
        the refits keep, would have magnified each cluster's influence by 1 / (1 − a).
        """
        return (1 - self.problem.size / self._samples) / self.attenuation(pairs) ** 2

    def attenuation(self, pairs: Pairs) -> Array | float:
        return 1 - (self._overfit(self.fitted.design_effect()) if self._n_fitted else 0.0)

    def _overfit(self, design_effect: float) -> float:
        """Return a: the numbers fitted to the other axes, over the independent values."""
        share = self._n_fitted / (self._samples * self.problem.size)
        return max(share, min(share * design_effect, _MOST_OVERFIT))

    def estimator(self) -> PartialCorrelations:
        """Return the estimates as a function of the sum of the samples' products."""
        # The factor whitens X′X / N, and the leave-outs subtract from X′X itself.
        return PartialCorrelations(self.fitted.factor / np.sqrt(self.problem.samples))

    def gram(self) -> Array:
        """Return the sum of the samples' products, X′X."""
        root = np.linalg.inv(self.fitted.factor)
        return self.problem.samples * root @ root.T

    def leave_outs(self, pairs: Pairs) -> Iterator[Array]:
        return self.refits(self.estimator(), pairs)

    def refits(self, estimator: GramEstimator, pairs: Pairs) -> Iterator[Array]:
        """Refit the means and a function of `gram` without each cluster, keeping the whitening."""
        data, deletions = self.setup.data, self.setup.deletions
        factors = changed(self.fitted.others, self.problem.index, estimator.basis)
        refits = _Refits(estimator, data.scaling, factors, self.problem.index, deletions)
        batches = deletions.batches(prod(data.sizes), len(self.partial_correlation))
        members = (np.sort(deletions.members(clusters)) for clusters in batches)
        stream = data.stack.map_batches(refits.read, refits.finish, members, self.setup.workers)
        for changes in stream:
            yield changes[:, pairs]


@dataclass(frozen=True, eq=False)
class _Refits:
    """The pass that leaves out each cluster of a batch. It runs wherever the data are kept."""

    estimator: GramEstimator
    scaling: Scaling
    factors: Factors
    index: int
    deletions: Deletions

    def read(self, values: Array, observations: Array) -> Sums:
        """Return a block's samples, or only their sums if the cluster is too large to hold."""
        block = self.scaling.apply(values, self.factors)
        if self._is_large(observations):
            weights = self.deletions.weights(observations)
            return [observations], products(block, self.index), mixed(block, weights)
        return [observations], [sample_rows(block, self.index)]

    def finish(self, sums: Sums) -> Array:
        """Return the changes in z, from what was `read` of all the blocks of a batch."""
        observations = np.concatenate(sums[0])
        codes = self.deletions.codes[observations]
        clusters = range(codes.min(), codes.max() + 1)
        if self._is_large(observations):
            share = sums[1] + products(sums[2], self.index)  # R′(I + W W′)R
            return self.estimator.without(clusters, share[None])
        residuals = sums[1][0] if len(sums[1]) == 1 else np.concatenate(sums[1])
        if (np.diff(codes) < 0).any():
            residuals = residuals[np.argsort(codes, kind="stable")]
        samples, starts = self.deletions.lost_samples(residuals, clusters)
        return self.estimator.without_samples(clusters, samples, starts)

    def _is_large(self, observations: Array) -> bool:
        cluster = self.deletions.codes[observations[0]]
        return self.deletions.is_large(cluster, self.scaling.mean.size)
