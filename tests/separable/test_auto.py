"""method="auto" as a user meets it. benchmarks/auto.py has the full simulations."""

import numpy as np
import pytest
from helpers import assert_same_statistics, autoregressive, refused
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats

from mggmfdr import MatrixGGM, simulate

TRUTH = np.linalg.inv(autoregressive(20, 0.5)).round(12), simulate.hub_graph(30, f=2)


def gaussian(rng, n=40):
    return simulate.sample(n, *TRUTH, rng=rng)


def own_covariances(rng, n=40):
    covs = stats.wishart(60, np.linalg.inv(TRUTH[1]) / 60).rvs(n, random_state=rng)
    white = simulate.sample(n, TRUTH[0], np.eye(30), rng=rng)
    return white @ np.linalg.cholesky(covs).swapaxes(1, 2)


def heavy_tails(rng):
    return gaussian(rng) / np.sqrt(rng.chisquare(5, (40, 1, 1)))


def serial(rng):
    return signal.lfilter([1], [1, -0.7], gaussian(rng, 130), axis=0)[30:]


@pytest.mark.parametrize("make", [gaussian, own_covariances, heavy_tails, serial])
def test_the_level_and_the_intervals_hold_outside_the_model(rng, make):
    rho = -TRUTH[1] / TRUTH[1][0, 0]
    rates, covered = [], []
    for _ in range(10):
        cols = MatrixGGM(make(rng)).fit(method="auto").cols
        rates.append(np.mean(cols.pvalues.to_numpy()[rho == 0] <= 0.05))
        interval = cols.conf_int()
        true = rho[interval.source, interval.target]
        covered += list(((interval.lower <= true) & (true <= interval.upper))[true != 0])
    assert 0.035 < np.mean(rates) < 0.065
    assert np.mean(covered) > 0.91


def test_a_long_axis_keeps_the_false_discovery_rate(rng):
    truth = simulate.band_graph(5), simulate.band_graph(150)
    models = [MatrixGGM(simulate.sample(20, *truth, rng=rng)) for _ in range(6)]
    scores = [simulate.score(model.fit(method="auto"), *truth).cols for model in models]
    assert np.mean([score.fdp for score in scores]) < 0.12
    assert np.mean([score.power for score in scores]) > 0.66


def test_the_papers_setting_keeps_its_power():
    truth = simulate.hub_graph(100), simulate.band_graph(100)
    fit = MatrixGGM(simulate.sample(20, *truth, rng=0)).fit(method="auto")
    score = simulate.score(fit, *truth).joint
    assert score.power > 0.98
    assert score.fdp < fit.joint.alpha_prime + 0.05
    assert fit.notes == []


@pytest.mark.parametrize(
    ("shape", "methods"),
    [
        ((20, 10, 90), ("mle", "mle")),
        ((20, 10, 100), ("pooled", "selection")),
        ((20, 100, 10), ("selection", "pooled")),
        ((20, 1, 12), ("mle", "mle")),  # too few samples to select with
    ],
)
def test_the_sizes_choose_the_estimators_and_the_summary_shows_them(rng, shape, methods):
    fit = MatrixGGM(rng.standard_normal(shape)).fit(method="auto")
    assert (fit.rows.method, fit.cols.method, fit.cov_type) == (*methods, "jackknife")
    assert methods[1] in str(fit.summary())


def test_the_mle_takes_the_jackknife_too(data):
    model = MatrixGGM(data)
    fit = model.fit(method="mle", cov_type="jackknife")
    assert_same_statistics(fit, model.fit(method="auto"), 0)
    plain = model.fit(method="mle").cols
    assert plain.partial_correlation.equals(fit.cols.partial_correlation)
    expected = (1 - plain.partial_correlation.iloc[0, 1] ** 2) / np.sqrt(plain.df_resid - 1)
    assert plain.bse.iloc[0, 1] == pytest.approx(expected)


@pytest.mark.parametrize("cov_type", ["nonrobust", "robust"])
def test_the_models_variance_allows_for_the_unwhitened_axis(rng, cov_type):
    truth = np.eye(12), np.linalg.inv(autoregressive(150, 0.8))
    fits = [
        MatrixGGM(simulate.sample(12, *truth, rng=rng)).fit(method="auto", cov_type=cov_type)
        for _ in range(8)
    ]
    assert np.nanstd([fit.rows.tvalues for fit in fits]) == pytest.approx(1, abs=0.1)


def test_serial_dependence_is_detected_and_reported(rng):
    values = serial(rng)
    model = MatrixGGM(values, diff=0)
    fit = model.fit()
    assert fit.block_length >= 5
    assert "detected" in str(fit.summary())
    assert_same_statistics(model.fit(block_length=fit.block_length), fit)
    independent = MatrixGGM(rng.permutation(values)).fit(method="auto")
    assert (independent.block_length, independent.n_groups) == (None, 100)
    assert "resemble each other" in independent.notes[-1]
    assert "reaches well beyond" in model.fit(block_length=2).notes[-1]


def test_edges_that_drift_count_as_serial_dependence(rng):
    """No cell is autocorrelated here: only the products are."""
    signs = np.repeat(rng.choice([-1, 1], (12, 1, 30)), 5, axis=0)
    values = simulate.sample(60, TRUTH[0], simulate.band_graph(30), rng=rng) * signs
    assert MatrixGGM(values).fit(method="auto").block_length >= 3


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [
        (np.arange(30) % 4, {}, "at least 5 groups, and there are 4: 0, 1, 2, 3"),
        (None, {"block_length": 8}, "at least 5 blocks.*at most 6"),
        (None, {"block_length": 0}, "block_length must be at least 1"),
        (np.arange(30) % 6, {"block_length": 2}, "not both"),
        (None, {"method": "lasso", "cov_type": "jackknife"}, 'no jackknife. Use method="auto"'),
        (None, {"method": "mle", "block_length": 2}, "Only the jackknife uses block_length"),
        (None, {"delta": 1}, "no tuning parameters"),
    ],
)
def test_what_cannot_be_done_is_refused(data, groups, options, message):
    with pytest.raises(ValueError, match=message):
        MatrixGGM(data, groups=groups).fit(**{"method": "auto", **options})


def test_too_few_observations_fall_back_with_a_note(rng):
    model = MatrixGGM(gaussian(rng, 4))
    fit = model.fit(method="auto")
    assert_same_statistics(fit, model.fit(method="mle", cov_type="robust"))
    assert fit.cov_type == "robust"
    assert "at least 5 observations, and there are 4" in fit.notes[0]
    with refused("too-few-groups", "at least 5 observations"):
        model.fit(method="auto", cov_type="jackknife")


@given(n=st.integers(2, 16), p=st.integers(1, 6), q=st.integers(1, 40))
def test_any_shape_gives_numbers_or_the_size_that_would_do(n, p, q):
    values = np.random.default_rng([n, p, q]).standard_normal((30, p, q))
    try:
        fit = MatrixGGM(values[:n]).fit(method="auto", axes=["rows", "cols"])
    except ValueError as error:
        assert "needs at least n =" in str(error)  # noqa: PT017
        needed = int(str(error).split("n = ")[1].split()[0])
        fit = MatrixGGM(values[:needed]).fit(method="auto")
    for axis in (fit.rows, fit.cols):
        assert np.isfinite(axis.conf_int()[["lower", "upper"]].to_numpy()).all()
        assert axis.edges(all=True).pvalue.between(0, 1).all()


def test_where_the_mle_fails_another_route_is_taken_and_noted(data):
    fit = MatrixGGM(data).fit(method="auto", max_iter=1)
    assert (fit.rows.method, fit.cols.method) == ("pooled", "pooled")
    assert "did not converge" in fit.notes[0]
    precision = np.linalg.inv(np.corrcoef((data - data.mean(axis=0)).reshape(-1, 9).T))
    plain = MatrixGGM(data, standardize=False).fit(method="auto", max_iter=1).cols
    expected = -precision[0, 1:] / np.sqrt(precision[0, 0] * np.diag(precision)[1:])
    assert_allclose(plain.partial_correlation.iloc[0, 1:], expected)

    values = data.copy()
    values[:, :9, :6] = 0
    with refused("no-maximum", 'method="auto"'):
        MatrixGGM(values).fit(method="mle")
    assert "no maximum" in MatrixGGM(values).fit(method="auto").notes[0]


@pytest.mark.parametrize("q", [9, 100])
def test_collinear_and_one_off_nodes_are_refused_by_label(rng, q):
    names = [f"g{k}" for k in range(q)]
    values = rng.standard_normal((30, 4, q))
    copied, rare = values.copy(), values.copy()
    copied[:, :, 5] = 2 * values[:, :, 1] + 1
    with refused("collinear", "'g1', 'g5' are exactly collinear"):
        MatrixGGM(copied, col_names=names, drop_redundant=False).fit(method="auto", axes="cols")
    rare[3:, :, 7] = 0
    with refused("unrefittable", "Without the group 0, the columns 'g7' never vary"):
        MatrixGGM(rare, col_names=names, groups=np.arange(30) // 3, drop_redundant=False).fit(
            axes="cols"
        )


def test_groups_that_are_copies_are_refused(data):
    with refused("copied-groups"):
        MatrixGGM(np.tile(data[:6], (5, 1, 1)), groups=np.arange(30) // 6).fit(method="auto")


def test_selection_notes_too_few_samples_and_dense_graphs(rng):
    notes = MatrixGGM(rng.standard_normal((30, 1, 60))).fit(method="auto").notes
    assert "only 29 samples" in notes[0]
    loadings = 0.6 ** np.arange(20)[:, None] * rng.standard_normal((20, 80))
    values = rng.standard_normal((25, 2, 20)) @ loadings + 1e-3 * rng.standard_normal((25, 2, 80))
    assert "their network is dense" in MatrixGGM(values).fit(method="auto").notes[-1]
    two_large_groups = np.maximum(np.arange(25) // 11, np.arange(25) - 20)
    notes = MatrixGGM(values, groups=two_large_groups).fit(method="auto").notes
    assert "more than the 6 neighbours" in notes[1]
    assert "5 independent clusters, so uneven as to be worth 2.6" in notes[2]
