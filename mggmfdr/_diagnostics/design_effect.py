"""The design effect: how far dependence and heavy tails inflate the variances. Not in the paper.

If the observations have covariance Θ among themselves, it is (n − 1) ‖Θ‖² / tr(Θ)².
The Gram matrix K of the whitened observations estimates Θ, with noise. An entry of K counts as
signal if it stands out by itself, or if its whole diagonal does.
"""

from dataclasses import dataclass

import numpy as np

from mggmfdr._kernels.moments import add_lag_sums
from mggmfdr._typing import Array

_FALSE_LAG_RATE = 1e-3


@dataclass(frozen=True)
class Noise:
    """The null distribution of the correlation between two unrelated observations.

    `centre` and `spread` are measured. `variance` is what the model alone would give, and is all
    that is ever subtracted, so that a misfit of the model errs on the safe side. `diagonal` is the
    same for K's diagonal, which is noisier than the pairs once covariates are `filled` in.
    """

    centre: float
    spread: float
    variance: float
    diagonal: float

    def cutoff(self, nobs: int) -> float:
        """Return the deviation that hardly any of the n²/2 pairs reaches by chance."""
        # The largest of M standard normal values is about √(2 log M).
        return self.spread * np.sqrt(2 * np.log(nobs**2 / 2))


def _mad(values: Array) -> float:
    """Return the median absolute deviation, scaled to estimate a normal standard deviation."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _lag_cutoff(spread: float, nobs: int, counts: Array) -> Array:
    """Return the size that a mean of `counts` null correlations hardly reaches at any lag."""
    return spread * np.sqrt(2 * np.log(nobs / _FALSE_LAG_RATE) / np.maximum(counts, 1))


def measure_noise(gram: Array, dimension: float, leverage: float = 0.0) -> Noise:
    """Measure the noise in K, whose observations have `dimension` independent cells in effect.

    Covariates, if there are any, took the share `leverage` of them.
    """
    norms = np.sqrt(np.diag(gram))
    if np.count_nonzero(norms) < 2:  # a pilot sample can fall on observations equal to the mean
        variance = min(1 / dimension, 0.5)
        return Noise(0.0, dimension**-0.5, variance, variance)
    first, second = np.triu_indices(len(gram), 1)
    scale = norms[first] * norms[second]
    first, second, scale = first[scale > 0], second[scale > 0], scale[scale > 0]
    correlations = gram[first, second] / scale
    centre = float(np.median(correlations))
    variance = min(1 / dimension, float(np.mean((correlations - centre) ** 2)), 0.5)
    least = np.sqrt(variance)
    spread = max(_mad(correlations), least)

    # Strong serial dependence would pass for noise, so take it out and measure again.
    lags = second - first
    counts = np.bincount(lags)
    shifts = np.bincount(lags, correlations - centre) / np.maximum(counts, 1)
    if (np.abs(shifts) > _lag_cutoff(spread, len(gram), counts)).any():
        spread = max(_mad(correlations - shifts[lags]), least)
    return Noise(centre, spread, variance, min(variance / (1 - leverage) ** 2, 1 / dimension, 0.5))


def design_effect_of_sums(norms: Array, lag_sums: Array, noise: Noise) -> float:
    """Return (n − 1) ‖Θ‖² / tr(Θ)², from K's diagonal and the sums of `add_lag_sums`."""
    nobs = len(norms)
    counts, totals = lag_sums[:, :, 0].sum(axis=1), lag_sums[:, :, 1].sum(axis=1)
    shifts = totals / np.maximum(counts, 1) - noise.centre
    signal = np.ones(lag_sums.shape[:2], dtype=bool)
    signal[:, 0] = np.abs(shifts) > _lag_cutoff(noise.spread, nobs, counts)

    _, _, squares, scales = lag_sums[signal].sum(axis=0)
    count, total, _, other_scales = lag_sums[~signal].sum(axis=0)
    # For Gaussian cells, K[k, l]² − v K[k, k] K[l, l] has mean (1 − v)(1 + 2v) Θ[k, l]².
    v = noise.variance
    kept = (norms**2).sum() / (1 + 2 * noise.diagonal)
    kept += 2 * max(squares - v * scales, 0) / (1 - v) / (1 + 2 * v)
    # The other pairs share the small negative correlation that centring gives them.
    rest = 2 * (total / max(count, 1)) ** 2 * other_scales
    return max(1.0, (nobs - 1) * (kept + rest) / norms.sum() ** 2)


def design_effect_of_gram(gram: Array, noise: Noise) -> float:
    """Return the design effect from the whole of K, of shape (observations, observations)."""
    nobs, norms = len(gram), np.diag(gram).copy()
    lag_sums = np.zeros((nobs, 2, 4))
    add_lag_sums(gram, norms, norms, 0, noise.centre, noise.cutoff(nobs), lag_sums)
    return design_effect_of_sums(norms, lag_sums, noise)


def fill_level(norms: Array, leverages: Array) -> float:
    """Return K's mean eigenvalue in the directions that the covariates leave free."""
    return float(norms.sum() / (len(norms) - 1 - leverages.sum()))


def filled_norms(norms: Array, leverages: Array) -> Array:
    """Return K's diagonal, with the share restored that the covariates took from each entry."""
    free = 1 - leverages * len(norms) / (len(norms) - 1)
    typical = fill_level(norms, leverages) * (1 - 1 / len(norms))
    return np.where(free > 1e-6, norms / np.maximum(free, 1e-6), typical)


def filled(gram: Array, hat: Array | None) -> Array:
    """Return K with its mean eigenvalue put into the directions that the covariates removed.

    The residuals of unrelated observations then look unrelated, as centred ones do.
    """
    if hat is None:
        return gram
    norms, leverages = np.diag(gram), np.diag(hat)
    gram = gram + fill_level(norms, leverages) * hat
    np.fill_diagonal(gram, filled_norms(norms, leverages))
    return gram


def unfilled(design_effect: float, nobs: int, leverages: Array) -> float:
    """Convert the design effect of a `filled` K into that of the residuals."""
    taken = float(leverages.sum())
    return design_effect + (design_effect - 1) * taken / (nobs - 1 - taken)
