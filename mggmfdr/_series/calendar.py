"""The occasions that subjects have in common, and a mean for each that they share. This is ours.

Such means remove trends, rhythms, weekends and a task's stimulus at once.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from mggmfdr._input.series.recordings import BREAK, Recordings
from mggmfdr._prepare.design import conjugate_gradients
from mggmfdr._prepare.dummies import indicators
from mggmfdr._typing import Array

TIME_OF_DAY = "time of day"
LEAST_SHARING = 3  # rows of an occasion, below which it gets no mean of its own
_MOST_PHASES, _HOURS_IN_A_PHASE = 24, 3
_TOLERANCE = 1e-24


def _time_keys(recordings: Recordings) -> list[pd.Index]:
    """Return the keys of time, with a label for every occasion; none if their kinds differ."""
    indexes = [x.labels for x in recordings.series]
    if recordings.table is not None and recordings.in_table is not None:
        labels = recordings.table.obs[recordings.in_table]
        return [
            pd.Index(key)
            for name, key in labels.to_frame(index=False).items()
            if name in indexes[0].names
        ]
    if all(x.steps is None or x.labels is indexes[0] for x in recordings.series):
        return []
    if len({(type(x), tuple(x.names), getattr(x, "tz", None)) for x in indexes}) > 1:
        return []
    labels = indexes[0].append(indexes[1:])
    return [labels.get_level_values(k) for k in range(labels.nlevels)]


def _as_dates(key: pd.Index) -> pd.DatetimeIndex | None:
    """Return the times on the local clock, if a key holds dates or their ISO spelling."""
    if (
        key.inferred_type in ("string", "date")
        and key[:1].astype(str).str.match(r"\d{4}-\d\d-").all()
    ):
        key = pd.to_datetime(key.astype(str).str[:16], format="ISO8601", errors="coerce")
    return key.tz_localize(None) if isinstance(key, pd.DatetimeIndex) and not key.hasnans else None


@dataclass(frozen=True, eq=False)
class Calendar:
    """Ways to tell which occasions are alike, each with a code for every occasion of every series.

    `shared` are the factors whose means the subjects may share. `phases` are the short cycles that
    have a name, such as the beep, and `parts` likewise the longer stretches, such as the session.
    `steps` are those of `Recording`.
    """

    steps: Array
    shared: Sequence[Array]
    phases: dict[Hashable, Array]
    parts: dict[Hashable, Array]

    @classmethod
    def of(cls, recordings: Recordings) -> "Calendar":
        """Read the occasions' labels.

        If the subjects have the same ones, each is an occasion. Otherwise it is the time since a
        subject began that counts, and for dates also the weekday and the time of day.
        """
        series, keys = recordings.series, _time_keys(recordings)
        steps = np.concatenate(
            [np.arange(len(x.labels)) if x.steps is None else x.steps for x in series]
        )
        firsts = np.repeat(recordings.starts[:-1], np.diff(recordings.starts))
        elapsed = steps - steps[firsts]
        elapsed = np.arange(len(steps)) - firsts if elapsed.max() >= BREAK else elapsed
        coded = {key.name: pd.factorize(key)[0] for key in keys}
        named = [(name, x) for name, x in coded.items() if isinstance(name, str) and len(keys) > 1]
        phases: dict[Hashable, Array] = {
            name: x for name, x in named[-1:] if x.max() < _MOST_PHASES
        }
        labelled = np.zeros(len(steps), dtype=np.int64)
        for codes in coded.values():
            labelled = pd.factorize(labelled * (codes.max() + 1) + codes)[0]
        is_common = keys and len(steps) / (labelled.max() + 1) >= max(
            LEAST_SHARING, len(series) / 4
        )
        factors = [labelled] if is_common else [elapsed, *phases.values()]
        if (dates := next((x for x in map(_as_dates, keys) if x is not None), None)) is not None:
            days = dates.to_numpy().astype("datetime64[D]").astype(np.int64)
            if ((np.diff(days) == 0) & (elapsed[1:] > 0)).any():
                elapsed = days - days[firsts]
            factors = [*factors[: bool(is_common)], elapsed, days % 7, *phases.values()]
            if dates.hour.nunique() > 1:
                factors.append(dates.hour.to_numpy())
                phases[TIME_OF_DAY] = dates.hour.to_numpy(np.int64) // _HOURS_IN_A_PHASE
        return cls(steps, _distinct(factors), phases, dict(named[:1]))


@dataclass(eq=False)
class LazyCalendar:
    """Reads the calendar when it is first called. Unlike `functools.cache`, it can be pickled."""

    recordings: Recordings
    _calendar: Calendar | None = None

    def __call__(self) -> Calendar:
        self._calendar = self._calendar or Calendar.of(self.recordings)
        return self._calendar


def _distinct(factors: Sequence[Array]) -> list[Array]:
    """Keep the factors that an earlier one does not determine."""
    kept: list[Array] = []
    for codes in factors:
        if not any((pd.Series(codes).groupby(x).nunique() == 1).all() for x in kept):
            kept.append(codes)
    return kept


def numbered(codes: Array) -> Array:
    """Number the codes from 0. Those that are too rare for a mean of their own share one."""
    codes = pd.factorize(codes)[0]
    return pd.factorize(np.where(np.bincount(codes)[codes] < LEAST_SHARING, -1, codes))[0]


@dataclass(frozen=True, eq=False)
class SharedMeans:
    """The `effects` of the occasions' `levels`, which have a column for each factor.

    Each series has the rows ``starts[k]:starts[k + 1]``. The effects take `df` degrees of freedom.
    """

    levels: Array
    starts: Array
    effects: Array
    df: int

    @classmethod
    def of(
        cls, factors: Sequence[Array], counts: Array, read: Callable[[int], Array]
    ) -> "SharedMeans":
        """Fit them by least squares, beside a level for each series. `read` returns a series."""
        factors, starts = list(map(numbered, factors)), np.append(0, counts.cumsum())
        offsets = np.cumsum([0, *(x.max() + 1 for x in factors)])
        levels, dummies = np.column_stack(factors) + offsets[:-1], indicators(factors)
        sums = np.zeros((offsets[-1], read(int(counts.argmax())).shape[1]))
        for k in np.flatnonzero(counts).tolist():
            values = read(k)
            for of_factor in levels[starts[k] : starts[k + 1]].T:
                np.add.at(sums, of_factor, values - values.mean(axis=0))
        owners = np.repeat(np.arange(len(counts)), counts)
        by_series = (
            sparse.csr_array((counts[owners] ** -0.5, (owners, np.arange(len(owners))))) @ dummies
        )
        products = dummies.T @ dummies

        def normal_equations(effects: Array) -> Array:
            return products @ effects - by_series.T @ (by_series @ effects)

        floor = _TOLERANCE * (sums**2).sum(axis=0)
        effects = conjugate_gradients(normal_equations, sums, floor, 10 * len(sums))
        return cls(levels, starts, effects, int(offsets[-1]) - len(factors))

    def of_series(self, k: int) -> Array:
        """Return the fitted means at one series' occasions."""
        return self.effects[self.levels[self.starts[k] : self.starts[k + 1]]].sum(axis=1)
