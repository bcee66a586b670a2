"""All that a fit learns from the data. It holds none of the data themselves."""

from dataclasses import dataclass

import pandas as pd

from mggmfdr._data.prepare import Preparation
from mggmfdr._inference.axis import EdgeStatistics
from mggmfdr._typing import Array


@dataclass(frozen=True, eq=False)
class AxisEstimate:
    """One axis's labels, estimator and statistics, and its nodes' variance inflation factors.

    `excess` is set if a subsample showed null pairs to be rejected that many times too often.
    `title` is what the user calls the axis, such as "channel". `correlations` are the pairs' plain
    ones, unless the partial correlations determine them.
    """

    name: str
    labels: pd.Index
    method: str
    statistics: EdgeStatistics
    collinearity: Array
    excess: float | None = None
    title: str | None = None
    correlations: Array | None = None

    @property
    def biased(self) -> bool:
        """Whether the partial correlations come from shrunken regressions, with no refit.

        That is so for the baselines, and for results saved in format 1.
        """
        return self.statistics.tuning is not None and self.correlations is None


@dataclass(frozen=True)
class Resampling:
    """The groups of a jackknife, before any merging. They are the user's, if `given`."""

    n_groups: int
    given: bool
    block_length: int | None
    detected: bool


@dataclass(frozen=True, eq=False)
class Estimate:
    """Both axes, and how they were fitted.

    `remarks` are the notes that only the fit could make. `separate_notes` marks results saved
    in format 1, whose reasons for doubt stay separate notes.
    """

    method: str
    cov_type: str
    nobs: int
    effective_nobs: float
    suspected_inflation: float | None
    preparation: Preparation
    rows: AxisEstimate
    cols: AxisEstimate
    resampling: Resampling | None = None
    ignored_groups: bool = False
    remarks: tuple[str, ...] = ()
    separate_notes: bool = False

    @property
    def df(self) -> int:
        """m: n − 1, less the rank of any covariates."""
        return self.nobs - self.preparation.mean_rank
