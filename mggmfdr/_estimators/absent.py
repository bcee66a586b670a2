"""The tests of a short axis with absent nodes, beside a long one."""

from collections.abc import Iterable

import numpy as np

from mggmfdr._axes.grouping import Refits
from mggmfdr._axes.matrices import inverse_cholesky, pairs_of, partial_correlations, to_correlation
from mggmfdr._axes.problem import Conditioning
from mggmfdr._axes.statistics import EdgeStatistics
from mggmfdr._estimators.absences import Absences, maximised
from mggmfdr._estimators.base import AxisFit, Task, Tested
from mggmfdr._typing import Array


class AbsentEstimate(AxisFit):
    """Each observation counts as `dimension` samples of the nodes that it has."""

    method = "pooled"

    def __init__(self, task: Task, index: int, absences: Absences, dimension: float) -> None:
        self._task, self._absences, self.axis = task, absences, task.data.axes[index]
        self.partial_correlation = partial_correlations(inverse_cholesky(absences.cov))
        self.collinearity = Conditioning.of(to_correlation(absences.cov)).inflation
        seen = (~absences.absent).astype(float)
        self._samples = np.maximum(pairs_of(seen.T @ seen) - task.data.design.rank, 1) * dimension

    def test(self, df: float) -> Tested:
        """Test z against the normal law, by the observations that have both of each pair."""
        errors = np.sqrt(self.model_variance(slice(None)) * self._task.data.df / df)
        statistics = EdgeStatistics.of(self.z / errors, self.partial_correlation, errors=errors)
        return self.with_statistics(statistics), None

    def model_variance(self, pairs: Array | slice) -> Array:
        return 1 / np.maximum(self._samples[pairs] - self.axis.size, 1)

    def jackknife_factor(self, pairs: Array, inflation: float) -> float:
        """Return 1, since the long axis gives far more samples than there are nodes."""
        return 1.0

    def leave_outs(self, refits: Refits, pairs: Array) -> Iterable[Array]:
        """Run the EM algorithm again without each group."""
        own = self._absences

        def without(group: int) -> Array:
            keep = refits.grouping.codes != group
            unseen = own.absent[keep].all(axis=0)
            if (
                unseen.any()
                or (cov := maximised(own.cov, own.products[keep], own.absent[keep], own.tol))
                is None
            ):
                raise self._unrefittable(
                    unseen | ~unseen.any(), refits.grouping.name(group, self._task.data)
                )
            return np.arctanh(partial_correlations(inverse_cholesky(cov)))[pairs]

        return self._task.workers.stream(without, range(refits.grouping.count))
