"""A time keeps the day that its owner sees, and no key's name decides a difference in silence."""

import itertools
from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from helpers import CASES, values_of, warned
from numpy.testing import assert_array_equal

from mggmfdr import DataWarning, MatrixGGM
from mggmfdr._cli import main

MOODS = {"value": ["calm", "tired", "glad"], "diff": 1}


def test_trading_days_from_a_file_are_those_of_the_table():
    layout = {"obs": "day", "row": "desk", "value": ["buy", "sell"], "diff": 1}
    model = MatrixGGM.from_file(CASES / "trading-days.csv", **layout)
    table = pd.read_csv(CASES / "trading-days.csv", parse_dates=["day"])
    assert model.nobs == 19
    assert_array_equal(values_of(model), values_of(MatrixGGM.from_long(table, **layout)))


SPELLINGS = {
    "text": lambda times: times.astype(str),
    "compact": lambda times: times.strftime("%Y-%m-%dT%H:%M:%S%z"),
    "fixed offsets": lambda times: [
        x.to_pydatetime().astimezone(timezone(timedelta(seconds=x.utcoffset().total_seconds())))
        for x in times
    ],
    "Arrow": lambda times: times.astype(f"timestamp[ns, tz={times.tz}][pyarrow]"),
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
@pytest.mark.parametrize("zone", ["Europe/London", "Pacific/Auckland", "America/Los_Angeles"])
@pytest.mark.parametrize(
    ("start", "step"),
    [
        ("2024-03-04", "B"),
        ("2024-03-04 23:30", "B"),
        ("2023-01-01", "MS"),
        ("2024-10-26 12:00", "h"),
    ],
)
def test_calendars_have_no_false_gap_across_a_change_of_the_clocks(data, spell, zone, start, step):
    times = pd.date_range(start, periods=30, freq=step, tz=zone)
    table = pd.DataFrame(data[:, 0, :2], columns=["a", "b"]).assign(time=pd.Series(spell(times)))
    model = MatrixGGM.from_long(table[::-1], obs="time", value=["a", "b"], diff=1)
    assert_array_equal(values_of(model), np.diff(data[:, :1, :2], axis=0))


@pytest.mark.parametrize("day", ["day", "dayno", "date", "week"])
def test_a_diarys_days_are_joined_or_not_by_choice(day):
    table = pd.read_csv(CASES / "diary.csv").rename(columns={"day": day})
    keys = {"obs": [day, "beep"], **MOODS}
    with pytest.warns(DataWarning, match=rf"series=\['{day}'\].*series=\[\]"):
        assert MatrixGGM.from_long(table, **keys).nobs == (24 if day == "dayno" else 29)
    assert MatrixGGM.from_long(table, **keys, series=day).nobs == 24
    assert MatrixGGM.from_long(table, **keys, series=[]).nobs == 29


@pytest.mark.filterwarnings("default")
def test_the_choice_is_on_the_command_line(capsys):
    command = ["fit", str(CASES / "diary.csv"), "--obs", "day", "beep", "--value", *MOODS["value"]]
    command += ["--diff", "--method", "auto"]
    assert main(command) == 0
    assert (
        "Pass --series 'day' to stop at each, or --series with no value" in capsys.readouterr().err
    )
    for choice, nobs in ((["day"], 24), ([], 29)):
        assert main([*command, "--series", *choice]) == 0
        printed = capsys.readouterr()
        assert f"Observations: {nobs} " in " ".join(printed.out.split())
        assert printed.err == ""


def differences(series=None, **keys):
    table = pd.DataFrame(itertools.product(*keys.values()), columns=list(keys))
    table["x"] = np.random.default_rng(0).standard_normal(len(table))
    return MatrixGGM.from_long(table, obs=list(keys), value="x", diff=1, series=series).nobs


def test_only_a_plain_calendar_is_joined_in_silence():
    years = range(2001, 2005)
    assert differences(year=years, month=range(1, 13)) == 47
    assert differences(jahr=years, monat=range(1, 13)) == 47
    assert differences(year=years, quarter=range(1, 5)) == 15
    assert differences(day=range(3), hour=range(24)) == 71
    with warned("time-gaps", "3 gaps"):
        assert differences(year=years, month=[6, 7, 8]) == 8
    with warned("time-gaps", "2 gaps"):
        assert differences(day=range(3), hour=range(9, 18)) == 24
    for keys in ({"wave": range(1, 5)}, {"wave": range(1, 4), "visit": range(1, 4)}):
        with pytest.warns(DataWarning, match=r"series=\['year'"):
            differences(year=years, **keys)
    with warned("series", "one 'day' to the first of the next"):
        differences(day=range(4), subject=range(5))
    assert differences(day=range(4), subject=range(5), series="subject") == 15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"series": "night"}, "names 'night', but the keys of the observations are 'day', 'beep'"),
        ({"series": ["day", "beep"]}, "leaves none"),
        ({"series": "day", "diff": 0}, "needs diff"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        MatrixGGM.from_file(CASES / "diary.csv", obs=["day", "beep"], **MOODS | options)
