"""Graphs of matrix-variate Gaussian data, with false discovery rate control.

Start from `VectorGGM` for a plain table, `SeriesGGM` for scans and diaries, or `MatrixGGM` for
repeated matrices. For those, ``method="lasso"`` is the procedure of Chen and Liu, *Graph Estimation
for Matrix-variate Gaussian Data*. The default, ``method="auto"``, is our own.
"""

from mggmfdr import baselines, simulate
from mggmfdr._models.matrix import MatrixGGM
from mggmfdr._models.series import SeriesGGM
from mggmfdr._models.tensor import TensorGGM
from mggmfdr._models.vector import VectorGGM
from mggmfdr._paper.step2_regressions import nodewise_lasso
from mggmfdr._paper.step3_residuals import residual_correlation
from mggmfdr._paper.step4_correction import threshold_covariance, variance_correction
from mggmfdr._paper.step6_joint import joint_fdp
from mggmfdr._results.calibration import CalibrationResults
from mggmfdr._results.graph import Graph
from mggmfdr._results.kinds import AxisComparison, AxisRegression, AxisResults, LaggedResults
from mggmfdr._results.results import (
    ComparisonResults,
    JointResults,
    MatrixGGMResults,
    RegressionResults,
    Results,
    SeriesGGMResults,
    TensorGGMResults,
    VectorGGMResults,
    load,
)
from mggmfdr._version import __version__
from mggmfdr.messages import (
    CollinearityWarning,
    ConvergenceWarning,
    DataWarning,
    DependenceWarning,
    MGGMError,
    MGGMWarning,
)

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
    "Graph",
    "JointResults",
    "LaggedResults",
    "MGGMError",
    "MGGMWarning",
    "MatrixGGM",
    "MatrixGGMResults",
    "RegressionResults",
    "Results",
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
