"""Tests of the margins: their shape, their scales, and linear relations that ranks would hide."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from mggmfdr._compute.covariance import Conditioning, dimension, to_correlation
from mggmfdr._typing import Array

LEVEL = 0.002  # of each kind of test, over all its nodes and candidates
LEAST_COUNT = 8  # observations, below which the tests' null laws do not hold
# Beyond these, over half a percent of a variable's variance is not linear in its normal scores.
_SKEWNESS, _KURTOSIS = 0.3, 0.5
STRONG = 1.0  # skewness
_NEGLIGIBLE = 1e-3  # variance beside the median's, at which an observation counts for nothing
_DOMINANT = 1 / 3  # effective sample size, over n, below which a few observations dominate
_HIGH_VIF = 1000


def _skewness_score(skewness: Array, n: Array | float) -> Array:
    """Return a normal deviate for the skewness of n values (D'Agostino, 1970)."""
    standardised = skewness * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    tails = 3 * (n**2 + 27 * n - 70) / (n - 2) / (n + 5) * (n + 1) / (n + 7) * (n + 3) / (n + 9)
    width = np.sqrt(2 * (tails - 1)) - 1
    return np.arcsinh(standardised * np.sqrt((width - 1) / 2)) / np.sqrt(np.log(width) / 2)


def _kurtosis_score(excess: Array, n: Array | float) -> Array:
    """Do the same for the kurtosis, less its expectation (Anscombe and Glynn, 1983)."""
    variance = 24 * n / (n + 1) ** 2 * (n - 2) / (n + 3) * (n - 3) / (n + 5)
    skew = 6 * (n**2 - 5 * n + 2) / (n + 7) / (n + 9)
    skew *= np.sqrt(6 * (n + 3) / (n - 2) * (n + 5) / (n - 3) / n)
    df = 6 + 8 / skew * (2 / skew + np.sqrt(1 + 4 / skew**2))
    ratio = (1 - 2 / df) / (1 + excess * np.sqrt(2 / (df - 4) / variance)).clip(1e-9)
    return (1 - 2 / (9 * df) - np.cbrt(ratio)) / np.sqrt(2 / (9 * df))


def is_not_normal(skewness: Array, excess: Array, count: Array | float) -> Array:
    """Mark the variables whose skewness or `excess` kurtosis is both material and significant.

    Each was measured on the worth of `count` independent values.
    """
    critical = -special.ndtri(LEVEL / 4 / np.size(skewness))
    n = np.maximum(count, LEAST_COUNT)
    skewed = (np.abs(skewness) > _SKEWNESS) & (np.abs(_skewness_score(skewness, n)) > critical)
    tailed = (np.abs(excess) > _KURTOSIS) & (np.abs(_kurtosis_score(excess, n)) > critical)
    return (skewed | tailed) & (np.asarray(count) >= LEAST_COUNT)


def is_wild(shares: Array, df: int) -> Array:
    """Mark the cells in which one value has too large a share of the squares (Grubbs, 1950)."""
    limit = special.betaincinv((df - 1) / 2, 0.5, LEVEL / shares.size / (df + 1))
    return 1 - shares * (df + 1) / df < limit


def shape_reason(nodes: str) -> str:
    """Return the reason for ranks."""
    return f"The values of the {nodes} are far from normal: skewed, wild, or with odd tails."


def uneven_reason(variances: Array, noun: str) -> str | None:
    """Return the reason to even out some `variances`, if a few dominate or count for nothing."""
    if len(variances := variances[variances > 0]) < LEAST_COUNT:
        return None
    ratios = variances / np.median(variances)
    worth = ratios.sum() ** 2 / (ratios @ ratios)  # Kish's effective sample size
    if worth < _DOMINANT * len(ratios):
        share = worth / len(ratios)
        return f"A few {noun}s vary so much that all are worth {share:.0%} of their number."
    if (tiny := ratios < _NEGLIGIBLE).any():
        factor = np.median(ratios[tiny]) ** -0.5
        return f"Some {noun}s have a spread about {factor:,.0f} times smaller than the others."
    return None


def normal_scores(cells: Array) -> Array:
    """Replace each column by van der Waerden's scores. NaN stays."""
    ranks = pd.DataFrame(cells).rank()
    return special.ndtri(ranks / (ranks.count() + 1)).to_numpy(copy=True)


def centred(cells: Array) -> Array:
    """Subtract the columns' means, and give the gaps 0."""
    seen = ~np.isnan(cells)
    return np.nan_to_num(cells - np.nansum(cells, axis=0) / seen.sum(axis=0).clip(1))


def symmetrised(cells: Array) -> Array:
    """Replace the strongly skewed columns by their normal scores, on which effects add up."""
    deviations = centred(cells)
    deviations /= np.abs(deviations).max(axis=0).clip(1e-300)
    squares = deviations**2
    skewed = np.abs((squares * deviations).mean(axis=0)) > STRONG * squares.mean(axis=0) ** 1.5
    if skewed.any():
        cells = cells.copy()
        cells[:, skewed] = normal_scores(cells[:, skewed])
    return cells


def standardised(values: Array) -> Array:
    """Measure each cell from its median, in units of its typical deviation. NaN stays."""
    masked = np.ma.masked_invalid(values) if np.isnan(values).any() else values
    deviations = values - np.ma.filled(np.ma.median(masked, axis=0), 0)
    sizes = np.ma.masked_where(~(np.abs(deviations) > 0), np.abs(deviations))
    return deviations / np.ma.filled(np.ma.median(sizes, axis=0), 1)


def relations(values: Array) -> tuple[bool, Sequence[float]]:
    """Say whether the nodes of some axis of the (n, ...) `values` have a linear relation.

    That is a constant sum, a total among its parts, or the smoothness that a filter leaves. Also
    return how many independent nodes each axis is worth. Only complete samples are looked at, and
    they are weighted so that none can make the nodes seem collinear by its size alone.
    """
    related, dimensions = False, []
    squares = standardised(values) ** 2
    for axis, size in enumerate(values.shape[1:]):
        samples = np.moveaxis(values, 1 + axis, -1).reshape(len(values), -1, size)
        weights = np.nan_to_num(1 / (1 + squares.mean(axis=1 + axis).reshape(len(values), -1, 1)))
        samples = np.nan_to_num(samples)
        means = (weights * samples).sum(axis=0) / weights.sum(axis=0).clip(1e-300)
        samples = ((samples - means) * np.sqrt(weights)).reshape(-1, size)
        count = np.count_nonzero(weights) - np.count_nonzero(weights.any(axis=0))
        samples = samples[:, samples.any(axis=0)]
        if size == 1 or count < LEAST_COUNT or not samples.size:
            dimensions.append(1.0)
            continue
        related |= (samples.sum(axis=1) ** 2).sum() * _HIGH_VIF < (samples**2).sum()
        # A long axis is collinear whatever the data, so only a stretch of it is looked at.
        corr = to_correlation(samples[:, : count // 2].T @ samples[:, : count // 2])
        related |= Conditioning.of(corr).vif.max() > _HIGH_VIF
        dimensions.append(dimension(corr))
    return bool(related), dimensions
