"""Contrasts between the estimates of several groups, and their intervals. Not in the paper.

A contrast is a row of weights, one for each group, that add up to zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import sparse, special

from mggmfdr._inference.moderation import PairEstimates
from mggmfdr._inference.pairs import pairing
from mggmfdr._inference.sketch import Sketch
from mggmfdr._inference.statistics import EdgeStatistics, simes
from mggmfdr._input.labelled import Axis
from mggmfdr._typing import Array


def weighted_sum(weights: Array, values: Sequence[Array]) -> Array:
    """Add the groups' values, each times its weight."""
    return reduce(np.add, (weights[k] * values[k] for k in weights.nonzero()[0].tolist()))


def is_difference(weights: Array) -> bool:
    """Say whether a contrast is of two groups. Then it is zero on every scale, if it is on one."""
    return np.count_nonzero(weights) == 2


def contrast_of(groups: Sequence[PairEstimates], weights: Array) -> PairEstimates:
    """Return a contrast of Fisher's z. That of two groups is reported in partial correlations."""
    groups, weights = [groups[k] for k in weights.nonzero()[0].tolist()], weights[weights != 0]

    def model_variance(pairs: Array | slice) -> Array:
        return weighted_sum(weights**2, [np.asarray(x.model_variance(pairs)) for x in groups])

    z = weighted_sum(weights, [x.z for x in groups])
    estimate = weighted_sum(weights, [x.estimate for x in groups]) if is_difference(weights) else z
    return PairEstimates(z, estimate, model_variance)


def independent_contrast(groups: Sequence[EdgeStatistics], weights: Array) -> EdgeStatistics:
    """Test a contrast by adding the groups' variances, where some have no jackknife."""
    rho = [x.partial_correlation for x in groups]
    z = weighted_sum(weights, [*map(np.arctanh, rho)])
    errors = np.sqrt(weighted_sum(weights**2, [x.z_errors() ** 2 for x in groups]))
    dfs = (x.df_resid for x, weight in zip(groups, weights, strict=True) if weight)
    estimate = weighted_sum(weights, rho) if is_difference(weights) else z
    df = min(filter(None, dfs), default=None)
    return EdgeStatistics.of(z / errors, estimate, df, errors=errors)


def welch_df(variances: Array, loadings: Array) -> Array:
    """Return the degrees of freedom of a sum of `variances`, whose last axis runs over the groups.

    That is Welch's (1947) for separate clusters, and G − 1 for G clusters that all the groups
    share. `loadings` comes from `df_loadings`.
    """
    return variances.sum(axis=-1) ** 2 / (variances @ (loadings @ loadings.T) * variances).sum(
        axis=-1
    )


def contrast_interval(
    groups: Sequence[EdgeStatistics],
    weights: Array,
    contrast: EdgeStatistics,
    pairs: Array,
    alpha: float,
) -> list[Array]:
    """Return the lower and upper limits: of partial correlations for two groups, and else of z."""
    if not is_difference(weights):
        half = contrast.critical_value(alpha) * contrast.z_errors()[pairs]
        return [contrast.partial_correlation[pairs] + sign * half for sign in (-1, 1)]
    first, second, size = (
        groups[int(weights.argmax())],
        groups[int(weights.argmin())],
        weights.max(),
    )
    errors, critical = contrast.z_errors()[pairs] / size, contrast.critical_value(alpha)
    return [size * x for x in _difference_interval(first, second, errors**2, critical, pairs)]


def contrast_errors(
    groups: Sequence[EdgeStatistics], weights: Array, contrast: EdgeStatistics
) -> Array:
    """Return a contrast's standard errors on the scale of its estimates, by the delta method."""
    if not is_difference(weights):
        return contrast.z_errors()
    first, second, size = (
        groups[int(weights.argmax())],
        groups[int(weights.argmin())],
        weights.max(),
    )
    errors = contrast.z_errors() / size
    share, common = _split_errors(first, second, errors**2, slice(None))
    one, other = (1 - test.partial_correlation**2 for test in (first, second))
    return size * np.hypot((share * one + (1 - share) * other) * errors, (one - other) * common)


def _split_errors(
    first: EdgeStatistics, second: EdgeStatistics, v: Array, pairs: Array | slice
) -> tuple[Array, Array]:
    """Return z₁'s share in the error of z₁ − z₂, whose variance is `v`, and their common error."""
    v1, v2 = (test.z_errors()[pairs] ** 2 for test in (first, second))
    share = np.clip((v1 + v - v2) / (2 * v), 0, 1)
    return share, np.sqrt(np.maximum(v1 - share**2 * v, 0))


def _difference_interval(
    first: EdgeStatistics, second: EdgeStatistics, v: Array, critical: float, pairs: Array
) -> list[Array]:
    """Return the lower and upper limits for ρ₁ − ρ₂, which agree with the test of z₁ − z₂.

    At each limit of z₁ − z₂, the two z are moved by their shares of its error. The error that they
    have in common matters too, but only as far as the two partial correlations then differ in size.
    """
    z1, z2 = (np.arctanh(test.partial_correlation[pairs]) for test in (first, second))
    share, common = _split_errors(first, second, v, pairs)
    estimate, limits = np.tanh(z1) - np.tanh(z2), []
    for sign in (-1, 1):
        step = sign * critical * np.sqrt(v)
        one, other = np.tanh(z1 + share * step), np.tanh(z2 - (1 - share) * step)
        reach = np.hypot(one - other - estimate, critical * common * (one**2 - other**2))
        limit = np.clip(estimate + sign * reach, -2, 2)
        limits.append(np.where(limit * (one - other) > 0, limit, one - other))
    return limits


def range_interval(limits: Sequence[Sequence[Array]]) -> list[Array]:
    """Return limits for the highest group less the lowest, given joint ones for any two."""
    lower, upper = np.moveaxis(np.array(limits), 1, 0)
    return [np.maximum(lower, -upper).max(axis=0).clip(0), np.maximum(upper, -lower).max(axis=0)]


def any_difference(differences: Sequence[EdgeStatistics]) -> EdgeStatistics:
    """Combine the tests of every two groups by Simes' rule, as |z| with the same p-value."""
    pvalues = simes(np.array([test.pvalues for test in differences]))
    largest = np.abs([test.tvalues for test in differences]).max(axis=0)
    ranges = np.abs([test.partial_correlation for test in differences]).max(axis=0)
    sizes = np.where(pvalues > 0, np.abs(special.ndtri(pvalues / 2)), largest)
    bulk = max(filter(None, (test.bulk for test in differences)), default=None)
    return EdgeStatistics(
        sizes, pvalues, ranges, None, None, bulk=bulk, tested=differences[0].tested
    )


# --------------------------------------------------------------------------------------------------
# Tests of sums of partial correlations, from the sketches of the jackknife. Not in the paper.


@dataclass(frozen=True, eq=False)
class PairSums:
    """Some sums of the partial correlations of an `axis`, over the pairs `chosen` or else all.

    Each row of `weights` defines one sum. It has a weight for each node's pairs as a source, and
    then for each node's pairs as a target.
    """

    axis: Axis
    weights: sparse.csr_array
    chosen: Array | None = None

    @cached_property
    def _by_pair(self) -> tuple[Array, sparse.csr_array]:
        """The pairs that count, and each sum's weights for them."""
        layout, size = pairing(self.axis), self.axis.size
        ends = layout.ends(np.arange(layout.count))
        counts = ends["source"] != ends["target"]  # a node's link to its own past does not
        pairs = np.flatnonzero(counts if self.chosen is None else counts & self.chosen)
        sources, targets = ends["source"][pairs], ends["target"][pairs]
        return pairs, self.weights[:, sources] + self.weights[:, size + targets]

    def estimate(self, partial_correlation: Array) -> Array:
        """Return the sums."""
        pairs, weights = self._by_pair
        return weights @ partial_correlation[pairs]

    def changes(self, sketch: Sketch) -> tuple[Array, Array, Array]:
        """Return rows whose squares add up to each sum's variance.

        Also return the rows' `df_loadings`, and the least variance that they can resolve.
        """
        if self.chosen is None:
            changes = (self.weights @ sketch.node_sums.T).T
            return changes, sketch.node_loadings, np.zeros(changes.shape[1])
        pairs = self._by_pair
        return sketch.changes_in(*pairs), sketch.row_loadings, sketch.rounding_variance(*pairs)


def tests_of_sums(
    sums: PairSums, groups: Sequence[EdgeStatistics], contrasts: Array, alpha: float
) -> dict[str, Array]:
    """Estimate and test one contrast of the groups' sums; or, given several contrasts, their range.

    Return the columns of the table of `influence`. A sum that has no terms is exactly zero, and
    gets the p-value 1.
    """
    values = [sums.estimate(statistics.partial_correlation) for statistics in groups]
    changes, loadings, floors = zip(
        *(sums.changes(x.sketch) for x in groups if x.sketch), strict=True
    )
    group_variances = np.array([(rows**2).sum(axis=0) for rows in changes]).T
    estimates, pvalues, limits = [], [], []
    for weights in contrasts:
        estimate = weighted_sum(weights, values)
        # Where the pairs' changes all but cancel, the sketch shows only that little is left.
        variances = (weighted_sum(weights, changes) ** 2).sum(axis=0)
        errors = np.sqrt(np.maximum(variances, weighted_sum(weights**2, floors)))
        terms = np.where(errors[:, None] > 0, group_variances, 1) * weights**2
        df = welch_df(terms, np.array(loadings))
        half_width = -special.stdtrit(df, alpha / len(contrasts) / 2) * errors  # Bonferroni
        estimates.append(estimate)
        pvalues.append(2 * special.stdtr(df, -np.abs(estimate) / np.where(errors, errors, np.inf)))
        limits.append([estimate - half_width, estimate + half_width])
    if len(contrasts) > 1:
        estimates, limits = [np.abs(estimates).max(axis=0)], [range_interval(limits)]
    (lower, upper), pvalue = limits[0], simes(np.array(pvalues))
    return {"estimate": estimates[0], "lower": lower, "upper": upper, "pvalue": pvalue}
