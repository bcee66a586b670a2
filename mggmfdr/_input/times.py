"""Labels as times, and the order that they give the observations."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from mggmfdr._input.values import is_number, number_in
from mggmfdr._typing import Array
from mggmfdr.labels import counted, listed, quoted
from mggmfdr.messages import Advice, Message, MGGMValueError, Note, Refusal

# --------------------------------------------------------------------------------------------------
# Converting the labels of one key to numeric time coordinates.

_ADVICE = "Use numbers, dates written as YYYY-MM-DD, or an ordered {categorical}."

_MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
]
_MONTH_NUMBERS = {name[:cut]: k for k, name in enumerate(_MONTHS, 1) for cut in (3, 4, None)}
_DATE = re.compile(
    r"(?i)\d\d:\d|\d:\d\d|\d\W\d+\W+\d|\d{4}[-/年]\d|\d[-/.]\d{4}|"
    + "|".join(x[:3] for x in _MONTHS)
)
_RESPELLINGS = {
    r"(?<=\d) ?(?![AP]M$)([A-Y][A-Z]{2,4}|\[[\w/+-]+\])$": "",  # the name of a zone
    r"^([A-Za-z]{3,})\W(\d\d)$": r"1 \1 \2",  # a spreadsheet's Jan-20
    r"[年月](?=\d)": "-",
    r"[月日]": "",
}
_PER_YEAR = {"q": 4, "m": 12, "h": 2, "s": 2}  # quarters, months, halves, semesters


def month_numbers(labels: pd.Index) -> list[int] | None:
    """Return 1 to 12 for English month names, or None if the labels are something else."""
    numbers = [_MONTH_NUMBERS.get(str(label).strip(" .").lower(), 0) for label in labels]
    return numbers if all(numbers) else None


def coordinates(labels: pd.Index, working_days: bool = True) -> Array:
    """Return a number for each label that increases with time, evenly spaced if the times are.

    With `working_days`, Monday directly follows Friday if no date falls on a weekend.
    """
    try:
        return counted_days(_coordinates(labels), working_days)
    except (pd.errors.OutOfBoundsDatetime, OverflowError):  # an identifier that reads as a date
        raise _unknown_order(labels) from None


def counted_days(times: Array, working_days: bool) -> Array:
    """Return calendar days as counts of days, or of `working_days`; and other times unchanged."""
    if times.dtype.kind != "M":
        return times
    daily = np.diff(np.unique(times)).astype(int).min(initial=2) == 1
    if working_days and daily and np.is_busday(times).all():
        return np.busday_count(times.min(), times)
    return times.astype(np.int64)


def _coordinates(labels: pd.Index) -> Array:
    """Do as `coordinates` does, but leave calendar days as dates."""
    if isinstance(labels, pd.CategoricalIndex):
        if labels.ordered:
            return np.asarray(labels.codes, dtype=np.int64)
        labels = pd.Index(list(labels))
    if labels.hasnans:
        raise Refusal.TIME_ORDER("An observation has no label, so its time is unknown.", _ADVICE)
    if isinstance(labels, pd.PeriodIndex | pd.TimedeltaIndex):
        return labels.asi8
    if all(isinstance(label, date) for label in labels):
        if isinstance(labels, pd.DatetimeIndex):
            return date_coordinates(labels.tz_localize(None), labels)
        local = [x.replace(tzinfo=None) if isinstance(x, datetime) else x for x in labels]
        return date_coordinates(pd.DatetimeIndex(local), pd.to_datetime(labels, utc=True))
    if all(is_number(label) for label in labels):
        numbers = [float(x) if isinstance(x, Decimal) else x for x in labels.tolist()]
        return _number_coordinates(np.array(numbers))
    return _text_coordinates(pd.Index([str(label).strip() for label in labels], dtype=object))


def date_coordinates(local: pd.DatetimeIndex, instants: pd.DatetimeIndex | None = None) -> Array:
    """Return dates as counts of months or microseconds, or as calendar days: whichever they follow.

    `local` holds wall-clock times without a zone, which decide the calendar day. `instants` holds
    the same times with their zone. They are used if a day has several times, since clocks may be
    put forward or back.
    """
    dates = local if instants is None else instants
    days = local.to_numpy().astype("datetime64[D]")
    distinct = np.unique(days)
    if len(distinct) < dates.nunique():
        return dates.as_unit("us").asi8
    gaps = np.diff(distinct).astype(int)
    months = days.astype("datetime64[M]")
    # Dates four weeks apart may fall in distinct months, but are evenly spaced only in days.
    four_weekly = (gaps % 28 == 0).all()
    if len(np.unique(months)) == len(distinct) and gaps.min(initial=28) >= 25 and not four_weekly:
        return months.astype(np.int64)
    return days


def _number_coordinates(values: Array) -> Array:
    """Return numbers as coordinates, decoding dates such as 199012, 19901231 and 19904."""
    largest = np.abs(values.astype(float)).max()
    if largest > 1e100:
        raise Refusal.NOT_TIME(f"An observation's label is {largest}, which is no time.", _ADVICE)
    if largest > 2**53:  # such as nanoseconds, whose differences floats would round
        return (values.astype(object) - values.astype(object).min()).astype(float)
    if (values == np.round(values)).all():
        values = values.astype(np.int64)
        # YYYYMM and YYYYQ, which as plain numbers would jump at each new year.
        for base, length in ((100, 12), (10, 4)):
            years, periods = np.divmod(values, base)
            if are_years(years) and periods.min() >= 1 and periods.max() <= length:
                return years * length + periods
        if are_years(values // 10_000):
            dates = pd.to_datetime(values.astype(str), format="%Y%m%d", errors="coerce")
            if not dates.hasnans:
                return date_coordinates(dates)
    elif are_years(values):  # 1990.01 to 1990.12, and 1990.1 to 1990.4
        for base, length in ((100, 12), (10, 4)):
            periods = values % 1 * base
            rounded = np.round(periods)
            if np.allclose(periods, rounded) and rounded.min() >= 1 and rounded.max() <= length:
                return (values // 1 * length + rounded).astype(np.int64)
    return values


def are_years(values: Array) -> bool:
    """Say whether numbers could all be calendar years."""
    return bool(values.min() >= 1500 and values.max() <= 2200)


def _text_coordinates(texts: pd.Index) -> Array:
    """Read texts as numbers, month names, periods, dates or counters: the first that fits all."""
    if (periods := _numbered_periods(texts)) is not None:
        return periods
    if None not in (numbers := [number_in(text, ".") for text in texts]):
        return _number_coordinates(np.array(numbers))
    if months := month_numbers(texts):
        return np.array(months)
    for read in (_dates, _counters):
        if (result := read(texts)) is not None:
            return result
    raise _unknown_order(texts)


def _unknown_order(labels: pd.Index) -> Exception:
    cause = f"The time order of the observations {listed(labels, most=4)} is unknown."
    return Refusal.NOT_TIME(cause, _ADVICE)


def _numbered_periods(texts: pd.Index) -> Array | None:
    """Read periods such as 2020Q1, Q1 2020, 2020M01 and 2020-W05; or return None."""
    # 1990.1 beside 1990.10 is a year and a month, which as numbers would be equal.
    if texts.str.fullmatch(r"\d{4}\.1[0-2]").any():
        texts = texts.str.replace(".", "m")
    year, period = r"(?P<year>[12]\d{3})", r"(?P<unit>[qmhsw])(?P<number>\d{1,2})"
    for pattern in (rf"{year}\W*{period}", rf"{period}\W+{year}"):
        matches = takewhile(bool, (re.fullmatch(pattern, text.lower()) for text in texts))
        periods = [(int(m["year"]), m["unit"], int(m["number"])) for m in matches if m]
        if len(periods) == len(texts) and len({unit for _, unit, _ in periods}) == 1:
            if periods[0][1] == "w":
                weeks = [date.fromisocalendar(y, 1, 1).toordinal() // 7 + w for y, _, w in periods]
                return np.array(weeks)
            if all(1 <= number <= _PER_YEAR[unit] for _, unit, number in periods):
                return np.array([y * _PER_YEAR[unit] + number for y, unit, number in periods])
    return None


def _dates(texts: pd.Index) -> Array | None:
    """Read dates and times of day in any spelling that pandas knows; or return None.

    If the day may come before or after the month, and that changes their spacing, they are refused.
    """
    if not all(map(_DATE.search, texts)):  # pandas would read t9 as a date
        return None
    for spelling, plain in _RESPELLINGS.items():
        texts = texts.str.replace(spelling, plain, regex=True)
    clocks = texts.str.replace(r"(:[\d.,]+) ?(Z|[+-]\d\d(:?\d\d)?)$", r"\1", regex=True)
    leading = pd.to_numeric(texts.str.extract(r"^\W*(?:[A-Za-z]+\W+)?(\d\d?)[-/. ]+\d\d?[-/. ]")[0])
    readings = []
    for field in ("day", "month") if leading.notna().all() else ("",):
        read = partial(pd.to_datetime, format="mixed", dayfirst=field == "day", errors="coerce")
        local = read(clocks, utc=True).tz_localize(None)
        # pandas swaps the day and the month of any text that does not fit otherwise.
        if not local.hasnans and (not field or (getattr(local, field) == leading).all()):
            instants = local if clocks.equals(texts) else read(texts, utc=True)
            readings.append((local, date_coordinates(local, instants)))
    if not readings or not are_years(readings[0][0].year):
        return None
    (local, times), (other, other_times) = readings[0], readings[-1]
    if np.ptp(local.year) > 50 and not re.search(r"\d{4}", texts[0]):
        cause = f"The century of two-digit years such as {quoted(texts[0])} is ambiguous."
        raise Refusal.AMBIGUOUS(cause, _ADVICE)
    if (np.diff(counted_days(times, False)) != np.diff(counted_days(other_times, False))).any():
        k = (local != other).argmax()
        raise Refusal.AMBIGUOUS(
            f"The dates are ambiguous: {quoted(texts[k])} may be {local[k].date()} or "
            f"{other[k].date()}, and no label settles whether the day or the month comes first.",
            _ADVICE,
        )
    return times


def _counters(texts: pd.Index) -> Array | None:
    """Read labels that differ only in one number, such as t9 and t10; or return None."""
    pieces = [re.split(r"(\d+)", text) for text in texts]
    if len({len(split) for split in pieces}) > 1:
        return None
    varying = [column for column in zip(*pieces, strict=True) if len(set(column)) > 1]
    if len(varying) == 1 and all(piece.isdecimal() for piece in varying[0]):
        counts = [int(piece) for piece in varying[0]]
        return np.array(counts) if max(counts) < 2**53 else None  # longer ones are identifiers
    return None


def are_words(labels: pd.Index) -> bool:
    """Say whether labels are names, and not times, numbers or counters such as V1 and V2."""
    try:
        coordinates(labels.to_flat_index())
    except MGGMValueError:
        return True
    return False


# --------------------------------------------------------------------------------------------------
# The time order of the observations, and the gaps in it.

SERIES_OFFSET = 2**40  # steps between two separate series: further than any lag
_MOST_STEPS = 10**6  # in a gap of a regular series
# Patterns for the names of calendar keys, from the coarsest unit to the finest.
_UNIT_NAMES = (
    "year|yr",
    "half|semester",
    "quarter|qtr",
    "month|mon",
    "week|wk",
    "day|doy|date",
    "hour",
)
_YEAR, _HALF, _QUARTER, _MONTH, _WEEK, _DAY, _HOUR = range(len(_UNIT_NAMES))
_UNITS_PER_YEAR: dict[int | None, int] = {_HALF: 2, _QUARTER: 4, _MONTH: 12, _WEEK: 52, _DAY: 365}


@dataclass(frozen=True)
class Timeline:
    """The observations' places in time.

    - `steps`: (n,) integers, which differ by 1 between consecutive observations. An absent
      observation leaves its step unused.
    - `notes`: notes on gaps and assumptions, to be raised as warnings before differencing.
    """

    steps: Array
    notes: list[Message]


class Clock(NamedTuple):
    """The observations' labels, read as times within series.

    - `series`: (n,) codes of the series that each observation belongs to.
    - `times`: (n,) numbers that increase with time.
    - `series_keys`: the names of the keys that tell the series apart.
    - `joined_keys`: the names of the keys whose periods were put end to end, because no calendar
      says how much time lies between them.
    """

    series: Array
    times: Array
    series_keys: list[Hashable]
    joined_keys: list[Hashable]


def clock(labels: pd.Index, separate: list[Hashable] | None, working_days: bool = True) -> Clock:
    """Read labels as times. `separate` names the keys that mark series; None infers them.

    `working_days` is as in `coordinates`. It suits prices, and not people, who live on at weekends.
    """
    series = np.zeros(len(labels), dtype=np.int64)
    keys = [labels.get_level_values(k) for k in range(labels.nlevels)]
    identifiers, keys = _inferred_split(keys) if separate is None else _given_split(keys, separate)
    if identifiers:
        series = pd.MultiIndex.from_arrays(identifiers).factorize()[0]
    parts = [_key_coordinates(key, working_days) for key in keys]
    times, joined = _combine_keys(keys, parts, working_days) if len(keys) > 1 else (parts[0], [])
    return Clock(series, times, [key.name for key in identifiers], joined)


def timeline(labels: pd.Index, separate: list[Hashable] | None = None) -> Timeline:
    """Place the observations in time, or refuse labels that cannot be put in order.

    `separate` names the keys that tell series apart. By default the keys' names and values decide.
    """
    notes: list[Message] = []
    series, times, series_keys, joined_keys = clock(labels, separate)
    if separate is None and series_keys:
        notes.append(
            Note.SERIES(
                f"Each value of {listed(series_keys)} is taken as a separate series, and no "
                "difference spans two of them.",
                "Pass {} to confirm that, or {} if they form one series.",
                Advice("series", series_keys),
                Advice("series", []),
            )
        )
    if separate is None and joined_keys:
        choices = Advice("series", series_keys + joined_keys), Advice("series", series_keys)
        notes.append(
            Note.SERIES(
                f"Differences are taken from the last observation of one {quoted(joined_keys[-1])} "
                "to the first of the next, as if no more time lay between them than between any "
                "others.",
                "Pass {} to stop at each, or {} to confirm that they join.",
                *choices,
            )
        )

    steps, even = _count_steps(times)
    steps = steps + series * SERIES_OFFSET
    order = np.argsort(steps, kind="stable")
    jumps = np.diff(steps[order])
    if (jumps == 0).any():
        k = (jumps == 0).argmax()
        raise Refusal.TIME_ORDER(
            f"The observations {quoted(labels[order[k]])} and {quoted(labels[order[k + 1]])} have "
            "the same time, so they cannot be put in order. Give each time one label."
        )
    gaps = np.flatnonzero((jumps > 1) & (np.diff(series[order]) == 0))
    if not even:
        notes.append(
            Note.UNEVEN_TIMES(
                "The observations are unevenly spaced in time; differences are taken between "
                "neighbours all the same."
            )
        )
    if len(gaps):
        before, after = map(quoted, labels[order[gaps[0] :][:2]])
        notes.append(
            Note.TIME_GAPS(
                f"The series has {counted(len(gaps), 'gap')}, the first between {before} and "
                f"{after}. No difference is taken across a gap."
            )
        )
    return Timeline(steps, notes)


def _count_steps(times: Array) -> tuple[Array, bool]:
    """Return times as integer steps, and whether they are evenly spaced, gaps aside.

    If all intervals are near multiples of the usual one, steps count that interval. Otherwise they
    are the ranks of the times.
    """
    distinct, rank = np.unique(times, return_inverse=True)
    if len(distinct) == 1:
        return rank, True
    gaps = np.diff(distinct).astype(float)
    if gaps.max() > _MOST_STEPS * gaps.min():
        return rank, False
    multiples = gaps / np.median(gaps[gaps <= 1.5 * gaps.min()])
    rounded = np.round(multiples).astype(np.int64)
    # Some slack, for rounded decimal years and for clocks that are a little late.
    if np.abs(multiples - rounded).max() < 0.2 and (rounded == 1).mean() >= 0.5:
        return np.concatenate([[0], rounded.cumsum()])[rank], True
    return rank, False


def _key_coordinates(key: pd.Index, working_days: bool) -> Array:
    """Return the time coordinates of a key whose labels repeat, reading each label once."""
    codes, distinct = key.factorize()
    return coordinates(distinct if (codes >= 0).all() else key, working_days)[codes]


def _calendar_unit(key: pd.Index) -> int | None:
    """Return a key's unit, such as `_MONTH`, or None if neither name nor values show one."""
    for unit, names in enumerate(_UNIT_NAMES):
        if re.fullmatch(f"({names})s?", str(key.name).strip().lower()):
            return unit
    distinct = key.unique()
    if month_numbers(distinct):
        return _MONTH
    if all(isinstance(label, date | pd.Period) for label in distinct):
        return _DAY
    numbers = pd.to_numeric(np.asarray(distinct, dtype=object), errors="coerce")
    return _YEAR if are_years(numbers) else None


def _coarse_to_fine(keys: list[pd.Index]) -> list[pd.Index]:
    """Sort keys from years to hours, with those of no known unit last."""
    return sorted(keys, key=lambda key: ((unit := _calendar_unit(key)) is None, unit or 0))


def _inferred_split(keys: list[pd.Index]) -> tuple[list[pd.Index], list[pd.Index]]:
    """Return the keys that tell series apart, and the time keys from coarse to fine.

    The time keys start at the first key with a calendar unit, or else at the last key.
    """
    dated = (k for k, key in enumerate(keys[:-1]) if _calendar_unit(key) is not None)
    first = next(dated, len(keys) - 1)
    return keys[:first], _coarse_to_fine(keys[first:]) if len(keys) > 1 else keys


def _given_split(
    keys: list[pd.Index], names: list[Hashable]
) -> tuple[list[pd.Index], list[pd.Index]]:
    """Return the keys that the user `names` as marking series, and the remaining time keys."""
    known = [key.name for key in keys if key.name is not None]
    if absent := [name for name in names if name not in known]:
        raise Refusal.UNKNOWN_NAME(
            "",
            "{series} names {}, but the keys of the observations are {}.",
            listed(absent),
            listed(known) or "not named",
        )
    times = [key for key in keys if key.name not in names]
    if not times:
        raise Refusal.BAD_OPTION("", "{series} names every key, and leaves none to tell the time.")
    # Without a calendar key first, the order given is the only guide to which is coarser.
    ordered = _coarse_to_fine(times) if _calendar_unit(times[0]) is not None else times
    return [key for key in keys if key.name in names], ordered


def _cycle_length(unit: int | None, fine: Array, key: pd.Index) -> int | None:
    """Return how many steps of a finer key make one `unit`, or None if they form no calendar.

    `fine` holds the time coordinates of the finer `key`.
    """
    key_unit = _calendar_unit(key)
    if unit == _DAY:
        return 24 if key_unit == _HOUR and 0 <= fine.min() <= fine.max() <= 24 else None
    if unit != _YEAR or not (fine == np.round(fine)).all():
        return None
    if key_unit is None and set(fine) == set(range(1, 13)):  # months, in whatever language
        key_unit = _MONTH
    length = _UNITS_PER_YEAR.get(key_unit)
    # A year may have a 53rd week or a 366th day.
    return length if length and 0 <= fine.min() <= fine.max() <= length + (length > 12) else None


def _could_be_dates(parts: list[Array]) -> bool:
    """Say whether the first three keys are within the ranges of a year, a month and a day."""
    # Checked here because pandas adds the fields into one number, which can overflow.
    if len(parts) < 3 or not are_years(parts[0]):
        return False
    return bool(np.isin(parts[1], range(1, 13)).all() and np.isin(parts[2], range(1, 32)).all())


def _combine_keys(
    keys: list[pd.Index], parts: list[Array], working_days: bool
) -> tuple[Array, list[Hashable]]:
    """Merge keys such as year and month into one count of the finest unit, from their `parts`.

    Also return the names of the keys that were joined end to end for want of a calendar.
    """
    unit, n_merged = _calendar_unit(keys[0]), 1
    if unit == _YEAR and 0 <= parts[0].min() <= parts[0].max() < 100 and parts[0].dtype.kind == "i":
        # The century matters only where the years run through 99 to 00.
        wraps = np.diff(np.unique(parts[0])).max(initial=0) > 50
        parts[0] = parts[0] + np.where(wraps & (parts[0] > 50), 1900, 2000)
    if _could_be_dates(parts) and _calendar_unit(keys[1]) in (None, _MONTH):
        fields = dict(zip(("year", "month", "day"), parts[:3], strict=True))
        dates = pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce"))
        if not dates.hasnans and _calendar_unit(keys[2]) in (None, _DAY):
            parts[2], unit, n_merged = counted_days(date_coordinates(dates), working_days), _DAY, 3
            # Two small counters, such as wave and visit, would pass for a month and a day.
            if _calendar_unit(keys[1]) is None and fields["day"].max() < 28:
                parts[2], unit, n_merged = fields["day"], _YEAR, 1
    outer, n_joined = parts[n_merged - 1], 0
    for position in range(n_merged, len(keys)):
        fine, key = parts[position], keys[position]
        if pd.Series(outer).groupby(fine).nunique().max() == 1 < len(np.unique(outer)):
            outer = fine  # the finer key tells the time by itself, as a date beside its year does
        elif length := _cycle_length(unit, fine, key):
            cycles = outer if np.ptp(outer) < _MOST_STEPS else _count_steps(outer)[0]
            outer = _steps_in_cycles(cycles, fine, length)
        else:
            n_joined = position if len(np.unique(outer)) > 1 < len(np.unique(fine)) else n_joined
            inner = _count_steps(fine)[0]
            outer = _steps_in_cycles(_count_steps(outer)[0], inner, int(inner.max()) + 1)
        unit = _calendar_unit(key)
    return outer, [key.name for key in keys[:n_joined]]


def _steps_in_cycles(outer: Array, inner: Array, length: int) -> Array:
    """Return one count of steps from a cycle's number, `outer`, and the step in it, `inner`.

    Cycles have `length` steps, or more where `inner` shows more, as in a leap year.
    """
    cycles, first = (outer - outer.min()).astype(np.int64), int(inner.min() > 0)
    lengths = np.full(cycles.max() + 1, length)
    np.maximum.at(lengths, cycles, (inner - first).astype(np.int64) + 1)
    return (lengths.cumsum() - lengths)[cycles] + inner
