"""A cheap check for clusters of different means, and for a trend. Not in the paper."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special

from mggmfdr._diagnostics.design_effect import filled
from mggmfdr._diagnostics.subsample import Subsample
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import listed
from mggmfdr._messages.message import Message
from mggmfdr._typing import Array

_TREND_LEVEL = 1e-4
_LEAST_UNITS, _MOST_UNITS = 10, 256
_COMPONENTS = 3
_CLEARLY_CLUSTERED = 1.25  # a normal law has 2, and two exact clusters have 0
_LOPSIDED = 2.7  # the skewness of two clusters of which one holds a tenth
_SMOOTH = 0.5  # the correlation of successive scores
_STANDING_OUT = 2.0  # times the variance of the first component that is not looked at
_ON_A_SPHERE = -0.5  # the correlation of an observation's leading part with its rest, at one scale
_DEGREES = 8  # of the polynomials that stand for the slow curves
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


def _free_of_scale(gram: Array, values: Array, vectors: Array) -> Array:
    """Return the scores on some components, in a form that evening the scales cannot have shaped.

    Observations of one scale lie on a sphere, where those on a dominant component gather at two
    poles. The sign of it is that the rest of an observation shrinks as its scores grow. Their
    ratio is what it was before the scales were evened.
    """
    leading = vectors**2 @ values
    rest = np.diag(gram) - leading
    if rest.min() < 1e-9 * leading.max():
        return vectors
    spread = np.cov(leading, rest)
    on_a_sphere = spread[0, 1] < _ON_A_SPHERE * np.sqrt(spread[0, 0] * spread[1, 1])
    return vectors / np.sqrt(rest)[:, None] if on_a_sphere else vectors


def _smaller_cluster(gram: Array, df: float) -> Array | None:
    """Return a mask of the smaller of two clusters on a leading principal component, or None.

    If the observations share one normal law, then whatever its covariance, the scores on each
    component have the shape of a normal sample. Under serial dependence they are slow waves, which
    also dwell near two values. But such waves all hold about the same variance.
    """
    size = len(gram)
    values, vectors = linalg.eigh(gram, subset_by_index=[size - _COMPONENTS - 1, size - 1])
    limit = min(_CLEARLY_CLUSTERED, _least_by_chance(min(size, df + 1)))
    leading = _free_of_scale(gram, values[1:], vectors[:, 1:])
    for value, scores in zip(values[:0:-1], leading.T[::-1], strict=True):
        smooth = scores[1:] @ scores[:-1] > _SMOOTH * (scores @ scores)
        wave = smooth and value < _STANDING_OUT * values[0]
        if value > 0.02 * np.trace(gram) and not wave and _clustering(scores) < limit:
            upper = scores > (np.quantile(scores, 0.05) + np.quantile(scores, 0.95)) / 2
            return upper if upper.mean() < 0.5 or (upper.mean() == 0.5 and upper[0]) else ~upper
    return None


def _trend(gram: Array, positions: Array) -> float | None:
    """Return the share of the variance on a straight line, if it stands out among slow curves.

    Serial dependence that dies away gives all the slow curves about the same share.
    """
    size, positions = len(gram), 2 * (positions - positions.min()) / np.ptp(positions) - 1
    curves = np.linalg.qr(np.polynomial.legendre.legvander(positions, _DEGREES))[0]
    line, *others = np.einsum("ka,ka->a", curves, gram @ curves)[1:]
    # What is left without the curves shows how many independent cells an observation is worth.
    rest = gram - curves @ (curves.T @ gram)
    rest -= rest @ curves @ curves.T
    df, total, squares = size - _DEGREES - 1, np.trace(rest), np.sum(rest**2)
    noise = (squares - total**2 / df) / total**2 if df > 1 and total > 0 else 1.0
    cells = 1 / np.clip(noise, 1 / _MOST_CELLS, 1)
    # An F test of the linear term against the mean of the higher ones.
    critical = special.fdtri(cells, cells * len(others), 1 - _TREND_LEVEL)
    usual = max(np.mean(others), total / df)
    share = float((line - usual) / np.trace(gram))
    return share if line > critical * usual and share > _MATERIAL_TREND else None


@dataclass(frozen=True, eq=False)
class Shifts:
    """The positions of some observations in a `cluster`, and the share of variance in a `trend`."""

    cluster: Array | None
    trend: float | None

    @classmethod
    def of(cls, units: Array, positions: Array, sample: Subsample) -> "Shifts | None":
        """Look for shifts among the means of the `units`, which are groups or single observations.

        `units` and `positions` give each observation of the `sample` its unit, and its position in
        the data. Return None if there is neither a cluster nor a trend.
        """
        sample, sizes = sample.evened or sample, np.bincount(units)
        if len(sizes) < _LEAST_UNITS:
            return None
        chosen = np.arange(0, len(sizes), -(-len(sizes) // _MOST_UNITS))
        averaging = sparse.csr_array((1 / sizes[units], (units, np.arange(len(units)))))[chosen]

        def gram_of_means(products: Array) -> Array:
            gram = averaging @ (averaging @ products).T
            return gram - gram.mean(axis=0) - gram.mean(axis=1, keepdims=True) + gram.mean()

        products = sample.scaled_gram
        assert products is not None
        gram = gram_of_means(products)
        if np.trace(gram) < 1e-12 * np.trace(products):  # the covariates have removed the means
            return None
        df = len(units) - 1 - sample.leverages.sum()
        smaller = _smaller_cluster(gram, df) if df + 1 >= _LEAST_UNITS else None
        cluster = None if smaller is None else positions[np.isin(units, chosen[smaller])]
        if sample.hat is not None:
            gram = gram_of_means(filled(products, sample.hat))
        trend = _trend(gram, averaging @ positions)
        return None if cluster is None and trend is None else cls(cluster, trend)

    def describe(self, obs: pd.Index) -> Message:
        """Return the note, given the labels of all the observations."""
        if self.trend is None:
            return Note.CLUSTERS(
                "The observations seem to fall into clusters with different means, or to follow a "
                f"season: {listed(obs[self.cluster][:4])} and others stand apart from the rest. "
                f"{_EFFECT}",
                "Give whatever explains them, such as the site, the diagnosis or the month, as "
                "{option:exog}.",
            )
        clusters = "" if self.cluster is None else ", or to fall into clusters in that order"
        return Note.TREND(
            f"The observations' means seem to follow a trend from the first to the last{clusters}. "
            f"That holds about {self.trend:.0%} of their variance. {_EFFECT}",
            "Give the time, or whatever the observations are sorted by, as {option:exog}; or "
            "difference the series.",
        )
