"""From each pair's own variance to its moderated test."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mggmfdr._axes.bulk import Reach, bulk_width, sampled_pairs
from mggmfdr._axes.statistics import EdgeStatistics
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array
from mggmfdr._variances.moderation import Prior

_PAIRS_AT_ONCE = 50_000
_PAIRS_IN_TASK = 2**17
_LOW_VARIANCE = 0.01  # quantile: a pair that would not matter even with that needs none of its own


@dataclass(frozen=True, eq=False)
class Contrast:
    """Every pair's `z` to test and `estimates` to show, and the way to its `model` variance."""

    z: Array
    estimates: Array
    model: Callable[[Array | slice], Array | float]


@dataclass(frozen=True, eq=False)
class Own:
    """Some pairs' own variances of z, each on `df` degrees of freedom."""

    variances: Array
    df: float


class _Moderated:
    """One contrast's prior, which is fitted to a `sample` of pairs, and then all its errors."""

    def __init__(self, contrast: Contrast, sample: Array, own: Own, long: bool) -> None:
        self._contrast, self._own_df, self._long = contrast, own.df, long
        self._prior = Prior.fitted(own.variances / contrast.model(sample), own.df)
        self._known = known = self._ratios(sample, own)
        self.df = min(own.df + self._prior.df, own.df * len(sample))
        self.sampled = contrast.z[sample] / np.sqrt(known * contrast.model(sample))
        self._bulk = max(bulk_width(self.sampled, self.df), 1.0) if long else 1.0
        self.sampled /= self._bulk
        self._errors = np.empty(len(contrast.z))

    def _ratios(self, pairs: Array, own: Own) -> Array:
        return self._prior.moderated(own.variances / self._contrast.model(pairs), self._own_df)

    def give_typical(self, critical: float, part: slice) -> Array:
        """Give some pairs the mean variance, and say which could be `critical` with a low one."""
        self._errors[part] = errors = self._bulk * np.sqrt(
            self._known.mean() * self._contrast.model(part)
        )
        return np.abs(self._contrast.z[part]) > critical * self._low * errors

    @cached_property
    def _low(self) -> float:
        return float(np.sqrt(np.quantile(self._known, _LOW_VARIANCE) / self._known.mean()))

    def give_own(self, pairs: Array, own: Own) -> None:
        """Give some pairs their own variances."""
        self._errors[pairs] = self._bulk * np.sqrt(
            self._ratios(pairs, own) * self._contrast.model(pairs)
        )

    def statistics(self, workers: Workers) -> EdgeStatistics:
        """Return the tests."""
        contrast, bulk = self._contrast, self._bulk if self._long else None
        tvalues = contrast.z / self._errors
        return EdgeStatistics.of(
            tvalues, contrast.estimates, self.df, None, self._errors, workers, bulk
        )


def moderated_tests(
    contrasts: Sequence[Contrast],
    own_variances: Callable[[Array], Sequence[Own]],
    reach: Reach | None,
    workers: Workers,
    progress: Progress,
) -> list[EdgeStatistics]:
    """Test contrasts whose `own_variances` come from the same refits.

    A long axis has a `reach`, and the pairs that are far from it are spared their refits.
    """
    total = len(contrasts[0].z)
    sample = np.arange(total) if reach is None else sampled_pairs(total)
    found = own_variances(sample)
    tests = [
        _Moderated(x, sample, own, reach is not None)
        for x, own in zip(contrasts, found, strict=True)
    ]
    if reach is not None and len(sample) < total:
        critical = [reach.critical_size(each.sampled, each.df) for each in tests]

        def promising(start: int) -> Array:
            part = slice(start, start + _PAIRS_IN_TASK)
            marks = [
                each.give_typical(size, part) for each, size in zip(tests, critical, strict=True)
            ]
            return start + np.flatnonzero(np.any(marks, axis=0))

        rest = np.concatenate(workers.map(promising, range(0, total, _PAIRS_IN_TASK)))
        progress.stage("pairs that may matter", len(rest))
        for start in range(0, len(rest), _PAIRS_AT_ONCE):
            pairs = rest[start : start + _PAIRS_AT_ONCE]
            for each, own in zip(tests, own_variances(pairs), strict=True):
                each.give_own(pairs, own)
            progress.step(len(pairs))
    for each, own in zip(tests, found, strict=True):
        each.give_own(sample, own)
    return [each.statistics(workers) for each in tests]
