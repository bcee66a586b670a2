"""A whole fit, up to the point where a level is needed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mggmfdr._data.gram import covariances
from mggmfdr._data.prepare import Preparation, Prepared
from mggmfdr._estimators import mle
from mggmfdr._estimators.nodewise import nodewise_statistics
from mggmfdr._inference.axis import AxisProblem, Conditioning, EdgeStatistics, to_correlation
from mggmfdr._inference.options import Options
from mggmfdr._labels import quoted, shortened
from mggmfdr._parallel import Workers
from mggmfdr._progress import Progress
from mggmfdr._typing import Array
from mggmfdr._variances import robust
from mggmfdr._warnings import CollinearityWarning, warn

AXIS_NAMES = ("row", "column")


@dataclass(frozen=True, eq=False)
class AxisEstimate:
    """One axis's labels and statistics, and its nodes' variance inflation factors."""

    name: str
    labels: pd.Index
    statistics: EdgeStatistics
    collinearity: Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """All that a fit learns from the data. It holds none of the data themselves."""

    method: str
    cov_type: str
    nobs: int
    effective_nobs: float
    suspected_inflation: float | None
    preparation: Preparation
    rows: AxisEstimate
    cols: AxisEstimate


def axis_problems(data: Prepared, covs: list[Array], workers: Workers) -> list[AxisProblem]:
    """Pose the row problem and the column problem."""

    def pose(axis: int) -> AxisProblem:
        corr, labels = to_correlation(covs[axis]), (data.rows, data.cols)[axis]
        nobs = data.stack.shape[0]
        return AxisProblem(
            AXIS_NAMES[axis], labels, corr, Conditioning.of(corr), covs[1 - axis], nobs
        )

    return workers.map(pose, (0, 1))


def _warn_of_copies(problem: AxisProblem) -> None:
    if problem.conditioning.least_eigenvalue > 1e-10 or problem.nobs * problem.other_size <= 2:
        return
    copies = np.argwhere(np.triu(np.abs(problem.corr) > 1 - 1e-12, 1))
    if len(copies):
        pairs = [f"{quoted(problem.labels[i])} and {quoted(problem.labels[j])}" for i, j in copies]
        warn(
            f"The {problem.name}s {shortened(pairs)} are copies of each other, up to unit and "
            "offset. Their edges to the others cannot be told apart; keep one of each pair.",
            CollinearityWarning,
        )


def estimate(data: Prepared, options: Options, workers: Workers, progress: Progress) -> Estimate:
    """Compute the statistics of both axes."""
    nobs, p, q = data.stack.shape
    if options.method == "mle":
        mle.require_enough_observations(nobs, p, q)
    progress.stage("Gram matrices")
    covs = covariances(data, workers)
    problems = axis_problems(data, covs, workers)

    is_robust = options.cov_type == "robust"
    df: float = nobs - 1
    if options.method == "mle":
        factors = mle.whitening_factors(data, problems, options, workers, progress)
        if is_robust:
            progress.stage("effective sample size")
            df = robust.mle_df(data, factors, workers)
        statistics = [mle.mle_statistics(*each, df) for each in zip(problems, factors, strict=True)]
    else:
        for problem in problems:
            _warn_of_copies(problem)
        if is_robust:
            progress.stage("effective sample size")
            df = robust.nodewise_df(data, covs, workers)
        statistics = nodewise_statistics(problems, df, options, workers, progress)
    inflation = None if is_robust else robust.suspected_inflation(data)
    rows, cols = (
        AxisEstimate(problem.name, problem.labels, each, problem.conditioning.inflation)
        for problem, each in zip(problems, statistics, strict=True)
    )
    return Estimate(
        options.method, options.cov_type, nobs, df + 1, inflation, data.preparation, rows, cols
    )
