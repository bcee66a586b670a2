"""Tests of sums of partial correlations, from the sketches of the jackknife. Not in the paper."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from mggmfdr._axes.sketch import ROWS, Sketch, incidence
from mggmfdr._axes.statistics import EdgeStatistics, simes
from mggmfdr._input.labelled import Axis
from mggmfdr._typing import Array
from mggmfdr._variances.difference import combined, welch_df
from mggmfdr._variances.intervals import range_interval


@dataclass(frozen=True, eq=False)
class Sums:
    """Some sums of partial correlations, each a row of `weights` for the columns of `incidence`.

    They are over the pairs that are `chosen`, or else over all.
    """

    axis: Axis
    weights: sparse.csr_array
    chosen: Array | None = None

    def of(self, values: Array) -> Array:
        """Add up values that have a column for each pair."""
        chosen = np.ones(values.shape[-1]) if self.chosen is None else self.chosen
        return (self.weights @ (incidence(self.axis, chosen) @ values.T)).T

    def refits(self, sketch: Sketch) -> Array:
        """Return rows whose squares add up to the variance of each sum."""
        if self.chosen is None:
            return (self.weights @ sketch.sides.T).T
        return self.of(sketch.codes * sketch.steps)


def _sketch_noise(shares: Array) -> Array:
    """Return what a sketch adds to 1 / df, given each group's share in each sum's variance."""
    rows = np.arange(shares.shape[-1]) % ROWS == np.arange(ROWS)[:, None]
    return ((shares @ rows.T) ** 2).sum(axis=-1) - (shares**2).sum(axis=-1)


def tests_of_sums(
    sums: Sums, sets: Sequence[EdgeStatistics], contrasts: Array, alpha: float
) -> dict[str, Array]:
    """Estimate and test one contrast of the sets' sums; or, given several, their range.

    A sum that has no terms is exactly zero, and gets the p-value 1.
    """
    sketches = [each.sketch for each in sets if each.sketch is not None]
    values = [sums.of(each.partial_correlation) for each in sets]
    refits, noise = [*map(sums.refits, sketches)], np.array([each.noise for each in sketches])
    apart = np.array([(each**2).sum(axis=0) for each in refits]).T
    estimates, pvalues, limits = [], [], []
    for weights in contrasts:
        estimate = combined(weights, values)
        errors = np.linalg.norm(combined(weights, refits), axis=0)
        shares = np.where(errors[:, None] > 0, apart, 1) * weights**2
        df = welch_df(shares, list(noise))
        if sums.chosen is not None:
            by_group = shares @ (noise / noise.sum(axis=1, keepdims=True))
            df = 1 / (1 / df + _sketch_noise(by_group / shares.sum(axis=1, keepdims=True)))
        half = -special.stdtrit(df, alpha / len(contrasts) / 2) * errors
        estimates.append(estimate)
        pvalues.append(2 * special.stdtr(df, -np.abs(estimate) / np.where(errors, errors, np.inf)))
        limits.append([estimate - half, estimate + half])
    if len(contrasts) > 1:
        estimates, limits = [np.abs(estimates).max(axis=0)], [range_interval(limits)]
    (lower, upper), pvalue = limits[0], simes(np.array(pvalues))
    return {"estimate": estimates[0], "lower": lower, "upper": upper, "pvalue": pvalue}
