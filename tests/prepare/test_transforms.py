import numpy as np
import pandas as pd
import pytest
from helpers import refused, values_of, warned
from numpy.testing import assert_allclose, assert_array_equal

from mggmfdr import MatrixGGM

MONTHS = pd.date_range("1998-03-01", periods=30, freq="MS")
DAYS = pd.date_range("1999-12-20", periods=30)
HOURS = pd.date_range("2021-03-27 09:00", periods=30, freq="h")


def differenced(data, lag=1, **keys):
    """Difference a shuffled panel whose observations have these keys."""
    n = len(next(iter(keys.values())))
    frame = (
        pd.DataFrame(keys).assign(x=data[:n, 0, 0], y=data[:n, 0, 1]).sample(frac=1, random_state=0)
    )
    return values_of(MatrixGGM.from_long(frame, obs=list(keys), value=["x", "y"], diff=lag))[:, 0]


TIMES = {
    "numbers as text": [str(k) for k in range(30)],
    "prefixed": [f"week {k}" for k in range(30)],
    "every fifth": np.arange(30) * 5,
    "decimal years": (1990 + np.arange(30) / 12).round(3),
    "yyyymm": MONTHS.year * 100 + MONTHS.month,
    "yyyy.mm": MONTHS.year + MONTHS.month / 100,
    "yyyy.m": [f"{m.year}.{m.month}" for m in MONTHS],
    "yyyymmdd": DAYS.strftime("%Y%m%d").astype(int),
    "month ends": MONTHS + pd.offsets.MonthEnd(),
    "periods": MONTHS.to_period("M"),
    "date objects": DAYS.date,
    "working days": pd.bdate_range("2020-01-01", periods=30),
    "four-weekly": pd.date_range("2020-01-01", periods=30, freq="28D"),
    "days over a clock change": pd.date_range("2021-03-20", periods=30, tz="Europe/Paris"),
    "hours over a clock change": HOURS.tz_localize("UTC").tz_convert("Europe/Paris"),
    "durations": pd.to_timedelta(np.arange(30), "s"),
    "ordered": pd.Categorical(
        list("zyxwvutsrqponmlkjihgfedcba1234"), list("zyxwvutsrqponmlkjihgfedcba1234"), ordered=True
    ),
    "unordered dates": pd.Categorical(DAYS.strftime("%d/%m/%Y")),
    "quarters": [f"Q{k % 4 + 1} {2000 + k // 4}" for k in range(30)],
    "ISO weeks": pd.date_range("2020-10-05", periods=30, freq="7D").strftime("%G-W%V"),
    **{f: MONTHS.strftime(f) for f in ("%Y-%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%y", "%YM%m")},
    **{f: DAYS.strftime(f) for f in ("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y")},
    **{f: DAYS.strftime(f) for f in ("%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%a %d %B %Y", "%d%b%Y")},
    **{f: HOURS.strftime(f) for f in ("%Y-%m-%dT%H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p")},
}


@pytest.mark.parametrize("lag", [1, 12])
@pytest.mark.parametrize("spelling", TIMES)
def test_differences_follow_time_order(data, spelling, lag):
    series = data[:, 0, :2]
    assert_array_equal(differenced(data, lag, t=TIMES[spelling]), series[lag:] - series[:-lag])


@pytest.mark.parametrize(
    "keys",
    [
        {"YEAR": MONTHS.year, "MONTH": MONTHS.month},
        {"month": MONTHS.month, "year": MONTHS.year},
        {"a": MONTHS.strftime("%b"), "b": MONTHS.year},
        {"year": DAYS.year, "month": DAYS.month, "day": DAYS.day},
        {"year": DAYS.year, "date": DAYS},
        {"date": HOURS.date, "hour": HOURS.hour},
    ],
    ids=lambda keys: "-".join(keys),
)
def test_time_in_several_keys(data, keys):
    assert_array_equal(differenced(data, **keys), np.diff(data[:, 0, :2], axis=0))


def test_separate_series_are_not_joined(data):
    with warned("series", "'subject' is taken as a separate series"):
        result = differenced(data, subject=np.repeat([1, 2, 3], 10), visit=np.tile(range(10), 3))
    assert_array_equal(result, np.diff(data[:, 0, :2].reshape(3, 10, 2), axis=1).reshape(-1, 2))


@pytest.mark.parametrize("lag", [1, 3])
def test_no_difference_spans_a_dropped_observation(data, lag):
    gappy = data.copy()
    gappy[10, 2, 2] = np.nan
    model = MatrixGGM(gappy, missing="drop", diff=lag)
    assert_array_equal(
        values_of(model), np.delete(data[lag:] - data[:-lag], [10 - lag, 10], axis=0)
    )
    assert (model.n_dropped, model.nobs) == (1, 28 - lag)


@pytest.mark.parametrize("times", [np.arange(30), MONTHS, DAYS.strftime("%d %b %Y")])
def test_no_difference_spans_an_absent_observation(data, times):
    with warned("time-gaps", "1 gap"):
        result = differenced(data, t=np.delete(times, 10))
    assert_array_equal(result, np.delete(np.diff(data[:29, 0, :2], axis=0), 9, axis=0))


def test_uneven_times_are_differenced_with_a_warning(data):
    with warned("uneven-times"):
        assert len(differenced(data, t=[0, 1, 3, 7, 14, 28])) == 5


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (MONTHS.strftime("%d/%m/%Y"), "ambiguous: '01/.*day or the month"),
        ([f"Jan-{year % 100:02}" for year in range(1960, 1980)], "century"),
        (["before", "during", "after"], "time order .* unknown"),
        (["1", "01", "2"], "same time"),
    ],
)
def test_unclear_times_get_a_message(data, times, message):
    with pytest.raises(ValueError, match=message):
        differenced(data, t=times)


def test_matrices_whose_labels_are_not_times_stay_in_their_order(data):
    model = MatrixGGM(dict(zip(["pre", "mid", "post"], data, strict=False)), diff=True)
    assert_array_equal(values_of(model), np.diff(data[:3], axis=0))
    assert list(model.obs_names) == ["mid", "post"]


def test_logs_come_before_differences(data):
    model = MatrixGGM(np.expm1(data + 20), log1p=True, diff=1)
    assert_allclose(values_of(model), np.diff(data, axis=0), atol=1e-12)


def test_negative_values_under_the_log_are_named(data, names):
    data = np.abs(data)
    data[4, 2, 3] = -0.5
    with refused("negative-values", "observation 4, row 'r2', column 'd'"):
        MatrixGGM(data, log1p=True, **names)


def test_a_column_that_only_trends_is_constant_after_differencing(data, names):
    data = data.copy()
    data[:, :, 0] = 1000 + 0.1 * np.arange(30)[:, None]
    with refused("constant", "constant column after differencing: 'a'"):
        MatrixGGM(data, diff=1, drop_redundant=False, **names)
