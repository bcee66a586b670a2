"""The methods that Chen and Liu compare theirs with.

They are here **for comparison only**. None controls the false discovery rate on matrix data.
"""

from mggmfdr.baselines._liu import clime, decorrelation_test, liu_test
from mggmfdr.baselines._penalized import PenalizedFit, PenalizedResults, penalized_likelihood

__all__ = [
    "PenalizedFit",
    "PenalizedResults",
    "clime",
    "decorrelation_test",
    "liu_test",
    "penalized_likelihood",
]
