"""The one path from a model's data to p-values, for tables, matrices, tensors and series.

1. The model's `Analysis` makes its choices, and estimates every graph in every group. That gives
   a `Fit` for each group. Any covariates of the links then turn those into predictions.
2. Each graph is tested, in each group and for each contrast, by the jackknife or else by the model.
3. The tests, the notes and the facts for the summary are put into one `Estimate` for each group.

A plain fit is a comparison of one group, with no contrast.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mggmfdr._inference.clusters import number_jointly
from mggmfdr._inference.contrasts import independent_contrast
from mggmfdr._inference.graph import Fit
from mggmfdr._inference.jackknife import Jackknife
from mggmfdr._inference.records import AxisEstimate, Comparison, Estimate
from mggmfdr._inference.regression import predicted_fits
from mggmfdr._inference.statistics import EdgeStatistics
from mggmfdr._inference.tally import Roll
from mggmfdr._prepare.groups import Groups
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array, Result
from mggmfdr.messages import MGGMValueError, error_context
from mggmfdr.options import FitOptions, Question

NO_CONTRASTS = np.empty((0, 1))

Differences = Sequence[Sequence[EdgeStatistics]]
"""For each graph, the tests of each contrast."""


class Analysis(ABC):
    """One run of a model, with these `options` and any `question`, on the `workers`' threads.

    Attributes
    ----------
    groups : Groups or None
        The groups that the question is about, once the first `estimate` has read them.
    """

    def __init__(self, options: FitOptions, question: Question | None, workers: Workers) -> None:
        self.options, self.question, self.workers = options, question, workers
        self.groups: Groups | None = None

    @abstractmethod
    def estimate(self) -> Sequence[Fit]:
        """Estimate the same graphs in every group, by the same estimators."""

    @abstractmethod
    def recover(self, refusal: MGGMValueError) -> None:
        """Go on without the graph, nodes or observations that were refused; or raise."""

    @abstractmethod
    def rolls(self) -> Sequence[Roll]:
        """Say what became of each observation in the last `estimate`."""

    @property
    def contrasts(self) -> Array:
        """A row of weights for each contrast that is tested."""
        return NO_CONTRASTS if self.groups is None else self.groups.contrasts

    @property
    def places(self) -> list[str]:
        """The words that begin a message about each group."""
        return [""] if self.groups is None else self.groups.places

    def for_each(self, step: Callable[..., Result], *of_groups: Iterable[Any]) -> list[Result]:
        """Take a step for each group, and name the group in any refusal."""
        results = []
        for place, *arguments in zip(self.places, *of_groups, strict=True):
            with error_context(place):
                results.append(step(*arguments))
        return results


def run(analysis: Analysis) -> tuple[Estimate | Comparison, Sequence[Fit]]:
    """Estimate, test and describe every graph that the data can give. Also return the fits."""
    while True:
        try:
            fits = own_fits = analysis.estimate()
            if (groups := analysis.groups) and groups.moderators:
                analysis.workers.progress.stage("regression of the links")
                fits = predicted_fits(own_fits, groups)
            tested, differences = compute_tests(fits, analysis.contrasts, analysis.workers)
            estimates = [fit.describe(axes) for fit, axes in zip(fits, tested, strict=True)]
            break
        except MGGMValueError as error:
            refusal = error
        analysis.recover(refusal)
    rolls = analysis.rolls()
    tallies = [roll.tally() for roll in rolls]
    if groups is None:
        return replace(estimates[0], tallies=tallies), fits
    for k, members in enumerate([None, None] if groups.on else groups.members):
        estimates[k] = replace(estimates[k], tallies=[roll.tally(members) for roll in rolls])

    n_paired = 0
    if not (groups.on or any(fit.test_by_model for fit in fits)):
        numbers = number_jointly([x.graphs[0].design.clustering.independent for x in own_fits])
        n_paired = int(np.count_nonzero(np.bincount(np.concatenate(numbers)) > 1))
    fields = groups.levels, groups.contrasts, estimates, differences, n_paired, groups.notes
    return Comparison(groups.by, *fields, groups.on, groups.adjust, tallies), fits


def compute_tests(
    fits: Sequence[Fit], contrasts: Array, workers: Workers, keep_sums: bool = True
) -> tuple[list[list[AxisEstimate]], Differences]:
    """Return each group's tested graphs, and the tests of the contrasts.

    `keep_sums` asks the jackknife for what tests of sums will need.
    """
    tested: list[list[AxisEstimate]] = [[] for _ in fits]
    differences = []
    if not any(fit.test_by_model for fit in fits):
        places = [fit.place for fit in fits]
        for graphs in zip(*(fit.graphs for fit in fits), strict=True):
            tests = Jackknife(graphs, places, contrasts, keep_sums).test(workers)
            for axes, graph, statistics in zip(tested, graphs, tests, strict=False):
                axes.append(graph.with_statistics(statistics))
            differences.append(tests[len(fits) :])
        return tested, differences

    # Some group has no jackknife, so each is tested alone and the groups are taken as independent.
    for axes, fit in zip(tested, fits, strict=True):
        if fit.test_by_model is None:
            axes += compute_tests([fit], NO_CONTRASTS, workers, keep_sums=False)[0][0]
        else:
            with error_context(fit.place):
                axes += fit.test_by_model()
    for in_each_group in zip(*tested, strict=True):
        tests = [axis.statistics for axis in in_each_group]
        differences.append([independent_contrast(tests, weights) for weights in contrasts])
    return tested, differences
