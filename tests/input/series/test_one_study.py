"""One study gives one result, from every container and in any order."""

import numpy as np
import pandas as pd
import pytest
from helpers import warned
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mggmfdr import MatrixGGM, SeriesGGM, simulate

NODES = ["sad", "calm", "tired"]
TIMES = {
    "numbers": pd.Index(np.arange(1, 22)),
    "dates": pd.date_range("2024-01-01", periods=21),
    "dates as text": pd.date_range("2024-01-01", periods=21).strftime("%d/%m/%Y"),
    "clock times": pd.date_range("2024-01-01", periods=21, freq="3h"),
}
SCHEDULES = {
    "complete": lambda rng: np.ones((12, 21), dtype=bool),
    "skipped": lambda rng: rng.random((12, 21)) > 0.15,
    "weekdays": lambda rng: np.tile(np.arange(21) % 7 < 5, (12, 1)),
    "some every other day": lambda rng: (np.arange(12) < 9)[:, None] | (np.arange(21) % 2 == 0),
}


def assert_same_graphs(actual, expected):
    assert (actual.nobs, list(actual.axes)) == (expected.nobs, list(expected.axes))
    for key, graph in expected.axes.items():
        assert_allclose(actual.axes[key].tvalues.loc[NODES, NODES], graph.tvalues, atol=1e-7)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("times", TIMES)
@settings(max_examples=2)
@given(seed=st.integers(0, 2**32))
def test_series(tmp_path_factory, times, schedule, seed):
    rng, times = np.random.default_rng(seed), TIMES[times].rename("day")
    values = simulate.sample_series(12, 21, np.eye(3), 0.4 * np.eye(3), np.eye(3) / 9, rng=rng)
    values[~SCHEDULES[schedule](rng)] = np.nan
    expected = SeriesGGM(values, node_names=NODES, time_axis=1).fit(lags=1)

    def shuffled(frame):
        return frame.iloc[rng.permutation(len(frame)), rng.permutation(frame.shape[1])]

    tables = {
        f"sub-{k}": shuffled(pd.DataFrame(values[k], times, NODES).dropna())
        for k in rng.permutation(12)
    }
    long = shuffled(pd.concat(tables, names=["id"]).reset_index())
    cells = shuffled(long.melt(["id", "day"], var_name="item"))
    wide = cells.assign(name=cells.item + "_" + cells.day.astype(str))
    wide = shuffled(wide.pivot(index="id", columns="name", values="value").reset_index())
    folder, bare = tmp_path_factory.mktemp("tables"), tmp_path_factory.mktemp("matrices")
    for k, (name, table) in enumerate(tables.items()):
        table.to_csv(folder / f"{name}.csv")
        np.savetxt(bare / f"{name}.txt", values[k])
    long.to_csv(path := tmp_path_factory.mktemp("long") / "diary.csv", index=False)
    for model in (
        SeriesGGM(tables),
        SeriesGGM(list(tables.values())),
        SeriesGGM(list(values[rng.permutation(12)]), node_names=NODES, time_axis=0),
        SeriesGGM.from_long(long, subject="id", time="day"),
        SeriesGGM.from_long(cells, subject="id", time="day", node="item", value="value"),
        SeriesGGM.from_long(wide, subject="id", wide="{node}_{time}"),
        SeriesGGM.from_file(path, subject="id", time="day"),
        SeriesGGM.from_file(folder, time="day"),
        SeriesGGM.from_file(bare, node_names=NODES, time_axis=0),
    ):
        assert_same_graphs(model.fit(lags=1), expected)


@settings(max_examples=5)
@given(seed=st.integers(0, 2**32))
def test_matrices(tmp_path_factory, seed):
    rng, rows = np.random.default_rng(seed), pd.Index(["liver", "lung", "brain", "gut"], name="row")
    values = simulate.sample(20, simulate.band_graph(4), simulate.band_graph(3), rng=rng)
    tables = {
        f"m{k}": pd.DataFrame(values[k], rows, NODES).iloc[rng.permutation(4), rng.permutation(3)]
        for k in rng.permutation(20)
    }
    panel = pd.concat(tables, names=["id"]).reset_index().sample(frac=1, random_state=rng)
    cells, folder = panel.melt(["id", "row"], var_name="col"), tmp_path_factory.mktemp("tables")
    wide = cells.assign(name=cells.col + "_" + cells.row).pivot(
        index="id", columns="name", values="value"
    )
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv")
    expected = MatrixGGM(values, col_names=NODES).fit(method="auto", block_length=1).cols.tvalues
    for model in (
        MatrixGGM(tables),
        MatrixGGM(list(tables.values())),
        MatrixGGM.from_long(panel, obs="id", row="row", value=NODES),
        MatrixGGM.from_long(cells, obs="id", row="row", col="col", value="value"),
        MatrixGGM.from_long(wide, wide="{col}_{row}"),
        MatrixGGM.from_file(folder),
    ):
        actual = model.fit(method="auto", block_length=1).cols.tvalues
        assert_allclose(actual.loc[NODES, NODES], expected, atol=1e-4)  # the mle's tolerance


KEYS = {"subject": "person", "time": ["day", "beep"], "series": "day", "value": list("abcd")}


def test_a_form_that_was_sent_twice_is_named_and_makes_no_lag(rng):
    keys = [range(30), pd.date_range("2024-01-01", periods=40, freq="3h")]
    index = pd.MultiIndex.from_product(keys, names=["id", "sent"])
    diary = pd.DataFrame(rng.normal(size=(1200, 3)), index, NODES).reset_index()
    again = diary[::10].assign(sent=diary.sent[::10] + pd.Timedelta(5, "s"))
    model = SeriesGGM.from_long(pd.concat([diary, again]), subject="id", time="sent")
    with warned("repeats", "120 occasions came almost at once"):
        fit = model.fit(lags=1)
    assert fit.nobs == 30 * 39
    assert np.abs(np.diag(fit.lagged.coefficient)).max() < 0.08


def test_unanswered_prompts_and_empty_comments_are_passed_over_and_counted(diary, tmp_path):
    expected = SeriesGGM.from_long(diary, **KEYS).fit(lags=1)
    empty = pd.DataFrame({"person": [1, 2], "day": [2, np.nan], "beep": [3, 1]})
    messy = pd.concat([empty, diary.drop(columns=["age", "arm"])], ignore_index=True).assign(
        comment=np.nan
    )
    messy.to_csv(tmp_path / "diary.csv", index=False)
    keys = KEYS | {"value": None}
    for model in (
        SeriesGGM.from_long(messy, groups=messy.person.to_numpy(), **keys),
        SeriesGGM.from_file(tmp_path / "diary.csv", **keys),
    ):
        fit = model.fit(lags=1)
        assert_allclose(fit.lagged.tvalues, expected.lagged.tvalues)
        text = " ".join(str(fit.summary()).split())
        assert "'comment'" in text
        assert "with no values" in text


def test_a_column_that_is_empty_in_every_file_or_has_one_late_comment_is_no_node(rng, tmp_path):
    table = pd.DataFrame(rng.normal(size=(600, 3)), columns=NODES).assign(comment="")
    for k in range(6):
        table[k::6].to_csv(tmp_path / f"{k}.csv", index=False)
    assert list(SeriesGGM.from_file(tmp_path).node_names) == NODES
    table.loc[550, "comment"] = "ill"
    table.rename_axis("t").to_csv(tmp_path / "all.csv")
    assert list(SeriesGGM.from_file(tmp_path / "all.csv", time="t").node_names) == NODES
    assert list(SeriesGGM.from_long(table.reset_index(), time="index").node_names) == NODES


def test_an_item_that_is_asked_only_in_the_morning_is_named(diary):
    diary["d"] = diary.d.where(diary.beep == 1)
    with pytest.raises(ValueError, match="the node 'd' is missing") as refused:
        SeriesGGM.from_long(diary, **KEYS).fit(lags=1)
    assert "fewer lags" not in str(refused.value)


def test_ordered_categoricals_are_scored_in_their_order(rng):
    scores = pd.DataFrame(rng.integers(1, 4, (200, 3)), columns=NODES)
    kind = pd.CategoricalDtype(["never", "sometimes", "often"], ordered=True)
    words = scores.apply(lambda x: pd.Categorical.from_codes(x - 1, dtype=kind))
    expected = SeriesGGM(scores).fit(lags=1)
    assert_same_graphs(SeriesGGM(words).fit(lags=1), expected)
    table = words.reset_index()
    assert_same_graphs(SeriesGGM.from_long(table, time="index", value=NODES).fit(lags=1), expected)
    with pytest.raises(TypeError, match="make it ordered"):
        SeriesGGM.from_long(
            table.assign(sad=words.sad.cat.as_unordered()), time="index", value=NODES
        )
