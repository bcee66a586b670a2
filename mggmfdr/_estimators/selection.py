"""Double selection, for an axis that is long beside its samples. Not in the paper.

Belloni, Chernozhukov and Hansen (2014): a pair is adjusted for whatever predicts either of the two.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mggmfdr._core.bulk import bulk_width, sampled_pairs
from mggmfdr._core.graph import Pairs
from mggmfdr._core.pairs import nodes_of, pairs_of
from mggmfdr._core.statistics import EdgeStatistics
from mggmfdr._diagnostics.pair_variances import Probe
from mggmfdr._diagnostics.subsample import probed_nodes
from mggmfdr._estimators.base import AxisGraph, ModelTest
from mggmfdr._estimators.neighbours import EXPLAINED, Neighbourhoods
from mggmfdr._kernels.pairs import pair_downdates, pair_leave_outs
from mggmfdr._typing import Array

_PAIRS_IN_TASK, _GROUPS_AT_ONCE = 1000, 128
_SMALL_GROUP = 0.5  # samples for each node involved, up to which a group is a low-rank update


class _Layers(NamedTuple):
    """The `samples` of some `groups` as the kernels want them, with a row for each node.

    The first layer has each group's first sample, and so on. In a layer the groups are in order of
    falling size, at their `ranks`, and the layers have `widths`. Small groups are left out by a
    low-rank update instead; `widths` is then None, and every layer is filled up with zeros.
    """

    groups: range
    samples: Array
    widths: Array | None
    ranks: Array


class SelectionGraph(AxisGraph):
    """The long axis's estimates, given its neighbours."""

    method = "selection"

    def __init__(self, long: Neighbourhoods, z: Array, sizes: Array) -> None:
        self._long, self.setup, self.screening = long, long.setup, long.setup.options.screening
        self._selection = long.corr, long.neighbours, long.counts
        self.axis, self.vif = long.axis, long.vif
        self.correlations = pairs_of(long.corr)
        self._z, self._sizes = z, sizes
        self.partial_correlation = np.tanh(self._z)

    @property
    def z(self) -> Array:
        return self._z

    def test(self, df: float) -> ModelTest:
        """Test z against the normal law, with the variance 1 / (N − k)."""
        long = self._long
        samples = df * (long.samples / self.setup.data.df)
        if samples <= self._sizes.max() + 1:
            raise self.refuse_df(df, "more")
        errors = 1 / np.sqrt(samples - self._sizes)
        sample = sampled_pairs(len(errors))
        errors *= (bulk := max(bulk_width(self._z[sample] / errors[sample], None), 1.0))
        statistics = EdgeStatistics.of(
            self._z / errors, self.partial_correlation, errors=errors, bulk=bulk
        )
        scale = np.sqrt(self.setup.data.scaling.mean_squares[long.index])
        weights = np.array([long.regression(node) / scale for node in probed_nodes(len(scale))])
        probe = Probe(long.index, weights, long.factors, bulk**2 / samples)
        return self.with_statistics(statistics), probe

    def model_variance(self, pairs: Pairs) -> Array:
        """Return 1 / (N − k), for pairs that involve k nodes."""
        return 1 / (float(self._long.samples) - self._sizes[pairs])

    def jackknife_factor(self, pairs: Pairs) -> Array:
        """Return 1 − k / N, by which a refit with fewer samples overstates the variance."""
        return 1 - self._sizes[pairs] / self._long.samples

    def leave_outs(self, pairs: Pairs) -> Iterator[Array]:
        """Refit the means and each pair's regression without each group, keeping the selection."""
        assert isinstance(pairs, np.ndarray)  # a long axis is always screened
        return (self._changes(batch, pairs) for batch in self._batches)

    def _changes(self, batch: _Layers, pairs: Array) -> Array:
        """Return the changes in z of some pairs, for one batch of groups."""
        first, second = nodes_of(pairs, self.axis.size)
        changes = np.empty((len(batch.groups), len(pairs)))

        def refit(start: int) -> None:
            part = slice(start, start + _PAIRS_IN_TASK)
            ends, sinh_z = (first[part], second[part]), np.empty((len(first[part]), len(changes)))
            if batch.widths is None:
                pair_downdates(*self._selection, batch.samples, *ends, sinh_z)
            else:
                pair_leave_outs(*self._selection, batch.samples, batch.widths, *ends, sinh_z)
            changes[:, part] = np.arcsinh(sinh_z, out=sinh_z).T[batch.ranks] - self._z[pairs[part]]

        self.setup.workers.map(refit, range(0, len(pairs), _PAIRS_IN_TASK))
        if (failed := np.isnan(changes)).any():
            group, pair = np.argwhere(failed)[0]
            raise self.refuse_refit(batch.groups[group], np.array([first[pair], second[pair]]))
        return changes

    @cached_property
    def _batches(self) -> list[_Layers]:
        count = self.design.grouping.count
        edges = np.linspace(0, count, -(-count // _GROUPS_AT_ONCE) + 1).astype(int)
        return [self._layered(range(*ends)) for ends in pairwise(edges)]

    def _layered(self, groups: range) -> _Layers:
        """Arrange the samples whose products are lost with each of these groups."""
        long, deletions = self._long, self.setup.deletions
        residuals = np.ascontiguousarray(np.moveaxis(long.values, 0, 2)[deletions.members(groups)])
        rows, starts = deletions.lost_samples(residuals, groups)
        alone = np.add.reduceat(rows**2, starts[:-1]) > 1 - EXPLAINED  # a node's squares add to 1
        if alone.any() and not long.has_missing_nodes:
            group = int(alone.any(axis=1).argmax())
            raise self.refuse_refit(groups[group], alone[group])

        lengths, involved = np.diff(starts), 2 * long.counts.mean() + 2
        small = lengths.max() <= min(_SMALL_GROUP * involved, 2 * lengths.mean())
        widths = (small | (lengths > np.arange(lengths.max())[:, None])).sum(axis=1)
        ranks = np.argsort(np.argsort(-lengths, kind="stable"))
        layer = np.arange(len(rows)) - starts[:-1].repeat(lengths)
        samples = np.zeros((self.axis.size, widths.sum()))
        samples[:, (widths.cumsum() - widths)[layer] + ranks.repeat(lengths)] = rows.T
        return _Layers(groups, samples, None if small else widths, ranks)
