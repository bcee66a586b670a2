"""Double selection, for an axis that is long beside its samples. Not in the paper.

Belloni, Chernozhukov and Hansen (2014): a pair is adjusted for whatever predicts either of the two.
"""

import numpy as np

from mggmfdr._axes.bulk import bulk_width, sampled_pairs
from mggmfdr._axes.grouping import Refits
from mggmfdr._axes.matrices import nodes_of, pairs_of, probed_nodes
from mggmfdr._axes.statistics import EdgeStatistics, Probe
from mggmfdr._estimators.base import AxisFit, Tested
from mggmfdr._estimators.neighbours import EXPLAINED, LongAxis
from mggmfdr._kernels.pairs import pair_downdates, pair_leave_outs
from mggmfdr._typing import Array

_PAIRS_IN_TASK = 1000
_SMALL_GROUP = 0.5  # samples for each node involved, up to which a group is a low-rank update


class SelectionEstimate(AxisFit):
    """The long axis's estimates, given its neighbours."""

    method = "selection"

    def __init__(self, long: LongAxis, z: Array, sizes: Array) -> None:
        self._long, self._task, self.reach = long, long.task, long.task.options.reach
        self._selection = long.corr, long.neighbours, long.counts
        self.axis, self.collinearity = long.axis, long.collinearity
        self.correlations = pairs_of(long.corr)
        self._arranged: tuple[Refits, Array, Array] | None = None
        self._z, self._sizes = z, sizes
        self.partial_correlation = np.tanh(self._z)

    @property
    def z(self) -> Array:
        return self._z

    def test(self, df: float) -> Tested:
        """Test z against the normal law, with the variance 1 / (N − k)."""
        long = self._long
        samples = df * (long.samples / self._task.data.df)
        if samples <= self._sizes.max() + 1:
            raise self._overdrawn(self._task.data.nobs, df, "more")
        errors = 1 / np.sqrt(samples - self._sizes)
        sample = sampled_pairs(len(errors))
        errors *= (bulk := max(bulk_width(self._z[sample] / errors[sample], None), 1.0))
        statistics = EdgeStatistics.of(
            self._z / errors, self.partial_correlation, errors=errors, bulk=bulk
        )
        scale = np.sqrt(self._task.data.scaling.mean_squares[long.index])
        weights = np.array([long.regression(node) / scale for node in probed_nodes(len(scale))])
        probe = Probe(long.index, weights, long.factors, bulk**2 / samples)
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
            if len(layers):
                pair_leave_outs(
                    *self._selection, samples, layers, first[part], second[part], out[part]
                )
            else:
                pair_downdates(*self._selection, samples, first[part], second[part], out[part])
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
        """Arrange those samples as `pair_leave_outs` wants; `ranks` order the groups by size.

        If `pair_downdates` would be quicker, they are as it wants, and there are no layers.
        """
        size, _, other = self._long.values.shape
        lengths, involved = refits.grouping.sizes * other, 2 * self._long.counts.mean() + 2
        layers = (lengths > np.arange(lengths.max())[:, None]).sum(axis=1)
        small = lengths.max() <= min(_SMALL_GROUP * involved, 2 * lengths.mean())
        layers = np.full_like(layers, len(lengths)) if small else layers
        starts, samples = layers.cumsum() - layers, np.zeros((size, layers.sum()))
        for group, length in enumerate(lengths):
            samples[:, starts[:length] + ranks[group]] = taken = self._taken(refits, group)
            if (
                alone := (taken**2).sum(axis=1) > 1 - EXPLAINED
            ).any() and self._task.absences is None:
                raise self._unrefittable(alone, refits.grouping.name(group, self._task.data))
        return samples, layers[:0] if small else layers

    def _failure(self, refits: Refits, failed: Array, first: Array, second: Array) -> Exception:
        group = int(failed.any(axis=1).argmax())
        nodes = np.array([first, second])[:, failed[group].argmax()]
        return self._unrefittable(nodes, refits.grouping.name(group, self._task.data))
