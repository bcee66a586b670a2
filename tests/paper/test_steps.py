"""Chen and Liu's statistics, against the literal paper and against other solvers."""

import literal
import numpy as np
import pytest
from helpers import any_dependence, assert_same_statistics, autoregressive, refused
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import mggmfdr
from mggmfdr import MatrixGGM, nodewise_lasso, simulate
from mggmfdr._paper import step5_tuning as tuning
from mggmfdr._paper.step1_covariances import covariances
from mggmfdr._paper.step2_regressions import least_l1
from mggmfdr._support.threads import Workers


@pytest.mark.parametrize("standardize", [False, True])
def test_tuned_statistics_equal_the_literal_paper(data, rng, standardize):
    data = data * rng.uniform(0.5, 2, (12, 1)) * rng.uniform(0.5, 2, 9) + 3
    fit = MatrixGGM(data, standardize=standardize).fit(method="lasso", tol=1e-9)
    prepared = literal.standardized(data) if standardize else data
    grids = np.arange(1, 41) / 20, np.arange(41) / 10
    for axis, sample in ((fit.cols, prepared), (fit.rows, prepared.transpose(0, 2, 1))):
        expected, chosen = literal.column_statistics(sample, *grids)
        assert (axis.delta, axis.lam) == chosen
        assert_allclose(axis.tvalues, expected, rtol=0, atol=1e-6)
        assert_allclose(axis.pvalues, 2 * stats.norm.sf(np.abs(expected)), rtol=1e-6)
        assert_allclose(axis.variance_correction, literal.variance_correction(sample, axis.lam))


def test_an_axis_longer_than_the_samples_equals_the_literal_paper():
    data = simulate.sample(6, np.eye(4), simulate.band_graph(40), rng=0)
    fit = MatrixGGM(data, standardize=False).fit(delta=0.3, lam=1)
    expected, _ = literal.column_statistics(data, [0.3], [1])
    assert_allclose(fit.cols.tvalues, expected, rtol=0, atol=1e-5)


def test_strongly_correlated_columns_equal_the_literal_paper():
    data = simulate.sample(40, np.eye(20), np.linalg.inv(autoregressive(15, 0.995)), rng=0)
    fit = MatrixGGM(data, standardize=False).fit(delta=0.05, lam=0)
    expected, _ = literal.column_statistics(data, [0.05], [0])
    assert_allclose(fit.cols.tvalues, expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize("replication", range(3))
@pytest.mark.parametrize(
    "design",
    [(20, 100, 70, "hub", "band"), (5, 80, 150, "random", "random"), (60, 90, 90, "empty", "hub")],
)
def test_the_rough_search_finds_what_an_exhaustive_one_does(design, replication, monkeypatch):
    model = MatrixGGM(simulate.Replicate(simulate.Setting(*design), replication, 0).data)
    quick = model.fit(method="lasso")
    monkeypatch.setattr(tuning, "_LEAST_PAIRS", np.inf)
    assert_same_statistics(quick, model.fit(method="lasso", tol=1e-10), atol=1e-5)


def test_a_delta_that_leaves_no_residual_is_refused(rng):
    with refused("exact-fit"):
        MatrixGGM(rng.normal(size=(4, 2, 20))).fit(delta=1e-12)


def test_ties_go_to_the_larger_delta_and_the_smaller_lambda(rng):
    fit = MatrixGGM(rng.normal(size=(30, 5, 4))).fit(delta=[50, 70, 60], lam=[80, 70])
    assert (fit.cols.delta, fit.cols.lam) == (70, 70)


def test_partial_correlations_tend_to_the_true_ones():
    truth = simulate.band_graph(6)
    fit = MatrixGGM(simulate.sample(5000, np.eye(10), truth, rng=0)).fit(delta=0.05)
    assert_allclose(fit.cols.partial_correlation, 2 * np.eye(6) - truth, atol=0.02)


def test_the_public_steps_compose_to_the_fit(data):
    n, p, q = data.shape
    centred = data - data.mean(axis=0)
    psi = np.einsum("kli,klj->ij", centred, centred) / ((n - 1) * p)
    sigma = np.einsum("kil,kjl->ij", centred, centred) / ((n - 1) * q)
    coefs = mggmfdr.nodewise_lasso(psi, n / (n - 1) * 0.5 * np.sqrt(np.log(n * p) / (n * p)))
    sparse = mggmfdr.threshold_covariance(sigma, 2 * np.sqrt(np.log(n * q) / (n * q)))
    t = mggmfdr.residual_correlation(psi, coefs)
    t *= np.sqrt((n - 1) * p / mggmfdr.variance_correction(sparse))
    np.fill_diagonal(t, np.nan)
    assert_allclose(coefs, literal.coefficients(data, 0.5), atol=1e-8)
    assert_allclose(
        t, MatrixGGM(data, standardize=False).fit(delta=0.5, lam=2).cols.tvalues, atol=1e-5
    )


@example(size=20, samples=2, rho=0, penalty=1e-4, copy=False, seed=0)
@settings(max_examples=200)
@given(
    size=st.integers(2, 30),
    samples=st.integers(2, 60),
    rho=st.sampled_from([0, 0.9, 0.9999]),
    penalty=st.sampled_from([1e-4, 0.01, 0.3]),
    copy=st.booleans(),
    seed=st.integers(0, 99),
)
def test_the_lasso_meets_its_optimality_conditions(size, samples, rho, penalty, copy, seed):
    x = np.random.default_rng(seed).normal(size=(samples, size))
    x = x @ np.linalg.cholesky(autoregressive(size, rho)).T
    if copy:
        x[:, -1] = x[:, 0]
    x /= np.linalg.norm(x, axis=0)
    coefs = mggmfdr.nodewise_lasso(x.T @ x, penalty)
    gradient = (x - x @ coefs.T).T @ x
    np.fill_diagonal(gradient, 0)
    assert not np.diag(coefs).any()
    assert np.abs(gradient).max() <= penalty + 1e-9
    assert_allclose(gradient[coefs != 0], penalty * np.sign(coefs[coefs != 0]), rtol=0, atol=1e-9)


def test_thresholding_keeps_the_diagonal_and_entries_at_the_threshold():
    cov = np.array([[0.1, 0.5, -0.4], [0.5, 9, -0.6], [-0.4, -0.6, 9]])
    expected = [[0.1, 0.5, 0], [0.5, 9, -0.6], [0, -0.6, 9]]
    assert_array_equal(mggmfdr.threshold_covariance(cov, 0.5), expected)
    assert cov[0, 2] == -0.4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mggmfdr.nodewise_lasso(np.ones((2, 3)), 0.1), "square"),
        (lambda: mggmfdr.nodewise_lasso([[1, 0.5], [0, 1]], 0.1), "symmetric"),
        (lambda: mggmfdr.nodewise_lasso([[1, 2], [2, 1]], 0.1), "negative eigenvalue"),
        (lambda: mggmfdr.nodewise_lasso(np.eye(2), 0), "penalty"),
        (lambda: mggmfdr.variance_correction([[1, np.nan], [np.nan, 1]]), "missing"),
        (lambda: mggmfdr.residual_correlation(np.eye(3), np.zeros((2, 2))), "shape"),
        (lambda: mggmfdr.residual_correlation(np.ones((2, 2)), 1 - np.eye(2)), "exactly"),
        (lambda: mggmfdr.joint_fdp(0.1, row_edges=4, col_edges=0, p=3, q=3), "row_edges"),
    ],
)
def test_the_steps_refuse_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("method", ["lasso", "dantzig"])
def test_running_out_of_iterations_names_the_nodes(data, names, method):
    with pytest.warns(mggmfdr.ConvergenceWarning) as caught:
        MatrixGGM(data, **names).fit(method=method, delta=0.05, max_iter=1)
    assert "row 'r0'" in str(caught[0].message)
    assert caught[0].filename == __file__


def dantzig_by_inequalities(corr, node, bound):
    others = np.arange(len(corr)) != node
    block, target = corr[np.ix_(others, others)], corr[others, node]
    constraints = np.block([[block, -block], [-block, block]])
    limits = np.concatenate([bound + target, bound - target])
    x = optimize.linprog(np.ones(len(limits)), constraints, limits, method="highs-ipm").x
    return np.insert(x[: len(target)] - x[len(target) :], node, 0)


def test_dantzig_statistics_equal_the_literal_paper(data):
    n, p, q = data.shape
    sample = literal.standardized(data)
    corr = np.corrcoef(sample.reshape(-1, q).T)
    bound = n / (n - 1) * 0.5 * np.sqrt(np.log(n * p) / (n * p))
    beta = np.array([dantzig_by_inequalities(corr, node, bound) for node in range(q)])
    expected = literal.residual_correlations(sample, beta)
    expected *= np.sqrt((n - 1) * p / literal.variance_correction(sample, 1))
    np.fill_diagonal(expected, np.nan)
    fit = MatrixGGM(data).fit(method="dantzig", delta=0.5, lam=1)
    assert_allclose(fit.cols.tvalues, expected, atol=1e-6)


def test_the_dantzig_selector_soft_thresholds_an_orthogonal_design():
    assert_allclose(least_l1(np.eye(3), np.array([0.5, -0.3, 0.1]), 0.2, None), [0.3, -0.1, 0])


@any_dependence
def test_the_papers_first_settings_in_brief():
    settings = [
        simulate.Setting(20, 100, 100, "hub", "band"),
        simulate.Setting(20, 100, 100, "band", "band"),
    ]
    means = simulate.run_study(settings, replications=20, rng=0).groupby("row_graph")
    assert means.fdp.mean()["hub"] <= 0.158 + 0.03
    assert means.fdp.mean()["band"] <= 0.161 + 0.03
    assert means.power.mean().min() >= 0.98
    assert_allclose(means.alpha_prime.mean()[["hub", "band"]], [0.152, 0.161], atol=0.002)


def test_on_a_long_axis_the_path_stops_before_the_fits_interpolate(monkeypatch):
    values = simulate.sample(21, simulate.band_graph(3), simulate.band_graph(100), rng=0)
    cols = MatrixGGM(values).fit(method="lasso").cols
    search = cols._statistics.tuning
    assert 20 < len(search.deltas) == len(search.loss) < 40
    prepared = MatrixGGM(values)._data
    counts = [
        np.count_nonzero(
            nodewise_lasso(
                covariances(prepared, Workers(1))[1], delta * 21 / 20 * np.sqrt(np.log(100) / 63)
            )[::8]
        )
        / 13
        for delta in search.deltas[-2:]
    ]
    assert counts[0] <= 15 < counts[1]
    monkeypatch.setattr(tuning, "_LEAST_PAIRS", 10**9)
    assert_allclose(
        MatrixGGM(values).fit(delta=search.deltas, tol=1e-9).cols.tvalues, cols.tvalues, atol=1e-5
    )
    assert MatrixGGM(values).fit(delta=0.1).cols.delta == 0.1
