"""Input that used to give a wrong result in silence, or a message that missed the cause."""

import os
import re

import numpy as np
import pandas as pd
import pytest
from helpers import any_dependence, doubts, long_table, refused, values_of, warned
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from mggmfdr import DataWarning, MatrixGGM, SeriesGGM, simulate

KEYS = {"obs": "obs", "row": "row", "col": "col", "value": "value"}
STATES = ["Alabama", "New York", "São Paulo", *(f"state {k}" for k in range(9))]


@any_dependence
@pytest.mark.parametrize("code", [-999, 9999, -99.9, 1e20, 9.96921e36, -32768, 0])
@pytest.mark.parametrize("options", [{}, {"diff": 1}])
def test_a_code_for_missing_values_is_named(data, names, rng, code, options):
    values = data + 100
    values[rng.random(data.shape) < 0.003] = code
    spelled = f"{code:.7g}".replace("+", r"\+")
    cause = f"value {spelled} occurs {(values == code).sum()} times"
    with pytest.raises(ValueError, match=cause):
        MatrixGGM(values, **names, **options)
    assert MatrixGGM(values, **options, na_values=[]).n_dropped == 0
    with pytest.raises(ValueError, match=cause) as caught:
        MatrixGGM(values, **names, **options, na_values=-1)
    codes = caught.value.args[0].advice[0].value
    model = MatrixGGM(values, **options, na_values=codes, missing="drop")
    assert model.n_dropped == (values == code).any(axis=(1, 2)).sum()


def test_codes_are_found_in_one_variable_in_scores_and_two_at_once(data, names, rng):
    values = data * np.geomspace(1, 1e6, 9)
    values[3, 4, 0] = -999
    with refused("missing-code", "-999 occurs 1 time, ", " columns 'a'. "):
        MatrixGGM(values, **names)
    scores = rng.integers(1, 6, data.shape)
    scores[:3, 2, 2], scores[5:7, 2, 2], scores[9, 0, 0] = 9, -9, 9
    with refused("missing-code", "value -9 occurs 2 times", " value 9 occurs 4 times"):
        MatrixGGM(scores)


@pytest.mark.parametrize(
    ("scale", "codes"),
    [
        (range(4), [7, 9]),
        (range(1, 6), [7, 8, 9]),
        (range(1, 8), [9]),
        (range(1, 3), [7]),
        (range(11), [77, 99]),
        (range(11), [88, 97, 98]),
        (range(4), [-9, -8, -7]),
    ],
)
def test_a_survey_s_codes_do_not_hide_each_other(rng, scale, codes):
    answers = rng.choice(scale, (1000, 6))
    answers = np.where(rng.random(answers.shape) < 0.01, rng.choice(codes, answers.shape), answers)
    for build in (
        lambda: MatrixGGM(answers[:, None]),
        lambda: SeriesGGM(answers.reshape(20, 50, 6)),
    ):
        with pytest.raises(ValueError, match="na_values") as caught:
            build()
        named = re.findall(r"The value (\S+) occurs", str(caught.value))
        assert list(map(int, named)) == codes


@pytest.mark.parametrize("top", [6, 7, 8, 9, 10])
def test_the_top_of_a_scale_is_no_code(rng, top):
    MatrixGGM(rng.binomial(top, 0.5, (2000, 1, 6)))


def normalised(kind, rng):
    values = 0.7 * rng.normal(size=(300, 30))
    first, second = values[:, :18], values[:, 18:]
    percent = [100 * special.softmax(block, axis=1) for block in (first, second)]
    return {
        "two of logs": np.log(np.hstack(percent)),
        "one of rounded logs": np.hstack([np.log2(percent[0].round(2) + 0.01), second]),
        "two centred": np.hstack([x - x.mean(axis=1, keepdims=True) for x in (first, second)]),
    }[kind]


@pytest.mark.parametrize("relative", [None, "cols"])
@pytest.mark.parametrize("kind", ["two of logs", "one of rounded logs", "two centred"])
def test_a_block_that_was_normalised_by_itself_is_named(rng, kind, relative):
    try:
        notes = (
            MatrixGGM(normalised(kind, rng)[:, None], relative=relative).fit(method="auto").notes
        )
    except ValueError as error:
        notes = [str(error)]
    assert "columns 0 to 17" in notes[0]
    assert relative is None or "relative" not in " ".join(notes)


def test_such_a_block_is_named_on_a_long_axis_and_in_series(rng):
    values = normalised("one of rounded logs", rng)
    genes = np.hstack([rng.normal(size=(40, 100)), values[:40]])[:, None]
    assert "columns 100 to 117 are logs" in " ".join(MatrixGGM(genes).fit(method="auto").notes)
    assert "nodes 0 to 17 are logs" in " ".join(SeriesGGM(values.reshape(6, 50, 30)).fit().notes)


def test_logs_of_counts_with_one_total_are_not_raw_shares(rng):
    counts = np.array(
        [rng.multinomial(300, p / p.sum()) for p in rng.lognormal(0, 0.5, (100, 200))]
    )
    for values, options in ((np.log1p(counts), {}), (counts, {"log1p": True})):
        fit = MatrixGGM(values[:, None], relative="cols", **options).fit(method="auto")
        assert fit.cols.n_edges < 5
    with pytest.raises(ValueError, match=r"raw shares.*zeros\.$"):
        MatrixGGM(counts[:, None] / 30, relative="cols").fit(method="auto")


@given(st.integers(0, 2**32), st.integers(6, 60), st.sampled_from([0.05, 0.3, 2, 8, 95]))
def test_counts_scores_and_heavy_tails_are_not_taken_for_codes(seed, n, mean):
    rng = np.random.default_rng(seed)
    shape = n, 30, 20
    for values in (
        rng.poisson(mean, shape),
        rng.negative_binomial(1, 1 / (1 + mean), shape),
        rng.standard_t(2, shape).round(1),
        rng.normal(mean, 3, shape).clip(0, 99).round(),
    ):
        values[:2] += np.arange(2)[:, None, None]  # so that no row or column is constant
        assert MatrixGGM(values).nobs == n


def constant_sums(data):
    shares = np.exp(0.3 * data)
    shares /= shares.sum(axis=2, keepdims=True)
    return {
        "average reference": (data - data.mean(axis=1, keepdims=True), "rows 0, 1, 2, 3, 4"),
        "baseline": (data - data[:, :, :4].mean(axis=2, keepdims=True), "columns 0, 1, 2, 3 have"),
        "shares": (shares, "columns 0, 1, 2, 3, 4"),
        "shares and a rate": (
            np.concatenate([shares[:, :, :1] * 1e-6 * data[::-1, :, :1], shares], axis=2),
            "columns 1, 2, 3, 4",
        ),
        "rounded shares": ((100 * shares).round(1), "columns 0, 1, 2, 3, 4"),
    }


@any_dependence
@pytest.mark.parametrize(
    "kind", ["average reference", "baseline", "shares", "shares and a rate", "rounded shares"]
)
@pytest.mark.parametrize("method", ["lasso", "mle", "auto"])
def test_a_constant_sum_is_called_that(data, kind, method):
    values, nodes = constant_sums(data)[kind]
    try:
        text = " ".join(MatrixGGM(values).fit(method=method).notes)
    except ValueError as error:
        text = str(error)
    assert "constant sum" in text
    assert "relative=" in text or "at least 10 nodes" in text
    assert method == "auto" or (nodes in text and "leaving one out does not undo it" in text)
    assert "Leave out" not in text


def test_shares_on_a_long_axis_and_what_is_left_after_dropping_one_are_noted(rng):
    amounts = rng.lognormal(0, 0.3, (30, 4, 100))
    fit = MatrixGGM(amounts / amounts.sum(axis=2, keepdims=True)).fit(method="auto")
    assert "constant sum" in fit.notes[0]
    values = rng.standard_normal((40, 8, 20))
    dropped = (values - values.mean(axis=1, keepdims=True))[:, 1:]
    for method in ("mle", "auto"):
        (note,) = doubts(MatrixGGM(dropped).fit(method=method))
        assert "row network is nearly complete, with 21 of its 21" in note


def test_a_total_beside_its_parts_is_not_a_constant_sum(data):
    values = np.concatenate([data, data[:, :, :3].sum(axis=2, keepdims=True)], axis=2)
    with refused("collinear", "0, 1, 2, 9 are exactly collinear"):
        MatrixGGM(values).fit(method="auto", axes="cols")


def test_a_correlation_matrix_is_called_that(data, names):
    frame = pd.DataFrame(data[:, 0], columns=names["col_names"][::-1])
    corr = frame.corr().round(3)
    table = corr.rename_axis("name").reset_index()
    for given_as in (corr, table, frame.cov().to_numpy(), corr.to_numpy().tolist()):
        with refused("correlations"):
            MatrixGGM(given_as)
    with refused("correlations"):
        MatrixGGM(corr.to_numpy()[:, None, :])
    with refused("correlations"):
        MatrixGGM.from_long(table, obs="name", value=list(corr))
    with warned("symmetric"):
        MatrixGGM([np.corrcoef(each.T) for each in data])


def test_a_shape_that_suggests_another_axis_gets_a_warning_unless_the_axis_is_given(rng):
    values = rng.standard_normal((10, 10, 300))
    with warned("obs-axis", "length 300 counts the observations, pass obs_axis=2"):
        MatrixGGM(values)
    assert MatrixGGM(values, obs_axis=0).nobs == 10
    assert MatrixGGM(rng.standard_normal((40, 9, 1000))).nobs == 40


@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        ("Alabama", "ALABAMA"),
        ("Alabama", "Alabama."),
        ("Alabama", "Alabma"),
        ("New York", "NewYork "),
        ("São Paulo", "Sao Paulo"),
        ("state 3", "State_03"),
    ],
)
@pytest.mark.parametrize("axis", ["row", "col", "obs"])
@pytest.mark.parametrize("lines", [1, 20])
def test_two_spellings_of_a_label_are_both_named(data, usual, odd, axis, lines):
    table = long_table(data[:12], rows=STATES)
    table = table.rename(columns={"row": axis, axis: "row"})
    table.loc[table.index[table[axis] == usual][:lines], axis] = odd
    both = f"{odd!r} looks like a misspelling of {usual!r}"
    with pytest.raises(ValueError, match=both):
        MatrixGGM.from_long(table, **KEYS)
    if axis == "obs":
        with pytest.warns(DataWarning, match=both):
            MatrixGGM.from_long(table, **KEYS, missing="drop")


def test_countries_that_start_late_are_named(rng):
    values = rng.standard_normal((30, 20, 3))
    for country, start in {2: 5, 7: 9, 11: 5, 12: 25}.items():
        values[:start, country] = np.nan
    with pytest.raises(
        ValueError, match="All of them are in 4 rows: 'c12', 'c7', 'c2', 'c11'"
    ) as e:
        MatrixGGM(values, row_names=[f"c{k}" for k in range(20)], missing="raise")
    assert "The column" not in str(e.value)


def test_a_column_of_scores_that_is_a_categorical_has_the_values_of_its_levels(data):
    table = long_table(data)
    table["value"] = pd.Categorical(table.value.round().astype(int).astype(str))
    assert np.array_equal(values_of(MatrixGGM.from_long(table, **KEYS)), data.round())


def test_memory_is_guarded_where_there_is_no_sysconf(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr("mggmfdr._support.memory._limit_files", list)
    with refused("too-large"):
        simulate.sample(10**15, np.eye(2), np.eye(2))
