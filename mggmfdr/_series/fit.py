"""The `Fit` of one group of series: what it used, what it lacks, and its notes."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mggmfdr._inference.clusters import Resampling
from mggmfdr._inference.graph import Fit, SignFlip
from mggmfdr._inference.records import AxisEstimate, Estimate, SeriesFacts, Untested
from mggmfdr._inference.statistics import EdgeStatistics
from mggmfdr._input.labelled import SERIES_NETWORKS
from mggmfdr._latent.link import Blend
from mggmfdr._latent.weight import determined_note
from mggmfdr._prepare.prepare import Preparation
from mggmfdr._series.between import LEAST_OCCASIONS, BetweenEstimator
from mggmfdr._series.grams import SeriesEstimator
from mggmfdr._series.latent import MakeEstimator
from mggmfdr._series.moments import SubjectMoments
from mggmfdr._series.panel import PanelEstimator
from mggmfdr._series.within import WithinEstimator
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.labels import counted, enumerated, listed
from mggmfdr.messages import AUTO, Advice, Message, Note

_MATERIAL = 0.4  # typical bias that is left, in standard errors


def is_material(biases: Array) -> bool:
    """Say whether these biases, in standard errors, are large enough to make false edges."""
    return len(biases) > 0 and bool(np.sqrt(np.mean(biases**2)) > _MATERIAL)


@dataclass(frozen=True, eq=False)
class SeriesProblem:
    """The estimators of one group of series.

    `kept` counts each subject's occasions that have a past. `split` says that the jackknife leaves
    out parts of subjects. `refit` fits other values in the same way. If `within` is of latent
    variables, it rests on the `blend`. If there is no graph between subjects, `between` says why.
    `no_lagged` does the same for lags that were asked for. `notes` are on the plan.
    """

    moments: SubjectMoments
    lags: int
    kept: Array
    split: bool
    resampling: Resampling
    within: WithinEstimator
    refit: MakeEstimator
    between: BetweenEstimator | str
    notes: Sequence[Message] = ()
    blend: Blend | None = None
    shared_thresholds: bool = False
    no_lagged: Message | None = None

    @property
    def _between(self) -> BetweenEstimator | None:
        return None if isinstance(self.between, str) else self.between

    def fit(self, place: str, workers: Workers, estimators: Sequence[SeriesEstimator] = ()) -> Fit:
        """Return the fit by all the estimators, or by those that are given."""
        estimators = estimators or [self.within, *filter(None, [self._between])]

        def flipped(plain: SeriesEstimator, nodes: Array, signs: Array, pool: Workers) -> list[Fit]:
            grams = plain.grams.flipped(nodes, plain.clustering.unit_values(signs))
            return [self.fit(place, pool, [replace(plain, grams=grams)])]

        flips = [
            SignFlip(x.axes, x.clustering.independent, partial(flipped, x)) for x in estimators
        ]
        graphs = [graph for estimator in estimators for graph in estimator.graphs(workers)]
        return Fit(graphs, place, self._describe, lambda: (flips[0].clustering, flips))

    def _describe(self, axes: Sequence[AxisEstimate]) -> Estimate:
        """Return all that the results keep."""
        data, nobs = self.moments.data, int(self.kept.sum())
        coarse = None if self.blend is None else data.latent
        varying, constant = (
            tuple(covariate.describe(covariate.values >= 0) for covariate in covariates)
            for covariates in ([*data.time_varying, *data.unshared], data.subject_level)
        )

        lags = 0 if isinstance(self.within, PanelEstimator) else self.lags
        preparation = Preparation(
            standardize=True,
            log1p=False,
            diff=int(data.diff),
            n_dropped=data.n_dropped,
            covariates=varying + constant,
            idle=() if self._between else constant,
            n_ordinal=coarse.count_ordinal([data.nodes], data.first_values) if coarse else None,
            mean_rank=nobs - self.within.df,
            rank="node" if data.ranked else None,
            source=(*self.moments.sentences(self.kept, lags), *self._sentences()),
            scale="node" if data.scale else None,
            latent=coarse.names([data.nodes]) if coarse else (),
            course=("a mean for each occasion, which the subjects share",) * data.shares_course,
            choices=(*data.choices, *(coarse.choice([data.nodes]) if coarse else ())),
        )
        n_subjects = len(np.unique(data.recordings.subject_codes[self.kept > 0]))
        facts = SeriesFacts(
            n_subjects=n_subjects,
            n_between=self._between.n_subjects if self._between else 0,
            lags=self.lags,
            has_runs=bool(n_subjects < np.count_nonzero(self.kept)),
            trend=data.trend,
            rhythm=" and each ".join(x.name for x in data.rhythm) or None,
            lag_rule=data.recordings.lag_rule if self.lags else None,
            constant=constant,
            between_units=self._between_units(),
        )
        return Estimate(
            method=AUTO,
            cov_type="jackknife",
            nobs=nobs,
            effective_nobs=float(nobs),
            design_effect=None,
            preparation=preparation,
            axes=axes,
            resampling=self.resampling,
            notes=self._notes(axes, n_subjects),
            untested=self._untested(),
            series=facts,
        )

    def _between_units(self) -> str | None:
        if (between := self._between) is None:
            return None
        count = between.clustering.count
        return counted(count, "subject" if count == between.n_subjects else "cluster")

    def _untested(self) -> list[Untested]:
        """Return the graphs that the fit lacks, each with the reason."""
        reasons = {}
        if self.no_lagged:
            reasons["lagged"] = self.no_lagged
        elif not self.lags:
            advice = "There is no temporal network, which needs {} or more."
            reasons["lagged"] = Note.NOT_ASKED("", advice, Advice("lags", 1), axis="lagged")
        if not self._between:
            cause = f"There is no between-subjects network, because {self.between}"
            reasons["between"] = Note.NO_BETWEEN(cause, axis="between")
        return [
            Untested(self.moments.data.axis(key), position, reasons[key])
            for position, key in enumerate(SERIES_NETWORKS)
            if key in reasons
        ]

    def _sentences(self) -> Iterator[str]:
        """Yield the summary's sentences on covariates, and on whom `between` leaves out."""
        data = self.moments.data
        noun = data.recordings.subjects.noun
        if isinstance(self.within, PanelEstimator):
            yield (
                "The series are short, so the estimator for short panels was used. It removes each "
                "wave's mean, and assumes that the first wave is already stationary."
            )
        if self.shared_thresholds:
            yield (
                "The series are too short for thresholds of their own. They share those of each "
                "wave, and the subjects' latent levels are taken to be normal."
            )
        if self.lags:
            yield data.recordings.lag_rule
        if data.shares_course:
            yield "The subjects share a mean for each occasion."
        if data.trend:
            yield f"Each {noun} has a polynomial trend of its own, of degree {data.trend}."
        for cycle in data.rhythm:
            yield f"Each {noun} has a mean of its own for each {cycle.name}."
        if data.time_varying:
            when = " at every lag," if self.lags else ""
            how = "with one slope for all subjects"
            if self.within.subject_slopes:
                how = f"of each {noun} by itself"
            yield f"Regressed out{when} {how}: {listed(x.name for x in data.time_varying)}."
        if data.unshared:
            names = listed(covariate.name for covariate in data.unshared)
            how = "" if isinstance(self.within, PanelEstimator) else ", by itself"
            yield f"Regressed out of each {noun} that has them{how}: {names}."
        if data.subject_level:
            use = "regressed out only of the" if self._between else "of no use without a"
            yield (
                f"Constant in each {noun}, and so {use} network between subjects: "
                f"{listed(x.name for x in data.subject_level)}."
            )
        if self._between and (lacking := (self.kept > 0) & ~self._between.used).any():
            names = enumerated(data.recordings.subjects.obs[lacking], noun)
            yield (
                f"The network between subjects leaves out {names} for lacking a covariate, or "
                f"having fewer than {LEAST_OCCASIONS + data.trend} occasions."
            )

    def _notes(self, axes: Sequence[AxisEstimate], n_subjects: int) -> list[Message]:
        tests = {x.axis.key: x.statistics for x in axes}
        notes = [*self.moments.notes(self.blend is not None), *self.notes]
        if self.blend is not None:
            notes += determined_note(self.blend, self.within.axes[0])
        if self.lags:
            notes += self.moments.data.recordings.lag_notes
        in_parts = self.split or self.resampling.noun == "run"
        if in_parts and n_subjects > 1:
            notes.append(
                Note.FEW_SUBJECTS(
                    "The jackknife leaves out parts of series, and not whole subjects, so the "
                    f"results hold for these {n_subjects} subjects alone, and need not for others."
                )
            )
        remedy = "Add {lags}"
        notes += self.within.design.notes(tests["within"].lag1_factor, "occasion", remedy)
        if self._between and (weak := self._between.unreliable).any():
            notes.append(
                Note.WEAK_BETWEEN(
                    f"The subjects' means of the {self._between.axes[0].named(weak)} differ no "
                    "more than the variation within subjects explains. Their edges between "
                    "subjects mean little, and they weaken the other tests of that network.",
                    axis="between",
                )
            )
        return [*notes, *self._bias_notes(tests)]

    def _bias_notes(self, tests: Mapping[Hashable, EdgeStatistics]) -> Iterator[Message]:
        """Yield a note for each graph whose corrected estimates still have a material bias."""
        within, kept, data = self.within, self.kept, self.moments.data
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
            bias = self._between.remaining_bias(self.moments)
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
