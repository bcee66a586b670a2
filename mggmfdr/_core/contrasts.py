"""Contrasts between the estimates of several sets, and their intervals. Not in the paper.

A contrast is a row of weights, one for each set, that add up to zero.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import special

from mggmfdr._core.moderation import PairEstimates
from mggmfdr._core.statistics import EdgeStatistics, simes
from mggmfdr._typing import Array


def weighted_sum(weights: Array, values: Sequence[Array]) -> Array:
    """Add the sets' values, each times its weight."""
    return reduce(np.add, (w * value for w, value in zip(weights, values, strict=True) if w))


def is_difference(weights: Array) -> bool:
    """Say whether a contrast is of two sets. Then it is zero on every scale, if it is on one."""
    return np.count_nonzero(weights) == 2


def contrast_of(sets: Sequence[PairEstimates], weights: Array) -> PairEstimates:
    """Return a contrast of Fisher's z. That of two sets is reported in partial correlations."""

    def model_variance(pairs: Array | slice) -> Array:
        return weighted_sum(weights**2, [np.asarray(x.model_variance(pairs)) for x in sets])

    z = weighted_sum(weights, [x.z for x in sets])
    estimate = weighted_sum(weights, [x.estimate for x in sets]) if is_difference(weights) else z
    return PairEstimates(z, estimate, model_variance)


def independent_contrast(sets: Sequence[EdgeStatistics], weights: Array) -> EdgeStatistics:
    """Test a contrast by adding the sets' variances, where some are too small for the jackknife."""
    rho = [x.partial_correlation for x in sets]
    z = weighted_sum(weights, [*map(np.arctanh, rho)])
    errors = np.sqrt(weighted_sum(weights**2, [x.z_errors() ** 2 for x in sets]))
    dfs = (x.df_resid for x, weight in zip(sets, weights, strict=True) if weight)
    estimate = weighted_sum(weights, rho) if is_difference(weights) else z
    df = min(filter(None, dfs), default=None)
    return EdgeStatistics.of(z / errors, estimate, df, errors=errors)


def welch_df(variances: Array, loadings: Array) -> Array:
    """Return the degrees of freedom of a sum of `variances`, whose last axis runs over the sets.

    That is Welch's (1947) for separate groups, and G − 1 for G groups that all the sets share.
    `loadings` comes from `df_loadings`.
    """
    return variances.sum(axis=-1) ** 2 / ((variances @ loadings) ** 2).sum(axis=-1)


def contrast_interval(
    sets: Sequence[EdgeStatistics],
    weights: Array,
    contrast: EdgeStatistics,
    pairs: Array,
    alpha: float,
) -> list[Array]:
    """Return the lower and upper limits: of partial correlations for two sets, and else of z."""
    if not is_difference(weights):
        half = contrast.critical_value(alpha) * contrast.z_errors()[pairs]
        return [contrast.partial_correlation[pairs] + sign * half for sign in (-1, 1)]
    first, second, size = sets[int(weights.argmax())], sets[int(weights.argmin())], weights.max()
    errors, critical = contrast.z_errors()[pairs] / size, contrast.critical_value(alpha)
    return [size * x for x in _difference_interval(first, second, errors**2, critical, pairs)]


def contrast_errors(
    sets: Sequence[EdgeStatistics], weights: Array, contrast: EdgeStatistics
) -> Array:
    """Return a contrast's standard errors on the scale of its estimates, by the delta method."""
    if not is_difference(weights):
        return contrast.z_errors()
    first, second, size = sets[int(weights.argmax())], sets[int(weights.argmin())], weights.max()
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
    """Return limits for the highest set less the lowest, given joint ones for every two sets."""
    lower, upper = np.moveaxis(np.array(limits), 1, 0)
    return [np.maximum(lower, -upper).max(axis=0).clip(0), np.maximum(upper, -lower).max(axis=0)]


def any_difference(differences: Sequence[EdgeStatistics]) -> EdgeStatistics:
    """Combine the tests of every two sets by Simes' rule, as |z| with the same p-value."""
    pvalues = simes(np.array([test.pvalues for test in differences]))
    largest = np.abs([test.tvalues for test in differences]).max(axis=0)
    ranges = np.abs([test.partial_correlation for test in differences]).max(axis=0)
    sizes = np.where(pvalues > 0, np.abs(special.ndtri(pvalues / 2)), largest)
    bulk = max(filter(None, (test.bulk for test in differences)), default=None)
    return EdgeStatistics(
        sizes, pvalues, ranges, None, None, bulk=bulk, tested=differences[0].tested
    )
