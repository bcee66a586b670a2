"""Double selection, for a high-dimensional axis. Not in the paper.

Belloni, Chernozhukov and Hansen (2014): a pair is adjusted for whatever predicts either of the two.

Most pairs are only screened. The correlation of two nodes' residuals, each on its own neighbours,
follows their exact statistic closely, and one matrix product gives it for all pairs. It stands in
for the pairs that are far from significance.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mggmfdr._core.bulk import bulk_width, critical_size, sampled_pairs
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
_HIGHEST_CUT = 1.5  # the screen's threshold for an exact estimate, in widths of the bulk
_LOW_SPREAD = 0.7  # a low standard error of a pair, over the typical one
_SLACK = 0.8  # allowance for the screen's error, in widths of the bulk
_CELLS_AT_ONCE = 2**20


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
    """The estimates `z` of a high-dimensional axis, whose pairs involve `sizes` nodes."""

    method = "selection"

    def __init__(self, selection: Neighbourhoods, z: Array, sizes: Array) -> None:
        self._neighbourhoods, self.setup = selection, selection.setup
        self.screening = self.setup.options.screening
        self._kernel_inputs = selection.corr, selection.neighbours, selection.counts
        self.axis, self.vif = selection.axis, selection.vif
        self.correlations = pairs_of(selection.corr)
        self._z, self._sizes = z, sizes
        self.partial_correlation = np.tanh(self._z)

    @property
    def z(self) -> Array:
        return self._z

    def test(self, df: float) -> ModelTest:
        """Test z against the normal law, with the variance 1 / (N − k)."""
        selection = self._neighbourhoods
        samples = df * (selection.samples / self.setup.data.df)
        if samples <= self._sizes.max() + 1:
            raise self.refuse_df(df, "more")
        errors = 1 / np.sqrt(samples - self._sizes)
        sample = sampled_pairs(len(errors))
        bulk = max(bulk_width(self._z[sample] / errors[sample], None), 1.0)
        errors *= bulk
        statistics = EdgeStatistics.of(
            self._z / errors, self.partial_correlation, errors=errors, bulk=bulk
        )
        scale = np.sqrt(self.setup.data.scaling.mean_squares[selection.index])
        nodes = probed_nodes(len(scale))
        weights = np.array([selection.regression(node) / scale for node in nodes])
        probe = Probe(selection.index, weights, selection.factors, bulk**2 / samples)
        return self.with_statistics(statistics), probe

    def model_variance(self, pairs: Pairs) -> Array:
        """Return 1 / (N − k), for pairs that involve k nodes."""
        return 1 / (float(self._neighbourhoods.samples) - self._sizes[pairs])

    def jackknife_factor(self, pairs: Pairs) -> Array:
        """Return 1 − k / N, by which a refit with fewer samples overstates the variance."""
        return 1 - self._sizes[pairs] / self._neighbourhoods.samples

    def leave_outs(self, pairs: Pairs) -> Iterator[Array]:
        """Refit the means and each pair's regression without each group, keeping the selection."""
        assert isinstance(pairs, np.ndarray)  # these pairs are always screened
        return (self._changes(batch, pairs) for batch in self._batches)

    def _changes(self, batch: _Layers, pairs: Array) -> Array:
        """Return the changes in z of some pairs, for one batch of groups."""
        first, second = nodes_of(pairs, self.axis.size)
        changes = np.empty((len(batch.groups), len(pairs)))

        def refit(start: int) -> None:
            part = slice(start, start + _PAIRS_IN_TASK)
            ends, sinh_z = (first[part], second[part]), np.empty((len(first[part]), len(changes)))
            if batch.widths is None:
                pair_downdates(*self._kernel_inputs, batch.samples, *ends, sinh_z)
            else:
                pair_leave_outs(*self._kernel_inputs, batch.samples, batch.widths, *ends, sinh_z)
            changes[:, part] = np.arcsinh(sinh_z, out=sinh_z).T[batch.ranks] - self._z[pairs[part]]

        self.setup.workers.map(refit, range(0, len(pairs), _PAIRS_IN_TASK))
        if (failed := np.isnan(changes)).any():
            # The nodes at fault are in each other's neighbourhoods, so all their pairs fail.
            group = int(failed.any(axis=1).argmax())
            counts = np.bincount(np.append(first[failed[group]], second[failed[group]]))
            raise self.refuse_refit(batch.groups[group], np.argsort(counts, kind="stable")[-2:], 1)
        return changes

    @cached_property
    def _batches(self) -> list[_Layers]:
        count = self.design.grouping.count
        edges = np.linspace(0, count, -(-count // _GROUPS_AT_ONCE) + 1).astype(int)
        return [self._layered(range(*ends)) for ends in pairwise(edges)]

    def _layered(self, groups: range) -> _Layers:
        """Arrange the samples whose products are lost with each of these groups."""
        selection, deletions = self._neighbourhoods, self.setup.deletions
        members = deletions.members(groups)
        residuals = np.ascontiguousarray(np.moveaxis(selection.values, 0, 2)[members])
        rows, starts = deletions.lost_samples(residuals, groups)
        alone = np.add.reduceat(rows**2, starts[:-1]) > 1 - EXPLAINED  # a node's squares add to 1
        if alone.any() and not selection.has_missing_nodes:
            group = int(alone.any(axis=1).argmax())
            nodes = np.flatnonzero(alone[group])
            raise self.refuse_refit(groups[group], nodes, len(nodes))

        lengths, involved = np.diff(starts), 2 * selection.counts.mean() + 2
        small = lengths.max() <= min(_SMALL_GROUP * involved, 2 * lengths.mean())
        widths = (small | (lengths > np.arange(lengths.max())[:, None])).sum(axis=1)
        ranks = np.argsort(np.argsort(-lengths, kind="stable"))
        layer = np.arange(len(rows)) - starts[:-1].repeat(lengths)
        samples = np.zeros((self.axis.size, widths.sum()))
        samples[:, (widths.cumsum() - widths)[layer] + ranks.repeat(lengths)] = rows.T
        return _Layers(groups, samples, None if small else widths, ranks)


def _residuals(selection: Neighbourhoods) -> Array:
    """Return each node's residual on its neighbours, as a row of unit length."""
    flat = selection.values.reshape(selection.axis.size, -1)
    residuals = np.empty(flat.shape)
    for node, chosen in enumerate(map(selection.chosen, range(len(flat)))):
        residual = flat[node] - selection.slopes(node) @ flat[chosen]
        residuals[node] = residual / np.linalg.norm(residual)
    return residuals


def _neighbour_pairs(selection: Neighbourhoods) -> Array:
    """Return the positions of the pairs in which one node is a neighbour of the other."""
    size, most = selection.neighbours.shape
    nodes = np.repeat(np.arange(size), selection.counts)
    partners = selection.neighbours[np.arange(most) < selection.counts[:, None]]
    first, second = np.minimum(nodes, partners), np.maximum(nodes, partners)
    return np.unique(first * (2 * size - first - 1) // 2 + second - first - 1)


def estimate_pairs(sets: Sequence[Neighbourhoods], contrasts: Array) -> list[tuple[Array, Array]]:
    """Return for each set every pair's z, and the number of nodes in that pair's regression.

    A pair is exact in all the sets if it could matter to any of the `contrasts`, each of which is a
    row of weights for the sets.
    """
    setup, size = sets[0].setup, sets[0].axis.size
    total = size * (size - 1) // 2
    estimates = [(np.empty(total), np.empty(total, dtype=np.uint8)) for _ in sets]

    def make_exact(pairs: Array) -> None:
        for selection, (z, sizes) in zip(sets, estimates, strict=True):
            z[pairs], sizes[pairs] = selection.exact(pairs)

    setup.progress.stage("pairs", total)
    sample = sampled_pairs(total)
    setup.workers.map(make_exact, np.array_split(sample, 1 + len(sample) // 2000))
    if len(sample) == total:
        return estimates

    # Calibrate the residual correlations against the exact z, on the sampled pairs.
    residuals, (first, second) = setup.workers.map(_residuals, sets), nodes_of(sample, size)
    exact = np.array([z[sample] for z, _ in estimates])
    rough = np.array([np.einsum("ij,ij->i", x[first], x[second]) for x in residuals])
    scales = np.quantile(np.abs(exact), 0.9, axis=1) / np.quantile(np.abs(rough), 0.9, axis=1)
    cuts = []
    for values in contrasts @ exact:
        width = np.quantile(np.abs(values), 0.9) / critical_size(0.1, None)
        needed = setup.options.screening.critical_size(values / width, None)
        cuts.append(width * min(_HIGHEST_CUT, _LOW_SPREAD * needed - _SLACK))
    always = np.union1d(sample, _neighbour_pairs(sets[0]))
    counts, step = sets[0].counts.astype(np.uint8), max(1, _CELLS_AT_ONCE // size)

    def screen(start: int) -> None:
        rows = slice(start, stop := min(start + step, size))
        above = np.arange(start, size) > np.arange(start, stop)[:, None]
        offset = start * (2 * size - start - 1) // 2
        part = slice(offset, end := offset + int(np.count_nonzero(above)))
        scaled = zip(residuals, scales, strict=True)
        values = np.array([(x[rows] * scale @ x[start:].T)[above] for x, scale in scaled])
        for (z, sizes), rough_z in zip(estimates, values, strict=True):
            z[part], sizes[part] = rough_z, (counts[rows, None] + counts[start:] + 2)[above]
        keep = np.zeros(values.shape[1], dtype=bool)
        for weights, cut in zip(contrasts, cuts, strict=True):
            keep |= np.abs(weights @ values) > cut
        keep[always[slice(*always.searchsorted([offset, end]))] - offset] = True
        make_exact(offset + np.flatnonzero(keep))
        setup.progress.step(len(keep))

    setup.workers.map(screen, range(0, size - 1, step))
    return estimates
