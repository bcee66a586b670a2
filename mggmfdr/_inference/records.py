"""All that a fit learns from the data. It holds none of the data themselves."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from mggmfdr._compute.covariance import to_correlation
from mggmfdr._inference.clusters import Resampling
from mggmfdr._inference.forecast import SampleSize
from mggmfdr._inference.pairs import matrix_of, pairs_of
from mggmfdr._inference.statistics import EdgeStatistics
from mggmfdr._inference.tally import Tally
from mggmfdr._input.labelled import Axis
from mggmfdr._prepare.prepare import Preparation
from mggmfdr._typing import Array
from mggmfdr._version import __version__
from mggmfdr.messages import Choice, Message, MGGMValueError, Refusal, by_option


@dataclass(frozen=True, eq=False)
class AxisEstimate:
    """One axis's estimator and statistics, and its nodes' variance inflation factors.

    `correlations` are the pairs' plain ones, unless the partial correlations determine them.
    A lagged graph has the pairs' `coefficients`, and the share of each node that is `explained`.
    `notes` are those that depend on the statistics; the fit adds them to its other notes.
    A graph of latent variables has a `latent_weight`.
    """

    axis: Axis
    method: str
    statistics: EdgeStatistics
    vif: Array
    correlations: Array | None = None
    coefficients: Array | None = None
    explained: Array | None = None
    notes: Sequence[Message] = ()
    latent_weight: float | None = None

    @property
    def biased(self) -> bool:
        """Whether the partial correlations come from shrunken regressions, with no refit.

        That is so for the baselines, and for results saved in format 1.
        """
        return self.statistics.tuning is not None and self.correlations is None

    def marginal_correlations(self) -> Array:
        """Return the nodes' plain correlation matrix."""
        if self.correlations is not None:
            return matrix_of(self.correlations, self.axis.size, 1.0)
        if self.biased:
            raise Refusal.NOT_AVAILABLE(
                f"These results do not hold the {self.axis.noun}s' correlations, because they "
                f"come from a baseline or were saved by an older release. Fit the data again."
            )
        # The precision matrix, scaled to a unit diagonal, has −ρ off the diagonal.
        precision = matrix_of(-self.statistics.partial_correlation, self.axis.size, 1.0)
        if self.statistics.tested is not None or np.linalg.eigvalsh(precision)[0] <= 0:
            raise Refusal.NOT_POSITIVE_DEFINITE(
                "These partial correlations were predicted one by one from covariates, and no "
                "covariance matrix has them all."
            )
        return to_correlation(np.linalg.inv(precision))

    def restricted(self, nodes: Array, pairs: Array, tested: Array) -> "AxisEstimate":
        """Return the estimate of some `nodes` and their `pairs`. `tested` masks those pairs."""
        correlations = self.correlations
        if correlations is None and not self.axis.lags:  # which the kept pairs would not determine
            with suppress(MGGMValueError):
                correlations = pairs_of(self.marginal_correlations())
        return replace(
            self,
            axis=self.axis.take(nodes),
            statistics=self.statistics.restricted(pairs, tested),
            vif=self.vif[nodes],
            correlations=None if correlations is None else correlations[pairs],
            coefficients=None if self.coefficients is None else self.coefficients[pairs],
            explained=None if self.explained is None else self.explained[nodes],
        )


@dataclass(frozen=True, eq=False)
class Untested:
    """An axis that has no tests, its `position` among all the axes, and the `reason`."""

    axis: Axis
    position: int
    reason: Message


class Restriction(NamedTuple):
    """Tests only the pairs between the positions `nodes` and `others`, of the graph `key`."""

    key: Hashable
    nodes: Sequence[int]
    others: Sequence[int]


@dataclass(frozen=True)
class SeriesFacts:
    """How many subjects each graph of some series rests on, and what each series had of its own.

    `lag_rule` is a sentence on which occasions a lag joins. The `constant` covariates do not change
    within a series. Between subjects, the jackknife left out the `between_units`, such as "30
    subjects".
    """

    n_subjects: int
    n_between: int
    lags: int
    has_runs: bool = False
    trend: int = 0
    rhythm: str | None = None
    lag_rule: str | None = None
    constant: Sequence[str] = ()
    between_units: str | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """The tested `axes`, and how they were fitted.

    `notes` are those that need the data. The observations of `series` are their occasions. The
    results apply any `restrictions` in turn. `version` is the release that made the fit. `tallies`
    count the observations, or the subjects and their occasions; older files have none.
    """

    method: str
    cov_type: str
    nobs: int
    effective_nobs: float
    design_effect: float | None
    preparation: Preparation
    axes: Sequence[AxisEstimate]
    resampling: Resampling | None = None
    ignored_groups: bool = False
    notes: Sequence[Message] = ()
    untested: Sequence[Untested] = ()
    series: SeriesFacts | None = None
    restrictions: Sequence[Restriction] = ()
    version: str = __version__
    tallies: Sequence[Tally] = ()

    def sample_size(self, tested: AxisEstimate) -> SampleSize:
        """Return the independent units behind one graph, and how many its variables use up."""
        axis, clusters, errors = tested.axis, self.resampling, tested.statistics.errors
        if self.series and axis.key == "between":
            count = self.series.n_between
            return SampleSize.of(count, "subject", axis.size, count, errors)
        count, noun = self.nobs, "occasion" if self.series else "observation"
        if clusters and clusters.given:
            count, noun = clusters.n_groups, clusters.display_noun
        if self.series:
            variables = axis.size * (axis.lags or self.series.lags + 1)
            return SampleSize.of(count, noun, variables, self.nobs, errors)
        samples = self.nobs * prod(x.size for x in self.every_axis) // axis.size
        variables = 0 if tested.method == "selection" else axis.size
        return SampleSize.of(count, noun, variables, samples, errors if clusters else None)

    @property
    def every_axis(self) -> list[Axis]:
        """The axes in their order, tested or not."""
        axes = [tested.axis for tested in self.axes]
        for untested in self.untested:
            axes.insert(untested.position, untested.axis)
        return axes

    @property
    def model(self) -> str:
        """The kind of data: "table", "matrix", "tensor" or "series"."""
        if self.series:
            return "series"
        axis = self.axes[0].axis
        return "table" if axis.of_table else "tensor" if axis.graph else "matrix"

    @property
    def df(self) -> int:
        """m: n − 1, less the rank of any covariates."""
        return self.nobs - self.preparation.mean_rank


@dataclass(frozen=True, eq=False)
class Comparison:
    """The `estimates` of the groups at some `levels`, and the tests of their differences.

    `contrasts` has one row of weights, or one for every two groups. `differences` has for each
    graph the tests of each contrast. `n_paired` counts the clusters that are in more than one
    group. With covariates to `adjust` for, the estimates are predicted at their means. In a
    regression `on` a covariate, they are predicted at two `levels` of it, and the contrast is the
    slope between. The `tallies` are of all the groups, and of those who are in none.

    """

    by: str | None
    levels: pd.Index
    contrasts: Array
    estimates: Sequence[Estimate]
    differences: Sequence[Sequence[EdgeStatistics]]
    n_paired: int
    notes: Sequence[Message]
    on: str | None = None
    adjust: Sequence[str] = ()
    tallies: Sequence[Tally] = ()

    def sample_size(self, graph: int) -> SampleSize:
        """Count the units behind one graph in all the groups, each of them once."""
        sizes = [x.sample_size(x.axes[graph]) for x in self.estimates]
        counts = [size.count for size in sizes]
        count = max(sum(counts) - (len(sizes) - 1) * self.n_paired, *counts)
        caution = min(x.caution for x in sizes)
        if self.on:  # whose predictions come from one group, and whose errors have no caution
            count, caution = counts[0], 1.0
        spent = count * max(x.spent / x.count for x in sizes)
        return SampleSize(count, spent, sizes[0].noun, caution)


def estimates_of(record: Estimate | Comparison) -> Sequence[Estimate]:
    """Return the estimate of each group. A plain fit has one."""
    return record.estimates if isinstance(record, Comparison) else [record]


def choices_of(record: Estimate | Comparison) -> list[Choice]:
    """Return a fit's own choices, one for each option."""
    return by_option(choice for x in estimates_of(record) for choice in x.preparation.choices)
