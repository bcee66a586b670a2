"""A cheap check for clusters of different means, and for a trend. Not in the paper."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg, special

from mggmfdr._data.prepare import Prepared
from mggmfdr._labels import listed
from mggmfdr._typing import Array
from mggmfdr._variances.inflation import filled
from mggmfdr._variances.subsample import Subsample, on_subsample, pilot

_FALSE_TRENDS = 1e-4
_LEAST_UNITS, _MOST_UNITS = 10, 256
_COMPONENTS = 3
_CLEARLY_CLUSTERED = 1.25  # a normal law has 2, and two exact clusters have 0
_LOPSIDED = 2.7  # the skewness of two clusters of which one holds a tenth
_DEGREES = 8
_MOST_CELLS = 20  # beyond which heavy tails, and not the cells, decide the noise
_MATERIAL_TREND = 0.02  # share of the variance

_EFFECT = "Differences in the mean become edges, whatever the method."


def _clustering(scores: Array) -> float:
    """Return Pearson's kurtosis − skewness² − 1, which is zero only if there are two values."""
    scores = (scores - scores.mean()) / scores.std()
    skewness = np.mean(scores**3)
    return np.inf if abs(skewness) > _LOPSIDED else float(np.mean(scores**4) - skewness**2 - 1)


def _least_by_chance(count: float) -> float:
    """Return the 0.001 quantile of `_clustering` in a normal sample, fitted to simulations."""
    return 2 * np.exp(-6.9 / np.sqrt(count) - 10 / count**2)


def _smaller_cluster(gram: Array, df: float) -> Array | None:
    """Look for clusters along the leading principal components.

    If the observations share one normal law, then whatever its covariance, the scores on each
    component have the shape of a normal sample.
    """
    size = len(gram)
    values, vectors = linalg.eigh(gram, subset_by_index=[size - _COMPONENTS, size - 1])
    limit = min(_CLEARLY_CLUSTERED, _least_by_chance(min(size, df + 1)))
    for scores in vectors.T[values > 0.02 * np.trace(gram)][::-1]:
        if _clustering(scores) < limit:
            upper = scores > (np.quantile(scores, 0.05) + np.quantile(scores, 0.95)) / 2
            return upper if upper.mean() < 0.5 or (upper.mean() == 0.5 and upper[0]) else ~upper
    return None


def _trend(gram: Array, places: Array) -> float | None:
    """Return the share of the variance on a straight line, if it stands out among slow curves.

    Serial dependence that dies away gives all the slow curves about the same share.
    """
    size, places = len(gram), 2 * (places - places.min()) / np.ptp(places) - 1
    curves = np.linalg.qr(np.polynomial.legendre.legvander(places, _DEGREES))[0]
    line, *others = np.einsum("ka,ka->a", curves, gram @ curves)[1:]
    # What is left without the curves shows how many independent cells an observation is worth.
    rest = gram - curves @ (curves.T @ gram)
    rest -= rest @ curves @ curves.T
    df, total, squares = size - _DEGREES - 1, np.trace(rest), np.sum(rest**2)
    noise = (squares - total**2 / df) / total**2 if df > 1 and total > 0 else 1.0
    cells = 1 / np.clip(noise, 1 / _MOST_CELLS, 1)
    critical = special.fdtri(cells, cells * len(others), 1 - _FALSE_TRENDS)
    usual = max(np.mean(others), total / df)
    share = float((line - usual) / np.trace(gram))
    return share if line > critical * usual and share > _MATERIAL_TREND else None


def _findings(units: Array, places: Array, sample: Subsample) -> tuple[Array | None, float | None]:
    """Look at the mean of each unit, which is a group or a single observation."""
    sizes = np.bincount(units)
    chosen = np.arange(0, len(sizes), -(-len(sizes) // _MOST_UNITS))
    averaging = (units == chosen[:, None]) / sizes[chosen, None]
    centring = averaging - averaging.mean(axis=0)
    products = sample.scaled_gram
    gram = centring @ products @ centring.T
    if np.trace(gram) < 1e-12 * np.trace(products):  # the covariates have removed them
        return None, None
    df = len(units) - 1 - sample.leverages.sum()
    cluster = _smaller_cluster(gram, df) if df + 1 >= _LEAST_UNITS else None
    if sample.hat is not None:
        gram = centring @ filled(products, sample.hat) @ centring.T
    members = None if cluster is None else np.isin(units, chosen[cluster])
    return members, _trend(gram, averaging @ places)


def mean_shifts(data: Prepared) -> list[str]:
    """Return a note if the observations' means seem to differ in a way that nothing allows for."""
    chosen = pilot(data.stack.shape[0])
    units = pd.factorize(chosen if data.groups is None else data.groups.codes[chosen])[0]
    if units.max() + 1 < _LEAST_UNITS:
        return []
    cluster, trend = on_subsample(data, partial(_findings, units, chosen)) or (None, None)
    if cluster is not None and trend is None:
        return [
            "The observations seem to fall into clusters with different means, or to follow a "
            f"season: {listed(data.obs[chosen[cluster]][:4])} and others stand apart from the "
            f"rest. {_EFFECT} Give whatever explains them, such as the site, the diagnosis or the "
            "month, as the option exog."
        ]
    if trend is not None:
        clusters = "" if cluster is None else ", or to fall into clusters in that order"
        return [
            f"The observations' means seem to follow a trend from the first to the last{clusters}. "
            f"That holds about {trend:.0%} of their variance. {_EFFECT} Give the time, or whatever "
            "the observations are sorted by, as the option exog; or difference the series."
        ]
    return []
