"""The `Analysis` of series: from each group's subjects to the estimates of its three graphs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mggmfdr._inference.clusters import LEAST_CLUSTERS, Clustering, choose_clustering
from mggmfdr._inference.graph import Fit
from mggmfdr._inference.pipeline import Analysis
from mggmfdr._inference.tally import Roll
from mggmfdr._input.series.recordings import BREAK
from mggmfdr._latent.weight import Scored, blended
from mggmfdr._prepare.coarse import CoarseNodes, usable
from mggmfdr._series.between import LEAST_OCCASIONS, BetweenEstimator, between_estimator
from mggmfdr._series.choices import chosen
from mggmfdr._series.data import SeriesData
from mggmfdr._series.fit import SeriesProblem, is_material
from mggmfdr._series.grams import STORED_CELLS
from mggmfdr._series.latent import (
    MakeEstimator,
    latent_obstacle,
    with_own_thresholds,
    with_shared_thresholds,
)
from mggmfdr._series.moments import SubjectMoments, usable_moments
from mggmfdr._series.panel import (
    LEAST_WAVES,
    MOST_NODES,
    SHORT,
    first_wave_ratios,
    panel_estimator,
    panel_occasions,
    without_first_wave,
)
from mggmfdr._series.within import WithinEstimator, kept_occasions, within_estimator
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.labels import uncapitalised
from mggmfdr.messages import Message, MGGMValueError, Note, Refusal, message_of, warn
from mggmfdr.options import FitOptions, Question

_LEAST_BLOCKS, _USUAL_BLOCKS = 10, 100
_MOST_BLOCKS = 1000
_ABOUT_ONE_GRAPH = {
    kind.code for kind in (Refusal.UNREFITTABLE, Refusal.CONFOUNDED, Refusal.TOO_MANY_COVARIATES)
}
_MOST_SPLIT = 50  # subjects, each of which then takes columns of the Gram matrix


class SeriesAnalysis(Analysis):
    """The analysis of the series that have these `moments`."""

    def __init__(
        self,
        moments: SubjectMoments,
        options: FitOptions,
        question: Question | None,
        workers: Workers,
    ) -> None:
        super().__init__(options, question, workers)
        self._start_from(moments)

    def _start_from(self, moments: SubjectMoments) -> None:
        self._whole, self._parts, self._lags = moments, list[SubjectMoments](), self.options.lags
        # Why there is no graph between subjects, why the estimator for short panels failed, and why
        # there are no lags although some were asked for.
        self._no_between: str | None = None
        self._unsolved: MGGMValueError | None = None
        self._no_lagged: Message | None = None
        self._kept: list[Array] = []

    def _split(self) -> None:
        """Read the groups, make the choices that were left open, and take each group's moments."""
        self.groups = groups = self._whole.data.groups(self.question) if self.question else None
        whole = chosen(self._whole, groups, self._lags)
        for note in whole.data.recordings.lag_notes if self._lags else ():
            warn(note)
        if groups is None:
            self._parts = [whole]
        else:
            data = whole.data.with_groups_recorded(groups)
            self._parts = self.for_each(
                lambda x: SubjectMoments.of(data.within(x).with_moderators(groups.moderators)),
                groups.members,
            )
        if self._lags == 1:
            self._stationary()

    def estimate(self) -> list[Fit]:
        """Estimate the graphs within subjects, and that between them if every group allows it."""
        if not self._parts:
            self._split()
        self.workers.progress.stage("Gram matrices")
        data, weight = self._parts[0].data, self.options.latent_weight
        obstacles = dict(zip(self.places, map(self._latent_obstacle, self._parts), strict=True))
        coarse, notes = usable(data.latent, [data.nodes], obstacles, weight, data.may_load)
        problems = self._problems(latent=coarse is not None)
        if self._unsolved is not None:
            remedy = "The half-panel correction was used instead, which leaves a bias."
            notes.append(Note.NO_STABLE_SOLUTION(message_of(self._unsolved), remedy))
        if coarse is not None:  # the graphs within subjects are then those of the latent variables
            scored = self.for_each(partial(self._scored, coarse), problems, self.places)
            problems = [
                replace(x, within=within, blend=blend, shared_thresholds=self._share_thresholds)
                for x, (within, blend) in zip(problems, blended(scored, weight), strict=True)
            ]
        reasons = [
            f"{uncapitalised(place)}, {problem.between}"
            for problem, place in zip(problems, self.places, strict=True)
            if isinstance(problem.between, str)
        ]
        # A graph can be compared only if every group has it.
        if 0 < len(reasons) < len(problems):
            problems = [replace(problem, between=reasons[0]) for problem in problems]
        self._kept = [problem.kept for problem in problems]
        return [
            replace(x, notes=notes, no_lagged=self._no_lagged).fit(place, self.workers)
            for x, place in zip(problems, self.places, strict=True)
        ]

    def rolls(self) -> list[Roll]:
        """Say what became of each subject, and of each occasion that has any value."""
        data, parts = self._whole.data, [moments.data for moments in self._parts]
        recordings, lengths = data.recordings, np.diff(data.recordings.starts)
        answered = np.broadcast_to(data.answered, lengths.sum())
        kept = [x.in_use & (y > 0).repeat(lengths) for x, y in zip(parts, self._kept, strict=True)]
        unused = (
            "had no earlier one to subtract"
            if parts[0].diff
            else "were at a first wave unlike the rest"
        )
        of_groups = self.groups.steps if self.groups else []
        of_occasions = [
            *of_groups,
            ("were incomplete", np.logical_not(data.incomplete)),
            (unused, np.any([x.in_use for x in parts], axis=0)),
            ("were in series too short to use", analysed := np.any(kept, axis=0)),
        ]
        of_subjects = [
            ("had no values", answered),
            *of_groups,
            (f"had too few complete occasions{' in a row' * bool(self._lags)}", analysed),
        ]
        owners, total = recordings.subject_codes.repeat(lengths), len(recordings.subject_names)
        return [
            Roll("subject", answered, of_subjects, owners, total),
            Roll("occasion", answered, of_occasions),
        ]

    def recover(self, refusal: MGGMValueError) -> None:
        """Go on without redundant nodes, the graph between subjects, or the panel's estimator."""
        if self._parts and refusal.axis == "between" and refusal.code in _ABOUT_ONE_GRAPH:
            self._no_between = uncapitalised(message_of(refusal))
        elif refusal.code == Refusal.NO_STABLE_SOLUTION.code:
            self._unsolved = refusal
        elif refusal.code == Refusal.TOO_FEW_OBSERVATIONS.code and self._unsolved is not None:
            raise self._unsolved  # too few waves for the half-panel correction
        else:
            self._start_from(usable_moments(self._whole.data.without_redundant(refusal)))

    @property
    def _share_thresholds(self) -> bool:
        """Whether any group's series are too short for latent thresholds of their own."""
        return any(moments.data.is_short for moments in self._parts)

    def _latent_obstacle(self, moments: SubjectMoments) -> Message | None:
        shared = self._share_thresholds
        lacks_panel = shared and self._lags > 0 and not self._can_be_panel(moments.data)
        return latent_obstacle(moments.data, shared, self.options.block_length, lacks_panel)

    def _scored(
        self, coarse: CoarseNodes, problem: SeriesProblem, place: str
    ) -> Scored[WithinEstimator]:
        """Fit one group's scores, as its values were fitted."""
        data, kept, clustering = problem.moments.data, problem.kept, problem.within.clustering
        if not self._share_thresholds:
            return with_own_thresholds(data, problem.refit, self.workers, coarse, place)
        refit: MakeEstimator = partial(panel_estimator, kept, clustering)
        if not self._lags:
            occasions = np.where(kept > 0, data.counts, 0)
            refit = partial(within_estimator, occasions, 0, clustering, False, self.workers)
        return with_shared_thresholds(data, kept, refit, self.workers, coarse, place)

    def _stationary(self) -> None:
        """Leave out a short panel's first waves while they are unlike the rest; or its lags."""
        groups, found = [moments.data for moments in self._parts], ""
        # A trend of each subject's own makes the variance grow, and the equations allow for that.
        if groups[0].trend or not self._are_short_panels(groups):
            return
        count = 0
        while True:
            ratios = np.concatenate(list(map(first_wave_ratios, groups)))
            if not (differs := ~np.isnan(ratios)).any():
                break
            nodes = groups[0].nodes.named(differs.reshape(len(groups), -1).any(axis=0), 5)
            found = found or (
                f"At the first wave, the {nodes} have about {np.median(ratios[differs]):.2f} times "
                "their later variance, as at a trial's baseline. That would distort the lags"
            )
            groups, count = list(map(without_first_wave, groups)), count + 1
            if not all(map(self._can_be_panel, groups)):
                cause = f"There is no temporal network. {found}, and too few waves are alike."
                self._lags, self._no_lagged = 0, Note.NO_LAGGED(cause, axis="lagged")
                return
        if not count:
            return
        waves = "that wave was" if count == 1 else f"the first {count} waves were"
        note = Note.LEFT_OUT(f"{found}, so {waves} left out.")
        self._parts = [SubjectMoments.of(replace(x, notes=[*x.notes, note])) for x in groups]

    def _problems(self, latent: bool) -> list[SeriesProblem]:
        """Fit all the groups as short panels if any needs it, and all can be."""

        def each(as_panel: bool) -> list[SeriesProblem]:
            return self.for_each(partial(self._problem, as_panel), self._parts)

        groups = [moments.data for moments in self._parts]
        if latent:
            return each(self._share_thresholds and self._lags > 0)
        if not all(map(self._can_be_panel, groups)):
            return each(False)
        if self._are_short_panels(groups):
            return each(True)
        problems = each(False)
        return each(True) if any(map(_is_biased, problems)) else problems

    def _are_short_panels(self, groups: Sequence[SeriesData]) -> bool:
        """Say whether some group is so short that it needs the equations, and all can have them."""
        lengths = (x.counts[panel_occasions(x) > 0].mean() / (1 + x.trend) for x in groups)
        return all(map(self._can_be_panel, groups)) and min(lengths) <= SHORT

    def _can_be_panel(self, data: SeriesData) -> bool:
        return self._lags == 1 and self._has_equations(data)

    def _has_equations(self, data: SeriesData) -> bool:
        """Say whether a panel's equations hold, and the jackknife can leave out whole subjects."""
        if self._unsolved or self.options.block_length or data.scale or data.rhythm or data.diff:
            return False
        longer = np.flatnonzero(data.counts >= LEAST_WAVES + data.trend)
        if len(np.unique(data.recordings.subject_codes[longer])) < LEAST_CLUSTERS:
            return False
        if data.clusters_split_subjects or not any(
            len(data.with_past(k, 1)) > 1 for k in longer.tolist()
        ):
            return False
        # More nodes get the equations only as a last resort.
        return data.nodes.size <= MOST_NODES or data.counts.max() <= 2 * (data.trend + 2)

    def _problem(self, as_panel: bool, moments: SubjectMoments) -> SeriesProblem:
        """Choose the clusters for one group's jackknife, and form its Gram matrices."""
        data, lags = moments.data, self._lags
        kept = panel_occasions(data) if as_panel else kept_occasions(data, lags)
        clustering, split = self._clustering(data, kept)
        resampling = clustering.record()
        if clustering.is_serial:  # longer blocks are only safer, and their shares can be stored
            room = STORED_CELLS // (data.nodes.size * (lags + 1)) ** 2
            clustering = clustering.joined(int(np.clip(room, _USUAL_BLOCKS, _MOST_BLOCKS)))
        if data.moderators is not None:
            if split:
                raise Refusal.TOO_FEW_GROUPS(
                    "",
                    "A regression of the links compares whole series, so it needs at least five in "
                    "each group, no {block_length}, and no {groups} that change within a series.",
                )
            clustering = clustering.split(data.moderators[kept > 0])
        refit = partial(within_estimator, kept, lags, clustering, split, self.workers)
        panel = panel_estimator(kept, clustering, moments) if as_panel else None
        within = panel or refit(moments).with_constant_spread(kept[kept > 0] - 1)
        between = self._no_between or between_estimator(data, not split, panel)
        if not (self._lags or self._no_between or self._no_lagged):
            between = self._between_without_lags(between, moments, kept, clustering)
        return SeriesProblem(moments, lags, kept, split, resampling, within, refit, between)

    def _between_without_lags(
        self,
        found: BetweenEstimator | str,
        moments: SubjectMoments,
        kept: Array,
        clustering: Clustering,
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
            modelled = between_estimator(data, True, panel_estimator(kept, clustering, moments))
        except MGGMValueError as refusal:
            modelled = uncapitalised(message_of(refusal))
        return found if isinstance(modelled, str) and not isinstance(found, str) else modelled

    def _clustering(self, data: SeriesData, kept: Array) -> tuple[Clustering, bool]:
        """Return the jackknife's clusters, and whether they split any series.

        If they do, each of the `kept` occasions has a code, and otherwise each series that has any.
        """
        clusters, series = data.clusters, np.flatnonzero(kept)
        if clusters is None:
            split = self.options.block_length is not None or len(series) < LEAST_CLUSTERS
        else:
            split = data.clusters_split_subjects
            positions = (data.positions(k) for k in series.tolist())
            rows = (data.with_past(k, self._lags) if split else [0] for k in series.tolist())
            clusters = clusters.take(np.concatenate(list(map(np.take, positions, rows))))
        subjects = data.recordings.subject_codes[series]
        default = partial(Clustering.labelled, subjects, "subject")
        if split:
            default = partial(_blocks, kept, self.options.block_length)
        elif len(np.unique(subjects)) < LEAST_CLUSTERS:
            default = partial(Clustering.labelled, series, "run")
        clustering = choose_clustering(
            clusters, self.options.block_length, default, "occasion", len(series)
        )
        if split and len(series) > _MOST_SPLIT:
            raise Refusal.BAD_OPTION(
                "",
                "With {} subjects the jackknife leaves out whole subjects, which allows for any "
                "dependence within them. Leave out {block_length}, and give as {groups} only what "
                "is the same throughout a subject. If the groups are sessions, make them {runs}.",
                len(series),
            )
        return clustering, split


def _is_biased(problem: SeriesProblem) -> bool:
    """Say whether the half-panel correction leaves a bias that the panel's equations would not."""
    data = problem.moments.data
    bias = problem.within.bias_of_links(problem.kept, data.trend)
    if not is_material(bias[bias != 0] * np.sqrt(problem.within.df)):
        return False
    # The equations take a subject's days as unrelated, which is a worse error in a longer diary.
    steps = (x.steps for x in data.recordings.series if x.steps is not None)
    return all(np.ptp(x) < BREAK for x in steps)


def _blocks(kept: Array, block_length: int | None) -> Clustering:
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
    return Clustering(np.concatenate(codes), block_length=length)
