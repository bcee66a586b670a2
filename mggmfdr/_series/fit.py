"""The `Fit` of one set of series: what it used, what it lacks, and its notes."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mggmfdr._core.groups import Grouping, Resampling
from mggmfdr._core.pipeline import Fit, SignFlip
from mggmfdr._core.records import AxisEstimate, SeriesFacts, Untested
from mggmfdr._core.statistics import EdgeStatistics
from mggmfdr._input.labelled import SERIES_NETWORKS
from mggmfdr._latent.link import Blend
from mggmfdr._latent.notes import determined_note
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import enumerated, listed
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.prepare import Preparation
from mggmfdr._series.between import LEAST_OCCASIONS, BetweenEstimator
from mggmfdr._series.grams import SeriesEstimator
from mggmfdr._series.latent.choice import Score
from mggmfdr._series.moments import SubjectMoments
from mggmfdr._series.panel import PanelEstimator
from mggmfdr._series.within import WithinEstimator
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

_MATERIAL = 0.4  # typical bias that is left, in standard errors


def is_material(biases: Array) -> bool:
    """Say whether these biases, in standard errors, are large enough to make false edges."""
    return len(biases) > 0 and bool(np.sqrt(np.mean(biases**2)) > _MATERIAL)


@dataclass(frozen=True, eq=False)
class SeriesProblem:
    """The estimators of one set of series.

    `kept` counts each subject's occasions that have a past. `split` says that the jackknife leaves
    out parts of subjects. `score` fits any latent graphs. If `within` is of
    those, it rests on the `blend`. If there is no graph between subjects, `between` says why.
    `no_lagged` does the same for lags that were asked for. `notes` are on the plan.
    """

    moments: SubjectMoments
    lags: int
    kept: Array
    split: bool
    resampling: Resampling
    within: WithinEstimator
    score: Score | None
    between: BetweenEstimator | str
    notes: Sequence[Message] = ()
    blend: Blend | None = None
    shared_thresholds: bool = False
    no_lagged: Message | None = None


class SeriesFit(Fit):
    """The fit of a `problem`, by all its estimators unless some `estimators` are given."""

    def __init__(
        self,
        problem: SeriesProblem,
        place: str,
        workers: Workers,
        estimators: Sequence[SeriesEstimator] = (),
    ) -> None:
        self._problem, self._data, self._workers = problem, problem.moments.data, workers
        self._coarse = None if problem.blend is None else self._data.latent
        self._is_panel = isinstance(problem.within, PanelEstimator)
        self._between = None if isinstance(problem.between, str) else problem.between
        self._estimators = estimators or [problem.within, *filter(None, [self._between])]
        self.graphs = [
            graph for estimator in self._estimators for graph in estimator.graphs(workers)
        ]
        self.place, self.resampling = place, problem.resampling
        self.nobs, self.effective_nobs = int(problem.kept.sum()), float(problem.kept.sum())
        n_between = self._between.n_subjects if self._between else 0
        n_subjects = len(np.unique(self._data.recordings.subject_codes[problem.kept > 0]))
        has_runs = n_subjects < np.count_nonzero(problem.kept)
        rhythm = " and each ".join(x.name for x in self._data.rhythm) or None
        self.series = SeriesFacts(
            n_subjects, n_between, problem.lags, bool(has_runs), self._data.trend, rhythm
        )

    @cached_property
    def untested(self) -> Sequence[Untested]:  # type: ignore[override]
        """The graphs that the fit lacks, each with the reason."""
        reasons = {}
        if self._problem.no_lagged:
            reasons["lagged"] = self._problem.no_lagged
        elif not self._problem.lags:
            advice = "There is no temporal network, which needs {} or more."
            reasons["lagged"] = Note.NOT_ASKED("", advice, Advice("lags", 1), axis="lagged")
        if not self._between:
            cause = f"There is no between-subjects network, because {self._problem.between}"
            reasons["between"] = Note.NO_BETWEEN(cause, axis="between")
        return [
            Untested(self._data.axis(key), position, reasons[key])
            for position, key in enumerate(SERIES_NETWORKS)
            if key in reasons
        ]

    @cached_property
    def preparation(self) -> Preparation:  # type: ignore[override]
        """What was done to the data."""
        problem, data = self._problem, self._data
        covariates = *data.time_varying, *data.unshared, *data.subject_level
        return Preparation(
            standardize=True,
            log1p=False,
            diff=int(data.diff),
            n_dropped=data.n_dropped,
            covariates=tuple(covariate.describe(covariate.values >= 0) for covariate in covariates),
            mean_rank=self.nobs - problem.within.df,
            rank="node" if data.ranked else None,
            source=(
                *problem.moments.sentences(problem.kept, 0 if self._is_panel else problem.lags),
                *self._sentences(),
            ),
            scale="node" if data.scale else None,
            latent=() if self._coarse is None else self._coarse.names([data.nodes]),
            course=("a mean for each occasion, which the subjects share",) * data.shares_course,
            choices=(*data.choices, *(self._coarse.choice([data.nodes]) if self._coarse else ())),
        )

    def _sentences(self) -> Iterator[str]:
        """Yield the summary's sentences on covariates, and on whom `between` leaves out."""
        problem, data = self._problem, self._data
        noun = data.recordings.subjects.noun
        if self._is_panel:
            yield (
                "The series are short, so the estimator for short panels was used. It removes each "
                "wave's mean, and assumes that the first wave is already stationary."
            )
        if problem.shared_thresholds:
            yield (
                "The series are too short for thresholds of their own. They share those of each "
                "wave, and the subjects' latent levels are taken to be normal."
            )
        if data.shares_course:
            yield "The subjects share a mean for each occasion."
        if data.trend:
            yield f"Each {noun} has a polynomial trend of its own, of degree {data.trend}."
        for cycle in data.rhythm:
            yield f"Each {noun} has a mean of its own for each {cycle.name}."
        if data.time_varying:
            when = " at every lag," if problem.lags else ""
            how = "with one slope for all subjects"
            if problem.within.subject_slopes:
                how = f"of each {noun} by itself"
            yield f"Regressed out{when} {how}: {listed(x.name for x in data.time_varying)}."
        if data.unshared:
            names = listed(covariate.name for covariate in data.unshared)
            how = "" if self._is_panel else ", by itself"
            yield f"Regressed out of each {noun} that has them{how}: {names}."
        if data.subject_level:
            yield (
                f"Constant in each {noun}, and so regressed out only of the network between "
                f"subjects: {listed(x.name for x in data.subject_level)}."
            )
        if self._between and (lacking := (problem.kept > 0) & ~self._between.used).any():
            names = enumerated(data.recordings.subjects.obs[lacking], noun)
            yield (
                f"The network between subjects leaves out {names} for lacking a covariate, or "
                f"having fewer than {LEAST_OCCASIONS + data.trend} occasions."
            )

    def diagnose(
        self, axes: Sequence[AxisEstimate]
    ) -> tuple[Sequence[AxisEstimate], list[Message]]:
        problem, tests = self._problem, {x.axis.key: x.statistics for x in axes}
        notes = [*problem.moments.notes(problem.blend is not None), *problem.notes]
        if problem.blend is not None:
            notes += determined_note(problem.blend, problem.within.axes[0])
        if problem.lags:
            notes += self._data.recordings.lag_notes
        assert self.series is not None
        in_parts = problem.split or problem.resampling.noun == "run"
        if in_parts and (subjects := self.series.n_subjects) > 1:
            notes.append(
                Note.FEW_SUBJECTS(
                    "The jackknife leaves out parts of series, and not whole subjects, so the "
                    f"results hold for these {subjects} subjects alone, and need not for others."
                )
            )
        remedy = "Add {lags}"
        notes += problem.within.design.notes(tests["within"].lag1_factor, "occasion", remedy)
        if self._between and (weak := self._between.unreliable).any():
            notes.append(
                Note.WEAK_BETWEEN(
                    f"The subjects' means of the {self._between.axes[0].named(weak)} differ no "
                    "more than the variation within subjects explains. Their edges between "
                    "subjects mean little, and they weaken the other tests of that network.",
                    axis="between",
                )
            )
        return axes, [*notes, *self._bias_notes(tests)]

    def _bias_notes(self, tests: Mapping[Hashable, EdgeStatistics]) -> Iterator[Message]:
        """Yield a note for each graph whose corrected estimates still have a material bias."""
        within, kept, data = self._problem.within, self._problem.kept, self._data
        if "lagged" in tests and data.scale and data.is_short:
            yield Note.SHORT_SERIES(
                f"Each series was scaled by the spread of its own {data.mean_length:.0f} or so "
                "occasions. That shrinks the temporal coefficients, by a tenth with 20 occasions "
                "and by nearly half with five.",
                "Leave out {scale}.",
                axis="lagged",
            )
        biases = {}  # in standard errors
        if "lagged" in tests:
            bias = within.bias_of_links(kept, data.trend)
            biases["lagged"] = (bias / tests["lagged"].z_errors())[bias != 0]
        if self._between:
            bias = self._between.remaining_bias(self._problem.moments)
            biases["between"] = bias / tests["between"].z_errors()
        for key, ratios in biases.items():
            if is_material(ratios):
                typical = np.sqrt(np.mean(ratios**2))
                yield Note.SHORT_SERIES(
                    f"The series are so short, for their number and their persistence, that the "
                    f"{SERIES_NETWORKS[key]} network is still biased by about {typical:.2f} "
                    "standard errors after its correction, which makes false edges. Treat its weak "
                    "edges as exploratory.",
                    axis=key,
                )

    def sign_flips(self) -> tuple[Grouping, list[SignFlip]]:
        flips = [
            SignFlip(x.axes, x.grouping.independent, partial(self._flipped, x))
            for x in self._estimators
        ]
        return self.grouping, flips

    def _flipped(
        self, estimator: SeriesEstimator, nodes: Array, signs: Array, workers: Workers
    ) -> list[Fit]:
        signs = estimator.grouping.unit_values(signs)
        flipped = replace(estimator, grams=estimator.grams.flipped(nodes, signs))
        return [SeriesFit(self._problem, self.place, workers, [flipped])]
