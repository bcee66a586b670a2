"""The subjects of a model of series: which occasions are used, and their values as analysed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.series.recordings import Recordings
from mggmfdr._input.series.traits import traits_of
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.message import Message
from mggmfdr._prepare.covariates import Covariate, design_of
from mggmfdr._prepare.design import Design
from mggmfdr._prepare.ranks import to_normal_scores
from mggmfdr._prepare.sets import coded
from mggmfdr._prepare.spelling import doubt_spelling
from mggmfdr._stack.stack import as_float, without_codes
from mggmfdr._support.memory import require_memory
from mggmfdr._typing import Array


@dataclass(frozen=True, eq=False)
class Membership:
    """A code for each subject; or, if it `changes` within some, for each occasion. None is −1."""

    codes: Array
    labels: pd.Index
    changes: bool

    @classmethod
    def of(cls, option: str, given: Any, data: Recordings) -> "Membership":
        """Read an option that gives labels. Several columns make one label together."""
        table, timed = traits_of(option, given, data)
        if changes := timed.shape[1] > 0:
            repeated = table.iloc[np.repeat(np.arange(len(table)), np.diff(data.starts))]
            table = pd.concat([repeated.reset_index(drop=True), timed], axis=1)
        for _, column in table.items():
            doubt_spelling(option, dict.fromkeys(x for x in column if isinstance(x, str)))
        return cls(*coded(option, table, np.arange(len(table))), changes)

    def of_subject(self, data: Recordings, subject: int) -> Array:
        """Return the code of each of a subject's occasions."""
        if self.changes:
            return self.codes[data.span(subject)]
        return np.full(len(data.each[subject].labels), self.codes[subject])


@dataclass(frozen=True, eq=False)
class Cohort:
    """Each subject's occasions that are `used`; None stands for all of them.

    `timed` covariates have a value for each occasion, and the subjects' `own` one for each of the
    subjects that are `described`; the rest lack one of those named `incomplete`. `scores` take the
    place of the values, if they are ranked. In one set of a comparison, only some subjects are
    `members`.
    """

    data: Recordings
    codes: Array | None
    scale: bool
    used: Sequence[Array | None]
    timed: Sequence[Covariate] = ()
    own: Sequence[Covariate] = ()
    described: Array | bool = True
    incomplete: Sequence[str] = ()
    groups: Membership | None = None
    scores: Sequence[Array] | None = None
    remarks: Sequence[Message] = ()
    n_dropped: int = 0
    members: Array | None = None

    def mask(self, subject: int) -> Array:
        """Say which of a subject's occasions are used."""
        used = self.used[subject]
        return np.ones(len(self.data.each[subject].labels), dtype=bool) if used is None else used

    @cached_property
    def counts(self) -> Array:
        """How many occasions each subject has in use."""
        lengths = np.diff(self.data.starts)
        return np.array(
            [n if x is None else x.sum() for x, n in zip(self.used, lengths, strict=True)]
        )

    def raw(self, subject: int) -> Array:
        """Return all of a subject's values as they came, with NaN for those that are missing."""
        values = self.data.each[subject].values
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
        return self.data.starts[subject] + np.flatnonzero(self.mask(subject))

    def with_past(self, subject: int, lags: int) -> Array:
        """Return those of the occasions in use that directly follow `lags` others in use."""
        follows = self.data.each[subject].follows
        if not lags or (self.used[subject] is None and follows is None):
            return np.arange(lags, self.counts[subject])
        used = self.mask(subject)
        linked = used & np.append(False, used[:-1]) & (True if follows is None else follows)
        steps = np.arange(used.sum())
        since = steps - np.maximum.accumulate(np.where(linked[used], 0, steps))
        return np.flatnonzero(since >= lags)

    def within(self, members: Sequence[Array]) -> "Cohort":
        """Keep only the occasions that `members` marks in each subject."""
        used = [self.mask(k) & inside for k, inside in enumerate(members)]
        dropped = sum(int((inside & ~self.mask(k)).sum()) for k, inside in enumerate(members))
        present = np.array([inside.any() for inside in members])
        part = replace(self, used=used, scores=None, n_dropped=dropped, members=present)
        return part if self.scores is None else part.ranked()

    def ranked(self) -> "Cohort":
        """Take normal scores: of each subject alone if each has its own scale, and else of all."""
        plain, subjects = replace(self, scale=False), range(len(self.data.each))
        require_memory(
            8 * int(self.counts.sum()) * self.data.nodes.size,
            f"Ranking {self.counts.sum():,} occasions",
            "Do without {rank}, which needs them all at once.",
        )
        values = np.concatenate([plain.values(k) for k in subjects])
        scores = np.split(values, self.counts.cumsum()[:-1])
        if self.scale:
            notes = [
                note
                for own in filter(len, scores)
                for note in to_normal_scores(own, 0, self.data.nodes, Design.intercept(len(own)))
            ][:1]
        elif len(values):
            owners = Covariate("", np.repeat(subjects, np.diff(self.data.starts)), True)
            keep = np.concatenate([self.positions(k) for k in subjects])
            notes = to_normal_scores(
                values, 0, self.data.nodes, design_of([owners, *self.timed], keep, None)
            )
        else:
            notes = []
        remarks = [note for note in self.remarks if note.code != Note.TIES.code]
        return replace(self, scores=scores, remarks=remarks + [x._about(None) for x in notes])


def centred(values: Array) -> Array:
    """Subtract each column's mean, so that a column that never varies becomes exactly zero."""
    values = values - values[0]
    values -= values.sum(axis=0) / len(values)
    return values
