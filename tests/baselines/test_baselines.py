import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.covariance import graphical_lasso as sklearn_graphical_lasso

from mggmfdr import ConvergenceWarning, baselines, simulate
from mggmfdr.baselines._penalized import graphical_lasso


def liu_by_the_letter(samples, df, delta):
    """Liu (2013), equations 6 and 7, on samples that are already centred."""
    count, size = samples.shape
    x = samples / np.linalg.norm(samples, axis=0)
    beta = np.zeros((size, size))
    for j in range(size):
        others = np.arange(size) != j
        lasso = literal.Lasso(
            delta * np.sqrt(np.log(size) / df) / count,
            fit_intercept=False,
            tol=1e-13,
            max_iter=10**6,
        )
        beta[j, others] = lasso.fit(x[:, others], x[:, j]).coef_
    e = (x - x @ beta.T).T
    t = np.full((size, size), np.nan)
    for i, j in zip(*np.nonzero(1 - np.eye(size)), strict=True):
        corrected = e[i] @ e[j] + e[i] @ e[i] * beta[j, i] + e[j] @ e[j] * beta[i, j]
        t[i, j] = np.sqrt(df / (e[i] @ e[i]) / (e[j] @ e[j])) * corrected
    return t


def test_lius_test_equals_its_definition(data):
    expected = liu_by_the_letter(literal.standardized(data).reshape(-1, 9), 29 * 12, 0.7)
    assert_allclose(baselines.liu_test(data, delta=0.7).cols.tvalues, expected, atol=1e-6)


def test_decorrelation_is_lius_test_after_whitening_by_clime(data):
    sample = literal.standardized(data)
    precision = baselines.clime(
        np.corrcoef(np.hstack(list(sample))), 0.1 * np.sqrt(np.log(270) / 270)
    )
    whitened = np.linalg.cholesky(precision).T @ sample
    expected = liu_by_the_letter(whitened.reshape(-1, 9), 29 * 12, 0.7)
    assert_allclose(baselines.decorrelation_test(data, delta=0.7).cols.tvalues, expected, atol=1e-6)


def test_lius_test_holds_only_for_independent_rows():
    cols = simulate.band_graph(60)
    fdp = [
        simulate.score(
            baselines.liu_test(simulate.sample(30, rows, cols, rng=0)), rows, cols
        ).cols.fdp
        for rows in (np.eye(40), simulate.hub_graph(40))
    ]
    assert fdp[0] < 0.2 < 0.5 < fdp[1]


def test_clime_equals_its_linear_programs(data):
    cov = np.cov(data.reshape(-1, 9).T)
    columns = []
    for e in np.eye(9):
        limits = np.concatenate([0.1 + e, 0.1 - e])
        x = optimize.linprog(
            np.ones(18), np.block([[cov, -cov], [-cov, cov]]), limits, method="highs-ipm"
        ).x
        columns.append(x[:9] - x[9:])
    columns = np.array(columns)
    expected = np.where(np.abs(columns) <= np.abs(columns.T), columns, columns.T)
    assert_allclose(baselines.clime(cov, 0.1), expected, atol=1e-7)
    with pytest.raises(ValueError, match="singular"):
        baselines.clime(np.ones((3, 3)), 0.1)


def test_the_graphical_lasso_equals_scikit_learns(data):
    corr = np.corrcoef(data.reshape(-1, 9).T)
    expected = sklearn_graphical_lasso(corr, 0.08, tol=1e-10, enet_tol=1e-12, max_iter=1000)[1]
    assert_allclose(
        graphical_lasso(corr, 0.08 * (1 - np.eye(9)), np.eye(9), 1e-10), expected, atol=1e-6
    )


@pytest.mark.parametrize("penalty", ["l1", "scad"])
def test_the_penalised_likelihood_is_stationary_on_both_axes(data, penalty):
    fit = baselines.penalized_likelihood(
        data, data, penalty=penalty, strengths=0.7, tol=1e-6, max_iter=2000
    ).best
    centred = data - data.mean(axis=0)
    for y, own, other in (
        (centred, fit.row_precision, fit.col_precision),
        (centred.transpose(0, 2, 1), fit.col_precision, fit.row_precision),
    ):
        cov = sum(each @ other @ each.T for each in y)
        corr = cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov)))
        spread = np.sqrt(np.diag(np.linalg.inv(own)))
        precision = own * np.outer(spread, spread)
        level = 0.7 * np.sqrt(np.log(30 * len(other)) / (30 * len(other)))
        slope = np.full(own.shape, level)
        if penalty == "scad":
            slope = np.where(
                np.abs(precision) <= level,
                level,
                np.maximum(3.7 * level - np.abs(precision), 0) / 2.7,
            )
        gradient, edges = (
            np.linalg.inv(precision) - corr,
            (own != 0) & ~np.eye(len(own), dtype=bool),
        )
        assert edges.any()
        assert_allclose(gradient[edges], (slope * np.sign(own))[edges], atol=1e-5)
        assert np.abs(gradient[own == 0]).max() <= level + 1e-5


def test_the_strength_is_chosen_by_the_held_out_likelihood(data):
    held_out = simulate.sample(30, simulate.hub_graph(12), simulate.band_graph(9), rng=1)
    results = baselines.penalized_likelihood(data, held_out, strengths=[0.01, 0.5, 5])
    centred = (held_out - held_out.mean(axis=0)) * np.sqrt(30 / 29)
    expected = [
        stats.matrix_normal(
            None, np.linalg.inv(fit.row_precision), np.linalg.inv(fit.col_precision)
        )
        .logpdf(centred)
        .mean()
        / 108
        for fit in results.path
    ]
    assert_allclose(
        [fit.held_out_loglik for fit in results.path], np.add(expected, np.log(2 * np.pi) / 2)
    )
    assert results.best.strength == 0.5
    with pytest.warns(ConvergenceWarning):
        baselines.penalized_likelihood(data, held_out, strengths=1, max_iter=1)
