"""The `Fit` of one set of series: what it used, what it lacks, and its notes."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mggmfdr._core.groups import Grouping, Resampling
from mggmfdr._core.pairs import pairing
from mggmfdr._core.pipeline import Fit, SignFlip
from mggmfdr._core.records import AxisEstimate, SeriesFacts, Untested
from mggmfdr._core.statistics import EdgeStatistics
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import enumerated, listed
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.prepare import Preparation
from mggmfdr._series.between import LEAST_OCCASIONS, BetweenEstimator, gap_for, usable_subjects
from mggmfdr._series.data import GRAPHS
from mggmfdr._series.grams import SeriesEstimator
from mggmfdr._series.moments import SubjectMoments
from mggmfdr._series.within import WithinEstimator
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

_MATERIAL = 0.4  # typical bias that is left, in standard errors
_LONG_ENOUGH = 40  # occasions, beyond which that bias is not worth working out


@dataclass(frozen=True, eq=False)
class SeriesProblem:
    """The estimators of one set of series.

    `kept` counts each subject's occasions that have a past. `split` says that the jackknife leaves
    out parts of subjects. If there is no graph between subjects, `between` says why.
    """

    moments: SubjectMoments
    lags: int
    kept: Array
    split: bool
    resampling: Resampling
    within: WithinEstimator
    between: BetweenEstimator | str


class SeriesFit(Fit):
    """The fit of a `problem`, by all its estimators unless some `estimators` are given."""

    def __init__(
        self,
        problem: SeriesProblem,
        place: str,
        workers: Workers,
        estimators: Sequence[SeriesEstimator] = (),
    ) -> None:
        self._problem, self._data = problem, problem.moments.data
        self._between = None if isinstance(problem.between, str) else problem.between
        self._estimators = estimators or [problem.within, *filter(None, [self._between])]
        self.graphs = [
            graph for estimator in self._estimators for graph in estimator.graphs(workers)
        ]
        self.place, self.resampling = place, problem.resampling
        self.nobs, self.effective_nobs = int(problem.kept.sum()), float(problem.kept.sum())
        n_between = self._between.n_subjects if self._between else 0
        self.series = SeriesFacts(int(np.count_nonzero(problem.kept)), n_between, problem.lags)

    @cached_property
    def untested(self) -> Sequence[Untested]:  # type: ignore[override]
        """The graphs that the fit lacks, each with the reason."""
        reasons = {}
        if not self._problem.lags:
            advice = "There is no lagged graph, which needs {} or more."
            reasons["lagged"] = Note.NOT_ASKED("", advice, Advice("lags", 1), axis="lagged")
        if not self._between:
            cause = f"There is no between-subject graph, because {self._problem.between}"
            reasons["between"] = Note.NO_BETWEEN(cause, axis="between")
        return [
            Untested(self._data.axis(key), position, reasons[key])
            for position, key in enumerate(GRAPHS)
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
            diff=0,
            n_dropped=data.n_dropped,
            covariates=tuple(covariate.describe(covariate.values >= 0) for covariate in covariates),
            mean_rank=self.nobs - problem.within.df,
            rank=None if data.scores is None else "node",
            source=(*problem.moments.sentences(problem.kept, problem.lags), *self._sentences()),
            scale="node" if data.scale else None,
        )

    def _sentences(self) -> Iterator[str]:
        """Yield the summary's sentences on covariates, and on whom `between` leaves out."""
        problem, data = self._problem, self._data
        if data.time_varying:
            when = " at every lag," if problem.lags else ""
            how = "with one slope for all subjects"
            if problem.within.subject_slopes:
                how = "of each subject by itself"
            yield f"Regressed out{when} {how}: {listed(x.name for x in data.time_varying)}."
        if data.unshared:
            names = listed(covariate.name for covariate in data.unshared)
            yield f"Regressed out of each subject that has them, by itself: {names}."
        if data.subject_level:
            yield (
                "Constant in each subject, and so regressed out only of the graph between "
                f"subjects: {listed(x.name for x in data.subject_level)}."
            )
        lacking = data.recordings.subjects.obs[(problem.kept > 0) & ~usable_subjects(data)]
        if len(lacking) and self._between:
            yield (
                f"The graph between subjects leaves out {enumerated(lacking, 'subject')} for "
                f"lacking a covariate, or having fewer than {LEAST_OCCASIONS} occasions."
            )

    def diagnose(
        self, axes: Sequence[AxisEstimate]
    ) -> tuple[Sequence[AxisEstimate], list[Message]]:
        problem, tests = self._problem, {x.axis.key: x.statistics for x in axes}
        notes = problem.moments.notes()
        if problem.lags:
            notes += self._data.recordings.lag_notes
        if problem.split and (subjects := np.count_nonzero(problem.kept)) > 1:
            notes.append(
                Note.FEW_SUBJECTS(
                    "The jackknife leaves out parts of series, and not whole subjects, so the "
                    f"results hold for these {subjects} subjects alone, and need not for others."
                )
            )
        remedy = "Remove any trend, add {lags}"
        notes += problem.within.design.notes(tests["within"].lag1_factor, "occasion", remedy)
        if self._between and (weak := self._between.unreliable).any():
            notes.append(
                Note.WEAK_BETWEEN(
                    f"The subjects' means of the {self._between.axes[0].named(weak)} differ no "
                    "more than the variation within subjects explains. Their edges between "
                    "subjects mean little, and they weaken the other tests of that graph.",
                    axis="between",
                )
            )
        return axes, [*notes, *self._bias_notes(tests)]

    def _bias_notes(self, tests: Mapping[Hashable, EdgeStatistics]) -> Iterator[Message]:
        """Yield a note for each graph whose corrected estimates still have a material bias."""
        within, kept, data = self._problem.within, self._problem.kept, self._data
        biases, length = {}, round(kept[kept > 0].mean())  # in standard errors
        if within.method == "half-panel" and length <= _LONG_ENOUGH:
            ratios = within.remaining_bias(length) / tests["lagged"].z_errors()
            ends = pairing(within.axes[1]).ends(np.arange(len(ratios)))
            # A node's effect on itself is not in question.
            biases["lagged"] = ratios[ends["source"] != ends["target"]]
        if self._between:
            length = data.counts[usable_subjects(data)].mean()
            phi = self._problem.moments.autocorrelation
            # The covariance of the two parts' means, over the variance of their mean, under AR(1).
            share = min(4 * phi ** (1 + gap_for(length)) / (1 - phi**2) / length, 1)
            biases["between"] = share * self._between.correction() / tests["between"].z_errors()
        for key, ratios in biases.items():
            if len(ratios) and (typical := np.sqrt(np.mean(ratios**2))) > _MATERIAL:
                yield Note.SHORT_SERIES(
                    f"The series are so short, for their number and their persistence, that the "
                    f"{GRAPHS[key]} graph is still biased by about {typical:.2f} standard errors "
                    "after its correction, which makes false edges. Treat its weak edges as "
                    "exploratory.",
                    axis=key,
                )

    def sign_flips(self) -> tuple[Grouping, list[SignFlip]]:
        flips = [
            SignFlip(x.axes, x.grouping.count, partial(self._flipped, x)) for x in self._estimators
        ]
        return self._problem.within.grouping, flips

    def _flipped(
        self, estimator: SeriesEstimator, nodes: Array, signs: Array, workers: Workers
    ) -> "SeriesFit":
        flipped = replace(estimator, grams=estimator.grams.flipped(nodes, signs))
        return SeriesFit(self._problem, self.place, workers, [flipped])
