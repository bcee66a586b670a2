"""The subjects of a model of series: which occasions are used, and their values as analysed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._core.groups import Grouping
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


@dataclass(frozen=True, eq=False)
class SeriesData:
    """Each subject's occasions that are `used`; None stands for all of them.

    `time_varying` covariates have a value for each occasion, and the `subject_level` ones have one for each of the
    subjects that are `described`; the rest lack one of those named `incomplete`. `scores` take the
    place of the values, if they are ranked. In one set of a comparison, only some subjects are
    `members`.
    """

    recordings: Recordings
    codes: Array | None
    scale: bool
    used: Sequence[Array | None]
    time_varying: Sequence[Covariate] = ()
    subject_level: Sequence[Covariate] = ()
    described: Array | bool = True
    incomplete: Sequence[str] = ()
    groups: Labels | None = None
    scores: Sequence[Array] | None = None
    notes: Sequence[Message] = ()
    n_dropped: int = 0
    members: Array | None = None

    def mask(self, subject: int) -> Array:
        """Say which of a subject's occasions are used."""
        used = self.used[subject]
        return (
            np.ones(len(self.recordings.series[subject].labels), dtype=bool)
            if used is None
            else used
        )

    @cached_property
    def counts(self) -> Array:
        """How many occasions each subject has in use."""
        lengths = np.diff(self.recordings.starts)
        return np.array(
            [n if x is None else x.sum() for x, n in zip(self.used, lengths, strict=True)]
        )

    def raw(self, subject: int) -> Array:
        """Return all of a subject's values as they came, with NaN for those that are missing."""
        values = self.recordings.series[subject].values
        return as_float(values) if self.codes is None else without_codes(values, self.codes)

    def values(self, subject: int) -> Array:
        """Return a subject's occasions in use, after any ranks and scaling."""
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
        """Return where those occasions lie among all the subjects'."""
        return self.recordings.starts[subject] + np.flatnonzero(self.mask(subject))

    def with_past(self, subject: int, lags: int) -> Array:
        """Return those of the occasions in use that directly follow `lags` others in use."""
        follows = self.recordings.series[subject].follows
        if not lags or (self.used[subject] is None and follows is None):
            return np.arange(lags, self.counts[subject])
        used = self.mask(subject)
        linked = used & np.append(False, used[:-1]) & (True if follows is None else follows)
        steps = np.arange(used.sum())
        since = steps - np.maximum.accumulate(np.where(linked[used], 0, steps))
        return np.flatnonzero(since >= lags)

    def label_table(self, option: str, given: Any) -> LabelTable:
        """Read an option that labels the subjects or their occasions, with a row for each occasion."""
        data, (of_subjects, of_occasions) = (
            self.recordings,
            align_option(option, given, self.recordings),
        )
        owners = np.repeat(np.arange(len(of_subjects)), np.diff(data.starts))
        table = pd.concat([of_subjects.iloc[owners].reset_index(drop=True), of_occasions], axis=1)
        used = np.flatnonzero(np.concatenate([self.mask(k) for k in range(len(of_subjects))]))
        return LabelTable(option, table, used, data.subjects.obs[owners], "subject")

    @cached_property
    def groups_split_subjects(self) -> bool:
        """Whether any subject has occasions in several groups."""
        if self.groups is None:
            return False
        codes = (self.groups.codes[self.recordings.span(k)] for k in range(len(self.counts)))
        return any(len(np.unique(x[x >= 0])) > 1 for x in codes)

    def noting_sets(self, sets: Sets) -> "SeriesData":
        """Record for the summary that `by` has a role, and which of its sets are not compared."""
        labels, subjects = sets.labels.labels, self.recordings.subjects
        source = subjects.source.using(labels.names).without(
            labels.delete(sets.chosen), "other set"
        )
        return replace(
            self, recordings=replace(self.recordings, subjects=replace(subjects, source=source))
        )

    def within(self, chosen: Array) -> "SeriesData":
        """Keep only the occasions that are `chosen`, among all the subjects'."""
        members = np.split(chosen, self.recordings.starts[1:-1])
        used = [self.mask(k) & inside for k, inside in enumerate(members)]
        dropped = sum(int((inside & ~self.mask(k)).sum()) for k, inside in enumerate(members))
        present = np.array([inside.any() for inside in members])
        part = replace(self, used=used, scores=None, n_dropped=dropped, members=present)
        return part if self.scores is None else part.ranked()

    def ranked(self) -> "SeriesData":
        """Take normal scores: of each subject alone if each has its own scale, and else of all."""
        plain, subjects = replace(self, scale=False), range(len(self.recordings.series))
        require_memory(
            8 * int(self.counts.sum()) * self.recordings.nodes.size,
            f"Ranking {self.counts.sum():,} occasions",
            "Do without {rank}, which needs them all at once.",
        )
        values = np.concatenate([plain.values(k) for k in subjects])
        scores = np.split(values, self.counts.cumsum()[:-1])
        if self.scale:
            notes = [
                note
                for own in filter(len, scores)
                for note in to_normal_scores(
                    own, 0, self.recordings.nodes, Design.intercept(len(own))
                )
            ][:1]
        elif len(values):
            owners = Covariate("", np.repeat(subjects, np.diff(self.recordings.starts)), True)
            keep = np.concatenate([self.positions(k) for k in subjects])
            notes = to_normal_scores(
                values,
                0,
                self.recordings.nodes,
                design_of([owners, *self.time_varying], keep, None),
            )
        else:
            notes = []
        earlier = [note for note in self.notes if note.code != Note.TIES.code]
        return replace(self, scores=scores, notes=earlier + [x._about(None) for x in notes])


def name_group(
    cohort: SeriesData, owners: Array, grouping: Grouping, split: bool, group: int
) -> str:
    """Name a group for a message. `owners` has the subject of each of the `grouping`'s rows."""
    subjects = cohort.recordings.subjects.obs[np.unique(owners[grouping.codes == group])]
    part, plural = "some occasions of " if split else "", "s" if len(subjects) > 1 else ""
    return f"{part}the subject{plural} {listed(subjects, most=3)}"


def centred(values: Array) -> Array:
    """Subtract each column's mean, so that a column that never varies becomes exactly zero."""
    values = values - values[0]
    values -= values.sum(axis=0) / len(values)
    return values
