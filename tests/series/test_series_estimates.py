"""The graphs of series, against their definitions and against statsmodels."""

import numpy as np
import pytest
from helpers import estimated, refits, refused
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.tsa.api import VAR

from mggmfdr import SeriesGGM, simulate
from mggmfdr._support.threads import Workers


def pair_z(precision):
    scale = np.sqrt(np.diag(precision))
    return np.arctanh(-(precision / np.outer(scale, scale))[np.triu_indices(len(scale), 1)])


def residuals(values, design):
    return values - design @ np.linalg.lstsq(design, values, rcond=None)[0]


def lagged_rows(data, lags):
    """Each usable occasion's [x_t, x_t−1, ...], its subject, and which half it lies in."""
    rows, subjects, halves = [], [], []
    for subject, each in enumerate(data):
        own = [each[t - lags : t + 1][::-1] for t in range(lags, len(each))]
        own = [x for x in own if not np.isnan(x).any()]
        rows += own
        subjects += [subject] * len(own)
        halves += [2 * subject + (k >= len(own) // 2) for k in range(len(own))]
    return np.array(rows), np.array(subjects), np.array(halves)


def literal(rows, subjects, halves, size, own_slopes=False):
    """Return z within, z lagged and B′. Columns beyond the first `size` are covariates."""
    variables, covariates = (x.reshape(len(rows), -1) for x in np.split(rows, [size], axis=2))

    def fit(cells):
        dummies = cells[:, None] == np.unique(cells)
        slopes = (
            (dummies[:, :, None] * covariates[:, None]).reshape(len(rows), -1)
            if own_slopes
            else covariates
        )
        now, past = np.split(residuals(variables, np.hstack([dummies, slopes])), [size], axis=1)
        return now, past, np.linalg.lstsq(past, now, rcond=None)[0]

    now, past, coefficients = fit(subjects)
    if past.size and len(set(subjects)) > 1:
        coefficients = 2 * coefficients - fit(halves)[2]
    noise = (now - past @ coefficients).T @ (now - past @ coefficients)
    errors = np.outer(np.diag(np.linalg.inv(past.T @ past)), np.diag(noise))
    directed = coefficients / np.sqrt(errors + coefficients**2)
    return pair_z(np.linalg.inv(noise)), np.arctanh(directed).ravel(), coefficients


def leave_outs(model, lags, block_length=None):
    with estimated(model, lags=lags, block_length=block_length) as fit:
        return fit, {graph.axis.key: refits(graph) for graph in fit.graphs}


@pytest.fixture
def ragged(series, rng):
    data = [each[: rng.integers(18, 25)].copy() for each in series[:12]]
    for each in data:
        each[rng.integers(len(each)), rng.integers(4)] = np.nan
    return data


@pytest.mark.parametrize("lags", [1, 2])
def test_one_subject_gets_statsmodels_var(lags, rng):
    x = simulate.sample_series(
        1, 300, simulate.band_graph(3), np.triu(np.full((3, 3), 0.2)), rng=1
    )[0]
    x, z = x * [1, 10, 0.1] + 5, rng.normal(size=300)
    results, expected = SeriesGGM(x).fit(lags=lags), VAR(x).fit(lags)
    assert_allclose(results.lagged.coefficient, expected.params[1:], atol=1e-10)
    found = results.within.partial_correlation.to_numpy()[np.triu_indices(3, 1)]
    assert_allclose(np.arctanh(found), pair_z(np.linalg.inv(expected.sigma_u)), atol=1e-10)
    assert (results.n_groups, results.block_length) == (17, 17)

    every_lag = np.column_stack([np.roll(z, lag) for lag in range(lags + 1)])
    adjusted = SeriesGGM(x, exog=z).fit(lags=lags).lagged.coefficient
    assert_allclose(adjusted, VAR(x, every_lag).fit(lags).params[2 + lags :], atol=1e-9)


@pytest.mark.parametrize(
    ("lags", "covariates", "own_slopes"),
    [(0, 0, False), (1, 0, False), (2, 0, False), (0, 2, True), (1, 2, False)],
)
@pytest.mark.parametrize("family", [1, 2])
def test_leave_outs_are_literal_refits(ragged, rng, lags, covariates, own_slopes, family):
    exog = [rng.normal(size=(len(each), covariates)) for each in ragged]
    groups = np.arange(12) // family
    model = SeriesGGM(ragged, groups=groups, exog=exog if covariates else None)
    rows, subjects, halves = lagged_rows(list(map(np.hstack, zip(ragged, exog, strict=True))), lags)
    fit, found = leave_outs(model, lags)
    assert fit.graphs[0]._estimator.subject_slopes == own_slopes
    for group in range(groups.max() + 1):
        keep = groups[subjects] != group
        within, lagged, _ = literal(rows[keep], subjects[keep], halves[keep], 4, own_slopes)
        assert_allclose(found["within"][group], within, atol=1e-8, rtol=0)
        if lags:
            assert_allclose(found["lagged"][group], lagged, atol=1e-8, rtol=0)
    if lags:
        expected = literal(rows, subjects, halves, 4)[2]
        assert_allclose(model.fit(lags=lags).lagged.coefficient, expected, atol=1e-9)


def test_own_slopes_are_fitted_again_in_each_half(rng):
    data = simulate.sample_series(6, 40, np.eye(3), 0.4 * np.eye(3), rng=2)
    exog = rng.normal(size=(6, 40, 1))
    results = SeriesGGM(data, exog=exog).fit(lags=1)
    expected = literal(*lagged_rows(np.concatenate([data, exog], axis=2), 1), 3, own_slopes=True)[2]
    assert_allclose(results.lagged.coefficient, expected, atol=1e-10)
    assert "of each subject by itself" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize("subjects", [1, 3])
def test_a_block_is_left_out_with_the_means_fitted_anew(subjects):
    data = simulate.sample_series(subjects, 61, np.eye(3), 0.4 * np.eye(3), np.eye(3), rng=3)
    rows, owners, halves = lagged_rows(data, 1)
    found = leave_outs(SeriesGGM(data), 1, block_length=10)[1]
    assert len(found["lagged"]) == 6 * subjects
    for block, estimates in enumerate(found["lagged"]):
        keep = np.arange(len(rows)) // 10 != block
        assert_allclose(estimates, literal(rows[keep], owners[keep], halves[keep], 3)[1], atol=1e-8)


def test_leave_outs_between_subjects_are_literal_refits(series, rng):
    age = rng.normal(size=30)
    found = leave_outs(SeriesGGM(series, exog=age), 0)[1]["between"]
    early, late = series[:, :10].mean(axis=1), series[:, 13:].mean(axis=1)
    for subject, estimates in enumerate(found):
        keep = np.arange(30) != subject
        sums = residuals((early + late)[keep], np.c_[np.ones(30), age][keep])
        noise = residuals((early - late)[keep], np.ones((29, 1)))
        shares, vectors = linalg.eigh(noise.T @ noise, sums.T @ sums)
        shares *= (28 - 4 - 1) / 29
        left = (1 - shares + np.sqrt((1 - shares) ** 2 + (1.5 * shares) ** 2 * 4 / 28)) / 2
        assert_allclose(estimates, pair_z(vectors / left @ vectors.T), atol=1e-8, rtol=0)


def test_many_short_series_give_the_three_true_graphs():
    within, between, lagged = np.eye(3), np.eye(3), 0.35 * np.eye(3)
    within[0, 1] = within[1, 0] = -0.6
    between[1, 2] = between[2, 1] = 0.4
    lagged[2, 0] = 0.2
    data = simulate.sample_series(3000, 14, within, lagged, between, rng=0)
    results = SeriesGGM(data).fit(lags=1)
    assert_allclose(results.lagged.coefficient, lagged, atol=0.03)
    assert_allclose(results.within.partial_correlation, 2 * np.eye(3) - within, atol=0.02)
    assert_allclose(results.between.partial_correlation, 2 * np.eye(3) - between, atol=0.06)
    assert pair_z(np.linalg.inv(np.cov(data.mean(axis=1).T)))[0] > 0.1  # the blend that is avoided


def test_series_too_short_for_the_correction_get_a_note():
    data = simulate.sample_series(
        2000, 5, simulate.band_graph(4), 0.5 * np.eye(4) + 0.2 * np.eye(4, k=1), rng=0
    )
    results = SeriesGGM(data, scale="node").fit(lags=1)  # which the panel's equations cannot take
    assert ("short-series", "lagged") in [(x.code, x.axis) for x in results.notes]


@given(st.integers(0, 1000))
def test_units_levels_and_order_change_nothing_within_subjects(series, seed):
    rng = np.random.default_rng(seed)
    units, nodes = np.exp(3 * rng.normal(size=4)), rng.permutation(4)
    changed = ((series + 100 * rng.normal(size=(30, 1, 4))) * units)[rng.permutation(30)][
        :, :, nodes
    ]
    one, other = (SeriesGGM(x, time_axis=1).fit(lags=1) for x in (series, changed))
    for key in ("within", "lagged"):
        assert_allclose(
            other.axes[key].tvalues, one.axes[key].tvalues.iloc[nodes, nodes], atol=1e-6
        )


def test_scaling_is_z_scoring_but_keeps_the_graph_between(series, rng):
    data = series * np.exp(rng.normal(0, 0.3, size=(30, 1, 4)))
    scaled, scored, plain = (
        SeriesGGM(x, scale=scale, rank=False).fit()
        for x, scale in [(data, "node"), (stats.zscore(data, axis=1), None), (data, None)]
    )
    assert_allclose(scaled.within.tvalues, scored.within.tvalues, atol=1e-8)
    assert_allclose(scaled.between.tvalues, plain.between.tvalues)
    assert [note.axis for note in scored.notes if note.code == "no-between"] == ["between"]
    with refused("not-tested"):
        _ = scored.between
    with pytest.raises(KeyError, match="lags=1"):
        scaled.axes["lagged"]


@pytest.mark.parametrize("scale", [None, "node"])
def test_ranks_undo_any_increasing_transform(series, scale):
    one, other = (
        SeriesGGM(x, rank=True, scale=scale).fit(lags=1) for x in (series, np.exp(series))
    )
    plain = SeriesGGM(series, scale=scale).fit(lags=1)
    assert_allclose(one.lagged.tvalues, other.lagged.tvalues, atol=1e-9)
    assert_allclose(one.lagged.partial_correlation, plain.lagged.partial_correlation, atol=0.04)
    assert SeriesGGM(np.exp(series)).fit().choices == {"rank": True}


def test_covariates_remove_the_edges_that_they_make(rng):
    data = simulate.sample_series(60, 80, np.eye(3), None, np.eye(3), rng=rng)
    motion, age = rng.normal(size=(60, 80)), rng.normal(size=60)
    data += motion[:, :, None] * rng.uniform(0, 2, (60, 1, 3)) + 3 * age[:, None, None]
    plain = SeriesGGM(data).fit(alpha=0.01)
    adjusted = SeriesGGM(data, exog={"motion": motion, "age": age}).fit(alpha=0.01)
    assert (plain.within.n_edges, adjusted.within.n_edges, adjusted.between.n_edges) == (3, 0, 0)
    assert plain.between.n_edges >= 2
    assert adjusted.exog_names == ["motion", "age"]


@pytest.mark.parametrize("known", [0, 3])
def test_a_covariate_that_leaves_too_few_subjects_is_named(rng, known):
    data = simulate.sample_series(30, 40, np.eye(3), None, np.eye(3), rng=rng)
    age = np.where(np.arange(30) < known, rng.normal(size=30), np.nan)
    results = SeriesGGM(data, exog={"height": rng.normal(size=30), "age": age}).fit()
    with pytest.raises(AttributeError, match=f"leaves out {30 - known} for missing 'age'\\."):
        _ = results.between


def test_copies_in_one_group_add_no_evidence(series):
    once = SeriesGGM(series).fit(lags=1).lagged.tvalues
    copies = np.concatenate([series, series])
    twice = SeriesGGM(copies, groups=np.r_[:30, :30], trend=0, rhythm=False).fit(lags=1)
    assert_allclose(twice.lagged.tvalues, once, rtol=0.01)


def test_the_number_of_threads_changes_nothing():
    model = SeriesGGM(simulate.sample_series(12, 100, simulate.band_graph(40), rng=0))
    one, two = (model.fit(lags=1, n_jobs=n).edges(all=True) for n in (1, 2))
    assert one.equals(two)


def test_a_comparison_finds_the_arrow_that_differs():
    lagged = 0.3 * np.eye(3)
    first = simulate.sample_series(
        40, 60, np.eye(3), lagged + 0.3 * np.eye(3, k=2), np.eye(3), rng=0
    )
    second = simulate.sample_series(30, 60, np.eye(3), lagged, np.eye(3), rng=1)
    found = SeriesGGM([*first, *second]).compare(["a"] * 40 + ["b"] * 30, lags=1, alpha=0.01)
    assert found.lagged.edges()[["source", "target", "lag"]].to_numpy().tolist() == [[0, 2, 1]]
    assert (found.within.n_edges, found.between.n_edges, found.n_paired) == (0, 0, 0)
    for own, data in zip(found.results.values(), (first, second), strict=True):
        for key, graph in SeriesGGM(data).fit(lags=1).axes.items():
            assert_allclose(own.axes[key].tvalues, graph.tvalues, atol=1e-8)


def test_phases_of_one_subject_are_paired_and_no_lag_spans_them(diary):
    diary["phase"] = np.where(diary.day > 3, "late", "early")
    keys = {"time": ["day", "beep"], "series": [], "value": list("abcd")}
    found = SeriesGGM.from_long(diary, subject="person", **keys).compare("phase", lags=1)
    sessions = SeriesGGM.from_long(diary, subject=["person", "phase"], groups="person", **keys)
    expected = sessions.compare("phase", lags=1)
    assert found.n_paired == expected.n_paired == 30
    assert found.results["early"].nobs == 30 * 11
    for key, graph in expected.axes.items():
        assert_allclose(found.axes[key].tvalues, graph.tvalues, atol=1e-8)


def test_flipped_products_are_those_of_flipped_data(series):
    half, signs = np.array([True, False, True, False]), np.resize([1.0, -1.0, -1.0], 30)
    flipped = SeriesGGM(series * np.where(half, signs[:, None], 1)[:, None]).fit(lags=1)
    with estimated(SeriesGGM(series), lags=1) as fit, Workers(1) as workers:
        found = fit.sign_flips()[1][0].refit(half, signs, workers)[0].graphs[1].partial_correlation
    assert_allclose(found, flipped.lagged.partial_correlation.to_numpy().ravel(), atol=1e-12)


def test_the_check_covers_each_graph(series):
    check = SeriesGGM(series).check_calibration(lags=1, rng=0)
    usual = check.table.query("level == 0.05").set_index("axis")
    assert usual.tests.to_dict() == {"within": 400, "lagged": 800, "between": 400}
    assert usual.ratio.max() < 1.5
    assert "Between-subject" in str(check.summary())


@pytest.mark.parametrize("count", [1, 4])
def test_a_few_long_series_whose_blocks_fill_several_batches(rng, count):
    scans = rng.normal(size=(count, 6000 // count, 48))
    graph = SeriesGGM(list(scans)).fit().within
    centred = (scans - scans.mean(axis=1, keepdims=True)).reshape(-1, 48)
    precision = np.linalg.inv(centred.T @ centred)
    expected = -precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    upper = np.triu_indices(48, 1)
    assert_allclose(graph.partial_correlation.to_numpy()[upper], expected[upper], atol=1e-9)
    assert graph.tvalues.to_numpy()[upper].std() == pytest.approx(1, abs=0.1)
