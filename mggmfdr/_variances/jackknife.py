"""The moderated jackknife over groups of observations. Not in the paper."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mggmfdr._estimators.base import Refittable, Tested
from mggmfdr._inference.axis import EdgeStatistics
from mggmfdr._inference.grouping import Grouping
from mggmfdr._progress import Progress
from mggmfdr._typing import Array
from mggmfdr._variances.moderation import Prior

_SAMPLED_PAIRS = 50_000  # which give the prior, where each pair's jackknife has its own cost
_WORTH_A_LOOK = 1.6  # a statistic that could not reach this needs no jackknife of its own
_LOW_VARIANCE = 0.01  # the quantile of the variances by which that is judged


@dataclass(frozen=True, eq=False)
class Spread:
    """Each pair's sums over the groups, about its mean: of squares, and of successive products."""

    squares: Array
    successive: Array

    @classmethod
    def of(cls, leave_outs: Iterable[Array]) -> "Spread":
        """Add up the groups' estimates one at a time, measuring from the first."""
        leave_outs = iter(leave_outs)
        origin, count = next(leave_outs), 1
        total, squares, successive, last = (np.zeros_like(origin) for _ in range(4))
        for estimates in leave_outs:
            deviation = estimates - origin
            total += deviation
            squares += deviation**2
            successive += deviation * last
            last, count = deviation, count + 1
        mean = total / count
        return cls(squares - total * mean, successive - mean * (total + mean - last))

    @property
    def correlations(self) -> Array:
        """Each pair's correlation between successive groups."""
        return self.successive / np.where(self.squares > 0, self.squares, np.inf)


@dataclass(frozen=True)
class CarryOver:
    """The allowance for the correlation between adjacent blocks, which the jackknife misses.

    A pair's own correlation is too noisy to use, so it gets the mean of all pairs', plus `weight`
    times its own difference from that (James and Stein).
    """

    count: int
    mean: float
    weight: float

    @classmethod
    def fitted(cls, correlations: Array, count: int) -> "CarryOver":
        """Measure how far the pairs' correlations differ, beyond the noise of `count` blocks."""
        noise = (count - 2) ** 2 / (count**2 * (count - 1)) * (len(correlations) - 3)
        squares = len(correlations) * correlations.var()
        weight = 1 - noise / squares if 0 < noise < squares else 0.0
        return cls(count, float(correlations.mean()), weight)

    def factors(self, correlations: Array | float) -> Array:
        """Return 1 + 2 r, given that a correlation r comes out as about r − (1 + 4 r) / count."""
        count, shrunk = self.count, self.mean + self.weight * (correlations - self.mean)
        return 1 + 2 * np.maximum(shrunk + 1 / count, 0) * count / max(count - 4, count / 2)


def jackknife_test(
    estimate: Refittable, name: str, grouping: Grouping, inflation: float, progress: Progress
) -> tuple[Tested, float]:
    """Test one axis. Also return the typical allowance that was made for adjacent blocks."""
    rho = estimate.partial_correlation
    z, everything, count = np.arctanh(rho), np.arange(len(rho)), grouping.count
    if len(z) == 0:
        statistics = EdgeStatistics.of(z, rho, errors=z)
        return Tested(estimate.method, statistics, estimate.collinearity), 1.0

    sample = everything
    if estimate.by_pair and len(z) > _SAMPLED_PAIRS:
        sample = np.linspace(0, len(z) - 1, _SAMPLED_PAIRS).astype(np.int64)
    progress.stage(f"jackknife of the {name}s", None if estimate.by_pair else count)
    spread = Spread.of(estimate.leave_outs(grouping, sample))
    if np.median(spread.squares) < 1e-24:
        raise ValueError(
            f"The {name}s' estimates are the same without any group: the groups are copies of "
            "each other, and say nothing of how far a result would repeat."
        )
    carry_over = CarryOver.fitted(spread.correlations, count)
    blocks = (grouping.block_length or 1) > 1

    def ratios(pairs: Array, spread: Spread) -> Array:
        """Return the pairs' own variances, over the model's."""
        factors = (count - 1) / count * estimate.jackknife_factor(pairs, inflation)
        factors = factors * carry_over.factors(spread.correlations) if blocks else factors
        return np.maximum(spread.squares, 0) * factors / estimate.relative_variance(pairs)

    df, own = grouping.effective_count - 1, ratios(sample, spread)
    prior = Prior.fitted(own, df)
    moderated = prior.moderated(own, df)

    model = estimate.relative_variance(everything)
    variances = np.full(len(z), moderated.mean())
    variances[sample] = moderated
    if len(sample) < len(z):
        promising = z**2 > _WORTH_A_LOOK**2 * np.quantile(moderated, _LOW_VARIANCE) * model
        promising[sample] = False
        rest = np.flatnonzero(promising)
        progress.stage(f"jackknife of the {name}s", len(rest))
        for start in range(0, len(rest), _SAMPLED_PAIRS):
            pairs = rest[start : start + _SAMPLED_PAIRS]
            own = ratios(pairs, Spread.of(estimate.leave_outs(grouping, pairs)))
            variances[pairs] = prior.moderated(own, df)
            progress.step(len(pairs))
    errors = np.sqrt(variances * model)
    freedom = min(df + prior.df, df * len(sample))
    statistics = EdgeStatistics.of(z / errors, rho, freedom, errors=errors)
    typical = float(carry_over.factors(carry_over.mean)) if blocks else 1.0
    return Tested(estimate.method, statistics, estimate.collinearity), typical
