"""Graphs of matrix-variate Gaussian data, with false discovery rate control.

Start from `MatrixGGM`, or for scans and diaries from `SeriesGGM`. The default method is that of
Chen and Liu, *Graph Estimation for Matrix-variate Gaussian Data*; ``method="auto"``, which we
recommend for real data, is our own.
"""

from mggmfdr import baselines, simulate
from mggmfdr._messages.exceptions import (
    CollinearityWarning,
    ConvergenceWarning,
    DataWarning,
    DependenceWarning,
    MGGMError,
    MGGMWarning,
)
from mggmfdr._models.matrix import MatrixGGM
from mggmfdr._models.series import SeriesGGM
from mggmfdr._models.tensor import TensorGGM
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.calibration import CalibrationResults
from mggmfdr._results.comparison import ComparisonResults
from mggmfdr._results.differences import AxisComparison
from mggmfdr._results.fit import MatrixGGMResults, TensorGGMResults
from mggmfdr._results.joint import JointResults
from mggmfdr._results.lagged import LaggedResults
from mggmfdr._results.loading import load
from mggmfdr._results.series import SeriesGGMResults
from mggmfdr._steps import (
    joint_fdp,
    nodewise_lasso,
    residual_correlation,
    threshold_covariance,
    variance_correction,
)
from mggmfdr._version import __version__

__all__ = [
    "AxisComparison",
    "AxisResults",
    "CalibrationResults",
    "CollinearityWarning",
    "ComparisonResults",
    "ConvergenceWarning",
    "DataWarning",
    "DependenceWarning",
    "JointResults",
    "LaggedResults",
    "MGGMError",
    "MGGMWarning",
    "MatrixGGM",
    "MatrixGGMResults",
    "SeriesGGM",
    "SeriesGGMResults",
    "TensorGGM",
    "TensorGGMResults",
    "__version__",
    "baselines",
    "joint_fdp",
    "load",
    "nodewise_lasso",
    "residual_correlation",
    "simulate",
    "threshold_covariance",
    "variance_correction",
]
