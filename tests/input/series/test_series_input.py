"""One set of series gives one result, however it is held; and nothing is guessed in silence."""

import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from helpers import refused, warned
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import io

from mggmfdr import DataWarning, MatrixGGM, SeriesGGM, simulate

NODES = list("abcd")
KEYS = {"subject": "person", "time": ["day", "beep"], "series": "day", "value": NODES}


def assert_same(model, expected, lags=1):
    one, other = model.fit(lags=lags), expected.fit(lags=lags)
    assert list(one.axes) == list(other.axes)
    for key, graph in other.axes.items():
        assert_allclose(one.axes[key].tvalues, graph.tvalues, atol=1e-7)


def summary_of(model, **options):
    return " ".join(str(model.fit(**options).summary()).split())


def frames(series):
    return [pd.DataFrame(each, columns=NODES) for each in series]


@pytest.mark.parametrize(
    "build",
    [
        lambda x: SeriesGGM(list(x)),
        lambda x: SeriesGGM(x.tolist()),
        lambda x: SeriesGGM([each.T for each in x], time_axis=1),
        lambda x: SeriesGGM(x.transpose(1, 2, 0), subject_axis=2),
        lambda x: SeriesGGM(x.swapaxes(1, 2), time_axis=-1),
        lambda x: SeriesGGM(da.from_array(x, (7, 24, 4))),
        lambda x: SeriesGGM(xr.DataArray(x.T, dims=["item", "time", "subject"])),
        lambda x: SeriesGGM([xr.DataArray(each.T, dims=["item", "time"]) for each in x]),
        lambda x: SeriesGGM({f"s{k}": each[np.roll(NODES, k)] for k, each in enumerate(frames(x))}),
        lambda x: SeriesGGM([pl.from_pandas(each) for each in frames(x)]),
        lambda x: SeriesGGM([each.convert_dtypes() for each in frames(x)]),
        lambda x: SeriesGGM(
            [each.set_axis(pd.date_range("2020", periods=24))[::-1] for each in frames(x)]
        ),
        lambda x: SeriesGGM([each.set_axis(np.arange(24)[::-1]) for each in frames(x)]),
    ],
)
def test_every_container_gives_one_result(series, build):
    assert_same(build(series), SeriesGGM(series))


@pytest.mark.parametrize(
    ("suffix", "write", "options"),
    [
        ("tsv", lambda x, path: x.to_csv(path, sep="\t", index=False), {}),
        ("csv", lambda x, path: x.to_csv(path), {}),
        (
            "csv",
            lambda x, path: x.to_csv(path, index=False, header=False, sep=";", decimal=","),
            {},
        ),
        ("1D", lambda x, path: np.savetxt(path, x), {}),
        ("csv", lambda x, path: np.savetxt(path, x.T, delimiter=","), {"time_axis": 1}),
        ("npy", lambda x, path: np.save(path, x), {}),
        ("csv", lambda x, path: x[::-1].to_csv(path, index_label="t"), {"time": "t"}),
    ],
)
def test_a_folder_has_a_file_for_each_subject(series, tmp_path, suffix, write, options):
    data = [each[: 24 - k % 3] for k, each in enumerate(frames(series[:12]))]
    for k, each in enumerate(data):
        write(each, tmp_path / f"s{k + 1}.{suffix}")
    model = SeriesGGM.from_file(tmp_path, **options)
    assert list(model.subject_names[8:10]) == ["s9", "s10"]
    assert_same(model, SeriesGGM(data))


def test_files_of_a_folder_may_hold_covariates(series, tmp_path, rng):
    motion = rng.normal(size=(8, 24))
    for k, each in enumerate(frames(series[:8])):
        each.assign(motion=motion[k])[::-1].to_csv(tmp_path / f"{k}.csv", index_label="t")
    assert_same(
        SeriesGGM.from_file(tmp_path, time="t", exog="motion"), SeriesGGM(series[:8], exog=motion)
    )


def test_files_of_arrays(series, tmp_path):
    np.savez(tmp_path / "a.npz", data=series.swapaxes(1, 2), rows=NODES, arm=np.arange(30) % 2)
    cells = np.empty(30, dtype=object)
    cells[:] = list(series)
    io.savemat(tmp_path / "a.mat", {"scans": cells})
    model = SeriesGGM.from_file(tmp_path / "a.npz", time_axis=2)
    assert (list(model.node_names), model.compare("arm").levels) == (NODES, (0, 1))
    assert_same(model, SeriesGGM(series))
    assert_same(SeriesGGM.from_file(tmp_path / "a.mat"), SeriesGGM(series))


@given(st.integers(0, 1000))
def test_no_lag_spans_a_night_or_a_skipped_occasion(series, seed):
    rng = np.random.default_rng(seed)
    keys = pd.MultiIndex.from_product(
        [range(30), range(6), range(4)], names=["person", "day", "beep"]
    )
    kept = rng.random(720) > 0.1
    table = pd.DataFrame(series.reshape(-1, 4), keys, NODES)[kept].sample(frac=1, random_state=rng)
    padded = np.full((30, 6, 5, 4), np.nan)
    padded[:, :, :4] = np.where(kept.reshape(30, 6, 4, 1), series.reshape(30, 6, 4, 4), np.nan)
    assert_same(SeriesGGM.from_long(table, **KEYS), SeriesGGM(padded.reshape(30, 30, 4)))


def test_every_form_of_long_table_gives_one_result(diary, tmp_path):
    expected = SeriesGGM.from_long(diary, **KEYS)
    unnamed = KEYS | {"value": None, "exclude": ["age", "arm"]}
    melted = diary.melt(["person", "day", "beep"], NODES, "item", "rating")
    stamps = pd.Timestamp("2020-03-01") + pd.to_timedelta(
        24 * (diary.day + diary.person) + 3 * diary.beep, "h"
    )
    diary.to_csv(tmp_path / "d.csv", sep=";", decimal=",", index=False)
    diary.to_parquet(tmp_path / "d.parquet")
    for model in (
        SeriesGGM.from_long(diary, **unnamed),
        SeriesGGM.from_long(diary, **KEYS | {"time": "beep"}),
        SeriesGGM.from_long(melted, node="item", **KEYS | {"value": "rating"}),
        SeriesGGM.from_long(diary.assign(at=stamps), subject="person", time="at", value=NODES),
        SeriesGGM.from_file(tmp_path / "d.csv", **unnamed),
        SeriesGGM.from_file(tmp_path / "d.parquet", **KEYS),
    ):
        assert_same(model, expected)


def test_uneven_times_and_unsaid_nights_warn_only_of_lags(diary, rng):
    minutes = 1440 * diary.day + 180 * diary.beep + rng.uniform(-40, 40, len(diary))
    uneven = SeriesGGM.from_long(diary.assign(t=minutes), subject="person", time="t", value=NODES)
    unsaid = SeriesGGM.from_long(diary, **KEYS | {"series": None})
    for model, words, nobs in (
        (uneven, "unevenly", 30 * 18),
        (unsaid, r"series=\['day'\]", 30 * 23),
    ):
        assert model.fit().notes == []
        with pytest.warns(DataWarning, match=words):
            assert model.fit(lags=1).nobs == nobs


def test_gaps_in_a_tables_numbers_are_skipped_occasions(series):
    holed = series.copy()
    holed[:, 7] = np.nan
    with warned("time-gaps"):
        assert_same(SeriesGGM([each.dropna() for each in frames(holed)]), SeriesGGM(holed))


def test_covariates_meet_their_occasions_and_subjects(diary, rng):
    diary["light"] = rng.normal(size=len(diary))
    diary = diary.sample(frac=1, random_state=rng)
    ages = diary.groupby("person").age.first().sample(frac=1, random_state=rng)
    expected = SeriesGGM.from_long(diary, exog=["light", "age"], **KEYS)
    assert_same(
        SeriesGGM.from_long(diary, exog={"light": diary.light.sort_index(), "age": ages}, **KEYS),
        expected,
    )
    assert_same(
        SeriesGGM.from_long(diary, exog=diary[["light", "age"]].to_numpy(), **KEYS), expected
    )
    people = dict(list(diary.sort_index().groupby("person")))
    exog = {name: each[["light", "age"]][::-1] for name, each in reversed(people.items())}
    listed = SeriesGGM({name: each[NODES] for name, each in people.items()}, exog=exog)
    assert_same(listed, expected, lags=0)
    with refused("unclear-order"):
        SeriesGGM.from_long(diary, exog=ages.to_numpy(), **KEYS)


def test_the_summary_says_what_was_used(diary):
    diary.loc[diary.person == 3, "b"] = 2.0
    diary.loc[[30, 100], "c"] = -99
    diary.loc[diary.person == 9, "age"] = np.nan
    diary = diary[(diary.person != 7) | (diary.day == 1)]
    text = summary_of(
        SeriesGGM.from_long(diary, na_values=-99, exog=["age", "C(beep)"], **KEYS), lags=1
    )
    for words in (
        "30 subjects (person) with 4 to 24 occasions of 4 nodes",
        "1 subject (7) with too few occasions in a row",
        "2 that were incomplete",
        "1 subject never varied one or more of the nodes 'b'",
        "with one slope for all subjects: 'beep'",
        "leaves out 1 subject (9)",
        "Temporal network (lagged): an arrow says",
    ):
        assert words in text
    with refused("missing-code", "-99 occurs 2 times"):
        SeriesGGM.from_long(diary, **KEYS)


def test_a_node_that_is_often_missing_is_named(series):
    data = series.copy()
    data[:, ::3, 2] = np.nan
    notes = {note.code: note for note in SeriesGGM(data).fit().notes}
    assert "the node 2 is missing in 240" in notes["left-out"]


@pytest.mark.parametrize(("length", "size"), [(60, 10), (30, 34), (32, 30)])
def test_a_wrong_time_axis_does_not_pass_in_silence(length, size):
    data = simulate.sample_series(
        40,
        length,
        simulate.random_graph(size, rng=0) + simulate.hub_graph(size),
        0.5 * np.eye(size),
        rng=0,
    )
    assert len(SeriesGGM(data).node_names) == size
    for turned in (data.swapaxes(1, 2), [each.T for each in data]):
        with pytest.warns(DataWarning, match="time_axis") as caught:
            notes = SeriesGGM(turned).fit().notes
        assert caught[0].message.code == notes[0].code == "time-axis"
    with warned("time-axis"):
        SeriesGGM(data.transpose(1, 2, 0))


def test_a_key_among_the_nodes_warns(diary):
    with warned("counter", "'day' look like times"):
        SeriesGGM([each[["day", *NODES]] for _, each in diary.groupby("person")])


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda x, d: SeriesGGM([x[0].T, x[1, :20].T]), "time_axis=1"),
        (
            lambda x, d: SeriesGGM([frames(x)[0], frames(x)[1].rename(columns={"a": "e"})]),
            "'a', 'e'",
        ),
        (lambda x, d: SeriesGGM(np.where(x > 3, np.inf, x)), "infinite value at subject"),
        (lambda x, d: SeriesGGM(x[None]), "not 4-D"),
        (lambda x, d: SeriesGGM(x, groups=np.arange(30) % 2).fit(), "at least 5 groups"),
        (lambda x, d: SeriesGGM(x, groups=range(7)), "7 values for 30 subjects"),
        (
            lambda x, d: SeriesGGM(x, exog=[each[: 20 + k % 2] for k, each in enumerate(x)]),
            "For subject 0",
        ),
        (lambda x, d: SeriesGGM(x, exog=x[:, :, :1]).fit(), "nodes 0 do not vary"),
        (lambda x, d: SeriesGGM(x[:, :2], time_axis=1).fit(lags=1), "three waves in a row"),
        (lambda x, d: SeriesGGM(x[0, :9]).fit(lags=1), "need well over 8 occasions"),
        (lambda x, d: SeriesGGM(x - x.mean(axis=2, keepdims=True)).fit(), "exactly collinear"),
        (
            lambda x, d: SeriesGGM(
                x * (np.arange(30)[:, None, None] * [0, 0, 0, 1] == 0), drop_redundant=False
            ).fit(),
            "Without the subject 0, the nodes 3",
        ),
        (lambda x, d: SeriesGGM.from_long(d, subject="person"), "needs the option time"),
        (
            lambda x, d: SeriesGGM.from_long(d, subject="person", time="day", value=NODES),
            "repeated",
        ),
        (
            lambda x, d: SeriesGGM.from_long(
                d.drop(columns="arm"), **KEYS | {"value": None}, drop_redundant=False
            ),
            "'age' never vary",
        ),
        (
            lambda x, d: SeriesGGM.from_long(
                d.assign(arm=d.arm.mask(d.person == 4)), **KEYS
            ).compare("arm"),
            "1 subject: 4",
        ),
    ],
)
def test_refusals_name_their_cause(series, diary, build, words):
    with pytest.raises(ValueError, match=words):
        build(series, diary)


def test_the_series_are_never_all_held_at_once(tmp_path):
    def peak(length):
        data = simulate.sample_series(80, length, np.eye(40), rng=0)
        for k, each in enumerate(data):
            np.save(tmp_path / f"{k}.npy", each)
        tracemalloc.start()
        SeriesGGM(data).fit(lags=1, n_jobs=1), SeriesGGM.from_file(tmp_path).fit(lags=1, n_jobs=1)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(200)
    assert peak(1200) - peak(200) < 20 * 1000 * 40 * 8  # a quarter of the data


def test_the_model_of_matrices_sends_series_here(series, diary):
    holed = series.copy()
    holed[::2, 3] = np.nan
    for data in (holed, [series[0], series[1, :20]]):
        with pytest.raises(ValueError, match="SeriesGGM"):
            MatrixGGM(data).fit(method="mle")
    for model in (
        MatrixGGM(series),
        MatrixGGM.from_long(diary, obs="person", row=["day", "beep"], value=NODES),
        MatrixGGM.from_long(diary, obs=["person", "day", "beep"], value=NODES, groups="person"),
    ):
        assert any(x.code == "blended" and "SeriesGGM" in x for x in model.fit(method="auto").notes)
