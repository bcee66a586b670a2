"""The `Analysis` of series: from each set's subjects to the estimates of its three graphs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mggmfdr._core.groups import LEAST_GROUPS, Grouping, choose_grouping
from mggmfdr._core.pipeline import Analysis
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Refusal, warn
from mggmfdr._messages.message import error_context, message_of
from mggmfdr._prepare.sets import Sets
from mggmfdr._series.between import between_estimator
from mggmfdr._series.fit import SeriesFit, SeriesProblem
from mggmfdr._series.grams import STORED_CELLS
from mggmfdr._series.moments import SubjectMoments
from mggmfdr._series.within import kept_occasions, within_estimator
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array

_LEAST_BLOCKS, _USUAL_BLOCKS = 10, 100
_MOST_BLOCKS = 1000
_MOST_SPLIT = 50  # subjects, each of which then takes columns of the Gram matrix


@dataclass(frozen=True, eq=False)
class SeriesAnalysis(Analysis):
    """The analysis of one or more `sets` of series, which `places` name in messages.

    `no_between` is set once the graph between subjects has been refused, and says why.
    """

    sets: Sequence[SubjectMoments]
    places: Sequence[str]
    lags: int
    block_length: int | None
    workers: Workers
    progress: Progress
    no_between: str | None = None

    @classmethod
    def of(
        cls,
        whole: SubjectMoments,
        lags: int,
        block_length: int | None,
        sets: Sets | None,
        workers: Workers,
        progress: Progress,
    ) -> "SeriesAnalysis":
        """Return the analysis of all the data, or of their `sets` if there are any."""
        for note in whole.data.recordings.lag_notes if lags else ():
            warn(note)
        if sets is None:
            return cls([whole], [""], lags, block_length, workers, progress)
        data, parts = whole.data.with_sets_recorded(sets), []
        for members, place in zip(sets.members, sets.places, strict=True):
            with error_context(place):
                parts.append(SubjectMoments.of(data.within(members)))
        return cls(parts, sets.places, lags, block_length, workers, progress)

    def estimate(self) -> list[SeriesFit]:
        """Estimate the graphs within subjects, and that between them if every set allows it."""
        self.progress.stage("Gram matrices")
        problems = []
        for moments, place in zip(self.sets, self.places, strict=True):
            with error_context(place):
                problems.append(self._problem(moments))
        reasons = [
            f"{_uncapitalised(place)}, {problem.between}"
            for problem, place in zip(problems, self.places, strict=True)
            if isinstance(problem.between, str)
        ]
        # A graph can be compared only if every set has it.
        if 0 < len(reasons) < len(problems):
            problems = [replace(problem, between=reasons[0]) for problem in problems]
        pairs = zip(problems, self.places, strict=True)
        return [SeriesFit(problem, place, self.workers) for problem, place in pairs]

    def without_graph(self, refusal: MGGMValueError) -> "SeriesAnalysis":
        """Go on without the graph between subjects, if that cannot be refitted."""
        if (refusal.code, refusal.axis) != (Refusal.UNREFITTABLE.code, "between"):
            raise refusal
        return replace(self, no_between=_uncapitalised(message_of(refusal)))

    def _problem(self, moments: SubjectMoments) -> SeriesProblem:
        """Choose the groups for one set's jackknife, and form its Gram matrices."""
        data, lags = moments.data, self.lags
        kept = kept_occasions(data, lags)
        groups, subjects = data.groups, np.flatnonzero(kept).tolist()
        # If no subject is `split`, the grouping has a code for each subject, not for each occasion.
        if groups is None:
            split = self.block_length is not None or len(subjects) < LEAST_GROUPS
        else:
            split = data.groups_split_subjects
            positions = (data.positions(k)[data.with_past(k, lags)] for k in subjects)
            groups = groups.take(np.concatenate([x if split else x[:1].copy() for x in positions]))
        default = partial(Grouping.labelled, np.array(subjects), "subject")
        if split:
            default = partial(_blocks, kept, self.block_length)
        grouping = choose_grouping(groups, self.block_length, default, "occasion", len(subjects))
        if split and len(subjects) > _MOST_SPLIT:
            raise Refusal.BAD_OPTION(
                "",
                "With {} subjects the jackknife leaves out whole subjects, which allows for any "
                "dependence within them. Leave out {block_length}, and give as {groups} only what "
                "is the same throughout a subject. If the groups are sessions, make them part of "
                "{subject}.",
                len(subjects),
            )
        resampling = grouping.record()
        if grouping.is_serial:  # longer blocks are only safer, and their shares can be stored
            room = STORED_CELLS // (data.nodes.size * (lags + 1)) ** 2
            grouping = grouping.joined(int(np.clip(room, _USUAL_BLOCKS, _MOST_BLOCKS)))
        within = within_estimator(moments, kept, lags, grouping, split, self.workers)
        between = self.no_between or between_estimator(data, by_group=not split)
        return SeriesProblem(moments, lags, kept, split, resampling, within, between)


def _blocks(kept: Array, block_length: int | None) -> Grouping:
    """Cut each subject's `kept` occasions into consecutive blocks."""
    # By default there are about √n blocks of √n. Each series is cut evenly.
    total, lengths = int(kept.sum()), kept[kept > 0]
    n_blocks = int(np.clip(np.sqrt(total), _LEAST_BLOCKS, _USUAL_BLOCKS))
    length = block_length or max(1, total // n_blocks)
    counts = np.maximum(lengths // length, 1)
    codes = [
        first + np.arange(n) * count // n
        for first, n, count in zip(counts.cumsum() - counts, lengths, counts, strict=True)
    ]
    return Grouping(np.concatenate(codes), block_length=length)


def _uncapitalised(text: str) -> str:
    return text[:1].lower() + text[1:]
