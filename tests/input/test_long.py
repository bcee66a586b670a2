import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import long_table, refused, values_of, warned
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mggmfdr import MatrixGGM

KEYS = {"obs": "obs", "row": "row", "col": "col", "value": "value"}


@pytest.fixture
def table(data, names):
    return long_table(data, None, *names.values())


def test_line_order_does_not_matter_and_the_table_is_untouched(table, data, names):
    shuffled = table.sample(frac=1, random_state=0)
    before = shuffled.copy()
    model = MatrixGGM.from_long(shuffled, **KEYS)
    assert_array_equal(values_of(model), data)
    assert list(model.row_names) == names["row_names"]  # r10 after r9
    pd.testing.assert_frame_equal(shuffled, before)


def test_a_panel_with_several_keys_on_each_axis(table, data):
    panel = table.pivot(index=["obs", "row"], columns="col", values="value").reset_index()
    number = panel.row.str[1:].astype(int)
    panel = panel.assign(
        year=2000 + panel.obs // 12, month=panel.obs % 12 + 1, lat=number // 5, lon=number % 5
    )
    model = MatrixGGM.from_long(
        panel.set_index("year"), obs=["year", "month"], row=["lat", "lon"], value=["c", "a"]
    )
    assert_array_equal(values_of(model), data[:, :, [2, 0]])
    assert model.row_names[7] == (1, 2)
    assert model.fit(method="lasso").rows.edges().source.iloc[0] == (0, 0)


def test_categorical_and_date_keys_keep_their_order_and_type(data):
    days = pd.date_range("2020-01-01", periods=9)
    table = long_table(data, cols=days)
    table["row"] = pd.Categorical(table.row, [99, *range(11, -1, -1)])
    model = MatrixGGM.from_long(table, **KEYS)
    assert_array_equal(values_of(model), data[:, ::-1])
    assert list(model.col_names) == list(days)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (
            lambda t: pd.concat([t, t.iloc[[10]]]),
            {},
            "1 repeated cell.*obs = 0, row = 'r1', col = 'b'",
        ),
        (lambda t: t.drop(index=10), {}, "missing.*observation 0, row 'r1', column 'b'"),
        (lambda t: t.assign(row=t.row.mask(t.index == 7)), {}, "key 'row' is missing.*line 7"),
        (
            lambda t: t.assign(value=t.value.astype(object).mask(t.index == 7, "?")),
            {},
            "line 7.*'\\?'",
        ),
        (lambda t: t.assign(value=t.value + 1j), {}, "complex"),
        (
            lambda t: t.assign(value=t.value.astype("Float64").mask(t.index == 7)),
            {},
            "1 missing value",
        ),
        (lambda t: t.iloc[:0], {}, "At least 2"),
        (lambda t: t, {"value": "Value"}, "no column 'Value'.*'obs', 'row'"),
        (lambda t: t, {"col": "row"}, "more than once"),
        (lambda t: t, {"value": ["value", "obs"]}, "panel"),
        (lambda t: t.to_numpy(), {}, "DataFrame"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(table, spoil, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MatrixGGM.from_long(spoil(table), **KEYS | options, missing="raise")


def test_measurements_given_as_keys_are_refused_before_allocation(rng):
    table = pd.DataFrame(rng.normal(size=(20_000, 4)), columns=list(KEYS))
    with refused("too-large"):
        MatrixGGM.from_long(table, **KEYS)


def test_gaps_are_located_and_can_be_dropped(table, data):
    absent = (table.col == "c") & (table.obs < 10) & (table.row < "r3")
    table = table[~absent].drop(index=table.index[-1])
    with refused("missing-values", "11 of 30 ", " column 'c' ", " would mend 10 ", " 19 complete"):
        MatrixGGM.from_long(table, **KEYS, missing="raise")
    model = MatrixGGM.from_long(table, **KEYS, missing="drop")
    assert_array_equal(values_of(model), data[10:29])
    assert model.fit().n_dropped == 11


def test_a_misspelt_label_is_pointed_at(table):
    table.loc[0, "col"] = "A"
    with pytest.raises(ValueError, match=r"column 'A'.*misspelling"):
        MatrixGGM.from_long(table, **KEYS)


def test_dropping_does_not_hide_infinite_values(table):
    table.loc[[0, 1], "value"] = np.nan, np.inf
    with refused("infinite-values"):
        MatrixGGM.from_long(table, **KEYS, missing="drop")


TIMELIKE = st.text("0123456789-/.: QWMTjan\u0663e", max_size=12) | st.sampled_from(
    ["inf", "nan", "May", "2020-01-01", "1:30"]
)
KEY = st.one_of(
    [
        st.lists(each, min_size=3, max_size=3)
        for each in (
            TIMELIKE,
            st.integers(),
            st.floats(allow_nan=False),
            st.dates(),
            st.booleans(),
            st.integers(1990, 1995),
            st.integers(1, 12),
            TIMELIKE | st.integers() | st.dates() | st.tuples(st.integers()),
        )
    ]
)


@settings(max_examples=300)
@given(keys=st.lists(KEY, min_size=1, max_size=3))
@example(keys=[[1500, 1990, 1500], [0.0, 1e17, 0.0], [0, 0, 1]])
@pytest.mark.filterwarnings("ignore::mggmfdr.DataWarning")
def test_any_labels_load_and_differencing_them_works_or_is_refused(data, keys):
    assume(len(set(zip(*keys, strict=True))) == 3)
    frame = pd.DataFrame({f"k{k}": key for k, key in enumerate(keys)})
    options = {"obs": list(frame), "value": ["x", "y"]}
    frame[["x", "y"]] = data[:3, 0, :2]
    assert sorted(values_of(MatrixGGM.from_long(frame, **options))[:, 0, 0]) == sorted(frame.x)
    try:
        outcome = MatrixGGM.from_long(frame, **options, diff=1).nobs
    except ValueError as error:
        outcome = str(error)
    assert outcome == 2 or re.search("time|ambiguous|At least 2", outcome)


def test_long_numbers_that_differ_in_the_last_digit_are_not_taken_for_misspellings(data):
    labels = [str(1234567890123456000 + k // 3) for k in range(len(data))]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        MatrixGGM(data, groups=labels)
    with warned("misspelt"):
        MatrixGGM(data, groups=["0" + labels[0], *labels[1:]])
