"""Moderated t-tests: each pair's variance is shrunk towards those of the others (Smyth, 2004).

What is moderated is the ratio of a pair's jackknife variance to its variance under the model.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from mggmfdr._inference.statistics import EdgeStatistics, ScreeningLevel, bulk_width, sampled_pairs
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array

_PAIRS_AT_ONCE = 50_000
_PAIRS_IN_TASK = 2**17
_LOW_QUANTILE = 0.01  # a pair that misses the level even with this variance needs no refits


def _inverse_trigamma(value: float) -> float:
    """Solve ψ′(x) = `value` by Newton's steps on 1 / ψ′, which is convex (Smyth, 2004)."""
    x, step = 0.5 + 1 / value, np.inf
    while step > 1e-8 * x:  # the next would be below rounding
        trigamma = special.zeta(2, x)
        x -= (step := trigamma * (1 - trigamma / value) / (2 * special.zeta(3, x)))
    return x


@dataclass(frozen=True)
class Prior:
    """The law of the true variances: `variance` × `df` / χ², on `df` degrees of freedom."""

    variance: float
    df: float

    @classmethod
    def fitted(cls, variances: Array, df: float) -> "Prior":
        """Match the mean and variance of the log `variances` to those of a scaled F law."""
        if len(variances) == 1:
            return cls(float(variances[0]), 0.0)
        if variances.min() < 1e-5 * variances.max():  # a zero has no log
            variances = np.maximum(variances, 1e-5 * np.median(variances))
        logs = np.log(variances) - special.digamma(df / 2) + np.log(df / 2)
        excess = logs.var(ddof=1) - special.zeta(2, df / 2)  # the trigamma function
        if excess <= 0:  # the variances differ no more than chance explains
            return cls(float(variances.mean()), np.inf)
        half = _inverse_trigamma(excess)
        return cls(float(np.exp(logs.mean() + special.digamma(half) - np.log(half))), 2 * half)

    def moderated(self, variances: Array, df: float) -> Array:
        """Return the posterior variances, (d₀ v₀ + d v) / (d₀ + d), of `variances` on `df`."""
        return self.variance + (variances - self.variance) * (df / (df + self.df))


@dataclass(frozen=True, eq=False)
class PairEstimates:
    """For every pair: the `z` to test, the `estimate` to report, and the model's variance of z."""

    z: Array
    estimate: Array
    model_variance: Callable[[Array | slice], Array | float]


@dataclass(frozen=True, eq=False)
class RawVariances:
    """Some pairs' jackknife variances of z before moderation, each on `df` degrees of freedom.

    The moderation trusts them as if they had at least `least_df`.
    """

    variances: Array
    df: float
    least_df: float = 0.0

    @property
    def weight(self) -> float:
        """Their degrees of freedom in the moderation."""
        return max(self.df, self.least_df)


class _ModeratedTest:
    """The standard errors of some `estimates`, whose prior is fitted to a `sample` of the pairs.

    If `rescale`, the errors are also multiplied by the width of the bulk of the statistics.
    """

    def __init__(
        self, estimates: PairEstimates, sample: Array | slice, raw: RawVariances, rescale: bool
    ) -> None:
        self._estimates, self._rescale = estimates, rescale
        model = estimates.model_variance(sample)
        self._prior = Prior.fitted(raw.variances / model, raw.weight)
        self._ratios = self._prior.moderated(raw.variances / model, raw.weight)
        # The prior cannot be worth more than all the variances that it was fitted to.
        self.df = min(raw.df + self._prior.df, raw.df * len(raw.variances))
        tvalues = estimates.z[sample] / np.sqrt(self._ratios * model)
        self._bulk = max(bulk_width(tvalues, self.df), 1.0) if rescale else 1.0
        self.sample_tvalues = tvalues / self._bulk
        self._errors = np.empty(len(estimates.z))

    def set_provisional(self, pairs: slice, critical: float) -> Array:
        """Set provisional standard errors from the mean moderated variance ratio.

        Return a mask of the pairs whose |t| would exceed `critical` at that ratio's 1% quantile.
        """
        variances = self._ratios.mean() * self._estimates.model_variance(pairs)
        self._errors[pairs] = errors = self._bulk * np.sqrt(variances)
        return np.abs(self._estimates.z[pairs]) > critical * self._low_error * errors

    @cached_property
    def _low_error(self) -> float:
        return float(np.sqrt(np.quantile(self._ratios, _LOW_QUANTILE) / self._ratios.mean()))

    def set_moderated(self, pairs: Array | slice, raw: RawVariances) -> None:
        """Set the standard errors of some pairs from their `raw` variances."""
        model = self._estimates.model_variance(pairs)
        ratios = self._prior.moderated(raw.variances / model, raw.weight)
        self._errors[pairs] = self._bulk * np.sqrt(ratios * model)

    def statistics(self, workers: Workers) -> EdgeStatistics:
        """Return the tests, once every pair has its standard error."""
        z, estimate, errors = self._estimates.z, self._estimates.estimate, self._errors
        bulk = self._bulk if self._rescale else None
        return EdgeStatistics.of(
            z / errors, estimate, self.df, errors=errors, workers=workers, bulk=bulk
        )


def moderated_tests(
    estimates: Sequence[PairEstimates],
    raw_variances: Callable[[Array | slice], Sequence[RawVariances]],
    screening: ScreeningLevel | None,
    workers: Workers,
) -> list[EdgeStatistics]:
    """Test each of the `estimates`, for all of which `raw_variances` runs one jackknife.

    With `screening`, the jackknife is run for an even sample of the pairs, and then only for those
    that could reach that level.
    """
    total, rescale = len(estimates[0].z), screening is not None
    sample = sampled_pairs(total) if rescale else slice(None)
    sampled = raw_variances(sample)
    tests = [
        _ModeratedTest(x, sample, raw, rescale) for x, raw in zip(estimates, sampled, strict=True)
    ]
    if screening is not None and len(sampled[0].variances) < total:
        critical = [screening.critical_size(test.sample_tvalues, test.df) for test in tests]

        def candidates_from(start: int) -> Array:
            part = slice(start, start + _PAIRS_IN_TASK)
            masks = [
                test.set_provisional(part, size) for test, size in zip(tests, critical, strict=True)
            ]
            return start + np.flatnonzero(np.any(masks, axis=0))

        candidates = np.concatenate(workers.map(candidates_from, range(0, total, _PAIRS_IN_TASK)))
        workers.progress.stage("pairs that may matter", len(candidates))
        for start in range(0, len(candidates), _PAIRS_AT_ONCE):
            pairs = candidates[start : start + _PAIRS_AT_ONCE]
            for test, raw in zip(tests, raw_variances(pairs), strict=True):
                test.set_moderated(pairs, raw)
            workers.progress.step(len(pairs))
    for test, raw in zip(tests, sampled, strict=True):
        test.set_moderated(sample, raw)
    return [test.statistics(workers) for test in tests]
