"""The estimator for short panels."""

import numpy as np
import pandas as pd
import pytest
from helpers import refused
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize

import mggmfdr
from mggmfdr import MatrixGGM, MGGMError, SeriesGGM, VectorGGM, simulate

WITHIN = np.eye(3) - 0.35 * (np.eye(3, k=1) + np.eye(3, k=-1))
BETWEEN = 0.5 * np.array([[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]])
LAGGED = np.array([[0.5, 0.2, 0], [0, 0.4, 0], [0, -0.15, 0.3]])


def panel(n, waves, rng):
    return simulate.sample_series(n, waves, WITHIN, LAGGED, BETWEEN, rng=rng)


def partials(precision):
    return 2 * np.eye(3) - precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))


def assert_recovered(results):
    noise = np.linalg.inv(WITHIN)
    past = np.linalg.inv(linalg.solve_discrete_lyapunov(LAGGED.T, noise))
    lagged = LAGGED / np.sqrt(np.outer(np.diag(past), np.diag(noise)) + LAGGED**2)
    true = {"within": partials(WITHIN), "lagged": lagged, "between": partials(BETWEEN)}
    for key, expected in true.items():
        graph = results.axes[key]
        assert graph.method == "short-panel"
        assert np.nanmax(np.abs((graph.partial_correlation - expected) / graph.bse)) < 4
        assert np.nanmax(graph.bse) < 0.06


def literal_coefficients(values, degree):
    """Solve the equations with each subject's whole covariance matrix, by a general root finder."""
    subjects, waves = np.nonzero(~np.isnan(values[..., 0]))
    own = np.eye(len(values))[subjects]
    own = np.hstack([own * waves[:, None] ** k for k in range(degree + 1)])
    design = np.hstack([own, np.eye(values.shape[1])[waves]])
    residuals = (
        values[subjects, waves] - design @ np.linalg.lstsq(design, values[subjects, waves])[0]
    )
    projection = np.eye(len(own)) - own @ np.linalg.pinv(own)
    lags, same = waves - waves[:, None], subjects == subjects[:, None]
    forms = np.eye(len(own)), 1.0 * (same & (lags == 1))

    def equations(parameters):
        covariance, coefficients = parameters.reshape(2, 3, 3)
        for form in forms:
            weights, expected = projection @ form @ projection * same, np.zeros((3, 3))
            for lag in np.unique(lags):
                moment = covariance @ np.linalg.matrix_power(coefficients, abs(lag))
                expected += weights[lags == lag].sum() * (moment if lag >= 0 else moment.T)
            yield residuals.T @ form @ residuals - expected

    solution = optimize.root(
        lambda x: np.ravel([*equations(x)]), np.ravel([np.eye(3), LAGGED]), tol=1e-12
    )
    return solution.x.reshape(2, 3, 3)[1]


@pytest.mark.parametrize(("waves", "skipped", "trend"), [(3, 0, 0), (5, 0.15, 0), (8, 0.1, 1)])
def test_the_coefficients_solve_the_moment_equations(waves, skipped, trend, rng):
    values = panel(70, waves, rng)
    values[rng.random(values.shape[:2]) < skipped] = np.nan
    values = values[(~np.isnan(values[..., 0])).sum(axis=1) > trend + 1]
    coefficients = SeriesGGM(values, trend=trend).fit(lags=1).lagged.coefficient
    np.testing.assert_allclose(coefficients, literal_coefficients(values, trend), atol=1e-7)


@pytest.mark.parametrize("design", ["three waves", "dropout", "covariates", "trends", "families"])
def test_a_large_panel_gives_the_true_graphs(design, rng):
    waves = {"three waves": 3, "trends": 7}.get(design, 4)
    values, options = panel(4000, waves, rng) + rng.normal(size=(waves, 3)), {}
    if design == "dropout":
        values[np.arange(waves) >= rng.geometric(0.15, (4000, 1))] = np.nan
        values[rng.random((4000, waves)) < 0.1] = np.nan
    if design == "covariates":
        age, stress = (
            rng.normal(size=4000),
            rng.normal(size=(4000, waves)) + rng.normal(size=(4000, 1)),
        )
        values += (age[:, None] + stress)[..., None]
        options["exog"] = {"age": age, "stress": stress}
    if design == "trends":
        values += rng.normal(size=(4000, 1, 1)) * np.linspace(-1, 1, waves)[:, None]
        options["trend"] = 1
    if design == "families":
        values, options["groups"] = values[:2500].repeat(2, axis=0), np.arange(5000) // 2
    results = SeriesGGM(values, **options).fit(lags=1)
    assert_recovered(results)
    assert results.notes == []
    assert "estimator for short panels was used" in " ".join(str(results.summary()).split())


def test_standard_errors_are_those_of_literal_refits(rng):
    values, groups = panel(900, 4, rng), np.arange(900) % 30
    results = SeriesGGM(values, groups=groups).fit(lags=1)
    refits = [SeriesGGM(values[groups != k]).fit(lags=1) for k in range(30)]
    for key, graph in results.axes.items():
        sums = [fit.axes[key].partial_correlation.to_numpy() for fit in refits]
        sums = [x[~np.eye(3, dtype=bool)].sum() / (1 if key == "lagged" else 2) for x in sums]
        # Sums are not moderated, so their intervals show the jackknife's own variance.
        total = graph.total_influence().iloc[0]
        assert (total.upper - total.estimate) / 2.045 == pytest.approx(
            np.sqrt(29 * np.var(sums)), rel=0.06
        )


@settings(max_examples=6)
@given(seed=st.integers(0, 1000))
def test_every_layout_of_one_panel_gives_one_result(seed):
    rng = np.random.default_rng(seed)
    values = panel(120, 5, rng)
    values[rng.random((120, 5)) < 0.15] = np.nan
    expected = SeriesGGM(values, node_names=list("abc")).fit(lags=1).edges(all=True)
    keys = pd.MultiIndex.from_product([range(120), range(2001, 2010, 2)], names=["id", "year"])
    long = pd.DataFrame(values.reshape(-1, 3) * [1, 1e3, 1e-3] + 50, keys, list("abc")).dropna()
    wide = long.unstack()
    wide.columns = [f"{node}.{year}" for node, year in wide.columns]
    for model in (
        SeriesGGM.from_long(long.sample(frac=1, random_state=seed), subject="id", time="year"),
        SeriesGGM.from_long(wide, wide="{node}.{time}"),
    ):
        table = model.fit(lags=1).edges(all=True)
        pd.testing.assert_frame_equal(
            table.drop(columns="coefficient"), expected.drop(columns="coefficient")
        )


def test_a_pattern_that_fits_no_column_is_quoted_as_it_was_given(rng):
    wide = pd.DataFrame(rng.normal(size=(30, 4)), columns=["a.1", "a.2", "b.1", "b.2"])
    with pytest.raises(ValueError, match=r"names fit '\{time\}_\{node\}'"):
        SeriesGGM.from_long(wide, wide="{time}_{node}")


def test_the_half_panel_correction_stays_where_it_leaves_no_bias(rng):
    def method(n, waves, own_lag, **options):
        values = simulate.sample_series(
            n, waves, WITHIN, LAGGED + (own_lag - 0.5) * np.eye(3), rng=rng
        )
        return SeriesGGM(values, **options).fit(lags=1).lagged.method

    assert (
        method(60, 8, 0.4)
        == method(3000, 10, 0.7)
        == method(100, 14, 0.4, trend=1)
        == "short-panel"
    )
    assert (
        method(60, 12, 0.4)
        == method(300, 40, 0.7)
        == method(60, 8, 0.4, scale="node")
        == "half-panel"
    )


def test_short_series_are_not_given_a_scale_of_their_own(rng):
    values = panel(400, 5, rng)
    uneven = SeriesGGM(values * rng.lognormal(0, 0.8, (400, 1, 1))).fit(lags=1)
    assert uneven.choices == {"rank": True}
    scaled = SeriesGGM(values, scale="node").fit(lags=1)
    assert np.trace(scaled.lagged.coefficient) < 0.7 * np.trace(LAGGED)
    assert any("shrinks the temporal coefficients" in note for note in scaled.notes)


def test_series_that_explode_have_no_stable_solution(rng):
    values = rng.normal(size=(300, 6, 3))
    for wave in range(1, 6):
        values[:, wave] += 1.4 * values[:, wave - 1]
    results = SeriesGGM(values[:, 2:], time_axis=1).fit(lags=1)
    assert ("lagged" in results.axes, results.lags) == (False, 0)
    assert "no-lagged" in [note.code for note in results.notes]
    # With the same variance at every wave, only the equations show it.
    walks = rng.normal(size=(300, 6, 3)).cumsum(axis=1).cumsum(axis=1)
    walks /= walks.std(axis=0)
    with refused("no-stable-solution"):
        SeriesGGM(walks[:, 2:], time_axis=1, trend=0).fit(lags=1)
    results = SeriesGGM(walks, time_axis=1, trend=0).fit(lags=1)
    assert results.lagged.method == "half-panel"
    assert "no-stable-solution" in [note.code for note in results.notes]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x[:, :2], {}, "needs three waves in a row"),
        (lambda x: x, {"scale": "node"}, "Three waves are enough .* but not with scale"),
        (lambda x: x[:, :3], {"trend": 1}, "needs more than three waves"),
        (lambda x: np.dstack([x, x[..., 0] + x[..., 1]]), {}, "node 3 is a sum or a mean"),
        (lambda x: np.dstack([x, np.ones((60, 1)) * np.arange(4)]), {}, "3 never vary"),
        (
            lambda x: np.dstack([x, np.eye(60, 1) * x[..., 0]]),
            {},
            "Without the subject 0, the nodes 3",
        ),
    ],
)
def test_what_a_panel_cannot_give_is_refused(change, options, message, rng):
    with pytest.raises(MGGMError, match=message):
        SeriesGGM(change(panel(60, 4, rng)), time_axis=1, drop_redundant=False, **options).fit(
            lags=1
        )


def test_panels_are_compared_checked_and_saved(rng, tmp_path):
    other = simulate.sample_series(1500, 4, WITHIN, LAGGED * np.eye(3), BETWEEN, rng=rng)
    model = SeriesGGM(np.concatenate([panel(1500, 4, rng), other]))
    comparison = model.compare(np.arange(3000) // 1500, lags=1, alpha=0.01)
    assert comparison.lagged.adjacency.loc[0, 1]
    assert comparison.within.global_pvalue > 0.01
    comparison.save(tmp_path / "fit")
    assert str(mggmfdr.load(tmp_path / "fit").summary()) == str(comparison.summary())
    check = SeriesGGM(panel(400, 4, rng)).check_calibration(lags=1, rng=0)
    assert check.holds is not False
    assert check.table.query("level == 0.05").ratio.between(0.3, 1.8).all()


@pytest.mark.parametrize("waves", [2, 3, 5])
def test_the_other_models_send_a_panel_here(waves, rng):
    values = panel(500, waves, rng)
    wide = pd.DataFrame(
        {f"{x}_w{t + 1}": values[:, t, k] for t in range(waves) for k, x in enumerate("abc")}
    )
    fits = [MatrixGGM.from_long(wide, wide="{col}_{row}").fit(method="auto"), VectorGGM(wide).fit()]
    fits += [MatrixGGM(values).fit(method="auto")] if waves > 2 else []
    notes = [next(note for note in fit.notes if note.code == "blended") for fit in fits]
    assert all("use SeriesGGM" in note for note in notes)
    assert SeriesGGM.from_long(wide, wide=notes[1].advice[0].value).nobs == 500 * waves
    chain = simulate.sample(
        500, np.linalg.inv(linalg.toeplitz(0.6 ** np.arange(waves))), WITHIN, rng=rng
    )
    assert "blended" not in [note.code for note in MatrixGGM(chain).fit(method="auto").notes]


def long_panel(values, times):
    index = pd.MultiIndex.from_product([range(len(values)), times], names=["id", "month"])
    table = pd.DataFrame(values.reshape(-1, 3), index).reset_index()
    return SeriesGGM.from_long(table, subject="id", time="month")


@pytest.mark.filterwarnings("ignore::mggmfdr.DataWarning")
def test_uneven_waves_lose_no_lag_in_silence(rng):
    with refused("too-few-observations"):
        long_panel(panel(300, 3, rng), [3, 6, 12]).fit(lags=1)
    results = long_panel(panel(300, 5, rng), [0, 3, 6, 9, 18]).fit(lags=1)
    (note,) = [x for x in results.notes if x.code == "uneven-waves"]
    assert "not 9 to 18" in note


def test_two_waves_are_refused_with_a_request_for_three(rng):
    with refused("too-few-observations"):
        long_panel(panel(300, 2, rng), [1, 2]).fit(lags=1)


def test_a_baseline_that_varies_less_does_not_distort_the_lags(rng):
    values = panel(3000, 5, rng)
    values[:, 0] *= 0.5
    results = SeriesGGM(values, time_axis=1).fit(lags=1)
    np.testing.assert_allclose(results.lagged.coefficient, LAGGED, atol=0.06)
    assert "first wave" in str(results.summary())
    short = SeriesGGM(values[:, :3], time_axis=1).fit(lags=1)
    assert "lagged" not in short.axes
    assert "no-lagged" in [note.code for note in short.notes]


def test_three_waves_have_a_network_between_subjects_without_lags(rng):
    values = panel(3000, 3, rng)
    without, with_one = (SeriesGGM(values, time_axis=1).fit(lags=k).between for k in (0, 1))
    np.testing.assert_allclose(without.partial_correlation, with_one.partial_correlation)
    assert np.nanmax(np.abs((without.partial_correlation - partials(BETWEEN)) / without.bse)) < 4
