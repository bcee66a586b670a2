"""The time order of the observations, and the gaps in it."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from mggmfdr._data.time_labels import are_years, coordinates, date_coordinates, month_numbers
from mggmfdr._labels import counted, listed, quoted
from mggmfdr._typing import Array

_SERIES_APART = 2**40  # steps between two separate series: further than any lag
_MOST_STEPS = 10**6  # in a gap of a regular series
_USUAL_LENGTH = {53: 52, 366: 365}  # weeks and days, whose last is absent from most years
_CALENDAR = (
    "year|yr",
    "half|semester",
    "quarter|qtr",
    "month|mon",
    "week|wk",
    "day|doy|date",
    "hour",
)


@dataclass(frozen=True)
class Timeline:
    """Each observation's step in time, and what the user should hear before differencing.

    An observation that is absent altogether leaves its step unused.
    """

    steps: Array
    remarks: list[str]


def timeline(labels: pd.Index) -> Timeline:
    """Place the observations in time, or raise a ValueError that says why they cannot be."""
    remarks: list[str] = []
    series = np.zeros(len(labels), dtype=np.int64)
    if isinstance(labels, pd.MultiIndex):
        identifiers, keys = _split_keys([labels.get_level_values(k) for k in range(labels.nlevels)])
        if identifiers:
            series = pd.MultiIndex.from_arrays(identifiers).factorize()[0]
            remarks.append(
                f"Each value of {listed(key.name for key in identifiers)} is taken as a separate "
                "series, and no difference spans two of them. If they form one series, give the "
                "time as a single key."
            )
        times = _combine(keys)
    else:
        times = coordinates(labels)

    steps, even = _count_steps(times)
    steps = steps + series * _SERIES_APART
    order = np.argsort(steps, kind="stable")
    jumps = np.diff(steps[order])
    if (jumps == 0).any():
        k = (jumps == 0).argmax()
        raise ValueError(
            f"The observations {quoted(labels[order[k]])} and {quoted(labels[order[k + 1]])} have "
            "the same time, so they cannot be put in order. Give each time one label."
        )
    gaps = np.flatnonzero((jumps > 1) & (np.diff(series[order]) == 0))
    if not even:
        remarks.append(
            "The observations are unevenly spaced in time; differences are taken between "
            "neighbours all the same."
        )
    if len(gaps):
        remarks.append(
            f"The series has {counted(len(gaps), 'gap')}, the first between "
            f"{quoted(labels[order[gaps[0]]])} and {quoted(labels[order[gaps[0] + 1]])}. "
            "No difference is taken across a gap."
        )
    return Timeline(steps, remarks)


def _count_steps(times: Array) -> tuple[Array, bool]:
    """Count steps of the usual length if the times keep to one, and else rank the times."""
    distinct, rank = np.unique(times, return_inverse=True)
    if len(distinct) == 1:
        return rank, True
    gaps = np.diff(distinct).astype(float)
    if gaps.max() > _MOST_STEPS * gaps.min():
        return rank, False
    multiples = gaps / np.median(gaps[gaps <= 1.5 * gaps.min()])
    whole = np.round(multiples).astype(np.int64)
    # Some slack, for rounded decimal years and for clocks that are a little late.
    if np.abs(multiples - whole).max() < 0.2 and (whole == 1).mean() >= 0.5:
        return np.concatenate([[0], whole.cumsum()])[rank], True
    return rank, False


def _key_coordinates(key: pd.Index) -> Array:
    codes, distinct = key.factorize()
    return coordinates(distinct if (codes >= 0).all() else key)[codes]


def _calendar_unit(key: pd.Index) -> int | None:
    """Return a key's place in `_CALENDAR`, if its name or its values show one."""
    for place, names in enumerate(_CALENDAR):
        if re.fullmatch(f"({names})s?", str(key.name).strip().lower()):
            return place
    distinct = key.unique()
    if month_numbers(distinct):
        return _CALENDAR.index("month|mon")
    if all(isinstance(label, date | pd.Period) for label in distinct):
        return _CALENDAR.index("day|doy|date")
    numbers = pd.to_numeric(np.asarray(distinct, dtype=object), errors="coerce")
    return 0 if are_years(numbers) else None


def _split_keys(keys: list[pd.Index]) -> tuple[list[pd.Index], list[pd.Index]]:
    """Return the keys that tell series apart, and the keys of time from coarse to fine."""
    units = [_calendar_unit(key) for key in keys]
    first = next((k for k, unit in enumerate(units) if unit is not None), len(keys) - 1)
    order = sorted(range(first, len(keys)), key=lambda k: (units[k] is None, units[k] or 0))
    return keys[:first], [keys[k] for k in order]


def _combine(keys: list[pd.Index]) -> Array:
    """Merge keys such as year and month into one count of the finest unit."""
    parts = [_key_coordinates(key) for key in keys]
    if len(parts) >= 3 and are_years(parts[0]) and _calendar_unit(keys[1]) in (None, 3):
        fields = dict(zip(("year", "month", "day"), parts[:3], strict=True))
        dates = pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce"))
        if not dates.hasnans and _calendar_unit(keys[2]) in (None, 5):
            parts[:3] = [date_coordinates(dates)]
    outer = parts[0]
    for fine in parts[1:]:
        if pd.Series(outer).groupby(fine).nunique().max() == 1 < len(np.unique(outer)):
            outer = fine  # the finer key tells the time by itself, as a date beside its year does
            continue
        outer, inner = _count_steps(outer)[0], _count_steps(fine)[0]
        length = int(inner.max()) + 1
        lengths = np.full(outer.max() + 1, _USUAL_LENGTH.get(length, length))
        np.maximum.at(lengths, outer, inner + 1)
        outer = (lengths.cumsum() - lengths)[outer] + inner
    return outer
