from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import warned
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from mggmfdr import MGGMError, SeriesGGM, simulate
from mggmfdr._cli.commands import main

WITHIN, LAGGED = simulate.band_graph(4, f=2), 0.35 * np.eye(4)
KEYS = {"subject": "person", "time": ["day", "beep"], "series": "day"}


def draw(n, length, rng, own_lag=0.35):
    return simulate.sample_series(n, length, WITHIN, own_lag * np.eye(4), np.eye(4), rng=rng)


def as_diary(values):
    keys = [range(len(values)), range(values.shape[1] // 4), range(4)]
    index = pd.MultiIndex.from_product(keys, names=["person", "day", "beep"])
    return pd.DataFrame(values.reshape(-1, 4), index, list("abcd")).reset_index()


def about_time(results):
    return [*results.choices.items(), *(note for note in results.notes if note.code == "runs")]


def assert_same(one, other, keys=("within", "lagged"), **tolerance):
    for key in keys:
        np.testing.assert_allclose(one.axes[key].tvalues, other.axes[key].tvalues, **tolerance)


def test_without_lags_a_trend_is_scipys_detrending(rng):
    values = draw(12, 30, rng)
    ours, theirs = SeriesGGM(values, trend=1).fit(), SeriesGGM(signal.detrend(values, axis=1)).fit()
    np.testing.assert_allclose(ours.within.partial_correlation, theirs.within.partial_correlation)


@settings(max_examples=8)
@given(seed=st.integers(0, 1000), degree=st.integers(1, 2), n=st.sampled_from([1, 3, 40]))
def test_adding_any_trend_of_that_degree_changes_nothing(seed, degree, n):
    rng = np.random.default_rng(seed)
    values, time = draw(n, 80, rng), np.linspace(-1, 1, 80)[:, None]
    drifting = values + sum(5 * rng.normal(size=(n, 1, 4)) * time**k for k in range(1, degree + 1))
    answered = rng.random(n * 80) > 0.1
    answered[::4] = True  # so that no whole day is skipped
    tables = (as_diary(x)[answered] for x in (values, drifting))
    options = KEYS | dict.fromkeys(["rank", "rhythm", "scale"], False)
    fits = (SeriesGGM.from_long(x, **options, trend=degree).fit(lags=1) for x in tables)
    assert_same(*fits, atol=1e-7)


def test_a_trend_leaves_the_lags_and_the_graph_between_subjects_unbiased(rng):
    between = np.array([[1, 0, 0, 0.5], [0, 1, 0, 0], [0, 0, 1, 0], [0.5, 0, 0, 1]])
    values = simulate.sample_series(1200, 40, WITHIN, LAGGED, 2 * between, rng=rng)
    values += rng.normal(size=(1200, 1, 1)) * np.linspace(-2, 2, 40)[:, None]
    results = SeriesGGM(values, trend=1).fit(lags=1)
    np.testing.assert_allclose(results.lagged.coefficient, LAGGED, atol=0.025)
    errors = (results.between.partial_correlation + between) / results.between.bse
    assert np.nanmax(np.abs(errors)) < 4


@pytest.mark.parametrize("rhythm", ["beep", 4])
def test_adding_any_rhythm_of_that_period_changes_nothing(rhythm, rng):
    values = draw(20, 48, rng)
    tables = map(as_diary, (values, values + np.tile(rng.normal(size=(20, 4, 4)), (12, 1))))
    options = KEYS | {"series": [], "rhythm": rhythm}
    assert_same(*(SeriesGGM.from_long(x, **options).fit(lags=1) for x in tables), atol=1e-8)


TIME = np.arange(56)[:, None]


@pytest.mark.parametrize(
    ("change", "choices"),
    [
        (lambda own: TIME / 56 * [1, 1, 0, -1], {"trend": "shared"}),
        (lambda own: (TIME / 28 - 1) ** 2 * [1, 1, 0, -1], {"trend": "shared"}),
        (lambda own: 2 * own * TIME / 56, {"trend": 1}),
        (lambda own: 0.6 * (TIME % 4 == 3) * [1, 1, 0, 1], {"trend": "shared"}),
        (lambda own: own * (TIME % 4 == 3), {"rhythm": "beep"}),
    ],
)
def test_what_the_series_do_over_time_is_removed(change, choices, rng):
    values, own = draw(60, 56, rng), rng.normal(size=(60, 1, 1))
    table = as_diary(values + change(own - own.mean()))
    cured = SeriesGGM.from_long(table, **KEYS).fit(lags=1)
    assert cured.choices == choices
    clean = SeriesGGM.from_long(as_diary(values), **KEYS, **choices).fit(lags=1)
    np.testing.assert_allclose(cured.lagged.coefficient, clean.lagged.coefficient, atol=1e-9)


def test_a_trend_that_a_covariate_removes_needs_no_choice(rng):
    values = draw(30, 56, rng) + TIME / 20
    assert about_time(SeriesGGM(values).fit(lags=1))
    assert about_time(SeriesGGM(values, exog=[TIME] * 30).fit(lags=1)) == []


def test_stationary_series_seldom_get_such_a_note(rng):
    designs = product([(1, 300), (40, 56), (500, 6), (300, 24)], [0, 0.85], range(5))
    fits = [SeriesGGM(draw(*shape, rng, own_lag)).fit(lags=1) for shape, own_lag, _ in designs]
    assert np.mean([bool(about_time(fit)) for fit in fits]) <= 0.05


@pytest.fixture
def runs(rng):
    """20 subjects × 2 runs × 30 occasions, each run at a level of its own."""
    values = simulate.sample_series(40, 30, WITHIN, LAGGED, rng=rng).reshape(20, 2, 30, 4)
    return values + 3 * rng.normal(size=(20, 1, 1, 4)) + rng.normal(size=(20, 2, 1, 1))


def as_table(runs):
    index = pd.MultiIndex.from_product(map(range, runs.shape[:3]), names=["id", "session", "t"])
    return pd.DataFrame(runs.reshape(-1, 4), index, list("abcd")).reset_index()


def write_bids(runs, folder):
    for (subject, session), _ in np.ndenumerate(runs[..., 0, 0]):
        name = f"sub-{subject + 1:02}_ses-{'ab'[session]}_task-rest_timeseries.tsv"
        pd.DataFrame(runs[subject, session], columns=list("abcd")).to_csv(
            folder / name, sep="\t", index=False
        )


def test_runs_in_every_container_are_series_in_the_group_of_their_subject(runs, tmp_path):
    scans, owners = runs.reshape(40, 30, 4), np.arange(40) // 2
    expected, order = SeriesGGM(scans, subjects=owners).fit(lags=1), np.r_[0:40:2, 1:40:2]
    assert_same(expected, SeriesGGM(scans, groups=owners).fit(lags=1))
    assert (expected.n_subjects, expected.n_groups) == (20, 20)
    write_bids(runs, tmp_path)
    for model in (
        SeriesGGM(list(scans[order]), subjects=[f"s{k}" for k in owners[order]]),
        SeriesGGM.from_long(as_table(runs), subject="id", runs="session", time="t"),
        SeriesGGM.from_file(tmp_path, subjects="sub"),
    ):
        assert len(model.subject_names) == 20
        assert_same(model.fit(lags=1), expected, expected.axes, rtol=1e-8)


def test_the_graph_between_subjects_takes_the_runs_own_levels_as_noise(rng):
    values = rng.normal(size=(600, 2, 10, 4)) + rng.normal(size=(600, 1, 1, 4))
    values = (values + rng.normal(size=(600, 2, 1, 1))).reshape(1200, 10, 4)
    owners = np.arange(1200) // 2
    assert SeriesGGM(values, groups=owners).fit(alpha=0.01).between.n_edges == 6
    assert SeriesGGM(values, subjects=owners).fit(alpha=0.01).between.n_edges == 0


def test_each_run_is_scaled_by_itself(runs, rng):
    scans, options = runs.reshape(40, 30, 4), {"subjects": np.arange(40) // 2, "scale": "node"}
    rescaled = scans * rng.uniform(0.1, 10, (40, 1, 4))
    one, other = (SeriesGGM(x, **options).fit(lags=1) for x in (scans, rescaled))
    for key in ("within", "lagged"):
        np.testing.assert_allclose(one.axes[key].tvalues, other.axes[key].tvalues)


def test_options_may_have_a_value_for_each_run_or_for_each_subject(runs, rng):
    age, table = rng.normal(size=20), as_table(runs)
    keys = {"subject": "id", "runs": "session", "time": "t"}
    expected = SeriesGGM.from_long(table.assign(age=age.repeat(60)), **keys, exog="age").fit()
    shuffled = pd.Series(age).sample(frac=1, random_state=0)
    for exog in (age, age.repeat(2), shuffled, shuffled.to_dict()):
        assert_same(SeriesGGM.from_long(table, **keys, exog=exog).fit(), expected, ["between"])


def test_sessions_are_compared_within_subjects(runs, tmp_path, capsys):
    write_bids(runs, tmp_path)
    comparison = SeriesGGM.from_file(tmp_path, subjects="sub").compare("ses", lags=1)
    owners = np.arange(40) // 2
    expected = SeriesGGM(runs.reshape(40, 30, 4), groups=owners).compare(np.arange(40) % 2, lags=1)
    assert (comparison.levels, comparison.n_paired) == (("a", "b"), 20)
    assert_same(comparison, expected, expected.axes, rtol=1e-8)
    assert main(["series", str(tmp_path), "--subjects", "sub", "--by", "ses", "--lags", "1"]) == 0
    assert capsys.readouterr().out == f"{comparison.summary()}\n"


def test_runs_that_were_not_declared_are_named(runs, tmp_path):
    keys = {"subject": "id", "time": "t", "series": "session"}
    assert SeriesGGM.from_long(as_table(runs), **keys).fit(lags=1).choices == {"rhythm": "session"}
    assert about_time(SeriesGGM.from_long(as_table(runs), **keys, runs="session").fit(lags=1)) == []
    *_, note = about_time(SeriesGGM(runs.reshape(20, 60, 4)).fit(lags=1))
    assert "2 parts at different levels" in note
    write_bids(runs, tmp_path)
    with warned("runs", "40 series belong to 20 subjects", 'subjects="sub"'):
        SeriesGGM.from_file(tmp_path)


def test_with_few_subjects_their_runs_are_left_out_in_turn(runs):
    results = SeriesGGM(runs.reshape(40, 30, 4), subjects=np.arange(40) // 20).fit()
    assert (results.n_subjects, results.n_groups) == (2, 40)
    assert "few-subjects" in [note.code for note in results.notes]
    alone = SeriesGGM.from_long(
        as_table(runs).drop(columns="session").assign(t=np.arange(1200) % 60), runs="id", time="t"
    )
    assert alone.fit().n_subjects == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subjects": [1, 2]}, "subjects has 2 values for 40"),
        ({"subjects": [None, *range(39)]}, "no label for 1 run: 0"),
        ({"subjects": [np.arange(30)] * 40}, "one label for each series"),
        ({"trend": -1}, "trend must be"),
        ({"rhythm": 20}, "20 phases"),
        ({"rhythm": "beep"}, "rhythm names 'beep'"),
    ],
)
def test_bad_options_are_refused(options, message, runs):
    with pytest.raises(MGGMError, match=message):
        SeriesGGM(runs.reshape(40, 30, 4), subject_axis=0, time_axis=1, **options)


def test_levels_by_session_leave_the_own_lags_unbiased(rng):
    values = draw(400, 28, rng).reshape(200, 2, 28, 4)
    results = SeriesGGM.from_long(as_table(values), subject="id", time="t", series="session").fit(
        lags=1
    )
    assert results.choices == {"rhythm": "session"}
    assert np.diag(results.lagged.coefficient).mean() == pytest.approx(0.35, abs=0.015)
