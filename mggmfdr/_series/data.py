"""The subjects of a model of series: which occasions are used, and their values as analysed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._core.groups import Grouping
from mggmfdr._input.labelled import SERIES_NETWORKS, Axis
from mggmfdr._input.series.align import align_option
from mggmfdr._input.series.recordings import Recordings
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._messages.message import Message
from mggmfdr._prepare.coarse import CoarseNodes
from mggmfdr._prepare.confounding import confounding_note, floors_note
from mggmfdr._prepare.covariates import Covariate, design_of
from mggmfdr._prepare.design import Design
from mggmfdr._prepare.labels import Labels, LabelTable
from mggmfdr._prepare.moderators import Moderators, read_or_take
from mggmfdr._prepare.ranks import to_normal_scores
from mggmfdr._prepare.sets import ComparisonSpec, Sets
from mggmfdr._stack.stack import as_float, without_codes
from mggmfdr._support.memory import require_memory
from mggmfdr._typing import Array

LONG_SERIES = 20  # occasions, from which a series can have a scale or thresholds of its own
_FIRST_OCCASIONS = 512


@dataclass(frozen=True, eq=False)
class SeriesData:
    """The subjects' series, with their covariates and groups.

    `used` has for each subject a mask of the occasions in use, or None if all are. `codes` stand
    for missing values. `time_varying` covariates have a value for each occasion, and so have the
    `unshared` ones, which only some subjects have and which get slopes of their own in each.
    `subject_level` ones have a value for each subject in the mask `has_covariates`; the other
    subjects lack one of the `incomplete_covariates`. With ranks, normal `scores` replace the
    values. In one set of a comparison, `members` is a mask of its subjects. `latent` has the nodes
    that the user takes as coarse. Each series has a polynomial `trend` of this degree, and means of
    its own for the phases of a `rhythm`. Where subjects have runs, a "subject" here is one run.
    The links will be regressed on any `moderators`, which have a row for each subject.
    """

    recordings: Recordings
    codes: Array | None
    scale: bool
    used: Sequence[Array | None]
    time_varying: Sequence[Covariate] = ()
    unshared: Sequence[Covariate] = ()
    subject_level: Sequence[Covariate] = ()
    has_covariates: Array | bool = True
    incomplete_covariates: Sequence[str] = ()
    groups: Labels | None = None
    scores: Sequence[Array] | None = None
    notes: Sequence[Message] = ()
    n_dropped: int = 0
    members: Array | None = None
    latent: CoarseNodes | None = None
    trend: int = 0
    rhythm: Sequence[Covariate] = ()
    moderators: Array | None = None

    @property
    def nodes(self) -> Axis:
        """The variables that are measured at each occasion."""
        return self.recordings.nodes

    def axis(self, key: str) -> Axis:
        """Return the nodes as the axis of one of the `SERIES_NETWORKS`."""
        return replace(self.nodes, key=key, graph=SERIES_NETWORKS[key])

    def mask(self, subject: int) -> Array:
        """Return a mask of a subject's occasions in use."""
        if (used := self.used[subject]) is not None:
            return used
        return np.ones(len(self.recordings.series[subject].labels), dtype=bool)

    @cached_property
    def counts(self) -> Array:
        """How many occasions each subject has in use."""
        pairs = zip(self.used, np.diff(self.recordings.starts), strict=True)
        return np.array([length if used is None else used.sum() for used, length in pairs])

    @property
    def mean_length(self) -> float:
        """The mean number of occasions in use, among the subjects who have any."""
        return float(self.counts[self.counts > 0].mean())

    @property
    def is_short(self) -> bool:
        """Whether the series are too short for a scale or thresholds of their own."""
        return self.mean_length < LONG_SERIES

    def raw(self, subject: int) -> Array:
        """Return all of a subject's values as they came, with NaN for those that are missing."""
        values = self.recordings.series[subject].values
        return as_float(values) if self.codes is None else without_codes(values, self.codes)

    def values(self, subject: int) -> Array:
        """Return a subject's (occasions in use, nodes) values, after any ranks and scaling."""
        if self.scores is not None:
            values = self.scores[subject]
        else:
            values, used = self.raw(subject), self.used[subject]
            values = values if used is None else values[used]
        if self.scale and len(values):
            values = centred(values)
            spread = np.sqrt(np.einsum("ij,ij->j", values, values) / len(values))
            values /= np.where(spread > 0, spread, 1.0)
        return values

    def positions(self, subject: int) -> Array:
        """Return the positions of a subject's occasions in use among all subjects' occasions."""
        return self.recordings.starts[subject] + np.flatnonzero(self.mask(subject))

    def steps(self, subject: int) -> Array:
        """Return the `Recording.steps` of a subject's occasions in use."""
        steps, used = self.recordings.series[subject].steps, self.mask(subject)
        return np.flatnonzero(used) if steps is None else steps[used]

    def times(self, subject: int) -> Array:
        """Return their `Recording.times`."""
        times = self.recordings.series[subject].times
        return self.steps(subject) if times is None else times[self.mask(subject)]

    def with_past(self, subject: int, lags: int) -> Array:
        """Return the rows of a subject's `values` that directly follow `lags` other rows."""
        if not lags or (
            self.used[subject] is None and self.recordings.series[subject].steps is None
        ):
            return np.arange(lags, self.counts[subject])
        linked, rows = (
            np.diff(self.steps(subject), prepend=-2) == 1,
            np.arange(self.counts[subject]),
        )
        # The number of occasions since the last break in the series.
        since = rows - np.maximum.accumulate(np.where(linked, 0, rows))
        return np.flatnonzero(since >= lags)

    def label_table(self, option: str, given: Any) -> LabelTable:
        """Read an option that labels subjects or occasions into a row for each occasion."""
        of_subjects, of_occasions, order, _ = align_option(option, given, self.recordings)
        owners = np.repeat(np.arange(len(of_subjects)), np.diff(self.recordings.starts))
        table = pd.concat([of_subjects.iloc[owners].reset_index(drop=True), of_occasions], axis=1)
        used = np.flatnonzero(np.concatenate([self.mask(k) for k in range(len(of_subjects))]))
        return LabelTable(
            option,
            table.iloc[:, order],
            used,
            self.recordings.subjects.obs[owners],
            self.recordings.subjects.noun,
        )

    @cached_property
    def groups_split_subjects(self) -> bool:
        """Whether any subject has occasions in several groups."""
        if self.groups is None:
            return False
        codes = (self.groups.codes[self.recordings.span(k)] for k in range(len(self.counts)))
        return any(len(np.unique(x[x >= 0])) > 1 for x in codes)

    def with_sets_recorded(self, sets: Sets) -> "SeriesData":
        """Record for the summary that `by` has a role, and which of its sets are not compared."""
        labels, subjects = sets.labels.labels, self.recordings.subjects
        source = subjects.source.using(sets.columns_used)
        subjects = replace(
            subjects, source=source.without(labels.delete(sets.chosen), "other group")
        )
        return replace(self, recordings=replace(self.recordings, subjects=subjects))

    def within(self, chosen: Array) -> "SeriesData":
        """Return the data with only the occasions in `chosen`, a mask over all the subjects'."""
        members = np.split(chosen, self.recordings.starts[1:-1])
        used = [self.mask(k) & inside for k, inside in enumerate(members)]
        dropped = sum(int((inside & ~self.mask(k)).sum()) for k, inside in enumerate(members))
        present = np.array([inside.any() for inside in members])
        part = replace(self, used=used, scores=None, n_dropped=dropped, members=present)
        return part if self.scores is None else part.ranked()

    def with_moderators(self, moderators: Moderators | None) -> "SeriesData":
        """Return the data with each subject's means of the covariates of the links."""
        if moderators is None:
            return self
        rows, varying = np.zeros((len(self.counts), len(moderators.column_names))), set[int]()
        for k in np.flatnonzero(self.counts).tolist():
            columns = moderators.columns(self.positions(k))
            rows[k] = columns[0] + (columns - columns[0]).mean(axis=0)
            varying.update(np.flatnonzero(np.ptp(columns, axis=0)).tolist())
        noun, notes = self.recordings.subjects.noun, list(self.notes)
        if moderators.on and 0 in varying:
            raise Refusal.BAD_OPTION(
                f"{quoted(moderators.on)} changes within a {noun}, and a regression needs one "
                f"value for each {noun}.",
                "Give its means, to compare the subjects. To see how the links change within them, "
                "cut each series into {runs}, such as weeks, with one value for each.",
            )
        if varying:
            names = listed(dict.fromkeys(moderators.column_names[k] for k in sorted(varying)))
            notes.append(
                Note.AVERAGED(f"The links were adjusted for each {noun}'s mean of {names}.")
            )
        return replace(self, moderators=rows, notes=notes)

    def sets(self, spec: ComparisonSpec) -> Sets:
        """Read the options of a comparison, and note any confounders."""
        owners = np.repeat(np.arange(len(self.counts)), np.diff(self.recordings.starts))
        exog = [
            *self.time_varying,
            *(replace(x, values=x.values[owners]) for x in self.subject_level),
        ]
        read = partial(read_or_take, self.label_table, exog)
        sets = Sets.of(spec, read, drop=False, drop_gaps=True)
        rows = np.flatnonzero(np.any(sets.members, axis=0))
        groups = self.recordings.subject_codes[owners] if self.groups is None else self.groups.codes
        notes = confounding_note(exog, sets, rows, groups[rows])
        is_plain = self.latent is None and sets.moderators is None
        if is_plain and CoarseNodes.detected([self.nodes], self.first_values):
            members = self.within(np.any(sets.members, axis=0))
            rows = np.concatenate([members.positions(k) for k in range(len(self.counts))])
            values = replace(members, scale=False, scores=None).stacked()
            notes += floors_note(values, [self.nodes], sets.labels.codes[rows], groups[rows])
        return replace(sets, notes=[*sets.notes, *notes])

    def stacked(self) -> Array:
        """Return all the subjects' `values` in one array."""
        require_memory(
            8 * int(self.counts.sum()) * self.nodes.size,
            f"Holding {self.counts.sum():,} occasions at once",
            "Do without {rank} and {latent}, which need that.",
        )
        return np.concatenate([self.values(k) for k in range(len(self.counts))])

    def by_subject(self, stacked: Array) -> list[Array]:
        """Split `stacked` values into a view for each subject."""
        return np.split(stacked, self.counts.cumsum()[:-1])

    def design(self) -> Design:
        """Return the design of `stacked` values: subjects' means, and slopes that they share."""
        subjects = range(len(self.counts))
        owners = Covariate("", np.repeat(subjects, np.diff(self.recordings.starts)), True)
        keep = np.concatenate([self.positions(k) for k in subjects])
        return design_of([owners, *self.time_varying], keep, None)

    @cached_property
    def first_values(self) -> Array:
        """The first subjects' values as they came, as far as it takes to see what they are like."""
        count = 1 + self.counts.cumsum().searchsorted(_FIRST_OCCASIONS)
        subjects = np.flatnonzero(self.counts[:count]).tolist()
        return np.concatenate([self.raw(k)[self.mask(k)][:_FIRST_OCCASIONS] for k in subjects])

    def ranked(self) -> "SeriesData":
        """Return the data as normal scores: within each subject if `scale`, and else overall."""
        values = replace(self, scale=False).stacked()
        scores = self.by_subject(values)
        notes: list[Message] = []
        # The subjects' `scores` are views of `values`, and both are ranked in place.
        if self.scale:
            for rows in filter(len, scores):
                ties = to_normal_scores(rows, 0, self.nodes, Design.intercept(len(rows)))
                notes = notes or ties
        elif len(values):
            notes = to_normal_scores(values, 0, self.nodes, self.design())
        earlier = [note for note in self.notes if note.code != Note.TIES.code]
        return replace(self, scores=scores, notes=earlier + [x._about(None) for x in notes])


def name_group(data: SeriesData, owners: Array, grouping: Grouping, split: bool, group: int) -> str:
    """Name a group for a message. `owners` has the subject of each of the `grouping`'s rows."""
    recordings = data.recordings
    subjects = recordings.subject_names[
        np.unique(recordings.subject_codes[owners[grouping.codes == group]])
    ]
    part, plural = "some occasions of " if split else "", "s" if len(subjects) > 1 else ""
    return f"{part}the subject{plural} {listed(subjects, most=3)}"


def centred(values: Array) -> Array:
    """Subtract each column's mean, so that a column that never varies becomes exactly zero."""
    values = values - values[0]
    values -= values.sum(axis=0) / len(values)
    return values
