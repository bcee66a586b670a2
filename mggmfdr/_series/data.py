"""The subjects of a model of series: which occasions are used, and their values as analysed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from mggmfdr._compute.stack import as_float, may_load, without_codes
from mggmfdr._inference.clusters import LEAST_CLUSTERS, Clustering
from mggmfdr._input.labelled import SERIES_NETWORKS, Axis
from mggmfdr._input.series.align import align_option
from mggmfdr._input.series.recordings import Recordings
from mggmfdr._prepare.coarse import CoarseNodes, has_ties
from mggmfdr._prepare.degenerate import sum_score_notes, to_leave_out
from mggmfdr._prepare.design import Covariate, Design, covariate_columns
from mggmfdr._prepare.dummies import indicators
from mggmfdr._prepare.groups import Groups, Moderators, confounding_note, read_or_take
from mggmfdr._prepare.labels import Labels, LabelTable
from mggmfdr._prepare.segments import Segments
from mggmfdr._prepare.transforms import ScoreMap, to_normal_scores
from mggmfdr._series.calendar import LazyCalendar, SharedMeans, numbered
from mggmfdr._support.memory import require_memory
from mggmfdr._typing import Array
from mggmfdr.labels import enumerated, listed, quoted
from mggmfdr.messages import Choice, Message, MGGMValueError, Note, Refusal, warn
from mggmfdr.options import Question

LONG_SERIES = 20  # occasions, from which a series can have a scale or thresholds of its own
_FIRST_OCCASIONS = 512
_DESIGN_CELLS, _CELLS_FOR_SCORES = 2**22, 2**20


@dataclass(frozen=True, eq=False)
class SeriesData:
    """The subjects' series, with their covariates and clusters.

    `used` has for each subject a mask of the occasions in use, or None if all are. `codes` stand
    for missing values. `time_varying` covariates have a value for each occasion, and so have the
    `unshared` ones, which only some subjects have and which get slopes of their own in each.
    `subject_level` ones have a value for each subject in the mask `has_covariates`; the other
    subjects lack one of the `incomplete_covariates`. If the data are `ranked`, their normal scores
    replace the values, and so do any other `scores`. In one group of a comparison, `members` is a
    mask of its subjects. `latent` has the nodes that the user takes as coarse. Each series has a
    polynomial `trend` of this degree, and means of its own for the phases of a `rhythm`. Where
    subjects have runs, a "subject" here is one run. The links will be regressed on any
    `moderators`, which have a row for each subject. With `shares_course`, the subjects share a mean
    for each occasion, and with `diff` each occasion is measured from the one before. Only the nodes
    at the positions `columns` are used, if there are any. The options named in `open` are left to
    the fit, which has so far made the `choices`. Of the occasions that were `answered`, the
    `incomplete` ones have only some values.
    """

    recordings: Recordings
    calendar: LazyCalendar
    codes: Array | None
    scale: bool
    used: Sequence[Array | None]
    time_varying: Sequence[Covariate] = ()
    unshared: Sequence[Covariate] = ()
    subject_level: Sequence[Covariate] = ()
    has_covariates: Array | bool = True
    incomplete_covariates: Sequence[str] = ()
    clusters: Labels | None = None
    scores: Sequence[Array] | None = None
    notes: Sequence[Message] = ()
    answered: Array | bool = True
    incomplete: Array | bool = False

    members: Array | None = None
    latent: CoarseNodes | None = None
    trend: int = 0
    rhythm: Sequence[Covariate] = ()
    moderators: Array | None = None
    ranked: bool = False
    shares_course: bool = False
    diff: bool = False
    columns: Array | None = None

    drop_redundant: bool = False
    open: frozenset[str] = frozenset()
    choices: Sequence[Choice] = ()

    @cached_property
    def nodes(self) -> Axis:
        """The variables that are measured at each occasion."""
        nodes = self.recordings.nodes
        return nodes if self.columns is None else nodes.take(self.columns)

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
    def n_dropped(self) -> int:
        """How many occasions are incomplete. One with no value at all was only skipped."""
        return int(np.sum(self.incomplete))

    @cached_property
    def in_use(self) -> Array:
        """A mask of the occasions in use, among all the subjects'."""
        return np.concatenate([self.mask(k) for k in range(len(self.used))])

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
        values = as_float(values) if self.codes is None else without_codes(values, self.codes)
        return values if self.columns is None else values[:, self.columns]

    def readings(self, subject: int) -> Array:
        """Return a subject's (occasions in use, nodes) values, after any differences."""
        values, used = self.raw(subject), self.used[subject]
        values = np.diff(values, axis=0, prepend=values[:1]) if self.diff else values
        return values if used is None else values[used]

    def values(self, subject: int) -> Array:
        """Return the same after any ranks and scaling, less the means that the subjects share."""
        values = self._transformed(subject)
        if self.shared_means is None:
            return values
        return values - self.shared_means.of_series(subject)[:, : self.nodes.size]

    def _transformed(self, subject: int) -> Array:
        if self.scores is not None:
            values = self.scores[subject]
        else:
            values = self._ranks[0](subject) if self.ranked else self.readings(subject)
        if self.scale and len(values):
            values = centred(values)
            spread = np.sqrt(np.einsum("ij,ij->j", values, values) / len(values))
            values /= np.where(spread > 0, spread, 1.0)
        return values

    def covariates(self, subject: int, which: Sequence[Covariate]) -> Array:
        """Return the columns of the `time_varying` or `unshared` covariates, treated alike."""
        columns = self._covariate_columns(subject, which)
        if self.shared_means is None or which is not self.time_varying:
            return columns
        return columns - self.shared_means.of_series(subject)[:, self.nodes.size :]

    def _covariate_columns(self, subject: int, which: Sequence[Covariate]) -> Array:
        columns = covariate_columns(which, positions := self.positions(subject))
        return columns - covariate_columns(which, positions - 1) if self.diff else columns

    @cached_property
    def shared_means(self) -> SharedMeans | None:
        """The means of the nodes, and then of the covariates, at the occasions that are shared."""
        if not self.shares_course:
            return None

        def read(k: int) -> Array:
            return np.hstack([self._transformed(k), self._covariate_columns(k, self.time_varying)])

        return SharedMeans.of([x[self.rows] for x in self.calendar().shared], self.counts, read)

    @cached_property
    def rows(self) -> Array:
        """The positions of the occasions in use among all the occasions."""
        return np.flatnonzero(self.in_use)

    def own_course(self, subject: int) -> Array:
        """Return the columns of a subject's own rhythm and trend."""
        curves = Segments.of(self.counts[subject : subject + 1], self.times(subject)).polynomials(
            self.trend
        )
        return np.hstack([covariate_columns(self.rhythm, self.positions(subject)), curves[:, 1:]])

    def less_own_fit(self, subject: int, values: Array) -> Array:
        """Regress a subject's own course and covariates out of centred `values`, if possible."""
        covariates = (self.covariates(subject, x) for x in (self.time_varying, self.unshared))
        columns = centred(np.hstack([self.own_course(subject), *covariates]))
        columns = columns[:, columns.any(axis=0)]
        if not 0 < 2 * columns.shape[1] <= len(values):
            return values
        columns /= np.linalg.norm(columns, axis=0)
        return values - columns @ np.linalg.lstsq(columns, values, 1e-9)[0]

    def differenced(self) -> "SeriesData":
        """Return the data as changes, at the occasions that directly follow another."""
        used = [np.zeros(len(x.labels), dtype=bool) for x in self.recordings.series]
        for k, mask in enumerate(used):
            mask[np.flatnonzero(self.mask(k))[self.with_past(k, 1)]] = True
        return replace(self, diff=True, used=used)

    def without_redundant(self, refusal: MGGMValueError) -> "SeriesData":
        """Leave out the nodes that a `refusal` names as redundant, and say so; or raise it."""
        labels = to_leave_out(refusal, self.drop_redundant, "drop_redundant" in self.open)
        if not 0 < len(labels) < self.nodes.size:
            raise refusal
        nodes, kept = self.nodes, ~self.nodes.labels.isin(labels)
        columns = (np.arange(nodes.size) if self.columns is None else self.columns)[kept]
        cause = (
            f"Left out: {enumerated(labels, 'node')} for being constant or a copy of another, in "
            "all the subjects of a group or in all but one."
        )
        if "drop_redundant" in self.open:
            choices = [*self.choices, Choice("drop_redundant", True, cause)]
            return replace(self, columns=columns, choices=choices)
        return replace(self, columns=columns, notes=[*self.notes, Note.REDUNDANT(cause)])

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
        return LabelTable(
            option,
            table.iloc[:, order],
            self.rows,
            self.recordings.subjects.obs[owners],
            self.recordings.subjects.noun,
            self.recordings.subjects.codes,
        )

    @cached_property
    def clusters_split_subjects(self) -> bool:
        """Whether any subject has occasions in several clusters."""
        if self.clusters is None:
            return False
        codes = (self.clusters.codes[self.recordings.span(k)] for k in range(len(self.counts)))
        return any(len(np.unique(x[x >= 0])) > 1 for x in codes)

    def with_groups_recorded(self, groups: Groups) -> "SeriesData":
        """Record for the summary that `by` has a role, and which of its groups are not compared."""
        labels, subjects = groups.labels.labels, self.recordings.subjects
        source = subjects.source.using(groups.columns_used)
        subjects = replace(
            subjects, source=source.without(labels.delete(groups.chosen), "other group")
        )
        return replace(self, recordings=replace(self.recordings, subjects=subjects))

    def within(self, chosen: Array) -> "SeriesData":
        """Return the data with only the occasions in `chosen`, a mask over all the subjects'."""
        members = np.split(chosen, self.recordings.starts[1:-1])
        used = [self.mask(k) & inside for k, inside in enumerate(members)]

        present = np.array([inside.any() for inside in members])
        return replace(self, used=used, incomplete=self.incomplete & chosen, members=present)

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

    def groups(self, question: Question) -> Groups:
        """Read the options of a comparison, and note any confounders."""
        owners = np.repeat(np.arange(len(self.counts)), np.diff(self.recordings.starts))
        exog = [
            *self.time_varying,
            *(replace(x, values=x.values[owners]) for x in self.subject_level),
        ]
        read = partial(read_or_take, self.label_table, exog)
        groups = Groups.of(question, read, drop=False, drop_gaps=True)
        rows = np.flatnonzero(np.any(groups.members, axis=0))
        clusters = (
            self.recordings.subject_codes[owners] if self.clusters is None else self.clusters.codes
        )
        notes = confounding_note(exog, groups, rows, clusters[rows])
        values, positions = self.first_occasions
        for note in sum_score_notes(values, groups.describing, positions):
            warn(note)
            notes.append(note)
        return replace(groups, notes=[*groups.notes, *notes])

    def stacked(self) -> Array:
        """Return all the subjects' values in one array, after any ranks and scaling."""
        require_memory(
            8 * int(self.counts.sum()) * self.nodes.size,
            f"Holding {self.counts.sum():,} occasions at once",
            "Do without {rank} and {latent}, which need that.",
        )
        return np.concatenate([self._transformed(k) for k in range(len(self.counts))])

    @property
    def may_load(self) -> bool:
        """Whether all the values may be read into memory without being asked for."""
        cells = int(self.counts.sum()) * self.nodes.size
        return may_load(self.recordings.series[0].values, cells)

    def untransformed(self) -> "SeriesData":
        """Return the data without ranks or scaling."""
        return replace(self, scale=False, ranked=False) if self.scale or self.ranked else self

    def by_subject(self, stacked: Array) -> list[Array]:
        """Split `stacked` values into a view for each subject."""
        return np.split(stacked, self.counts.cumsum()[:-1])

    def design(self) -> Design:
        """Return the design of `stacked` values: subjects' means, covariates and the course.

        It serves only to find the scores, from which the fit removes all those again. So a course
        with very many coefficients is left out.
        """
        present = np.flatnonzero(self.counts).tolist()
        columns = [np.vstack([self._covariate_columns(k, self.time_varying) for k in present])]
        if self.shares_course:
            dummies = indicators([numbered(x[self.rows]) for x in self.calendar().shared])
            columns += [dummies.toarray()] if prod(dummies.shape) <= _DESIGN_CELLS else []
        if len(present) < LEAST_CLUSTERS and (self.trend or self.rhythm):
            columns.append(linalg.block_diag(*map(self.own_course, present)))
        return Design.of(
            np.repeat(np.arange(len(present)), self.counts[present]), np.hstack(columns)
        )

    @cached_property
    def first_occasions(self) -> tuple[Array, Array]:
        """The first subjects' values as they came, and their `positions`."""
        count = 1 + self.counts.cumsum().searchsorted(_FIRST_OCCASIONS)
        subjects = np.flatnonzero(self.counts[:count]).tolist()
        values, positions = (
            np.concatenate([read(k)[:_FIRST_OCCASIONS] for k in subjects])
            for read in (self.readings, self.positions)
        )
        return values, positions

    @property
    def first_values(self) -> Array:
        """As many values as it takes to see what they are like."""
        return self.first_occasions[0]

    def values_for_categories(self) -> Array:
        """Return all the values if the first show ties and all may be loaded; else the first."""
        first = self.first_values
        return self.stacked() if has_ties(first) and self.may_load else first

    @cached_property
    def _ranks(self) -> tuple[Callable[[int], Array], list[Message]]:
        """What returns a subject's normal scores, and any note on ties.

        With `scale` each subject is ranked by itself, and else all together.
        """
        plain, nodes = self.untransformed(), self.nodes

        def by_itself(subject: int) -> tuple[Array, list[Message]]:
            if not len(values := self.readings(subject).copy()):
                return values, []
            columns = self.own_course(subject)
            design = Design.of(np.zeros(len(values), dtype=np.int64), columns)
            return values, to_normal_scores(values, 0, nodes, design)

        if self.scale and not self.may_load:
            return lambda subject: by_itself(subject)[0], by_itself(int(self.counts.argmax()))[1]
        if self.scale:
            scores, notes = zip(*map(by_itself, range(len(self.counts))), strict=True)
            return scores.__getitem__, next(filter(None, notes), [])
        if self.may_load:
            ties = to_normal_scores(values := plain.stacked(), 0, nodes, self.design())
            return self.by_subject(values).__getitem__, ties
        stride = -(-int(self.counts.sum()) * nodes.size // _CELLS_FOR_SCORES)
        pilot = [self.readings(k)[::stride].copy() for k in np.flatnonzero(self.counts).tolist()]
        owners = np.repeat(np.arange(len(pilot)), list(map(len, pilot)))
        mapping = ScoreMap.of(
            np.vstack(pilot), 0, nodes, Design.of(owners, np.empty((len(owners), 0)))
        )
        return lambda subject: mapping(self.readings(subject)), []

    @property
    def tie_notes(self) -> list[Message]:
        """The note on ranked nodes that are mostly ties, if there is one."""
        return [note._about(None) for note in self._ranks[1]] if self.ranked else []


def name_cluster(
    data: SeriesData, owners: Array, clustering: Clustering, split: bool, cluster: int
) -> str:
    """Name a cluster for a message. `owners` has the subject of each of the `clustering`'s rows."""
    recordings = data.recordings
    subjects = recordings.subject_names[
        np.unique(recordings.subject_codes[owners[clustering.codes == cluster]])
    ]
    part, plural = "some occasions of " if split else "", "s" if len(subjects) > 1 else ""
    return f"{part}the subject{plural} {listed(subjects, most=3)}"


def centred(values: Array) -> Array:
    """Subtract each column's mean, so that a column that never varies becomes exactly zero."""
    values = values - values[0]
    values -= values.sum(axis=0) / len(values)
    return values
