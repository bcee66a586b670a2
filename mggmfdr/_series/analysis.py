"""The `Analysis` of series: from each set's subjects to the estimates of its three graphs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mggmfdr._core.groups import LEAST_GROUPS, Grouping, choose_grouping
from mggmfdr._core.pipeline import Analysis
from mggmfdr._input.series.occasions import BREAK
from mggmfdr._latent.weight import choose_blends
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Note, Refusal, warn
from mggmfdr._messages.labels import uncapitalised
from mggmfdr._messages.message import Message, error_context, message_of
from mggmfdr._prepare.coarse import CoarseNodes, refuse_loading, usable
from mggmfdr._prepare.sets import Sets
from mggmfdr._series.between import LEAST_OCCASIONS, BetweenEstimator, between_estimator
from mggmfdr._series.data import SeriesData
from mggmfdr._series.fit import SeriesFit, SeriesProblem, is_material
from mggmfdr._series.grams import STORED_CELLS
from mggmfdr._series.latent.choice import (
    latent_obstacle,
    with_own_thresholds,
    with_shared_thresholds,
)
from mggmfdr._series.moments import SubjectMoments
from mggmfdr._series.panel import (
    LEAST_WAVES,
    MOST_NODES,
    SHORT,
    first_wave_ratios,
    panel_estimator,
    panel_occasions,
    without_first_wave,
)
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
    `unsolved` is the refusal of the estimator for short panels, once that has failed. `no_lagged`
    says why there are no `lags`, if some were asked for.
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
    no_lagged: Message | None = None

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
        parts, places = [whole], [""]
        if sets is not None:
            data, parts, places = whole.data.with_sets_recorded(sets), [], sets.places
            for members, place in zip(sets.members, places, strict=True):
                with error_context(place):
                    part = data.within(members).with_moderators(sets.moderators)
                    parts.append(SubjectMoments.of(part))
        analysis = cls(parts, places, lags, block_length, latent_weight, workers, progress)
        return analysis._stationary() if lags == 1 else analysis

    def _stationary(self) -> "SeriesAnalysis":
        """Leave out a short panel's first waves while they are unlike the rest; or its lags."""
        sets, found = [moments.data for moments in self.sets], ""
        # A trend of each subject's own makes the variance grow, and the equations allow for that.
        if sets[0].trend or not self._are_short_panels(sets):
            return self
        count = 0
        while True:
            ratios = np.concatenate(list(map(first_wave_ratios, sets)))
            if not (differs := ~np.isnan(ratios)).any():
                break
            nodes = sets[0].nodes.named(differs.reshape(len(sets), -1).any(axis=0), 5)
            found = found or (
                f"At the first wave, the {nodes} have about {np.median(ratios[differs]):.2f} times "
                "their later variance, as at a trial's baseline. That would distort the lags"
            )
            sets, count = list(map(without_first_wave, sets)), count + 1
            if not all(map(self._can_be_panel, sets)):
                cause = f"There is no temporal network. {found}, and too few waves are alike."
                return replace(self, lags=0, no_lagged=Note.NO_LAGGED(cause, axis="lagged"))
        if not count:
            return self
        waves = "that wave was" if count == 1 else f"the first {count} waves were"
        note = Note.LEFT_OUT(f"{found}, so {waves} left out.")
        return replace(
            self, sets=[SubjectMoments.of(replace(x, notes=[*x.notes, note])) for x in sets]
        )

    def estimate(self) -> list[SeriesFit]:
        """Estimate the graphs within subjects, and that between them if every set allows it."""
        self.progress.stage("Gram matrices")
        data = self.sets[0].data
        coarse, notes = usable(data.latent, [data.nodes], self._obstacles, self.latent_weight)
        if coarse is not None and coarse.optional and not (data := self.sets[0].data).may_load:
            raise refuse_loading(*coarse.choice([data.nodes]))
        problems = self._problems(latent=coarse is not None)
        if self.unsolved is not None:
            remedy = "The half-panel correction was used instead, which leaves a bias."
            notes.append(Note.NO_STABLE_SOLUTION(message_of(self.unsolved), remedy))
        if coarse is not None:
            problems = self._latent(problems, coarse)
        reasons = [
            f"{uncapitalised(place)}, {problem.between}"
            for problem, place in zip(problems, self.places, strict=True)
            if isinstance(problem.between, str)
        ]
        # A graph can be compared only if every set has it.
        if 0 < len(reasons) < len(problems):
            problems = [replace(problem, between=reasons[0]) for problem in problems]
        problems = [replace(x, notes=notes, no_lagged=self.no_lagged) for x in problems]
        return [
            SeriesFit(x, place, self.workers)
            for x, place in zip(problems, self.places, strict=True)
        ]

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
            return replace(self, no_between=uncapitalised(message_of(refusal)))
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
        if self._are_short_panels(sets):
            return each(True)
        problems = each(False)
        return each(True) if any(map(_is_biased, problems)) else problems

    def _are_short_panels(self, sets: Sequence[SeriesData]) -> bool:
        """Say whether some set is so short that it needs the equations, and all can have them."""
        lengths = (x.counts[panel_occasions(x) > 0].mean() / (1 + x.trend) for x in sets)
        return all(map(self._can_be_panel, sets)) and min(lengths) <= SHORT

    def _can_be_panel(self, data: SeriesData) -> bool:
        return self.lags == 1 and self._has_equations(data)

    def _has_equations(self, data: SeriesData) -> bool:
        """Say whether a panel's equations hold, and the jackknife can leave out whole subjects."""
        if self.unsolved or self.block_length or data.scale or data.rhythm or data.diff:
            return False
        longer = np.flatnonzero(data.counts >= LEAST_WAVES + data.trend)
        if len(np.unique(data.recordings.subject_codes[longer])) < LEAST_GROUPS:
            return False
        if data.groups_split_subjects or not any(
            len(data.with_past(k, 1)) > 1 for k in longer.tolist()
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
        if not (self.lags or self.no_between or self.no_lagged):
            between = self._between_without_lags(between, moments, kept, grouping)
        if self._obstacles[place]:
            score = None
        elif self._share_thresholds:
            score = with_shared_thresholds(data, kept, lags, grouping, self.workers)
        else:
            score = with_own_thresholds(data, refit, self.workers)
        return SeriesProblem(moments, lags, kept, split, resampling, within, score, between)

    def _between_without_lags(
        self,
        found: BetweenEstimator | str,
        moments: SubjectMoments,
        kept: Array,
        grouping: Grouping,
    ) -> BetweenEstimator | str:
        """Model the noise in a short panel's means, if splitting its series has not `found` it."""
        data = moments.data
        if isinstance(found, str):
            is_needed = np.median(data.counts) < LEAST_OCCASIONS + data.trend
        else:
            is_needed = is_material(found.remaining_bias(moments) * np.sqrt(found.df))
        if not is_needed or data.mean_length > SHORT or not self._has_equations(data):
            return found
        try:
            modelled = between_estimator(data, True, panel_estimator(kept, grouping, moments))
        except MGGMValueError as refusal:
            modelled = uncapitalised(message_of(refusal))
        return found if isinstance(modelled, str) and not isinstance(found, str) else modelled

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
