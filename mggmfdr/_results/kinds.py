"""The class of results that each model has."""

from typing import Any

from mggmfdr._core.records import Estimate
from mggmfdr._results.fit import MatrixGGMResults, TensorGGMResults
from mggmfdr._results.graphs import FitResults
from mggmfdr._results.series import SeriesGGMResults


def results_of(
    estimate: Estimate, correction: str, alpha: float, joint_alpha: float | None = None
) -> FitResults:
    """Return the results of any fit at a level."""
    kinds = {"matrix": MatrixGGMResults, "tensor": TensorGGMResults, "series": SeriesGGMResults}
    kind: Any = kinds[estimate.model]
    return kind(estimate, correction, alpha, joint_alpha)
