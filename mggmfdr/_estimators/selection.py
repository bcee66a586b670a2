"""Double selection, for an axis that is long beside its samples. Not in the paper.

Belloni, Chernozhukov and Hansen (2014): a pair is adjusted for whatever predicts either of the two.
"""

import numpy as np

from mggmfdr._axes.grouping import Refits
from mggmfdr._axes.matrices import nodes_of, pairs_of, probed_nodes
from mggmfdr._axes.statistics import EdgeStatistics, Probe
from mggmfdr._estimators.base import AxisFit, Tested
from mggmfdr._estimators.neighbours import EXPLAINED, LongAxis
from mggmfdr._kernels.pairs import pair_estimates, pair_leave_outs
from mggmfdr._messages.kinds import Refusal
from mggmfdr._typing import Array

_PAIRS_IN_TASK, _LEAST_NODES = 2000, 16


class SelectionEstimate(AxisFit):
    """The long axis's estimates, given its neighbours."""

    method = "selection"
    by_pair = True

    def __init__(self, long: LongAxis) -> None:
        self._long, self._task = long, long.task
        self._selection = long.corr, long.neighbours, long.counts
        self.axis, self.collinearity = long.axis, long.collinearity
        self.correlations = pairs_of(long.corr)
        self._arranged: tuple[Refits, Array, Array] | None = None
        self._z, self._sizes = self._estimate()
        self.partial_correlation = np.tanh(self._z)

    def _estimate(self) -> tuple[Array, Array]:
        axis, size, progress = self.axis, self.axis.size, self._task.progress
        z = np.empty(size * (size - 1) // 2)
        sizes = np.empty(len(z), dtype=np.uint8)
        step = max(_LEAST_NODES, 10 * _PAIRS_IN_TASK // size)

        def estimate(start: int) -> None:
            stop = min(start + step, size)
            pair_estimates(*self._selection, start, stop, z, sizes)
            progress.step((stop - start) * (2 * size - start - stop - 1) // 2)

        progress.stage("pairs", len(z))
        self._task.workers.map(estimate, range(0, size, step))
        if np.isnan(z).any():
            pair = np.concatenate(nodes_of(np.flatnonzero(np.isnan(z))[:1], size))
            raise Refusal.COLLINEAR(
                f"The {axis.named(pair)} are exactly collinear with their neighbours, so they have "
                f"no partial correlation. Leave out {axis.noun}s that are computed from others.",
                axis=axis.key,
            )
        return z, sizes

    def test(self, df: float) -> Tested:
        """Test z against the normal law, with the variance 1 / (N − k)."""
        long = self._long
        samples = df * (long.samples / self._task.data.df)
        if samples <= self._sizes.max() + 1:
            raise self._overdrawn(self._task.data.nobs, df, "more")
        errors = 1 / np.sqrt(samples - self._sizes)
        statistics = EdgeStatistics.of(self._z / errors, self.partial_correlation, errors=errors)
        scale = np.sqrt(self._task.data.scaling.mean_squares[long.index])
        weights = np.array([long.regression(node) / scale for node in probed_nodes(len(scale))])
        probe = Probe(long.index, weights, long.factors, 1 / samples)
        return self.with_statistics(statistics), probe

    def model_variance(self, pairs: Array | slice) -> Array:
        """Return 1 / (N − k), for pairs that involve k nodes."""
        return 1 / (float(self._long.samples) - self._sizes[pairs])

    def jackknife_factor(self, pairs: Array, inflation: float) -> Array:
        """Return 1 − k / N, by which a refit with fewer samples overstates the variance."""
        return 1 - self._sizes[pairs] / self._long.samples

    def leave_outs(self, refits: Refits, pairs: Array) -> Array:
        """Refit the means and each pair's regression without each group, keeping the selection."""
        ranks = np.argsort(np.argsort(-refits.grouping.sizes, kind="stable"))
        if self._arranged is None or self._arranged[0] is not refits:
            self._arranged = refits, *self._layered(refits, ranks)
        _, samples, layers = self._arranged
        first, second = nodes_of(pairs, self.axis.size)
        out = np.empty((len(pairs), len(ranks)))

        def refit(start: int) -> None:
            part = slice(start, start + _PAIRS_IN_TASK)
            pair_leave_outs(*self._selection, samples, layers, first[part], second[part], out[part])
            np.arcsinh(out[part], out=out[part])

        self._task.workers.map(refit, range(0, len(pairs), _PAIRS_IN_TASK))
        out = out.T[ranks]
        if np.isnan(out).any():
            raise self._failure(refits, np.isnan(out), first, second)
        return out

    def _taken(self, refits: Refits, group: int) -> Array:
        """Return the samples whose products are lost with one group, a row for each node."""
        values = self._long.values[:, refits.grouping.codes == group]
        return refits.deletions[group].stretched(values).reshape(len(values), -1)

    def _layered(self, refits: Refits, ranks: Array) -> tuple[Array, Array]:
        """Arrange those samples as `pair_leave_outs` wants; `ranks` order the groups by size."""
        size, nobs, other = self._long.values.shape
        lengths = refits.grouping.sizes * other
        layers = (lengths > np.arange(lengths.max())[:, None]).sum(axis=1)
        starts = layers.cumsum() - layers
        samples = np.empty((size, nobs * other))
        for group, length in enumerate(lengths):
            samples[:, starts[:length] + ranks[group]] = self._taken(refits, group)
        return samples, layers

    def _failure(self, refits: Refits, failed: Array, first: Array, second: Array) -> Exception:
        group = int(failed.any(axis=1).argmax())
        nodes = np.flatnonzero((self._taken(refits, group) ** 2).sum(axis=1) > 1 - EXPLAINED)
        if not len(nodes):
            nodes = np.array([first, second])[:, failed[group].argmax()]
        return self._unrefittable(nodes, refits.grouping.name(group, self._task.data))
