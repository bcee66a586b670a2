"""Partial correlations of nodes of which only the differences are known. Not in the paper.

The pseudo-inverse of their covariance is P = Ω − w w′, with w = Ω1 / √(1′Ω1). Wherever there is no
edge, P is therefore −w w′, so in a sparse graph a robust fit recovers w, and with it Ω.
"""

from dataclasses import dataclass, replace

import numpy as np

from mggmfdr._axes.matrices import matrix_of, pairs_of, to_correlation
from mggmfdr._axes.problem import AxisProblem
from mggmfdr._axes.statistics import AxisEstimate, EdgeStatistics
from mggmfdr._estimators.base import Task, Tested
from mggmfdr._estimators.full import Factor, FullEstimate
from mggmfdr._kernels.lapack import pair_correlations_of
from mggmfdr._kernels.rank_one import median_rank_one, reweighted_rank_one
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import listed
from mggmfdr._messages.message import Message
from mggmfdr._typing import Array

LEAST_NODES = 10
_SURE_NODES, _ENOUGH_NODES = 12, 16  # below which there is always a note, and may be one
_TUKEY = 4.685 * 1.4826  # median absolute residuals, beyond which an entry has no weight
_LARGE = 3 * 1.4826  # the same, beyond which it looks like an edge
_ROUNDS = 500
_DENSE = 0.5  # share of a node's pairs


@dataclass(frozen=True, eq=False)
class Offsets:
    """The whole sample's w, on the scale of a P with a unit diagonal, and its median residual.

    `centring` takes the nodes to the coordinates in which the axis was fitted.
    """

    centring: Array
    w: Array
    noise: float

    @classmethod
    def of(cls, factor: Array, scales: Array) -> "Offsets":
        """Start from medians, which find a hub's w where equal values would not."""
        size = len(factor) + 1
        found = cls(
            scales[:, None] * (np.eye(size) - 1 / size)[:-1], np.full(size, (size - 1) ** -0.5), 0.0
        )
        target = found._target(factor)
        median_rank_one(target, found.w, 30)
        for _ in range(4):
            residuals = pairs_of(target - np.outer(found.w, found.w))
            found = replace(found, noise=max(float(np.median(np.abs(residuals))), 1e-12))
            found = replace(found, w=found._refitted(target))
        return found

    def _target(self, factor: Array) -> Array:
        rows = factor @ self.centring
        return -to_correlation(rows.T @ rows)

    def _refitted(self, target: Array) -> Array:
        # The ridge keeps one node from taking all of a w that is lost in the noise.
        w, ridge = self.w.copy(), self.noise**2 * len(target) / 2
        reweighted_rank_one(target, w, _TUKEY * self.noise, ridge, _ROUNDS)
        return w

    def __call__(self, factor: Array) -> Array:
        """Fit w again, and return the partial correlations of P + w w′."""
        w = self._refitted(target := self._target(factor))
        return pair_correlations_of(np.outer(w, w) - target)


class RelativeEstimate(FullEstimate):
    """The factor is that of the centred nodes without the last."""

    def __init__(self, task: Task, problem: AxisProblem, method: str, factor: Factor) -> None:
        self._offsets = Offsets.of(factor.own, task.data.scaling.scales[problem.index])
        super().__init__(task, problem, "relative", factor, self._offsets)
        self.axis = task.data.relative[problem.index]
        self.collinearity = np.ones(self.axis.size)  # those of differences would mean nothing

    def test(self, df: float) -> Tested:
        """Test as if w were known. Its nodes are not those of the data, so it has no probe."""
        return super().test(df)[0], None

    def with_statistics(self, statistics: EdgeStatistics) -> AxisEstimate:
        return replace(super().with_statistics(statistics), doubts=self._doubts(statistics))

    def _doubts(self, statistics: EdgeStatistics) -> list[Message]:
        """Say if the graph is not sparse enough, or has too few nodes, for w to be sure."""
        axis, size = self.axis, self.axis.size
        linked = matrix_of(statistics.pvalues < 0.05 / size, size, False)
        # Such a node's w is so unsure that few of its edges are significant, so go by their size.
        large = np.abs(self.partial_correlation) > _LARGE * self._offsets.noise
        if (dense := matrix_of(large, size, False).sum(axis=1) > _DENSE * (size - 1)).any():
            cause = f"The {axis.named(dense, 4)} are joined to most of the others."
        elif size < _SURE_NODES:
            cause = f"There are only {size} {axis.noun}s."
        elif size < _ENOUGH_NODES and (rivals := self._rivals(statistics, linked)).any():
            cause = (
                f"There are only {size} {axis.noun}s, and the edges of "
                f"{listed(axis.labels[rivals], most=4)} are just what a hub's other pairs would "
                "look like."
            )
        else:
            return []
        return [
            Note.RELATIVE_DOUBT(
                f"{cause} From differences alone, a node's edges can be told from its other pairs "
                "only if they are clearly the fewer, so some edges may be false and others "
                "missed.",
                axis=axis.key,
            )
        ]

    def _rivals(self, statistics: EdgeStatistics, linked: Array) -> Array:
        """Say for each node whether another positive w would remove two of its edges at once."""
        offsets, size = self._offsets.w, self.axis.size
        scale = np.sqrt(1 + offsets**2)
        scale = np.outer(scale, scale) / np.where(offsets == 0, 1e-12, offsets)
        implied = offsets[:, None] + matrix_of(self.partial_correlation, size, 0.0) * scale
        errors = matrix_of(statistics.z_errors(), size, 0.0) * np.abs(scale)
        possible = linked & (implied > 0)
        agree = np.abs(implied[:, :, None] - implied[:, None]) < 3 * np.hypot(
            errors[:, :, None], errors[:, None]
        )
        return np.asarray(
            np.triu(agree & possible[:, :, None] & possible[:, None], 1).any(axis=(1, 2))
        )


def estimate_of(task: Task, index: int, method: str, factor: Factor) -> FullEstimate:
    """Return a tested axis's estimates, whether it is relative or not."""
    kind = RelativeEstimate if index in task.data.relative else FullEstimate
    return kind(task, task.problem(index), method, factor)
