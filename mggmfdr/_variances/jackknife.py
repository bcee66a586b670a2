"""The moderated jackknife over groups of observations. Not in the paper."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mggmfdr._axes.grouping import Refits
from mggmfdr._axes.sketch import Sketch, Sketcher
from mggmfdr._axes.statistics import EdgeStatistics
from mggmfdr._estimators.base import Refittable
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import blaming
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array
from mggmfdr._variances.testing import Contrast, Own, moderated_tests


class Spread:
    """Each pair's running sums over the groups, measured from the first group's estimates."""

    def __init__(self, sketcher: Sketcher | None = None) -> None:
        self._count, self.sketcher = 0, sketcher

    @classmethod
    def of(cls, leave_outs: Iterable[Array], sketcher: Sketcher | None = None) -> "Spread":
        """Add up all the groups' estimates."""
        spread = cls(sketcher)
        for estimates in leave_outs:
            spread.add(estimates)
        return spread

    def add(self, estimates: Array) -> Array:
        """Take the next group's estimates, and return how far they are from the first's."""
        if not self._count:
            self._origin = estimates
            self._total, self._squares, self._successive, self._last = np.zeros((4, len(estimates)))
        deviation = estimates - self._origin
        self._total += deviation
        self._squares += deviation**2
        self._successive += deviation * self._last
        self._last, self._count = deviation, self._count + 1
        if self.sketcher is not None:
            self.sketcher.add(deviation)
        return deviation

    @property
    def mean(self) -> Array:
        """The mean of those distances."""
        return self._total / self._count

    @property
    def squares(self) -> Array:
        """The sum of squares about the mean."""
        return self._squares - self._total * self.mean

    @property
    def successive(self) -> Array:
        """The sum of the products of successive groups, about the mean."""
        return self._successive - self.mean * (self._total + self.mean - self._last)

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


class AxisJackknife:
    """The refits of one axis of one fit, whose observations are worth `inflation` times fewer.

    The allowances that are common to all pairs are fitted to the first pairs that it sees.
    """

    def __init__(self, estimate: Refittable, refits: Refits, inflation: float, place: str) -> None:
        self.estimate, self.axis, self.refits = estimate, estimate.axis, refits
        self.partial_correlation = estimate.partial_correlation
        self._inflation, self._place = inflation, place
        self._fitted, self._overlap_factor = False, 1.0
        self._carry_over: CarryOver | None = None
        self.sketch: Sketch | None = None

    @property
    def typical_carry_over(self) -> float:
        """The allowance that was made for adjacent blocks, for a typical pair."""
        carry_over = self._carry_over
        return 1.0 if carry_over is None else float(carry_over.factors(carry_over.mean))

    def contrast(self) -> Contrast:
        """Return the estimates to test."""
        return Contrast(self.estimate.z, self.partial_correlation, self.estimate.model_variance)

    def leave_outs(self, pairs: Array) -> Iterator[Array]:
        """Yield z of these pairs without each group in turn."""
        with blaming(self._place):
            yield from self.estimate.leave_outs(self.refits, pairs)

    def sketcher(self, inside: Array) -> Sketcher | None:
        """Prepare to keep what sums of pairs need, if the estimator lets those be tested."""
        if not self.estimate.summable:
            return None
        rho = self.partial_correlation
        slopes = (1 - rho**2) * np.sqrt(self._factors(np.arange(len(rho))))
        return Sketcher(self.axis, slopes, inside)

    def noise(self, inside: Array) -> Array:
        """Return each group's share in the error of a variance; 0 unless it is `inside` the set."""
        lost, noise = self.refits.lost, np.zeros(len(inside))
        noise[inside] = lost / np.linalg.norm(lost) / np.sqrt(self.refits.effective_count - 1)
        return noise

    def _factors(self, pairs: Array) -> Array | float:
        count = self.refits.count
        return (count - 1) / count * self.estimate.jackknife_factor(pairs, self._inflation)

    def own(self, pairs: Array, spread: Spread) -> Own:
        """Turn the spread of the refits into variances."""
        count, overlap = self.refits.count, self.refits.overlap
        variances = np.maximum(spread.squares, 0) * self._factors(pairs)
        if not self._fitted:
            self._refuse_copies(spread)
            if (self.refits.grouping.block_length or 1) > 1:
                self._carry_over = CarryOver.fitted(spread.correlations, count)
            # The overlap inflates the model's share of the variance, and not the rest.
            ratio = float(np.mean(variances / self.estimate.model_variance(pairs)))
            self._fitted, self._overlap_factor = True, 1 - overlap / max(ratio, 1 + overlap)
        if self._carry_over is not None:
            variances *= self._carry_over.factors(spread.correlations)
        return Own(variances * self._overlap_factor, self.refits.effective_count - 1)

    def keep_sketch(self, spread: Spread, inside: Array) -> None:
        """Finish the spread's sketch, if it has one, with the allowances that the pairs had."""
        if (sketcher := spread.sketcher) is None:
            return
        allowance = self.typical_carry_over
        if self._carry_over is not None:  # sums can have a longer memory than their terms
            sums = CarryOver.fitted(Spread.of(sketcher.node_sums()).correlations, self.refits.count)
            allowance = max(allowance, float(sums.factors(sums.mean)))
        factor = allowance * self._overlap_factor
        self.sketch = sketcher.finished(spread.mean, factor, self.noise(inside))

    def _refuse_copies(self, spread: Spread) -> None:
        if np.median(spread.squares) < 1e-24:
            with blaming(self._place):
                raise Refusal.COPIED_GROUPS(
                    f"The {self.axis.noun}s' estimates are the same without any group: the groups "
                    f"are copies of each other, and say nothing of how far a result would repeat.",
                    axis=self.axis.key,
                )

    def test(self, workers: Workers, progress: Progress, sketched: bool = True) -> EdgeStatistics:
        """Test every pair. Only results that are kept need to be `sketched`."""
        rho = self.partial_correlation
        if len(rho) == 0:
            return EdgeStatistics.of(rho, rho, errors=rho)

        def own_variances(pairs: Array) -> list[Own]:
            inside = np.ones(self.refits.grouping.count, dtype=bool)
            spread = Spread.of(self.leave_outs(pairs), self.sketcher(inside) if sketched else None)
            own = self.own(pairs, spread)
            self.keep_sketch(spread, inside)
            return [own]

        progress.stage(
            f"jackknife of the {self.axis.whole}",
            None if self.estimate.reach else self.refits.grouping.count,
        )
        reach = self.estimate.reach
        (found,) = moderated_tests([self.contrast()], own_variances, reach, workers, progress)
        return replace(found, sketch=self.sketch)
