"""The variance of contrasts between several sets' estimates. Not in the paper.

A contrast is a row of weights, one for each set, that add up to zero.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import combinations

import numpy as np

from mggmfdr._axes.statistics import EdgeStatistics
from mggmfdr._messages.kinds import Refusal
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array
from mggmfdr._variances.jackknife import AxisJackknife, Spread
from mggmfdr._variances.testing import Contrast, Own, moderated_tests

Correlations = dict[tuple[int, int], Array]


def combined(weights: Array, values: Sequence[Array]) -> Array:
    """Add the sets' values, each times its weight."""
    terms = (weight * own for weight, own in zip(weights, values, strict=True) if weight)
    return reduce(np.add, terms)


def is_difference(weights: Array) -> bool:
    """Say whether a contrast is of two sets. Then it is zero on every scale, if it is on one."""
    return np.count_nonzero(weights) == 2


def _shown(weights: Array, sets: Sequence[EdgeStatistics | AxisJackknife], z: Array) -> Array:
    return combined(weights, [x.partial_correlation for x in sets]) if is_difference(weights) else z


def independent_contrast(sets: Sequence[EdgeStatistics], weights: Array) -> EdgeStatistics:
    """Add the variances that the sets' tests have, if some are too small for the jackknife."""
    errors = np.sqrt(combined(weights**2, [each.z_errors() ** 2 for each in sets]))
    dfs = (each.df_resid for each, weight in zip(sets, weights, strict=True) if weight)
    z = combined(weights, [np.arctanh(each.partial_correlation) for each in sets])
    df = min(filter(None, dfs), default=None)
    return EdgeStatistics.of(z / errors, _shown(weights, sets, z), df, errors=errors)


def jackknife_contrasts(
    sets: Sequence[AxisJackknife],
    presence: Array,
    contrasts: Array,
    workers: Workers,
    progress: Progress,
) -> tuple[list[EdgeStatistics], list[EdgeStatistics]]:
    """Test one axis in each set, and the contrasts between them, from the same refits.

    `presence` has a row for each group of any set, in the order that all keep, and says which sets
    the group is in. A group that is in several is left out of them all at once.
    """
    first = sets[0]
    if len(first.partial_correlation) == 0:
        empty = first.test(workers, progress)
        return [empty] * len(sets), [empty] * len(contrasts)
    noise = [each.noise(inside) for each, inside in zip(sets, presence.T, strict=True)]

    def own_variances(pairs: Array) -> list[Own]:
        spreads, correlations = _spreads(sets, presence, pairs)
        own = [each.own(pairs, spread) for each, spread in zip(sets, spreads, strict=True)]
        for each, spread, inside in zip(sets, spreads, presence.T, strict=True):
            each.keep_sketch(spread, inside)
        return own + [_own_of(x, own, correlations, noise, first) for x in contrasts]

    each_set = [each.contrast() for each in sets]

    def between(weights: Array) -> Contrast:
        def model(pairs: Array | slice) -> Array:
            return combined(weights**2, [np.asarray(each.model(pairs)) for each in each_set])

        z = combined(weights, [each.z for each in each_set])
        return Contrast(z, _shown(weights, sets, z), model)

    reach, wanted = first.estimate.reach, [*each_set, *map(between, contrasts)]
    progress.stage(f"jackknife of the {first.axis.whole}", None if reach else int(presence.sum()))
    found = moderated_tests(wanted, own_variances, reach, workers, progress)
    own = [replace(tests, sketch=each.sketch) for tests, each in zip(found, sets, strict=False)]
    return own, found[len(sets) :]


def _own_of(
    weights: Array,
    sets: Sequence[Own],
    correlations: Correlations,
    noise: Sequence[Array],
    first: AxisJackknife,
) -> Own:
    """Return a contrast's variances."""
    apart = variances = combined(weights**2, [each.variances for each in sets])
    for (one, other), correlation in correlations.items():
        if product := weights[one] * weights[other]:
            errors = np.sqrt(sets[one].variances * sets[other].variances)
            variances = variances + 2 * product * correlation * errors
    if np.median(variances) <= 1e-10 * np.median(apart):
        raise Refusal.COPIED_GROUPS(
            f"Some sets give the same estimates for the {first.axis.noun}s without any group: "
            "they are copies of each other, so there is nothing to compare.",
            axis=first.axis.key,
        )
    shares = weights**2 * [each.variances.mean() for each in sets]
    return Own(np.maximum(variances, 0), float(welch_df(shares, noise)))


def welch_df(variances: Array, noise: Sequence[Array]) -> Array:
    """Return Welch's degrees of freedom for separate groups, and G − 1 for G matched ones.

    The last axis of the `variances` has each set's term, and each set has its groups' `noise`.
    """
    return variances.sum(axis=-1) ** 2 / ((variances @ np.array(noise)) ** 2).sum(axis=-1)


def _spreads(
    sets: Sequence[AxisJackknife], presence: Array, pairs: Array
) -> tuple[list[Spread], Correlations]:
    """Return each set's spread over the refits, and the correlations of sets that share groups."""
    refits = [iter(each.leave_outs(pairs)) for each in sets]
    spreads = [Spread(x.sketcher(inside)) for x, inside in zip(sets, presence.T, strict=True)]
    shared = presence.T.astype(int) @ presence
    sums = {x: np.zeros((3, len(pairs))) for x in combinations(range(len(sets)), 2) if shared[x]}
    for inside in presence:
        deviations = {k: spreads[k].add(next(refits[k])) for k in np.flatnonzero(inside).tolist()}
        for one, other in combinations(deviations, 2):
            products, first_total, second_total = sums[one, other]
            products += deviations[one] * deviations[other]
            first_total += deviations[one]
            second_total += deviations[other]
    correlations = {}
    for both, (products, first_total, second_total) in sums.items():
        first, second = (spreads[k] for k in both)
        products += first.mean * (shared[both] * second.mean - second_total)
        products -= second.mean * first_total
        scale = np.sqrt(np.maximum(first.squares * second.squares, 0))
        correlations[both] = products / np.where(scale > 0, scale, np.inf)
    return spreads, correlations
