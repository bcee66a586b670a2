"""The one path from a model's data to p-values, for matrices, tensors and series.

1. The model's `Analysis` estimates every graph in every set of observations, which gives `Fit`s.
2. Each graph is tested, in each set and for each contrast, by the jackknife or else by the model.
3. The tests, the notes and the facts for the summary are put into one `Estimate` for each set.

A plain fit is a comparison of one set, with no contrast.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mggmfdr._core.contrasts import independent_contrast
from mggmfdr._core.graph import GraphEstimate
from mggmfdr._core.groups import Grouping, Resampling, number_jointly
from mggmfdr._core.jackknife import Jackknife
from mggmfdr._core.records import AxisEstimate, Comparison, Estimate, SeriesFacts, Untested
from mggmfdr._core.statistics import EdgeStatistics
from mggmfdr._input.labelled import Axis
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.message import Message, error_context
from mggmfdr._prepare.prepare import Preparation
from mggmfdr._prepare.sets import Sets
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array

NO_CONTRASTS = np.empty((0, 1))
Differences = Sequence[Sequence[EdgeStatistics]]
"""For each graph, the tests of each contrast."""


class SignFlip(NamedTuple):
    """How the calibration check refits the graphs of some `axes`, which share their nodes.

    `refit` takes a mask of the nodes to flip, a sign for each group of the `grouping`, and the
    threads. It returns the fit of each set.
    """

    axes: Sequence[Axis]
    grouping: Grouping
    refit: Callable[[Array, Array, Workers], Sequence["Fit"]]


class Fit(ABC):
    """The estimates of one set of observations, before any test.

    The jackknife tests the `graphs`. Without it, `resampling` is None and `test_by_model` is used.
    `place` names the set in messages. The other attributes are those of `Estimate`.
    """

    method, cov_type = "auto", "jackknife"
    graphs: Sequence[GraphEstimate]
    resampling: Resampling | None
    place: str
    nobs: int
    effective_nobs: float
    preparation: Preparation
    untested: Sequence[Untested]
    design_effect: float | None = None
    ignored_groups = False
    series: SeriesFacts | None = None
    # Released seeds keep their results: some models give each refit a generator, and others do not.
    seeds_each_refit = False

    @property
    def grouping(self) -> Grouping:
        """The jackknife's independent groups."""
        return self.graphs[0].design.grouping.independent

    def test_by_model(self) -> list[AxisEstimate]:
        """Test the graphs with the variance that the model implies."""
        raise NotImplementedError

    @abstractmethod
    def diagnose(
        self, axes: Sequence[AxisEstimate]
    ) -> tuple[Sequence[AxisEstimate], list[Message]]:
        """Check the assumptions behind the tested `axes`. Return them, and the notes."""

    @abstractmethod
    def sign_flips(self) -> tuple[Grouping, list[SignFlip]]:
        """Return the groups whose signs the calibration check flips, and its refits."""


class Analysis(ABC):
    """A model's sets of observations and the options of a fit, with the threads to run it on."""

    workers: Workers
    progress: Progress

    @abstractmethod
    def estimate(self) -> Sequence[Fit]:
        """Estimate the same graphs in every set, by the same estimators."""

    @abstractmethod
    def without_graph(self, refusal: MGGMValueError) -> "Analysis":
        """Return the analysis without the graph that was refused; or raise, if it cannot go on."""


class Outcome(NamedTuple):
    """Each set's fit and its estimate, and the tests of the contrasts between them."""

    fits: Sequence[Fit]
    estimates: list[Estimate]
    differences: Differences


def run(analysis: Analysis, contrasts: Array = NO_CONTRASTS) -> Outcome:
    """Estimate, test and describe every graph that the data can give."""
    while True:
        try:
            fits = analysis.estimate()
            tested, differences = compute_tests(
                fits, contrasts, analysis.workers, analysis.progress
            )
            return Outcome(fits, list(map(_assemble, fits, tested)), differences)
        except MGGMValueError as error:
            refusal = error
        analysis = analysis.without_graph(refusal)


def compare(analysis: Analysis, sets: Sets) -> Comparison:
    """Fit the `sets` that an analysis was made of, and test their contrasts."""
    fits, estimates, differences = run(analysis, sets.contrasts)
    n_paired = 0
    if all(fit.resampling for fit in fits) and not sets.on:
        numbers = number_jointly([fit.grouping for fit in fits])
        n_paired = int(np.count_nonzero(np.bincount(np.concatenate(numbers)) > 1))
    fields = sets.levels, sets.contrasts, estimates, differences, n_paired, sets.notes
    return Comparison(sets.by, *fields, sets.on, sets.adjust)


def compute_tests(
    fits: Sequence[Fit],
    contrasts: Array,
    workers: Workers,
    progress: Progress,
    keep_sums: bool = True,
) -> tuple[list[list[AxisEstimate]], Differences]:
    """Return each set's tested graphs, and the tests of the contrasts.

    `keep_sums` asks the jackknife for what tests of sums will need.
    """
    tested: list[list[AxisEstimate]] = [[] for _ in fits]
    differences = []
    if all(fit.resampling for fit in fits):
        places = [fit.place for fit in fits]
        for graphs in zip(*(fit.graphs for fit in fits), strict=True):
            tests = Jackknife(graphs, places, contrasts, keep_sums).test(workers, progress)
            for axes, graph, statistics in zip(tested, graphs, tests, strict=False):
                axes.append(graph.with_statistics(statistics))
            differences.append(tests[len(fits) :])
        return tested, differences

    # Some set has no jackknife, so each is tested alone and the sets are taken as independent.
    for axes, fit in zip(tested, fits, strict=True):
        if fit.resampling:
            axes += compute_tests([fit], NO_CONTRASTS, workers, progress, keep_sums=False)[0][0]
        else:
            with error_context(fit.place):
                axes += fit.test_by_model()
    for in_each_set in zip(*tested, strict=True):
        tests = [axis.statistics for axis in in_each_set]
        differences.append([independent_contrast(tests, weights) for weights in contrasts])
    return tested, differences


def _assemble(fit: Fit, tested: Sequence[AxisEstimate]) -> Estimate:
    """Run the checks that only the notes need, and gather all that the results keep."""
    axes, notes = fit.diagnose(tested)
    return Estimate(
        method=fit.method,
        cov_type=fit.cov_type,
        nobs=fit.nobs,
        effective_nobs=fit.effective_nobs,
        design_effect=fit.design_effect,
        preparation=fit.preparation,
        axes=axes,
        resampling=fit.resampling,
        ignored_groups=fit.ignored_groups,
        notes=notes,
        untested=fit.untested,
        series=fit.series,
    )
