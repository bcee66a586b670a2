"""A cheap check for clusters of different means. Not in the paper."""

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from mggmfdr._diagnostics.subsample import Subsample
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import listed
from mggmfdr._messages.message import Message
from mggmfdr._typing import Array

_LEAST_UNITS, _MOST_UNITS = 10, 256
_COMPONENTS = 3
_CLEARLY_CLUSTERED = 1.25  # a normal law has 2, and two exact clusters have 0
_LOPSIDED = 2.7  # the skewness of two clusters of which one holds a tenth
_SMOOTH = 0.5  # the correlation of successive scores
_STANDING_OUT = 2.0  # times the variance of the first component that is not looked at
_ON_A_SPHERE = -0.5  # the correlation of an observation's leading part with its rest, at one scale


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


def cluster_among(units: Array, positions: Array, sample: Subsample) -> Array | None:
    """Return the positions of the smaller of two clusters with different means, if there are any.

    `units` and `positions` give each observation of the `sample` its independent unit, and its
    position in the data. It is the units' means that are looked at.
    """
    sample, sizes = sample.evened or sample, np.bincount(units)
    df = len(units) - 1 - sample.leverages.sum()
    if min(len(sizes), df + 1) < _LEAST_UNITS:
        return None
    chosen = np.arange(0, len(sizes), -(-len(sizes) // _MOST_UNITS))
    averaging = sparse.csr_array((1 / sizes[units], (units, np.arange(len(units)))))[chosen]
    products = sample.scaled_gram
    assert products is not None
    gram = averaging @ (averaging @ products).T
    gram = gram - gram.mean(axis=0) - gram.mean(axis=1, keepdims=True) + gram.mean()
    if np.trace(gram) < 1e-12 * np.trace(products):  # the covariates have removed the means
        return None
    smaller = _smaller_cluster(gram, df)
    return None if smaller is None else positions[np.isin(units, chosen[smaller])]


def cluster_note(labels: pd.Index) -> Message:
    """Return the note on a cluster, given the `labels` of its observations."""
    return Note.CLUSTERS(
        f"The observations seem to fall into clusters with different means: {listed(labels[:4])} "
        "and others stand apart from the rest. Differences in the mean become edges, whatever the "
        "method.",
        "Give whatever explains them, such as the site or the diagnosis, as {option:exog}.",
    )
