"""The pipeline with covariates of the links: its sets are the predictions of a regression."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from mggmfdr._core.groups import Grouping, number_jointly
from mggmfdr._core.pipeline import Analysis, Fit, SignFlip
from mggmfdr._core.records import AxisEstimate
from mggmfdr._core.regression import LinkRegression
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.message import Message
from mggmfdr._prepare.sets import Sets
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

_SHARED = "method cov_type resampling place nobs effective_nobs preparation untested series"


class AdjustedAnalysis(Analysis):
    """The regression of the links of an `analysis` on the moderators of its `sets`."""

    def __init__(self, analysis: Analysis, sets: Sets) -> None:
        self._analysis, self._sets = analysis, sets
        self.workers, self.progress = analysis.workers, analysis.progress

    def estimate(self) -> Sequence[Fit]:
        fits = self._analysis.estimate()
        self.progress.stage("regression of the links")
        return _Predictions(fits, self._sets).fits

    def without_graph(self, refusal: MGGMValueError) -> "AdjustedAnalysis":
        return AdjustedAnalysis(self._analysis.without_graph(refusal), self._sets)


class _Predictions:
    """The regression of every graph of the `sources`, which are the fits of the `sets`."""

    def __init__(self, sources: Sequence[Fit], sets: Sets) -> None:
        assert sets.moderators is not None
        self.sources, self._sets, places = sources, sets, [fit.place for fit in sources]
        self.regressions = [
            LinkRegression(graphs, places, sets.moderators, sets.contrasts)
            for graphs in zip(*(fit.graphs for fit in sources), strict=True)
        ]
        self._notes: dict[int, list[Message]] = {}

    @property
    def fits(self) -> list[Fit]:
        return [PredictedFit(self, k) for k in range(self._sets.contrasts.shape[1])]

    def notes(self, source: int, axes: Sequence[AxisEstimate]) -> list[Message]:
        """Return the notes on one set, and on the design."""
        if source not in self._notes:
            # The regression counts the groups for itself. Its graphs mostly share a design.
            notes = [
                x for x in self.sources[source].diagnose(axes)[1] if x.code != Note.FEW_GROUPS.code
            ]
            first, *others = self.regressions
            of_design = {note.code: note for note in first.notes()}
            for regression in others:
                place = f"In the {regression.predictions[0].axis.whole}"
                of_design = {x.code: x._within(place) for x in regression.notes()} | of_design
            self._notes[source] = [*of_design.values(), *notes]
        return self._notes[source]

    def sign_flips(self) -> tuple[Grouping, list[SignFlip]]:
        """Flip a group in all its sets at once. The flipped links then have no slope either."""
        groupings, of_sets = zip(*(fit.sign_flips() for fit in self.sources), strict=True)
        flips = []
        for of_graph in zip(*of_sets, strict=True):
            numbers = number_jointly([flip.grouping for flip in of_graph])
            refit = partial(self._flipped, of_graph, numbers)
            flips.append(SignFlip(of_graph[0].axes, Grouping.union(numbers), refit))
        joint = Grouping.union(number_jointly(groupings))
        return replace(joint, block_length=groupings[0].block_length), flips

    def _flipped(
        self,
        flips: Sequence[SignFlip],
        numbers: Sequence[Array],
        nodes: Array,
        signs: Array,
        workers: Workers,
    ) -> list[Fit]:
        pairs = zip(flips, numbers, strict=True)
        sources = [flip.refit(nodes, signs[groups], workers)[0] for flip, groups in pairs]
        return _Predictions(sources, self._sets).fits


class PredictedFit(Fit):
    """The graphs of one prediction. All else is as in the fit of the set that it comes from."""

    def __init__(self, predictions: _Predictions, number: int) -> None:
        self._predictions, self._set = predictions, min(number, len(predictions.sources) - 1)
        self._source = predictions.sources[self._set]
        self.graphs = [regression.predictions[number] for regression in predictions.regressions]
        vars(self).update({name: getattr(self._source, name) for name in _SHARED.split()})

    @property
    def grouping(self) -> Grouping:
        return self._source.grouping

    def diagnose(
        self, axes: Sequence[AxisEstimate]
    ) -> tuple[Sequence[AxisEstimate], list[Message]]:
        return axes, self._predictions.notes(self._set, axes)

    def sign_flips(self) -> tuple[Grouping, list[SignFlip]]:
        return self._predictions.sign_flips()
