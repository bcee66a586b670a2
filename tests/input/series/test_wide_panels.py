"""Panels with a line for each subject, calendars, and folders of scans."""

import numpy as np
import pandas as pd
import pytest
from helpers import refused, warned
from numpy.testing import assert_allclose

from mggmfdr import SeriesGGM

NODES = list("abcd")
STEMS = ["sad", "tired", "worry", "self_harm"]


def wide(series, form, waves):
    names = [form.format(node=node, time=time) for time in waves for node in STEMS]
    return pd.DataFrame(series[:, : len(waves)].reshape(30, -1), columns=names)


def assert_same(model, values, names=None):
    actual, expected = (
        x.fit(lags=1).lagged.tvalues for x in (model, SeriesGGM(values, time_axis=1))
    )
    assert_allclose(actual if names is None else actual.loc[names, names], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("form", "waves"),
    [
        ("{node}_{time}", ["pre", "mid", "post", "fu"]),
        ("{node}{time}", range(2018, 2022)),
        ("{node}{time}", range(2011, 2015)),
        ("{node}{time}", range(1, 13)),
        ("w{time}{node}", range(1, 13)),
        ("{node}.{time}", ["T0", "T1", "T2", "T3"]),
    ],
)
def test_the_waves_and_the_nodes_are_found_beside_other_columns(series, rng, form, waves):
    table = wide(series, form, waves).assign(sex=["f", "m"] * 15, age=rng.integers(20, 60, 30))
    for frame in table, table.assign(id=range(30), age_group=1, age_years=2, weight_1=3):
        with warned("passed-over", "'sex', 'age'"):
            assert_same(SeriesGGM.from_long(frame, wide=form), series[:, : len(waves)], STEMS)


@pytest.mark.parametrize("waves", [["98", "99", "00", "01"], ["Nov", "Dec", "Jan", "Feb"]])
def test_waves_whose_names_start_again_are_refused(series, waves):
    with refused("time-order", "Rename"):
        SeriesGGM.from_long(wide(series, "{node}_{time}", waves), wide="{node}_{time}")


def test_waves_in_alphabetical_order_are_shown(series):
    table = wide(series, "{node}_{time}", ["fu", "mid", "post", "pre"])
    with warned("alphabetical", "fu < mid < post < pre"):
        SeriesGGM.from_long(table, wide="{node}_{time}")


def test_a_covariate_may_be_named_like_a_wave(series, rng):
    table, age = wide(series, "{node}_{time}", range(1, 9)), rng.normal(40, 9, 30)
    named, plain = (
        SeriesGGM.from_long(table.assign(**{x: age}), wide="{node}_{time}").regress(x).global_pvalue
        for x in ("age_1", "age")
    )
    assert named == plain


@pytest.mark.parametrize("start", ["1961", "1999"])
def test_two_digit_years_with_months_and_days_are_a_calendar(rng, start):
    days = pd.date_range(start, periods=800)
    table = pd.DataFrame(values := rng.normal(size=(800, 4)), columns=NODES)
    table = table.assign(year=days.year % 100, month=days.month, day=days.day)
    assert_same(SeriesGGM.from_long(table, time=["year", "month", "day"]), values[None])


def test_bids_names_align_with_the_table_of_participants(series, tmp_path):
    for k, values in enumerate(series[:24]):
        name = f"sub-{k // 2:02}_task-rest+{['open', 'shut'][k % 2]}_timeseries.tsv"
        pd.DataFrame(values, columns=NODES).to_csv(tmp_path / name, sep="\t", index=False)
    people = pd.Series(["x", "y", "y"] * 4, [f"sub-{k:02}" for k in range(12)], name="dx")
    model = SeriesGGM.from_file(tmp_path, subjects="sub")
    expected = SeriesGGM(series[:24], subjects=np.arange(24) // 2).compare(["x", "y", "y"] * 4)
    assert_allclose(model.compare(people[::-1]).within.tvalues, expected.within.tvalues)
    assert model.compare("task").levels == ("rest+open", "rest+shut")


def test_thousands_in_files_without_a_header_are_as_in_one_table(rng, tmp_path):
    values = rng.integers(900, 1400, (6, 40, 4))
    for k, own in enumerate(values):
        pd.DataFrame(own).map("{:,}".format).to_csv(
            tmp_path / f"{k}.tsv", sep="\t", header=False, index=False
        )
    with refused("ambiguous", "decimal"):
        SeriesGGM.from_file(tmp_path)
    assert_same(SeriesGGM.from_file(tmp_path, decimal="."), values)


def test_compressed_files_may_have_numbers_for_a_header(series, tmp_path):
    for k, own in enumerate(series[:9]):
        pd.DataFrame(own, columns=[4.5, 0.5, 1.5, 0.2]).to_csv(
            tmp_path / f"{k}.csv.gz", index=False
        )
    assert_same(SeriesGGM.from_file(tmp_path), series[:9])


@pytest.mark.parametrize("gap", ["", "n/a"])
def test_a_line_of_missing_values_is_a_skipped_occasion_and_a_blank_one_is_not(
    series, tmp_path, gap
):
    values = series[:9].copy()
    values[:, 7] = np.nan
    for k, own in enumerate(values):
        lines = pd.DataFrame(own, columns=NODES).to_csv(index=False, na_rep=gap).splitlines()
        (tmp_path / f"{k}.csv").write_text("\n".join([*lines[:4], "", *lines[4:], "", ""]))
    assert_same(SeriesGGM.from_file(tmp_path), values)
