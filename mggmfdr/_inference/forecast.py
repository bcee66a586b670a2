"""How many edges a study of another size would find, by empirical Bayes. Not in the paper.

The true effects are taken to follow a mixture of zero-mean normal laws, one of which is a point
mass at zero (Stephens, 2017). Each pair's posterior then gives its chance of passing the threshold
in the new study, and Benjamini and Hochberg's threshold follows from the sum of those chances.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mggmfdr._inference.statistics import critical_size
from mggmfdr._typing import Array
from mggmfdr.messages import Refusal

_MOST_PAIRS = 3000  # that stand for all
_PSEUDO_COUNT = 0.01  # for each component, which settles weights that the pairs cannot tell apart
_DROP = 1.92  # of the log likelihood, at the limits of a 95% profile interval
_MOST_SPENT, _MOST_CAUTION = 0.85, 1.1  # beyond which the first-order argument means nothing
_FAMILYWISE = ("bonferroni", "sidak", "holm", "holm-sidak", "simes-hochberg", "hommel")

_LARGEST_STUDY = 10**9
_LEAST_LEFT = 4  # subjects beyond those that the estimator spends


@dataclass(frozen=True)
class SampleSize:
    """A study's `count` of independent `noun`s, of which the estimator has `spent` some.

    A variance is taken to be inversely proportional to those that are left. The standard errors
    are too large by the factor `caution`, which fades as the study grows. Each pair is adjusted for
    so many `variables`, or for a chosen few if that is 0.
    """

    count: int
    spent: float
    noun: str
    caution: float = 1.0
    variables: int = 0

    @classmethod
    def of(
        cls, count: int, noun: str, variables: int, samples: int, errors: Array | None
    ) -> "SampleSize":
        """Describe a graph whose pairs are adjusted for `variables`, in so many `samples`.

        Real samples, such as a filtered scan's, are worth fewer than their number. With k variables
        and a true variance v, the share that is spent is b = k v / (1 + k v). The jackknife's
        `errors` have 1 / (1 − b) too much variance, of which it removes only the nominal part.
        """
        nominal = min(variables / samples, _MOST_SPENT)
        if errors is None or not variables or not len(errors):
            return cls(count, count * nominal, noun, 1.0, variables)
        reported = variables * np.median(errors) ** 2 / (1 - nominal)  # which is k v (1 + k v)
        share = np.clip(1 - 2 / (1 + np.sqrt(1 + 4 * reported)), nominal, _MOST_SPENT)
        caution = min(np.sqrt((1 - nominal) / (1 - share)), _MOST_CAUTION)
        return cls(count, float(count * share), noun, float(caution), variables)

    @property
    def least(self) -> int:
        """The smallest count that a study could have."""
        return int(self.spent) + _LEAST_LEFT

    def adjusted(self, r_squared: Array, predictors: int) -> Array:
        """Return shares of variance less what so many `predictors` explain by chance."""
        by_chance = self.spent / self.count * predictors / self.variables
        return (1 - (1 - r_squared) / (1 - by_chance)).clip(0)

    @property
    def is_crowded(self) -> bool:
        """Whether the samples are too few to regress a variable on all the others."""
        return not self.variables or self.spent >= _MOST_SPENT * self.count

    def critical(self, level: float, count: float, df: float | None = None) -> float:
        """Return how many true standard errors an estimate must reach, with this `count`."""
        return critical_size(level, df) * min(self.caution ** (self.count / count), _MOST_CAUTION)

    def power(self, effect: float, errors: Array, level: float, count: int, df: Any) -> float:
        """Return the chance to find an `effect` at a `level`, in a study of this `count`.

        Its pair is a typical one of those whose standard `errors`, on `df`, are now given.
        """
        critical = self.critical(level, count, df and max(df * count / self.count, count - 1))
        return float(special.ndtr(effect / (errors * self.shrinkage(count)) - critical).mean())

    def shrinkage(self, count: float) -> float:
        """Return what turns this study's standard errors into the true ones of another `count`."""
        return float(np.sqrt((self.count - self.spent) / (count - self.spent))) / self.caution


def typical(errors: Array) -> Array:
    """Return ten standard errors that stand for all."""
    return np.quantile(errors[:: 1 + len(errors) // 2**16], np.linspace(0.05, 0.95, 10))


def threshold_rule(alpha: float, correction: str, total: int) -> Callable[[float], float]:
    """Return the largest p-value that passes, as a function of the other pairs that do."""
    if correction == "none" or correction in _FAMILYWISE:
        return lambda _: alpha if correction == "none" else alpha / total
    if correction not in ("fdr_bh", "fdr_by"):
        raise Refusal.NOT_AVAILABLE(
            f"The threshold of the correction {correction} has no forecast."
        )
    level = (
        alpha if correction == "fdr_bh" else alpha / (special.digamma(total + 1) + np.euler_gamma)
    )
    return lambda others: level * min((others + 1) / total, 1)


class Forecast:
    """The mixture for pairs with these `pvalues` and standard `errors`, and what it predicts.

    They come from the `sample`. `threshold` comes from `threshold_rule`.
    """

    def __init__(
        self, pvalues: Array, errors: Array, sample: SampleSize, threshold: Callable[[float], float]
    ) -> None:
        # The clearest pairs stand for themselves, and later ones for ever more of their neighbours.
        ends = np.arange(len(pvalues) + 1)
        if len(pvalues) > _MOST_PAIRS:
            ends = np.append(
                0, np.unique(np.geomspace(1, len(pvalues), _MOST_PAIRS).round().astype(int))
            )
        chosen = np.argsort(pvalues, kind="stable")[(ends[:-1] + ends[1:]) // 2]
        self._counts, self._errors, self._threshold = np.diff(ends), errors[chosen, None], threshold
        # Normal statistics with the same p-values allow for few degrees of freedom.
        estimates = -special.ndtri(pvalues[chosen, None].clip(1e-300) / 2) * self._errors
        self._sample, noise = sample, (self._errors / sample.caution) ** 2
        smallest = np.median(errors) / 8
        steps = np.arange(2 * np.log2(max(2 * estimates.max() / smallest, 16)) + 1)
        priors = np.append(0, smallest**2 * 2.0**steps)
        marginals = priors + noise
        logs = -(estimates**2 / marginals + np.log(marginals)) / 2
        self._likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
        self._means = estimates * priors / marginals
        self._variances = priors * noise / marginals

    def _log_likelihood(self, weights: Array) -> float:
        return float(self._counts @ np.log((self._likelihoods @ weights).clip(1e-300)))

    def _maximised(self, tilt: Array | float, start: Array) -> Array:
        """Maximise the log likelihood plus `tilt` · weights, by Newton's method on the simplex.

        The pseudo-counts are a logarithmic barrier, which keeps all the weights positive.
        """
        weights = start
        for _ in range(200):
            # In steps relative to the weights, the barrier's Hessian is the identity.
            posteriors = self._posteriors(weights)
            gradient = self._counts @ posteriors + _PSEUDO_COUNT + tilt * weights
            hessian = posteriors.T * self._counts @ posteriors + _PSEUDO_COUNT * np.eye(
                len(weights)
            )
            free, normal = np.linalg.solve(hessian, np.column_stack([gradient, weights])).T
            step = free - normal * (weights @ free) / (weights @ normal)
            if step @ gradient < 1e-6:
                break
            weights = weights * (1 + step / max(1, 1.25 * np.abs(step).max()))
        return weights

    def _posteriors(self, weights: Array) -> Array:
        joint = self._likelihoods * weights
        return joint / joint.sum(axis=1, keepdims=True)

    @cached_property
    def _weights(self) -> Array:
        size = self._likelihoods.shape[1]
        return self._maximised(0.0, np.full(size, 1 / size))

    @property
    def has_signal(self) -> bool:
        """Whether the mixture fits clearly better than no effects at all."""
        null = np.eye(len(self._weights))[0]
        return self._log_likelihood(self._weights) - self._log_likelihood(null) > _DROP

    def _solve(self, weights: Array, count: int) -> tuple[float, Array]:
        """Return the threshold, and the chance to pass it for each pair under each component."""
        errors, posteriors = self._errors * self._sample.shrinkage(count), self._posteriors(weights)
        spreads, level = np.sqrt(self._variances + errors**2), self._threshold(np.inf)
        for _ in range(500):  # which falls to the largest solution
            limits = self._sample.critical(level, count) * errors
            chances = special.ndtr((self._means - limits) / spreads)
            chances += special.ndtr((-self._means - limits) / spreads)
            before, level = (
                level,
                self._threshold(self._counts @ (posteriors * chances).sum(axis=1)),
            )
            if level > before * (1 - 1e-4):
                break
        return level, chances

    def level(self, count: int) -> float:
        """Return the expected threshold, in a study of this `count`."""
        return self._solve(self._weights, count)[0]

    def enough_for(
        self, effect: float, power: float, errors: Array, df: float | None
    ) -> int | None:
        """Return the least count at which an `effect` has this `SampleSize.power`, if any has."""
        sample, errors = self._sample, typical(errors)

        def is_enough(count: int) -> bool:
            return sample.power(effect, errors, self.level(count), count, df) >= power

        low, high = sample.least, _LARGEST_STUDY
        if not is_enough(high):
            return None
        while high - low > 1:
            middle = int(np.ceil(np.sqrt(low * high)) if high > 2 * low else (low + high) // 2)
            low, high = (low, middle) if is_enough(middle) else (middle, high)
        return high

    def edges(self, count: int) -> tuple[float, float, float]:
        """Return the expected number of edges, and a range for the number that is found.

        The range joins two errors. One is that of the mixture, by its profile likelihood. The other
        is the new study's own, with the pairs taken as independent.
        """
        chances = self._solve(self._weights, count)[1]
        of_pairs = (self._posteriors(self._weights) * chances).sum(axis=1)
        expected = self._counts @ of_pairs
        joint = self._likelihoods / (self._likelihoods @ self._weights)[:, None]
        slopes = self._counts @ (
            joint * (chances - of_pairs[:, None])
        )  # of `expected`, by the weights
        limits = []
        for sign in (-1, 1):
            weights = self._profile_limit(sign * slopes / np.abs(slopes).max().clip(1e-300))
            extreme = (self._posteriors(weights) * self._solve(weights, count)[1]).sum(axis=1)
            noise = 1.96 * np.sqrt(self._counts @ (of_pairs * (1 - of_pairs)).clip(0))
            limits.append(expected + sign * np.hypot(self._counts @ extreme - expected, noise))
        return expected, max(limits[0], 0), min(limits[1], self._counts.sum())

    def _profile_limit(self, direction: Array) -> Array:
        """Return the weights furthest in a `direction`, of those that fit nearly as well."""
        least, weights = self._log_likelihood(self._weights) - _DROP, self._weights
        low, high = -3.0, np.log(self._counts.sum()) + 5  # logs of the Lagrange multiplier
        for _ in range(9):
            tilted = self._maximised(np.exp(middle := (low + high) / 2) * direction, weights)
            if self._log_likelihood(tilted) >= least:
                low, weights = middle, tilted
            else:
                high = middle
        return weights


class Effects(NamedTuple):
    """Every pair's estimate and standard error, with their degrees of freedom unless normal."""

    estimates: Array
    errors: Array
    df: float | None

    def below(self, values: Array) -> Array:
        """Return the chance that a statistic falls below the `values` over the standard errors."""
        ratios = values / self.errors
        return special.ndtr(ratios) if self.df is None else special.stdtr(self.df, ratios)
