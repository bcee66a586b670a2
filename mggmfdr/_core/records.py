"""All that a fit learns from the data. It holds none of the data themselves."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from mggmfdr._core.groups import Resampling
from mggmfdr._core.statistics import EdgeStatistics
from mggmfdr._input.labelled import Axis
from mggmfdr._messages.message import Message
from mggmfdr._prepare.prepare import Preparation
from mggmfdr._typing import Array


@dataclass(frozen=True, eq=False)
class AxisEstimate:
    """One axis's estimator and statistics, and its nodes' variance inflation factors.

    `excess` is set if a subsample showed null pairs to be rejected that many times too often.
    `correlations` are the pairs' plain ones, unless the partial correlations determine them.
    A lagged graph has the pairs' `coefficients`, and the share of each node that is `explained`.
    `notes` are those that depend on the statistics; the fit adds them to its other notes.
    """

    axis: Axis
    method: str
    statistics: EdgeStatistics
    vif: Array
    correlations: Array | None = None
    excess: float | None = None
    coefficients: Array | None = None
    explained: Array | None = None
    notes: Sequence[Message] = ()

    @property
    def biased(self) -> bool:
        """Whether the partial correlations come from shrunken regressions, with no refit.

        That is so for the baselines, and for results saved in format 1.
        """
        return self.statistics.tuning is not None and self.correlations is None


@dataclass(frozen=True, eq=False)
class Untested:
    """An axis that has no tests, its `position` among all the axes, and the `reason`."""

    axis: Axis
    position: int
    reason: Message


@dataclass(frozen=True)
class SeriesFacts:
    """How many subjects each graph of some series rests on."""

    n_subjects: int
    n_between: int
    lags: int


@dataclass(frozen=True, eq=False)
class Estimate:
    """The tested `axes`, and how they were fitted.

    `notes` are those that need the data. `separate_notes` marks results saved in format 1, whose
    notes are not merged. The observations of `series` are their occasions.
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
    separate_notes: bool = False
    untested: Sequence[Untested] = ()
    series: SeriesFacts | None = None

    @property
    def every_axis(self) -> list[Axis]:
        """The axes in their order, tested or not."""
        axes = [tested.axis for tested in self.axes]
        for untested in self.untested:
            axes.insert(untested.position, untested.axis)
        return axes

    @property
    def model(self) -> str:
        """The kind of data: "matrix", "tensor" or "series"."""
        return "series" if self.series else "tensor" if self.axes[0].axis.graph else "matrix"

    @property
    def df(self) -> int:
        """m: n − 1, less the rank of any covariates."""
        return self.nobs - self.preparation.mean_rank


@dataclass(frozen=True, eq=False)
class Comparison:
    """The `estimates` of the sets at some `levels`, and the tests of their differences.

    `contrasts` has one row of weights, or one for every two sets. `differences` has for each graph
    the tests of each contrast. `n_paired` counts the groups that are in more than one set.
    """

    by: str | None
    levels: pd.Index
    contrasts: Array
    estimates: Sequence[Estimate]
    differences: Sequence[Sequence[EdgeStatistics]]
    n_paired: int
    notes: Sequence[Message]
