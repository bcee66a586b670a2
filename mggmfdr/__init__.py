"""Graphs of matrix-variate Gaussian data, with false discovery rate control.

Start from `VectorGGM` for a plain table, `SeriesGGM` for scans and diaries, or `MatrixGGM` for
repeated matrices. For those, ``method="lasso"`` is the procedure of Chen and Liu, *Graph Estimation
for Matrix-variate Gaussian Data*. The default, ``method="auto"``, is our own.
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
from mggmfdr._models.vector import VectorGGM
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.calibration import CalibrationResults
from mggmfdr._results.comparison import ComparisonResults
from mggmfdr._results.differences import AxisComparison
from mggmfdr._results.fit import MatrixGGMResults, TensorGGMResults, VectorGGMResults
from mggmfdr._results.joint import JointResults
from mggmfdr._results.lagged import LaggedResults
from mggmfdr._results.loading import load
from mggmfdr._results.regression import AxisRegression, RegressionResults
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
    "AxisRegression",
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
    "RegressionResults",
    "SeriesGGM",
    "SeriesGGMResults",
    "TensorGGM",
    "TensorGGMResults",
    "VectorGGM",
    "VectorGGMResults",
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
