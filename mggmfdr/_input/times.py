"""Converting the labels of one key to numeric time coordinates."""

import re
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from itertools import takewhile

import numpy as np
import pandas as pd

from mggmfdr._input.numbers import is_number, number_in
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._typing import Array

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
