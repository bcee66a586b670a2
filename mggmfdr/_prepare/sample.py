"""Which observations are analysed, in what order, and with which clusters and covariates."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._compute.stack import Stack, head, may_load, selected
from mggmfdr._input.attributes import read_option
from mggmfdr._input.labelled import Axis, Labelled
from mggmfdr._input.times import SERIES_OFFSET, Timeline, timeline
from mggmfdr._prepare.coarse import CoarseNodes
from mggmfdr._prepare.degenerate import MOST_SUMMED, sum_score_notes
from mggmfdr._prepare.design import Covariate, course_covariates, covariates_of
from mggmfdr._prepare.groups import Groups, Moderators, confounding_note, read_or_take
from mggmfdr._prepare.labels import Labels, LabelTable, read_clusters
from mggmfdr._prepare.screen import (
    InvalidValues,
    check_spelling,
    describe_gaps,
    refuse_gaps,
    refuse_negative,
    screen,
)
from mggmfdr._typing import Array
from mggmfdr.labels import enumerated, listed, quoted
from mggmfdr.messages import AUTO, Choice, Message, Note, NotTimeError, Refusal, Term, warn
from mggmfdr.options import Question

_TIME_NAME = re.compile(r"(?i)(date|time(stamp)?|year|quarter|month|week|day|hour)s?")
_SCORED_ROWS = 2000
_FEW_INCOMPLETE = 0.1  # share of the observations, which may be dropped unasked


@dataclass(frozen=True, eq=False)
class PrepareOptions:
    """The model's options, checked. `rank` and `relative` hold the positions of axes.

    Those named in `open` are left to the fit. Until it has chosen, they are off, except that gaps
    are kept and redundant nodes are not. `choices` are those made so far. `is_series` says whether
    the rows of a plain table form a series, once that has been looked into.
    """

    standardize: bool
    missing: str
    log1p: bool
    diff: int
    series: list[Hashable] | None
    clusters: Any
    exog: Any
    rank: int | None = None
    scale: bool = False
    relative: Sequence[int] = ()
    drop_redundant: bool = False
    latent: CoarseNodes | None = None
    trend: int = 0
    rhythm: Sequence[int] = ()
    open: frozenset[str] = frozenset()
    choices: Sequence[Choice] = ()
    is_series: bool | None = None


@dataclass(frozen=True, eq=False)
class Sample:
    """The observations `keep` of `data`, less the observations `minus` if they are differenced.

    `dropped` marks those left out as incomplete. It, `clusters` and `covariates` cover all of
    `data`, and so does the `course` in time, which has the covariates of `trend` and `rhythm`. If
    only some `nodes` of each axis are kept, the `omissions` say why. The links will be regressed on
    any `moderators`. `invalid` is None if the data are known to be complete. `time_notes` are on
    their order in time.
    """

    data: Labelled
    request: PrepareOptions
    keep: Array
    minus: Array | None
    dropped: Array
    invalid: InvalidValues | None
    clusters: Labels | None = None
    covariates: Sequence[Covariate] = ()
    course: Sequence[Covariate] = ()
    nodes: Sequence[Array] = ()
    omissions: Sequence[Message] = ()
    moderators: Moderators | None = None
    time_notes: Sequence[Message] = ()

    @classmethod
    def of(cls, data: Labelled, request: PrepareOptions, invalid: InvalidValues | None) -> "Sample":
        """Choose the observations."""
        exog, dropped = read_option("exog", request.exog, data), np.zeros(len(data.obs), dtype=bool)
        screen(data, invalid.doubts if invalid else (), [exog])
        if invalid is not None and invalid.gaps.any():
            if request.missing == "raise":
                raise refuse_gaps(data, invalid)
            check_spelling(data, invalid, AUTO if "missing" in request.open else request.missing)
            empty = invalid.gaps == prod(data.stack.shape[1:])
            dropped = empty if request.missing == "em" else invalid.gaps > 0
        if invalid is not None and request.log1p:
            refuse_negative(data, invalid)
        lacking = exog.isna().any(axis=1).to_numpy() & ~dropped
        if request.missing != "raise" and lacking.any():
            dropped = dropped | lacking
            names = listed(exog.columns[exog[lacking].isna().any()])
            Note.LEFT_OUT.warn(
                f"Left out for lacking a value of the covariate {names}: "
                f"{enumerated(data.obs[lacking], 'observation', 8)}."
            )
        # What the user passed is not needed again, and may be large or may change.
        options = replace(request, clusters=None, exog=None)
        sample = cls(data, options, np.flatnonzero(~dropped), None, dropped, invalid).in_time()
        for note in sample.time_notes:
            warn(note)
        if request.clusters is not None:
            sample = sample.clustered(request.clusters)
        sample = replace(sample, covariates=covariates_of(exog, data.obs, sample.used))
        sample.warn_of_sum_scores(sample.covariates, exog.columns)
        if "missing" not in request.open or not sample.has_gaps or sample.may_load:
            return sample
        if (complete := sample.complete_cases("They are too large to be loaded for EM.")) is None:
            assert invalid is not None
            raise refuse_gaps(data, invalid)
        return complete

    def clustered(self, clusters: Any) -> "Sample":
        """Return the sample with the option `groups`."""
        labels = read_clusters(self.label_table("groups", clusters))
        return replace(self, clusters=labels.in_order_of(self.keep))

    def asking(self, **options: Any) -> "Sample":
        """Return the sample with other options, which do not affect what it keeps."""
        return replace(self, request=replace(self.request, **options))

    def choosing(self, choices: Sequence[Choice], **options: Any) -> "Sample":
        """Do the same, and record the `choices` behind those options."""
        return self.asking(**options, choices=[*self.request.choices, *choices])

    def complete_cases(self, reason: str) -> "Sample | None":
        """Choose to drop the incomplete observations. Return None if they are more than a few."""
        assert self.invalid is not None
        dropped = self.dropped | (self.invalid.gaps > 0)
        if (dropped & ~self.dropped).sum() > _FEW_INCOMPLETE * len(self.used):
            return None
        choice = Choice("missing", "drop", f"Few observations are incomplete. {reason}")
        sample = self.choosing([choice], missing="drop")
        return replace(sample, dropped=dropped).in_time()

    def as_given(self) -> "Sample":
        """Return the sample for a method that chooses nothing, or refuse what it cannot use."""
        request, options = self.request, dict[str, Any](open=frozenset())
        if "missing" in request.open:
            if self.invalid is not None and self.invalid.gaps.any():
                raise refuse_gaps(self.data, self.invalid)
            if self.dropped.any():
                who = enumerated(self.data.obs[self.dropped], "observation", 4)
                raise Refusal.MISSING_TRAIT(
                    f"A covariate is missing for {who}.", "Fill it in, or pass {missing:drop}."
                )
            options["missing"] = "raise"
        if "drop_redundant" not in request.open:
            return self.asking(**options)
        return replace(self.asking(**options, drop_redundant=False), nodes=(), omissions=())

    def in_time(self) -> "Sample":
        """Put the observations in order and pair them, as far as the options on time need that."""
        data, request = self.data, self.request
        keep, minus, course = np.flatnonzero(~self.dropped), None, list[Covariate]()
        notes: Sequence[Message] = ()
        if request.diff or request.trend or request.rhythm or request.is_series:
            times = self.timeline()
            steps, notes = times.steps, times.notes if request.diff else ()
            if request.diff or request.is_series:
                keep = keep[np.argsort(steps[keep])]
            if request.diff:
                earlier = pd.Index(steps[keep]).get_indexer(steps[keep] - request.diff)
                keep, minus = keep[earlier >= 0], keep[earlier[earlier >= 0]]
            course = course_covariates(steps % SERIES_OFFSET, request.trend, request.rhythm)
        if len(keep) < 2:
            causes = [f"differencing at lag {request.diff}"] if request.diff else []
            causes += ["dropping the incomplete ones"] if self.dropped.any() else []
            gaps = self.invalid and self.invalid.gaps.any() and describe_gaps(data, self.invalid)
            raise Refusal.TOO_FEW_OBSERVATIONS(
                f"At least 2 observations are needed, and {' and '.join(causes)} leaves "
                f"{len(keep)} of {len(data.obs)}.",
                "{}" if gaps else "",
                gaps,
            )
        return replace(self, keep=keep, minus=minus, course=course, time_notes=notes)

    @property
    def times(self) -> pd.Index:
        """The labels that tell the observations' time."""
        return self.data.obs if self.data.source.times is None else self.data.source.times

    def timeline(self) -> Timeline:
        """Place the observations in time by their labels, or else by their position."""
        data, series = self.data, self.request.series
        by_position = Timeline(np.arange(len(data.obs)), [])
        is_numbered = isinstance(self.times, pd.RangeIndex) and self.times.step == 1
        # A table that was sorted keeps the old numbers of its rows, which are no times.
        is_sorted = data.axes[-1].of_table and not self.times.is_monotonic_increasing
        if not series and (is_numbered or (is_sorted and not self.is_dated)):
            return by_position
        try:
            return timeline(self.times, series)
        except NotTimeError:
            if not data.positional or series:
                raise
            return by_position

    @property
    def is_dated(self) -> bool:
        """Whether the observations' labels are dates, or are named like times."""
        is_calendar = isinstance(self.times, pd.DatetimeIndex | pd.PeriodIndex)
        return is_calendar or any(_TIME_NAME.fullmatch(str(x)) for x in self.times.names)

    @property
    def has_gaps(self) -> bool:
        """Whether some of the observations in use lack cells."""
        return self.invalid is not None and bool(self.invalid.gaps[self.used].any())

    @property
    def may_load(self) -> bool:
        """Whether all the values may be read into memory without being asked for."""
        return may_load(self.data.stack, prod(self.data.stack.shape))

    @property
    def used(self) -> Array:
        """The observations that are kept, or subtracted."""
        return self.keep if self.minus is None else np.union1d(self.keep, self.minus)

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The axes, with the nodes that are kept."""
        pairs = zip(self.data.axes, self.nodes, strict=False)
        return tuple(axis.take(kept) for axis, kept in pairs) or self.data.axes

    def label_table(self, option: str, given: Any) -> LabelTable:
        """Read an option that gives each observation a label."""
        table = read_option(option, given, self.data)
        return LabelTable(option, table, self.used, self.data.obs, "observation", self.data.codes)

    def groups(self, question: Question) -> Groups:
        """Read the options of a comparison, and note any confounders."""
        drop = self.request.missing != "raise"
        read = partial(read_or_take, self.label_table, self.covariates)
        groups = Groups.of(question, read, drop=drop, drop_gaps=drop)
        rows = np.concatenate([self.within(mask).keep for mask in groups.members])
        clusters = rows if self.clusters is None else self.clusters.codes[rows]
        notes = confounding_note(self.covariates, groups, rows, clusters)
        notes += self.warn_of_sum_scores(groups.describing, groups.columns_used)
        return replace(groups, notes=[*groups.notes, *notes])

    def raw(self) -> Stack:
        """Return the observations in use, before any logs and differences."""
        return replace(self.asking(log1p=False), keep=self.used, minus=None).stack()

    def warn_of_sum_scores(self, covariates: Sequence[Covariate], columns: Any) -> list[Message]:
        """Warn of covariates that follow from the cells, apart from their own `columns`."""
        if not covariates or prod(self.data.stack.shape[1:]) > MOST_SUMMED:
            return []
        chosen = np.unique(np.linspace(0, len(self.used) - 1, _SCORED_ROWS).astype(int))
        values = head(self.raw().subset(chosen), len(chosen))[
            ..., ~self.axes[-1].labels.isin(columns)
        ]
        notes = sum_score_notes(values.reshape(len(chosen), -1), covariates, self.used[chosen])
        for note in notes:
            warn(note)
        return notes

    def without_nodes(self, keep: Sequence[Array], notes: Sequence[Message]) -> "Sample":
        """Return the sample with only the nodes in `keep`, which has a mask for each axis."""
        nodes = self.nodes or [np.arange(axis.size) for axis in self.data.axes]
        nodes = [kept[mask] for kept, mask in zip(nodes, keep, strict=True)]
        return replace(self, nodes=nodes, omissions=[*self.omissions, *notes])

    def sentences(self) -> tuple[str, ...]:
        """Return the summary's sentences on what was read and what was left out."""
        read, dropped = (
            self.data.source.sentences(self.data.describe()),
            self.data.obs[self.dropped],
        )
        if dropped.empty:
            return read
        # A sentence of its own, since the groups of a comparison share the others.
        return (*read, f"Dropped: {enumerated(dropped, 'incomplete observation')}.")

    def within(self, members: Array) -> "Sample":
        """Return the part of the sample that lies wholly within the mask `members`."""
        inside = members[self.keep]
        if self.minus is not None:
            inside &= members[self.minus]
        return replace(self.only(inside), dropped=self.dropped & members)

    def only(self, chosen: Array) -> "Sample":
        """Return the sample with only the `chosen` observations, or differences."""
        minus = None if self.minus is None else self.minus[chosen]
        return replace(self, keep=self.keep[chosen], minus=minus)

    def stack(self) -> Stack:
        """Return the observations, lazily."""
        stack, log1p = self.data.stack, self.request.log1p
        whole = len(self.keep) == stack.shape[0] and self.minus is None
        stack = stack if whole and not log1p else stack.transformed(self.keep, self.minus, log1p)
        return selected(stack, self.nodes) if self.nodes else stack

    def is_idle(self, covariate: Covariate) -> bool:
        """Say whether a covariate is the same in all the observations, or in their differences."""
        values = covariate.values[self.keep]
        if self.minus is not None:
            values = values - covariate.values[self.minus]
        return not (
            values.any() if self.minus is not None and covariate.categorical else np.ptp(values)
        )

    def first_level(self) -> Array | None:
        """Return the first observation that is subtracted, or None without differencing."""
        if self.minus is None:
            return None
        first = head(self.data.stack.transformed(self.minus[:1], None, self.request.log1p))[0]
        return first[np.ix_(*self.nodes)]

    def notes(self) -> list[Message]:
        """Return the notes on the order in time, the clusters and the covariates."""
        if self.clusters is None:
            return [*self.time_notes]
        keep, codes = self.keep, self.clusters.codes
        notes = [
            Note.NUMBERED_GROUPS(
                f"The covariate {quoted(covariate.name)} numbers the groups, and was fitted as a "
                "straight line.",
                "To give each group a mean of its own, {}.",
                Term("as_categories", [covariate.name]),
            )
            for covariate in self.covariates
            if _numbers_the_clusters(covariate, self.clusters, keep)
        ]
        spanning = [] if self.minus is None else keep[codes[keep] != codes[self.minus]]
        if len(spanning):
            notes.append(
                Note.SPANNING_DIFFERENCES(
                    f"Of the {len(keep):,} differences, {len(spanning):,} subtract an observation "
                    f"of another group, the first being {quoted(self.data.obs[spanning[0]])}. Each "
                    "counts with its later observation's group.",
                    "If the groups are separate series, such as subjects, make them a key of the "
                    "observations and name it in {option:series}.",
                )
            )
        return [*self.time_notes, *notes]


def _numbers_the_clusters(covariate: Covariate, clusters: Labels, keep: Array) -> bool:
    """Say whether a numeric covariate equals the clusters' labels, as a subject number would."""
    if covariate.categorical or clusters.labels.dtype.kind not in "iuf":
        return False
    return np.array_equal(clusters.labels[clusters.codes[keep]], covariate.values[keep])
