"""`Recordings`, the standard form of the input to `SeriesGGM`.

An occasion is one time point of one subject, and a node is one variable.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Axis, Observed, title_of
from mggmfdr._input.layout import Keys
from mggmfdr._input.times import clock
from mggmfdr._typing import Array
from mggmfdr.labels import counted, joined, label_text, quoted
from mggmfdr.messages import Advice, Message, Note, NotTimeError, Refusal

# Names of columns and dimensions that suggest time, such as "day", "Time point" or "visit_no".
TIME_KEY = re.compile(
    r"(?i)(time|day|beep|occasion|wave|week|month|date|visit|volume|prompt|tr|t)s?"
    r"([ _.]?(points?|stamp|no|nr|num|number|index))?"
)


@dataclass(frozen=True, eq=False)
class Recording:
    """One subject's time series, sorted by time.

    Attributes
    ----------
    values : (occasions, nodes) array
        The data.
    labels
        The labels of the occasions.
    steps : (occasions,) int array or None
        A count of the usual intervals, so that a lag may join two occasions one step apart. It
        leaps where the series breaks off, as at night. None means 0, 1, 2, ...
    times : (occasions,) array or None
        The times that a trend is a polynomial in, or None for the same.
    order : (occasions,) int array or None
        The position of each occasion in the subject's input. None means that it was in order.
    """

    values: Any
    labels: pd.Index
    steps: Array | None = None
    times: Array | None = None
    order: Array | None = None


@dataclass(frozen=True, eq=False)
class Recordings:
    """The time series of all subjects. "All occasions" are sorted by subject, and then by time.

    Attributes
    ----------
    series
        One `Recording` for each subject.
    nodes
        The labels of the variables.
    subjects
        The labels and metadata of the subjects.
    table
        If the input was a table, the labels and the other columns of its occasions.
    in_table : (all occasions,) int array or None
        The position of each occasion in `table`, unless that has each subject's in turn.
    lag_notes
        Notes about the spacing of the times, which matter only to a model with lags.
    people, owners
        If the series are runs, their subjects, and the position of each run's among those. What
        the other attributes call a subject is then a run.
    """

    series: Sequence[Recording]
    nodes: Axis
    subjects: Observed
    table: Observed | None = None
    in_table: Array | None = None
    lag_notes: Sequence[Message] = ()
    people: Observed | None = None
    owners: Array | None = None

    @property
    def subject_names(self) -> pd.Index:
        """The labels of the subjects, each once even if it has several runs."""
        return (self.people or self.subjects).obs

    @cached_property
    def subject_codes(self) -> Array:
        """The position of each series' subject among those."""
        return np.arange(len(self.series)) if self.owners is None else self.owners

    @cached_property
    def starts(self) -> Array:
        """Each subject's offset among all occasions, and then the total: shape (subjects + 1,)."""
        return np.cumsum([0, *(len(recording.labels) for recording in self.series)])

    @cached_property
    def lag_rule(self) -> str:
        """A sentence on which occasions a lag joins, above all from one day to the next."""
        rule, key, joins = "A lag joined only successive occasions", None, list[Array]()
        for own in self.series:
            if own.steps is None:
                continue
            if isinstance(labels := own.labels, pd.MultiIndex):
                key, turns = labels.names[-2], np.diff(labels.codes[:-1]).any(axis=0)
            elif isinstance(labels, pd.DatetimeIndex) and not labels.is_normalized:
                key, turns = "day", np.diff(labels.normalize().asi8) != 0
            else:
                continue
            joins.append(np.diff(own.steps)[turns] == 1)
        if not sum(map(len, joins)):
            return f"{rule}, and never spanned a skipped one."
        part = f"{label_text(key or 'stretch')}'s"
        verb = "among them" if np.concatenate(joins).any() else "and never"
        return f"{rule}, {verb} one {part} last and the next {part} first."

    def occasions(self) -> tuple[Observed, Array]:
        """Return the occasions as the input has them, and the position of each among those."""
        if self.table is not None and self.in_table is not None:
            return replace(self.table, codes=self.subjects.codes), self.in_table
        places = [np.arange(len(x.labels)) if x.order is None else x.order for x in self.series]
        positions = np.concatenate(places) + self.starts[:-1].repeat(np.diff(self.starts))
        table = self.table or Observed(obs=pd.RangeIndex(len(positions)), positional=True)
        return replace(table, codes=self.subjects.codes, noun="occasion"), positions

    def span(self, subject: int) -> slice:
        """Return the slice of all occasions that belongs to the subject at this position."""
        return slice(self.starts[subject], self.starts[subject + 1])

    def cell_name(self, subject: int, at: Sequence[Any]) -> str:
        """Describe a subject's cell at the positions ``(occasion, node)``, for a message."""
        return (
            f"{self.subjects.noun} {quoted(self.subjects.obs[subject])}, occasion "
            f"{quoted(self.series[subject].labels[at[0]])}, node {quoted(self.nodes.labels[at[1]])}"
        )


# --------------------------------------------------------------------------------------------------
# Putting the occasions of series in order, and finding which directly follow another.
#
# The usual interval is measured over all the subjects together, whatever container they came in.

_MAX_STEP = 1.5  # in usual intervals; a longer interval means that an occasion was skipped
_MIN_STEP = 0.02  # in median intervals; a shorter one means that an answer was sent again
BREAK = 2**20  # steps between occasions that no lag relates
_MOST_WAVES = 12  # distinct times, up to which they are a panel's waves
_MIN_SINGLE_STEPS = 0.2  # least share of intervals that are one step long, for a regular grid


def sort_occasions(
    labels: pd.Index, keys: Keys | None, subjects: Array, name: Callable[[int], str]
) -> tuple[Array, Array, Array, list[Message]]:
    """Sort occasions by subject, series and time, given their `labels` and `subjects` codes.

    Without `keys`, the names of the labels' levels say which of them mark series. `name` names the
    occasion at a position, for a message. Return the sorting indices, the `steps` and the `times`
    of a `Recording` in sorted order, and the notes for a fit with lags.
    """
    given = None if keys is None else keys.separate
    series, times, separate, spanned = clock(labels, given, working_days=False)
    series = subjects * (series.max() + 1) + series
    order = np.lexsort((times, series))
    series, subjects, times = series[order], subjects[order], times[order]
    steps, notes = _count_steps(series, times, lambda k: name(order[k]))
    notes = _wave_notes(labels[order], series, times, steps) or notes
    # For a trend, a subject's separate stretches are put end to end.
    stretches = np.cumsum(np.diff(series, prepend=series[0]) > 0)
    stretches -= stretches[subjects.searchsorted(subjects)]
    distinct = np.unique(times).astype(float)
    times = times - distinct[0] + stretches * np.ptp(distinct) * (1 + 1 / max(len(distinct) - 1, 1))
    if keys is None or keys.series is None:
        notes += _spanning_notes(spanned, [] if keys else separate)
    return order, steps, times, notes


def timings(
    indexes: Sequence[pd.Index], subjects: pd.Index, keys: Keys | None = None
) -> tuple[list[Recording], list[Message]]:
    """Return for each subject a `Recording` with no values, given the labels of its occasions.

    Also return the notes for a fit with lags. Labels that are not times leave the occasions
    consecutive in the order given, unless `keys` say that they are times.
    """
    results, notes = [Recording(None, labels) for labels in indexes], dict[str, Message]()
    if all(isinstance(labels, pd.RangeIndex) and labels.step == 1 for labels in indexes):
        return results, []
    kinds = defaultdict[Hashable, list[int]](list)  # only labels of one kind can share a scale
    for k, labels in enumerate(indexes):
        # Bare integers may be left over from a larger table, so they show gaps but set no order.
        in_order = labels.is_unique and labels.is_monotonic_increasing
        if len(labels) and (keys or in_order or not _are_bare(labels)):
            kind = "numbers" if labels.dtype.kind in "iuf" else labels.inferred_type
            kinds[labels.nlevels, kind].append(k)
    pending = list(kinds.values())
    for members in pending:
        try:
            timed, new_notes = _timed([indexes[k] for k in members], subjects[members], keys)
        except NotTimeError:
            if len(members) > 1:  # labels such as s1_t1 are times only within a subject
                pending += [[k] for k in members]
            elif keys:
                raise
            continue
        notes |= {note.code: note for note in new_notes}
        for k, timing in zip(members, timed, strict=True):
            results[k] = timing
    return results, list(notes.values())


def _are_bare(labels: pd.Index) -> bool:
    """Say whether labels are integers with no name, as the numbers of a table's rows are."""
    return labels.dtype.kind in "iu" and title_of(labels.names) is None


def _timed(
    indexes: Sequence[pd.Index], subjects: pd.Index, keys: Keys | None
) -> tuple[list[Recording], list[Message]]:
    """Do as `timings` does, for subjects whose labels are of one kind."""
    labels = indexes[0].append(list(indexes[1:])).set_names(indexes[0].names)
    starts = np.cumsum([0, *map(len, indexes)])
    owners = np.repeat(np.arange(len(indexes)), np.diff(starts))

    def name(k: int) -> str:
        return f"{quoted(labels[k])} of subject {quoted(subjects[owners[k]])}"

    order, steps, times, notes = sort_occasions(labels, keys, owners, name)
    if not keys and _are_bare(labels) and (np.diff(steps) == 1).sum() < len(labels) - len(indexes):
        notes = [
            Note.TIME_GAPS(
                "The numbers of some series' rows have gaps, which were taken as skipped "
                "occasions that no lag spans. If they are not, number the rows anew."
            )
        ]
    timed = []
    for index, start, stop in zip(indexes, starts, starts[1:], strict=False):
        places = order[start:stop] - start
        in_order = (np.diff(places) == 1).all()
        timing = steps[start:stop], times[start:stop]
        timed.append(Recording(None, index[places], *timing, None if in_order else places))
    return timed, notes


def _count_steps(
    series: Array, times: Array, name: Callable[[int], str]
) -> tuple[Array, list[Message]]:
    """Return the occasions' `Recording.steps`, and any notes.

    The arrays have one entry per occasion, sorted by the integer code `series` and then by
    `times`. Tied times raise an error.
    """
    linked, intervals, notes = np.diff(series) == 0, np.diff(times).astype(float), []
    if not linked.any():
        return np.arange(len(times)) * BREAK, []
    if len(tied := np.flatnonzero(linked & (intervals == 0))):
        raise Refusal.TIME_ORDER(
            f"The occasions {name(tied[0])} and {name(tied[0] + 1)} have the same time, so they "
            "cannot be put in order. Give each occasion a time of its own."
        )
    if len(
        repeats := np.flatnonzero(linked & (intervals < _MIN_STEP * np.median(intervals[linked])))
    ):
        linked[repeats] = False
        notes.append(
            Note.REPEATS(
                f"{counted(len(repeats), 'occasion')} came almost at once after another, as when a "
                f"form is sent twice. The first is {name(repeats[0] + 1)}, after "
                f"{name(repeats[0])}. No lag joins such occasions. If they are copies, remove them."
            )
        )
    # On a regular grid with skipped occasions, the shortest intervals give the step, and all the
    # others are close to whole multiples of it.
    within = intervals[linked]
    usual = np.median(within[within <= _MAX_STEP * within.min()])
    steps = within / usual
    if np.abs(steps - steps.round()).max() > 0.2 or (steps < _MAX_STEP).mean() < _MIN_SINGLE_STEPS:
        usual = np.median(within)
        share = (within <= _MAX_STEP * usual).mean()
        notes.append(
            Note.UNEVEN_TIMES(
                "The occasions are unevenly spaced in time. A lag joins two that are at most "
                f"{_MAX_STEP} times the median interval apart, as {share:.0%} of neighbours are, "
                "and treats those intervals as equal."
            )
        )
    jumps = np.where(intervals <= _MAX_STEP * usual, 1, np.rint(intervals / usual).clip(2, BREAK))
    return np.append(0, np.where(linked, jumps, BREAK).astype(np.int64).cumsum()), notes


def _wave_notes(labels: pd.Index, series: Array, times: Array, steps: Array) -> list[Message]:
    """Return a note that says which waves a lag joins, if there are few and it leaves out some."""
    distinct, first, waves = np.unique(times, return_index=True, return_inverse=True)
    successive = (np.diff(series) == 0) & (np.diff(waves) == 1)
    if len(distinct) > _MOST_WAVES or (is_joined := np.diff(steps) == 1)[successive].all():
        return []
    names = list(map(quoted, labels.get_level_values(-1)[first]))
    kinds = [np.unique(waves[:-1][successive & x]) for x in (is_joined, ~is_joined)]
    near, far = (joined([f"{names[k]} to {names[k + 1]}" for k in x]) for x in kinds)
    return [
        Note.UNEVEN_WAVES(
            f"The waves are unevenly spaced. A lag joins {near}, and not {far}. To join each wave "
            "to the next whatever the interval, number the waves 1, 2, 3 and so on."
        )
    ]


def _spanning_notes(spanned: list[Hashable], separate: list[Hashable]) -> list[Message]:
    """Return a note that lags cross the `spanned` keys, as from one day to the next; or no note.

    `separate` names the keys that no lag crosses.
    """
    if not spanned:
        return []
    return [
        Note.SERIES(
            f"Lags run from the last occasion of one {quoted(spanned[-1])} to the first of the "
            "next, as if no more time lay between them than between any others.",
            "With a long table, pass {} to stop at each, or {} to confirm that they join.",
            Advice("series", separate + spanned),
            Advice("series", separate),
        )
    ]
