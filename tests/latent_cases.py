"""Latent variables with a known graph, and the check of a fit against it."""

import numpy as np
from scipy import linalg

from mggmfdr import simulate

CHAIN = linalg.toeplitz(0.6 ** np.arange(8))
LAGGED = 0.4 * np.eye(4) + 0.25 * np.eye(4, k=1)


def partials(corr):
    precision = np.linalg.inv(corr)
    return np.eye(len(corr)) * 2 - precision / np.sqrt(np.outer(*[np.diag(precision)] * 2))


def normal(rng, n, corr=CHAIN):
    return rng.multivariate_normal(np.zeros(len(corr)), corr, n)


def mixed(latent):
    """Yes/no items, ratings, a detection limit and continuous values, along the last axis."""
    kinds = (
        lambda x: x > 0.8,
        lambda x: np.digitize(x, [0.3, 0.9, 1.5]),
        lambda x: np.exp(np.maximum(x, -0.3)),
        lambda x: 50 + 10 * x,
    )
    return np.stack([kinds[k % 4](x) for k, x in enumerate(np.moveaxis(latent, -1, 0))], axis=-1)


def codes(results):
    return [note.code for note in results.notes]


def assert_unbiased(graph, true):
    """Every estimate is within four standard errors, which a plain fit of these data is not."""
    scores = ((graph.partial_correlation - true) / graph.bse).to_numpy()
    assert np.nanmax(np.abs(scores)) < 4
    assert np.nanmax(np.abs(scores)) > 0.5  # or the standard errors would be far too large


def latent_series(rng, n, length):
    lagged, noise = LAGGED, CHAIN[:4, :4]
    series = simulate.sample_series(n, length, np.linalg.inv(noise), lagged, rng=rng)
    past = np.diag(np.linalg.inv(linalg.solve_discrete_lyapunov(lagged.T, noise)))
    true = lagged / np.sqrt(past[:, None] + lagged**2)
    return series + rng.normal(0, 0.5, (n, 1, 4)), {"within": partials(noise), "lagged": true}
