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

    def carry_over(self, count: int) -> float:
        """Return the factor by which the correlation of adjacent blocks raises the variance.

        It is averaged over the pairs. A correlation r of `count` terms comes out as about
        r − (1 + 4 r) / count.
        """
        varying = self.squares > 0
        correlation = np.mean(self.successive[varying] / self.squares[varying]) + 1 / count
        return 1 + 2 * max(float(correlation), 0.0) * count / max(count - 4, count / 2)


def jackknife_test(
    estimate: Refittable, name: str, grouping: Grouping, inflation: float, progress: Progress
) -> tuple[Tested, float]:
    """Test one axis. Also return the allowance that was made for adjacent blocks."""
    rho = estimate.partial_correlation
    z, everything, count = np.arctanh(rho), np.arange(len(rho)), grouping.count
    if len(z) == 0:
        statistics = EdgeStatistics.of(z, rho, errors=z)
        return Tested(estimate.method, statistics, estimate.collinearity), 1.0

    def ratios(pairs: Array, spread: Spread) -> Array:
        variances = (
            (count - 1) / count * spread.squares * estimate.jackknife_factor(pairs, inflation)
        )
        return np.maximum(variances, 0) / estimate.relative_variance(pairs)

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
    carry_over = spread.carry_over(count) if (grouping.block_length or 1) > 1 else 1.0
    df, own = grouping.effective_count - 1, ratios(sample, spread)
    prior = Prior.fitted(own, df)
    moderated = prior.moderated(own, df)

    model = carry_over * estimate.relative_variance(everything)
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
    return Tested(estimate.method, statistics, estimate.collinearity), carry_over
