"""The subjects of a model of series: which occasions are used, and their values as analysed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._core.groups import Grouping
from mggmfdr._input.labelled import Axis
from mggmfdr._input.series.align import align_option
from mggmfdr._input.series.recordings import Recordings
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import listed
from mggmfdr._messages.message import Message
from mggmfdr._prepare.covariates import Covariate, design_of
from mggmfdr._prepare.design import Design
from mggmfdr._prepare.labels import Labels, LabelTable
from mggmfdr._prepare.ranks import to_normal_scores
from mggmfdr._prepare.sets import Sets
from mggmfdr._stack.stack import as_float, without_codes
from mggmfdr._support.memory import require_memory
from mggmfdr._typing import Array

GRAPHS = {"within": "within-subject", "lagged": "lagged", "between": "between-subject"}


@dataclass(frozen=True, eq=False)
class SeriesData:
    """The subjects' series, with their covariates and groups.

    `used` has for each subject a mask of the occasions in use, or None if all are. `codes` stand
    for missing values. `time_varying` covariates have a value for each occasion, and so have the
    `unshared` ones, which only some subjects have and which get slopes of their own in each.
    `subject_level` ones have a value for each subject in the mask `has_covariates`; the other
    subjects lack one of the `incomplete_covariates`. With ranks, normal `scores` replace the
    values. In one set of a comparison, `members` is a mask of its subjects.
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

    @property
    def nodes(self) -> Axis:
        """The variables that are measured at each occasion."""
        return self.recordings.nodes

    def axis(self, key: str) -> Axis:
        """Return the nodes as the axis of one of the `GRAPHS`."""
        return replace(self.nodes, key=key, graph=GRAPHS[key])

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

    def with_past(self, subject: int, lags: int) -> Array:
        """Return the rows of a subject's `values` that directly follow `lags` other rows."""
        follows = self.recordings.series[subject].follows
        if not lags or (self.used[subject] is None and follows is None):
            return np.arange(lags, self.counts[subject])
        used = self.mask(subject)
        linked = used & np.append(False, used[:-1]) & (True if follows is None else follows)
        steps = np.arange(used.sum())
        # The number of occasions since the last break in the series.
        since = steps - np.maximum.accumulate(np.where(linked[used], 0, steps))
        return np.flatnonzero(since >= lags)

    def label_table(self, option: str, given: Any) -> LabelTable:
        """Read an option that labels subjects or occasions into a row for each occasion."""
        of_subjects, of_occasions, order, _ = align_option(option, given, self.recordings)
        owners = np.repeat(np.arange(len(of_subjects)), np.diff(self.recordings.starts))
        table = pd.concat([of_subjects.iloc[owners].reset_index(drop=True), of_occasions], axis=1)
        used = np.flatnonzero(np.concatenate([self.mask(k) for k in range(len(of_subjects))]))
        return LabelTable(
            option, table.iloc[:, order], used, self.recordings.subjects.obs[owners], "subject"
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
        source = subjects.source.using(labels.names)
        subjects = replace(subjects, source=source.without(labels.delete(sets.chosen), "other set"))
        return replace(self, recordings=replace(self.recordings, subjects=subjects))

    def within(self, chosen: Array) -> "SeriesData":
        """Return the data with only the occasions in `chosen`, a mask over all the subjects'."""
        members = np.split(chosen, self.recordings.starts[1:-1])
        used = [self.mask(k) & inside for k, inside in enumerate(members)]
        dropped = sum(int((inside & ~self.mask(k)).sum()) for k, inside in enumerate(members))
        present = np.array([inside.any() for inside in members])
        part = replace(self, used=used, scores=None, n_dropped=dropped, members=present)
        return part if self.scores is None else part.ranked()

    def ranked(self) -> "SeriesData":
        """Return the data as normal scores: within each subject if `scale`, and else overall."""
        plain, subjects = replace(self, scale=False), range(len(self.recordings.series))
        require_memory(
            8 * int(self.counts.sum()) * self.nodes.size,
            f"Ranking {self.counts.sum():,} occasions",
            "Do without {rank}, which needs them all at once.",
        )
        values = np.concatenate([plain.values(k) for k in subjects])
        scores = np.split(values, self.counts.cumsum()[:-1])
        notes: list[Message] = []
        # The subjects' `scores` are views of `values`, and both are ranked in place.
        if self.scale:
            for rows in filter(len, scores):
                ties = to_normal_scores(rows, 0, self.nodes, Design.intercept(len(rows)))
                notes = notes or ties
        elif len(values):
            owners = Covariate("", np.repeat(subjects, np.diff(self.recordings.starts)), True)
            keep = np.concatenate([self.positions(k) for k in subjects])
            design = design_of([owners, *self.time_varying], keep, None)
            notes = to_normal_scores(values, 0, self.nodes, design)
        earlier = [note for note in self.notes if note.code != Note.TIES.code]
        return replace(self, scores=scores, notes=earlier + [x._about(None) for x in notes])


def name_group(data: SeriesData, owners: Array, grouping: Grouping, split: bool, group: int) -> str:
    """Name a group for a message. `owners` has the subject of each of the `grouping`'s rows."""
    subjects = data.recordings.subjects.obs[np.unique(owners[grouping.codes == group])]
    part, plural = "some occasions of " if split else "", "s" if len(subjects) > 1 else ""
    return f"{part}the subject{plural} {listed(subjects, most=3)}"


def centred(values: Array) -> Array:
    """Subtract each column's mean, so that a column that never varies becomes exactly zero."""
    values = values - values[0]
    values -= values.sum(axis=0) / len(values)
    return values
