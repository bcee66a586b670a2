"""The paper to the letter: explicit residuals and scikit-learn's Lasso. Slow, and independent."""

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.linear_model import Lasso


def standardized(data):
    centred = data - data.mean(axis=0)
    for _ in range(2000):
        centred /= np.sqrt(centred.var(axis=0, ddof=1).mean(axis=1))[:, None]
        centred /= np.sqrt(centred.var(axis=0, ddof=1).mean(axis=0))
    return centred


def coefficients(data, delta):
    n, p, q = data.shape
    samples = (data - data.mean(axis=0)).reshape(n * p, q)
    psi = (samples**2).sum(axis=0) / ((n - 1) * p)
    beta = np.zeros((q, q))
    for j in range(q):
        others = np.arange(q) != j
        theta = delta * np.sqrt(psi[j] * np.log(max(q, n * p)) / (n * p))
        lasso = Lasso(alpha=theta, fit_intercept=False, tol=1e-14, max_iter=1_000_000)
        lasso.fit(samples[:, others] / np.sqrt(psi[others]), samples[:, j])
        beta[j, others] = lasso.coef_ / np.sqrt(psi[others])
    return beta


def residual_correlations(data, beta):
    q = data.shape[2]
    samples = (data - data.mean(axis=0)).reshape(-1, q)

    def residual(i, without):
        b = beta[i].copy()
        b[without] = 0
        return samples[:, i] - samples @ b

    r = np.array([[residual(i, j) @ residual(j, i) for j in range(q)] for i in range(q)])
    return r / np.sqrt(np.outer(np.diag(r), np.diag(r)))


def variance_correction(data, lam):
    n, p, q = data.shape
    samples = np.hstack(list(data - data.mean(axis=0)))
    sigma = samples @ samples.T / ((n - 1) * q)
    keep = np.abs(sigma) >= lam * np.sqrt(np.log(max(p, n * q)) / (n * q))
    sigma = sigma * (keep | np.eye(p, dtype=bool))
    return p * (sigma**2).sum() / np.trace(sigma) ** 2


def column_statistics(data, deltas, lams):
    """Return the tuned statistics, with NaN on the diagonal, and the chosen (delta, lambda)."""
    n, p, q = data.shape
    best = None
    for delta in sorted(deltas, reverse=True):
        ratio = residual_correlations(data, coefficients(data, delta))
        np.fill_diagonal(ratio, np.nan)
        for lam in sorted(lams):
            t = np.sqrt((n - 1) * p / variance_correction(data, lam)) * ratio
            loss = sum(
                ((np.abs(t) >= stats.norm.ppf(1 - k / 20)).sum() / (k * (q * q - q) / 10) - 1) ** 2
                for k in range(3, 10)
            )
            if best is None or loss < best[0]:
                best = loss, t, (delta, lam)
    return best[1:]


def partial_z(samples):
    """Fisher's z of every pair of columns of a centred sample, given all the others."""
    precision = np.linalg.inv(samples.T @ samples)
    scale = np.sqrt(np.diag(precision))
    return np.arctanh(-(precision / np.outer(scale, scale))[np.triu_indices(len(scale), 1)])


def whitened_samples(data, row_factor):
    """The n p rows of the observations, centred afresh and whitened."""
    return (row_factor @ (data - data.mean(axis=0))).reshape(-1, data.shape[2])


def selected_z(samples, neighbours, i, j):
    """Fisher's z of one pair, from its residuals on both neighbourhoods."""
    given = samples[:, sorted((set(neighbours[i]) | set(neighbours[j])) - {i, j})]
    left, right = (
        y - given @ np.linalg.lstsq(given, y, rcond=None)[0] for y in samples[:, [i, j]].T
    )
    return np.arctanh(left @ right / np.sqrt((left @ left) * (right @ right)))


def design_matrix(exog):
    return pd.get_dummies(pd.DataFrame(exog), dtype=float).assign(intercept=1.0).to_numpy()


def residuals(values, exog):
    """Each cell's residuals from least squares on the covariates."""
    design, cells = design_matrix(exog), values.reshape(len(values), -1)
    return (cells - design @ np.linalg.lstsq(design, cells, rcond=None)[0]).reshape(values.shape)
