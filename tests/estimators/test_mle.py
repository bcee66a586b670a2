import numpy as np
import pytest
import statsmodels.api as sm
from helpers import any_dependence, assert_same_statistics, autoregressive, refused
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from mggmfdr import ConvergenceWarning, MatrixGGM, simulate
from mggmfdr._estimators import mle as iteration
from mggmfdr._paper.step1_covariances import CellCovariance


def flip_flop(data, rounds):
    centred = data - data.mean(axis=0)
    psi = np.eye(data.shape[2])
    for _ in range(rounds):
        sigma = (centred @ np.linalg.inv(psi) @ centred.transpose(0, 2, 1)).sum(axis=0)
        psi = (centred.transpose(0, 2, 1) @ np.linalg.inv(sigma) @ centred).sum(axis=0)
        psi /= np.trace(psi)
    return sigma, psi


@pytest.mark.parametrize("shape", [(30, 12, 9), (4, 15, 14), (12, 50, 5), (8, 200, 210)])
@any_dependence
def test_statistics_equal_the_definition(shape):
    n, p, q = shape
    data = simulate.sample(n, simulate.hub_graph(p), simulate.band_graph(q), rng=0)
    fit = MatrixGGM(data).fit(method="mle")
    covs = flip_flop(data, 1000 if p < 100 else 40)
    for axis, cov in zip((fit.rows, fit.cols), covs, strict=True):
        precision = np.linalg.inv(cov)
        rho = -precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
        np.fill_diagonal(rho, np.nan)
        df = ((n - 1) * p * q - p**2 - q**2 + 1) / len(cov) + 1
        t = rho * np.sqrt(df / (1 - rho**2))
        assert axis.df_resid == pytest.approx(df)
        assert_allclose(axis.tvalues, t, rtol=0, atol=1e-5)
        assert_allclose(axis.pvalues, 2 * stats.t.sf(np.abs(t), df), atol=1e-5)


def test_one_row_gives_the_classical_partial_correlation_test():
    x = simulate.sample(25, np.eye(1), simulate.band_graph(5), rng=0)
    fit = MatrixGGM(x).fit(method="mle")
    ols = sm.OLS(x[:, 0, 0], sm.add_constant(x[:, 0, 1:])).fit()
    assert fit.cols.df_resid == ols.df_resid
    assert_allclose(fit.cols.tvalues.loc[0, 1:], ols.tvalues[1:], rtol=1e-10)
    assert_allclose(fit.cols.pvalues.loc[0, 1:], ols.pvalues[1:], rtol=1e-10)
    assert fit.rows.edges(all=True).empty
    assert fit.rows.conf_int().empty


@given(
    seed=st.integers(0, 99),
    condition=st.sampled_from([1, 1e2, 1e5]),
    cov_type=st.sampled_from(["nonrobust", "robust"]),
)
@any_dependence
def test_mixing_the_rows_leaves_the_column_statistics(data, seed, condition, cov_type):
    left, right = stats.ortho_group.rvs(12, size=2, random_state=seed)
    mixed = (left * np.geomspace(1, condition, 12)) @ right @ data
    plain, other = (MatrixGGM(x).fit(method="mle", cov_type=cov_type) for x in (data, mixed))
    assert_allclose(other.cols.tvalues, plain.cols.tvalues, rtol=0, atol=1e-5)


def simulate_columns(n, rows, truth, replications):
    rng = np.random.default_rng(0)
    rho = -truth / np.sqrt(np.outer(np.diag(truth), np.diag(truth)))
    for _ in range(replications):
        cols = MatrixGGM(simulate.sample(n, rows, truth, rng=rng)).fit(method="mle").cols
        pairs = cols.edges(all=True).merge(cols.conf_int())
        yield pairs.assign(rho=rho[pairs.source, pairs.target])


@pytest.mark.parametrize("shape", [(20, 30, 30), (20, 60, 20), (20, 15, 50), (6, 30, 30)])
@any_dependence
def test_the_level_holds(shape):
    n, p, q = shape
    rows = np.linalg.inv(autoregressive(p, 0.9))
    runs = list(simulate_columns(n, rows, simulate.hub_graph(q, f=2), 100_000 // q**2))
    null = np.concatenate([run.pvalue[run.rho == 0] for run in runs])
    fdp = [(run.reject & (run.rho == 0)).sum() / max(run.reject.sum(), 1) for run in runs]
    covered = np.concatenate([run.rho.between(run.lower, run.upper)[run.rho != 0] for run in runs])
    assert np.mean(fdp) <= 0.11 + 2 * stats.sem(fdp)
    for level in (0.05, 0.01):
        assert (0.85 if n >= 20 else 0) <= np.mean(null <= level) / level <= 1.15
    assert covered.mean() >= 0.93


def test_power_survives_strongly_correlated_rows(rng):
    rows, power = np.linalg.inv(autoregressive(60, 0.9)), []
    for _ in range(20):
        cols = simulate.random_graph(60, f=3, rng=rng)
        fit = MatrixGGM(simulate.sample(20, rows, cols, rng=rng)).fit(method="mle")
        power.append(simulate.score(fit, rows, cols).cols.power)
    assert np.mean(power) >= 0.9


@pytest.mark.parametrize(("p", "q", "least"), [(5, 5, 4), (20, 3, 8), (1, 6, 8)])
@any_dependence
def test_too_few_observations_gives_the_least_that_would_do(rng, p, q, least):
    data = rng.normal(size=(least, p, q))
    with pytest.raises(ValueError, match=f'at least n = {least} .* "?method="auto"'):
        MatrixGGM(data[1:]).fit(method="mle")
    assert MatrixGGM(data).fit(method="mle").cols.df_resid > 1


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_total_beside_its_parts_is_named(data, names, dtype):
    data = data.astype(dtype)
    data[:, :, 8] = data[:, :, 1] + data[:, :, 4] + 0.01 * data[:, :, 6]
    with refused("collinear", "columns 'b', 'e', 'g', 'i' are exactly collinear"):
        MatrixGGM(data, **names).fit(method="mle")


def test_nearly_collinear_columns_fit_and_get_a_note(data, names, rng):
    data = data.copy()
    data[:, :, 8] = data[:, :, 1] + data[:, :, 4] + 3e-4 * rng.normal(size=data.shape[:2])
    fit = MatrixGGM(data, **names).fit(method="mle", cov_type="robust")
    assert fit.cols.partial_correlation.loc["b", "i"] > 0.999
    assert "'b', 'e', 'i' are nearly collinear" in fit.notes[0]


def test_an_unbounded_likelihood_is_refused(rng):
    data = rng.normal(size=(30, 6, 6))
    data[:, :4, 2:] = 0
    with refused("no-maximum"):
        MatrixGGM(data).fit(method="mle")


def test_running_out_of_iterations_warns(data):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        MatrixGGM(data).fit(method="mle", max_iter=1)


def test_intervals_are_fishers(data):
    cols = MatrixGGM(data).fit(method="mle").cols
    z = np.arctanh(cols.edges(all=True).partial_correlation)
    expected = np.tanh(stats.norm.interval(0.8, z, 1 / np.sqrt(cols.df_resid - 1)))
    assert_allclose(cols.conf_int(alpha=0.2)[["lower", "upper"]].T, expected)


def test_the_default_method_says_why_it_has_no_intervals(results):
    with pytest.raises(ValueError, match="biased"):
        results.cols.conf_int()


@pytest.mark.parametrize("shape", [(4, 40, 17), (20, 10, 185)])
def test_samples_near_the_least_size_converge_quickly_to_the_maximum(shape):
    n, p, q = shape
    values = simulate.sample(n, simulate.band_graph(p), simulate.hub_graph(q), rng=0)
    model = MatrixGGM(values)
    fit = model.fit(method="mle", max_iter=80)
    exact = model.fit(method="mle", tol=1e-8)
    assert_allclose(fit.cols.tvalues, exact.cols.tvalues, rtol=0, atol=1e-5)
    assert_allclose(fit.rows.tvalues, exact.rows.tvalues, rtol=0, atol=1e-5)


def test_the_short_history_of_large_matrices_reaches_the_same_maximum(rng, monkeypatch):
    values = simulate.sample(4, simulate.band_graph(40), simulate.hub_graph(17), rng=rng)
    exact = MatrixGGM(values).fit(method="mle", tol=1e-8)
    monkeypatch.setattr(iteration, "_MOST_REMEMBERED", 0)
    assert_same_statistics(MatrixGGM(values).fit(method="mle"), exact, 1e-5)


@pytest.mark.parametrize("rho", [0.5, 0.9999])
def test_one_pass_for_all_the_cells_gives_the_same_fit(rng, monkeypatch, rho):
    precisions = (np.linalg.inv(autoregressive(size, rho)) for size in (5, 7))
    values = simulate.sample(60, *precisions, rng=rng)
    assert CellCovariance.pays(MatrixGGM(values)._data)
    fit = MatrixGGM(values).fit(method="mle")
    monkeypatch.setattr(CellCovariance, "pays", lambda data: False)
    assert_same_statistics(fit, MatrixGGM(values).fit(method="mle", tol=1e-8), 1e-5)
