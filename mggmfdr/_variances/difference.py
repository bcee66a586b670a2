"""The variance of the difference between two sets' estimates. Not in the paper."""

from collections.abc import Sequence

import numpy as np

from mggmfdr._axes.statistics import EdgeStatistics
from mggmfdr._messages.kinds import Refusal
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array
from mggmfdr._variances.jackknife import AxisJackknife, Spread
from mggmfdr._variances.testing import Contrast, Own, moderated_tests


def _contrast(
    first: EdgeStatistics | AxisJackknife, second: EdgeStatistics | AxisJackknife
) -> Array:
    return np.arctanh(first.partial_correlation) - np.arctanh(second.partial_correlation)


def independent_difference(first: EdgeStatistics, second: EdgeStatistics) -> EdgeStatistics:
    """Add the variances that two tests have, for sets that are too small for the jackknife."""
    errors = np.hypot(first.z_errors(), second.z_errors())
    df = min((each.df_resid for each in (first, second) if each.df_resid is not None), default=None)
    difference = first.partial_correlation - second.partial_correlation
    return EdgeStatistics.of(_contrast(first, second) / errors, difference, df, errors=errors)


def jackknife_difference(
    sets: Sequence[AxisJackknife], presence: Array, workers: Workers, progress: Progress
) -> list[EdgeStatistics]:
    """Test one axis in each of two sets, and their difference, from the same refits.

    `presence` has a row for each group of either set, in the order that both keep, and says which
    sets the group is in. A group that is in both is left out of both at once.
    """
    first, second = sets
    if len(first.partial_correlation) == 0:
        return [first.test(workers, progress)] * 3

    def own_variances(pairs: Array) -> list[Own]:
        spreads, correlation = _spreads(sets, presence, pairs)
        own = [each.own(pairs, spread) for each, spread in zip(sets, spreads, strict=True)]
        one, other = (each.variances for each in own)
        variances = one + other - 2 * correlation * np.sqrt(one * other)
        if np.median(variances) <= 1e-10 * np.median(one + other):
            raise Refusal.COPIED_GROUPS(
                f"The two sets give the same estimates for the {first.axis.noun}s without any "
                f"group: they are copies of each other, so there is nothing to compare.",
                axis=first.axis.key,
            )
        return [*own, Own(np.maximum(variances, 0), _welch_df(sets, presence, own))]

    contrasts = [each.contrast() for each in sets]
    difference = first.partial_correlation - second.partial_correlation
    one, other = contrasts
    contrasts.append(Contrast(one.z - other.z, difference, lambda x: one.model(x) + other.model(x)))
    reach = first.estimate.reach
    progress.stage(f"jackknife of the {first.axis.whole}", None if reach else int(presence.sum()))
    return moderated_tests(contrasts, own_variances, reach, workers, progress)


def _spreads(
    sets: Sequence[AxisJackknife], presence: Array, pairs: Array
) -> tuple[list[Spread], Array | float]:
    """Return each set's spread over the refits, and the correlation between the two."""
    refits, spreads = [iter(each.leave_outs(pairs)) for each in sets], [Spread(), Spread()]
    shared = int(presence.all(axis=1).sum())
    products, first_total, second_total = np.zeros((3, len(pairs) if shared else 0))
    for inside in presence:
        deviations = [spreads[k].add(next(refits[k])) for k in np.flatnonzero(inside)]
        if len(deviations) == 2:
            products += deviations[0] * deviations[1]
            first_total += deviations[0]
            second_total += deviations[1]
    if not shared:
        return spreads, 0.0
    one, other = spreads
    products += shared * one.mean * other.mean - one.mean * second_total - other.mean * first_total
    scale = np.sqrt(np.maximum(one.squares * other.squares, 0))
    return spreads, products / np.where(scale > 0, scale, np.inf)


def _welch_df(sets: Sequence[AxisJackknife], presence: Array, own: Sequence[Own]) -> float:
    """Return Welch's degrees of freedom for separate groups, and G − 1 for G matched ones."""
    variances, noise = [each.variances.mean() for each in own], np.zeros(len(presence))
    for each, inside, variance, found in zip(sets, presence.T, variances, own, strict=True):
        lost = each.refits.lost
        noise[inside] += variance * lost / np.linalg.norm(lost) / np.sqrt(found.df)
    return float(sum(variances) ** 2 / (noise @ noise))


def difference_interval(
    first: EdgeStatistics,
    second: EdgeStatistics,
    difference: EdgeStatistics,
    pairs: Array,
    alpha: float,
) -> list[Array]:
    """Return the lower and upper limits for ρ₁ − ρ₂, which agree with the test of z₁ − z₂.

    At each limit of z₁ − z₂, the two z are moved by their shares of its error. The error that they
    have in common matters too, but only as far as the two partial correlations then differ in size.
    """
    z1, z2 = (np.arctanh(each.partial_correlation[pairs]) for each in (first, second))
    v1, v2, v = (each.z_errors()[pairs] ** 2 for each in (first, second, difference))
    share = np.clip((v1 + v - v2) / (2 * v), 0, 1)
    common = np.sqrt(np.maximum(v1 - share**2 * v, 0))
    critical, estimate, limits = difference.critical_value(alpha), np.tanh(z1) - np.tanh(z2), []
    for sign in (-1, 1):
        step = sign * critical * np.sqrt(v)
        one, other = np.tanh(z1 + share * step), np.tanh(z2 - (1 - share) * step)
        reach = np.hypot(one - other - estimate, critical * common * (one**2 - other**2))
        limit = np.clip(estimate + sign * reach, -2, 2)
        limits.append(np.where(limit * (one - other) > 0, limit, one - other))
    return limits
