"""The `Analysis` of series: from each set's subjects to the estimates of its three graphs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mggmfdr._core.groups import LEAST_GROUPS, Grouping, choose_grouping
from mggmfdr._core.pipeline import Analysis
from mggmfdr._input.series.times import BREAK
from mggmfdr._latent.weight import choose_blends
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Note, Refusal, warn
from mggmfdr._messages.message import Message, error_context, message_of
from mggmfdr._prepare.coarse import CoarseNodes, usable
from mggmfdr._prepare.sets import Sets
from mggmfdr._series.between import between_estimator
from mggmfdr._series.data import SeriesData
from mggmfdr._series.fit import SeriesFit, SeriesProblem, is_material
from mggmfdr._series.grams import STORED_CELLS
from mggmfdr._series.latent.choice import (
    latent_obstacle,
    with_own_thresholds,
    with_shared_thresholds,
)
from mggmfdr._series.moments import SubjectMoments
from mggmfdr._series.panel import LEAST_WAVES, MOST_NODES, SHORT, panel_estimator, panel_occasions
from mggmfdr._series.within import kept_occasions, within_estimator
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array

_LEAST_BLOCKS, _USUAL_BLOCKS = 10, 100
_MOST_BLOCKS = 1000
_ABOUT_ONE_GRAPH = {
    kind.code for kind in (Refusal.UNREFITTABLE, Refusal.CONFOUNDED, Refusal.TOO_MANY_COVARIATES)
}
_MOST_SPLIT = 50  # subjects, each of which then takes columns of the Gram matrix


@dataclass(frozen=True, eq=False)
class SeriesAnalysis(Analysis):
    """The analysis of one or more `sets` of series, which `places` name in messages.

    `no_between` is set once the graph between subjects has been refused, and says why.
    `unsolved` is the refusal of the estimator for short panels, once that has failed.
    """

    sets: Sequence[SubjectMoments]
    places: Sequence[str]
    lags: int
    block_length: int | None
    latent_weight: float | None
    workers: Workers
    progress: Progress
    no_between: str | None = None
    unsolved: MGGMValueError | None = None

    @classmethod
    def of(
        cls,
        whole: SubjectMoments,
        lags: int,
        block_length: int | None,
        latent_weight: float | None,
        sets: Sets | None,
        workers: Workers,
        progress: Progress,
    ) -> "SeriesAnalysis":
        """Return the analysis of all the data, or of their `sets` if there are any."""
        for note in whole.data.recordings.lag_notes if lags else ():
            warn(note)
        if sets is None:
            return cls([whole], [""], lags, block_length, latent_weight, workers, progress)
        data, parts = whole.data.with_sets_recorded(sets), []
        for members, place in zip(sets.members, sets.places, strict=True):
            with error_context(place):
                parts.append(
                    SubjectMoments.of(data.within(members).with_moderators(sets.moderators))
                )
        return cls(parts, sets.places, lags, block_length, latent_weight, workers, progress)

    def estimate(self) -> list[SeriesFit]:
        """Estimate the graphs within subjects, and that between them if every set allows it."""
        self.progress.stage("Gram matrices")
        coarse, notes = usable(self.sets[0].data.latent, self._obstacles, self.latent_weight)
        problems = self._problems(latent=coarse is not None)
        if self.unsolved is not None:
            remedy = "The half-panel correction was used instead, which leaves a bias."
            notes.append(Note.NO_STABLE_SOLUTION(message_of(self.unsolved), remedy))
        if coarse is not None:
            problems = self._latent(problems, coarse)
        reasons = [
            f"{_uncapitalised(place)}, {problem.between}"
            for problem, place in zip(problems, self.places, strict=True)
            if isinstance(problem.between, str)
        ]
        # A graph can be compared only if every set has it.
        if 0 < len(reasons) < len(problems):
            problems = [replace(problem, between=reasons[0]) for problem in problems]
        pairs = zip(problems, self.places, strict=True)
        return [SeriesFit(replace(x, notes=notes), place, self.workers) for x, place in pairs]

    @property
    def _share_thresholds(self) -> bool:
        """Whether any set's series are too short for latent thresholds of their own."""
        return any(moments.data.is_short for moments in self.sets)

    @cached_property
    def _obstacles(self) -> dict[str, Message | None]:
        """For each set's place, why it cannot have latent graphs, or None."""
        shared, obstacles = self._share_thresholds, {}
        for moments, place in zip(self.sets, self.places, strict=True):
            lacks_panel = shared and self.lags > 0 and not self._can_be_panel(moments.data)
            obstacles[place] = latent_obstacle(moments.data, shared, self.block_length, lacks_panel)
        return obstacles

    def _latent(self, problems: list[SeriesProblem], coarse: CoarseNodes) -> list[SeriesProblem]:
        """Replace the graphs within subjects by those of the latent variables."""
        scored = []
        for problem, place in zip(problems, self.places, strict=True):
            assert problem.score is not None
            with error_context(place):
                scored.append(problem.score(coarse, place))
        blends = choose_blends([x.search for x in scored], self.latent_weight)
        shared = self._share_thresholds
        return [
            replace(problem, within=x.corrected(blend), blend=blend, shared_thresholds=shared)
            for problem, x, blend in zip(problems, scored, blends, strict=True)
        ]

    def without_graph(self, refusal: MGGMValueError) -> "SeriesAnalysis":
        """Go on without the graph between subjects, or without the estimator for short panels."""
        if refusal.axis == "between" and refusal.code in _ABOUT_ONE_GRAPH:
            return replace(self, no_between=_uncapitalised(message_of(refusal)))
        if refusal.code == Refusal.NO_STABLE_SOLUTION.code:
            return replace(self, unsolved=refusal)
        if refusal.code == Refusal.TOO_FEW_OBSERVATIONS.code and self.unsolved is not None:
            raise self.unsolved  # too few waves for the half-panel correction
        raise refusal

    def _problems(self, latent: bool) -> list[SeriesProblem]:
        """Fit all the sets as short panels if any needs it, and all can be."""

        def each(as_panel: bool) -> list[SeriesProblem]:
            problems = []
            for moments, place in zip(self.sets, self.places, strict=True):
                with error_context(place):
                    problems.append(self._problem(moments, place, as_panel))
            return problems

        sets = [moments.data for moments in self.sets]
        if latent:
            return each(self._share_thresholds and self.lags > 0)
        if not all(map(self._can_be_panel, sets)):
            return each(False)
        lengths = [(kept := panel_occasions(x))[kept > 0].mean() / (1 + x.trend) for x in sets]
        if min(lengths) <= SHORT:
            return each(True)
        problems = each(False)
        return each(True) if any(map(_is_biased, problems)) else problems

    def _can_be_panel(self, data: SeriesData) -> bool:
        """Say whether the equations hold, and the jackknife can leave out whole subjects."""
        if self.unsolved or self.lags != 1 or self.block_length or data.scale or data.rhythm:
            return False
        longer = np.flatnonzero(data.counts >= LEAST_WAVES + data.trend)
        if len(np.unique(data.recordings.subject_codes[longer])) < LEAST_GROUPS:
            return False
        if data.groups_split_subjects or not any(
            len(data.with_past(k, 1)) for k in longer.tolist()
        ):
            return False
        # More nodes get the equations only as a last resort.
        return data.nodes.size <= MOST_NODES or data.counts.max() <= 2 * (data.trend + 2)

    def _problem(self, moments: SubjectMoments, place: str, as_panel: bool) -> SeriesProblem:
        """Choose the groups for one set's jackknife, and form its Gram matrices."""
        data, lags = moments.data, self.lags
        kept = panel_occasions(data) if as_panel else kept_occasions(data, lags)
        grouping, split = self._grouping(data, kept)
        resampling = grouping.record()
        if grouping.is_serial:  # longer blocks are only safer, and their shares can be stored
            room = STORED_CELLS // (data.nodes.size * (lags + 1)) ** 2
            grouping = grouping.joined(int(np.clip(room, _USUAL_BLOCKS, _MOST_BLOCKS)))
        if data.moderators is not None:
            if split:
                raise Refusal.TOO_FEW_GROUPS(
                    "",
                    "A regression of the links compares whole series, so it needs at least five in "
                    "each group, no {block_length}, and no {groups} that change within a series.",
                )
            grouping = grouping.split(data.moderators[kept > 0])
        refit = partial(within_estimator, kept, lags, grouping, split, self.workers)
        panel = panel_estimator(kept, grouping, moments) if as_panel else None
        within = panel or refit(moments).with_constant_spread(kept[kept > 0] - 1)
        between = self.no_between or between_estimator(data, not split, panel)
        if self._obstacles[place]:
            score = None
        elif self._share_thresholds:
            score = with_shared_thresholds(data, kept, lags, grouping, self.workers)
        else:
            score = with_own_thresholds(data, refit, self.workers)
        return SeriesProblem(moments, lags, kept, split, resampling, within, score, between)

    def _grouping(self, data: SeriesData, kept: Array) -> tuple[Grouping, bool]:
        """Return the jackknife's groups, and whether they split any series.

        If they do, each of the `kept` occasions has a code, and otherwise each series that has any.
        """
        groups, series = data.groups, np.flatnonzero(kept)
        if groups is None:
            split = self.block_length is not None or len(series) < LEAST_GROUPS
        else:
            split = data.groups_split_subjects
            positions = (data.positions(k) for k in series.tolist())
            rows = (data.with_past(k, self.lags) if split else [0] for k in series.tolist())
            groups = groups.take(np.concatenate(list(map(np.take, positions, rows))))
        subjects = data.recordings.subject_codes[series]
        default = partial(Grouping.labelled, subjects, "subject")
        if split:
            default = partial(_blocks, kept, self.block_length)
        elif len(np.unique(subjects)) < LEAST_GROUPS:
            default = partial(Grouping.labelled, series, "run")
        grouping = choose_grouping(groups, self.block_length, default, "occasion", len(series))
        if split and len(series) > _MOST_SPLIT:
            raise Refusal.BAD_OPTION(
                "",
                "With {} subjects the jackknife leaves out whole subjects, which allows for any "
                "dependence within them. Leave out {block_length}, and give as {groups} only what "
                "is the same throughout a subject. If the groups are sessions, make them {runs}.",
                len(series),
            )
        return grouping, split


def _is_biased(problem: SeriesProblem) -> bool:
    """Say whether the half-panel correction leaves a bias that the panel's equations would not."""
    data = problem.moments.data
    bias = problem.within.bias_of_links(problem.kept, data.trend)
    if not is_material(bias[bias != 0] * np.sqrt(problem.within.df)):
        return False
    # The equations take a subject's days as unrelated, which is a worse error in a longer diary.
    steps = (x.steps for x in data.recordings.series if x.steps is not None)
    return all(np.ptp(x) < BREAK for x in steps)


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
