"""Screening on a high-dimensional axis, whose many pairs show the null distribution.

Most of them are null, and only those that could be significant need an exact test.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mggmfdr._typing import Array

ALL_EXACT = 50_000  # pairs, up to which none is spared
_SAMPLED = 20_000
_LEAST_PAIRS = 200  # that can show the bulk
_QUANTILE = 0.9
_USUAL_ALPHA, _USUAL_LEVEL = 0.3, 0.1  # the highest that anyone uses, with a correction and without
_EXACT_BELOW = 0.001  # a p-value below this always matters


def sampled_pairs(total: int) -> Array:
    """Choose the pairs that stand for all: evenly spaced ones, unless there are few."""
    count = total if total <= ALL_EXACT else _SAMPLED
    return np.linspace(0, total - 1, count).round().astype(np.int64)


def two_sided_pvalues(tvalues: Array, df: float | None) -> Array:
    """Return the p-values under Student's t distribution, or the normal one if `df` is None."""
    lower = -np.abs(tvalues)
    return 2 * (special.ndtr(lower) if df is None else special.stdtr(df, lower))


def critical_size(level: float, df: float | None) -> float:
    """Return the size of a statistic whose two-sided p-value is `level`."""
    return float(-special.ndtri(level / 2) if df is None else -special.stdtrit(df, level / 2))


def bulk_width(tvalues: Array, df: float | None) -> float:
    """Return how many times wider than their null law the statistics are, but for the clear edges.

    This is genomic control (Devlin and Roeder, 1999), at the 90% quantile.
    """
    sizes = np.abs(tvalues)
    if len(sizes) < _LEAST_PAIRS:
        return 1.0
    usual = critical_size(1 - _QUANTILE, df)
    clear = critical_size(0.05 / len(sizes), df) * max(np.quantile(sizes, _QUANTILE) / usual, 1)
    return float(np.quantile(sizes[sizes <= clear], _QUANTILE) / usual)


@dataclass(frozen=True)
class ScreeningLevel:
    """The level that the user asked for, and whether it is `corrected` for multiple testing."""

    alpha: float = 0.1
    corrected: bool = True

    def critical_size(self, tvalues: Array, df: float | None) -> float:
        """Return how large a statistic must be to matter, given a sample of them."""
        if not self.corrected:
            return critical_size(max(self.alpha, _USUAL_LEVEL), df)
        # Find the Benjamini–Hochberg threshold of the sample.
        pvalues = two_sided_pvalues(np.sort(-np.abs(tvalues)), df)
        bounds = max(self.alpha, _USUAL_ALPHA) * np.arange(1, len(pvalues) + 1) / len(pvalues)
        return critical_size(max(bounds[pvalues <= bounds].max(initial=0), _EXACT_BELOW), df)
