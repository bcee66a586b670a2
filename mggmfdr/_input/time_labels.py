"""Converting the labels of one key to numeric time coordinates."""

import calendar
import re
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd

from mggmfdr._input.numbers import is_number
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._typing import Array

_ADVICE = "Use numbers, dates written as YYYY-MM-DD, or an ordered {categorical}."

_MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
]
_MONTH_NUMBERS = {name[:cut]: k for k, name in enumerate(_MONTHS, 1) for cut in (3, 4, None)}
_TIME_OF_DAY = re.compile(r"[ T]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?$", re.IGNORECASE)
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
        raise Refusal.NOT_TIME(
            f"The time order of the observations {listed(labels, most=4)} is unknown.", _ADVICE
        ) from None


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
    return _text_coordinates(pd.Index([str(label).strip() for label in labels]))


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
    """Read texts as numbers, month names, dates, periods or counters: the first that fits all."""
    has_thousands = all(re.fullmatch(r"\d{1,3}([,' ]\d{3})*", text) for text in texts)
    numbers = pd.to_numeric(
        texts.str.replace("[,' ]" if has_thousands else "^$", "", regex=True), "coerce"
    )
    if not numbers.hasnans:
        # 1990.1 beside 1990.10 is a year and a month, which as numbers would be equal.
        year_month = all(re.fullmatch(r"\d{4}\.([1-9]|1[0-2])", text) for text in texts)
        if not (year_month and any(text[-3] == "." for text in texts)):
            return _number_coordinates(numbers.to_numpy())
    if months := month_numbers(texts):
        return np.array(months)
    for read in (_iso_dates, _numbered_periods, _spelled_dates, _counters):
        if (result := read(texts)) is not None:
            return result
    raise Refusal.NOT_TIME(
        f"The time order of the observations {listed(texts, most=4)} is unknown.", _ADVICE
    )


def _iso_dates(texts: pd.Index) -> Array | None:
    """Read ISO 8601 dates, with or without a time and a zone; or return None."""
    if not all(re.match(r"\d{4}-\d\d-\d\d", text) for text in texts):
        return None
    # R and databases name the zone after the time; the clock is all that the calendar needs.
    texts = texts.str.replace(r"(?<=\d) ?([A-Y][A-Z]{2,4}|\[[\w/+-]+\])$", "", regex=True)
    clocks = texts.str.replace(r"(?<=[ T])([\d:.,]+) ?(Z|[+-]\d\d(:?\d\d)?)$", r"\1", regex=True)
    local, instants = (
        pd.to_datetime(strings, format="ISO8601", errors="coerce", utc=True)
        for strings in (clocks, texts)
    )
    if instants.hasnans or local.hasnans:
        return None
    return date_coordinates(local.tz_localize(None), instants)


def _numbered_periods(texts: pd.Index) -> Array | None:
    """Read periods such as 2020Q1, Q1 2020, 2020M01 and 2020-W05; or return None."""
    year, period = r"(?P<year>\d{4})", r"(?P<unit>[qmhsw])(?P<number>\d{1,2})"
    for pattern in (rf"{year}\W*{period}", rf"{period}\W+{year}"):
        matches = [re.fullmatch(pattern, text.lower()) for text in texts]
        periods = [(int(m["year"]), m["unit"], int(m["number"])) for m in matches if m]
        if len(periods) == len(texts) and len({unit for _, unit, _ in periods}) == 1:
            if periods[0][1] == "w":
                if min(periods)[0] == 0:  # the calendar has no year 0, so 0000-W1 is an identifier
                    return None
                weeks = [date.fromisocalendar(y, 1, 1).toordinal() // 7 + w for y, _, w in periods]
                return np.array(weeks)
            if all(1 <= number <= _PER_YEAR[unit] for _, unit, number in periods):
                return np.array([y * _PER_YEAR[unit] + number for y, unit, number in periods])
    return None


def _split_date(text: str) -> tuple[list[str], float]:
    """Return a date's numbers and words, without any weekday, and the seconds since midnight."""
    seconds = 0.0
    if clock := _TIME_OF_DAY.search(" " + text):
        hour = int(clock[1])
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4].lower() == "pm")
        seconds = 3600 * hour + 60 * int(clock[2]) + float(clock[3] or 0)
        text = text[: max(clock.start() - 1, 0)]
    text = re.sub(
        r"(?<=\d)(st|nd|rd|th)\b|\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*", " ", text.lower()
    )
    return re.findall(r"\d+|[^\W\d_]+", re.sub("[年月日]", " ", text)), seconds


def _read_date(parts: list[str], order: str) -> date | None:
    """Return the date whose `parts` are in an `order` such as "dmy", or None if there is none."""
    if len(parts) != len(order):
        return None
    fields = {"d": "1", **dict(zip(order, parts, strict=True))}
    year, month, day = fields["y"], str(_MONTH_NUMBERS.get(fields["m"], fields["m"])), fields["d"]
    if not ((year + month + day).isdecimal() and len(year) in (2, 4) and len(month + day) <= 4):
        return None
    # Two-digit years are 1969 to 2068, as for strptime's %y.
    full_year = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
    valid = full_year and 1 <= int(month) <= 12
    if not valid or not 1 <= int(day) <= calendar.monthrange(full_year, int(month))[1]:
        return None
    return date(full_year, int(month), int(day))


def _spelled_dates(texts: pd.Index) -> Array | None:
    """Read dates such as 31/01/2020 and Jan 2020; or return None.

    Every order of day, month and year is tried. If two orders fit all the texts and space them
    differently, the dates are refused as ambiguous.
    """
    parts, seconds = zip(*map(_split_date, texts), strict=True)
    if not any(parts):
        return np.array(seconds) if all(texts) else None
    four_digits = any(len(part) == 4 and part.isdecimal() for part in parts[0])
    readings: list[tuple[list[date], Array]] = []
    for order in ("dmy", "mdy", "ymd", "my", "ym"):
        dates = [day for fields in parts if (day := _read_date(fields, order))]
        if len(dates) < len(texts) or (order[0] == "y" and not four_digits and readings):
            continue
        if not four_digits and max(dates).year - min(dates).year > 50:
            raise Refusal.AMBIGUOUS(
                f"The century of two-digit years such as {quoted(texts[0])} is ambiguous.", _ADVICE
            )
        stamps = np.array(dates, dtype="datetime64[us]") + pd.to_timedelta(seconds, unit="s")
        readings.append((dates, date_coordinates(pd.DatetimeIndex(stamps))))
    if not readings:
        return None
    dates, first = readings[0]
    for other_dates, other in readings[1:]:
        spacings = [np.diff(counted_days(times, False)) for times in (first, other)]
        if (spacings[0] != spacings[1]).any():
            k = next(k for k in range(len(texts)) if dates[k] != other_dates[k])
            raise Refusal.AMBIGUOUS(
                f"The dates are ambiguous: {quoted(texts[k])} may be {dates[k]} or "
                f"{other_dates[k]}, and no label settles whether the day or the month comes "
                f"first.",
                _ADVICE,
            )
    return first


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
