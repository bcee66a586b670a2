"""Double selection, for a high-dimensional axis. Not in the paper."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import pairwise
from math import prod
from typing import NamedTuple

import numpy as np

from mggmfdr._compute.blocks import Factors, node_samples, others
from mggmfdr._compute.scaling import Scaling
from mggmfdr._compute.stack import mapped
from mggmfdr._estimators.base import AxisGraph, Setup, refuse_copies
from mggmfdr._estimators.full import AxisWhitening
from mggmfdr._estimators.plan import ENOUGH_SAMPLES
from mggmfdr._inference.graph import Pairs
from mggmfdr._inference.pairs import nodes_of, pairs_of
from mggmfdr._inference.records import AxisEstimate
from mggmfdr._inference.statistics import (
    EdgeStatistics,
    ScreeningLevel,
    bulk_width,
    critical_size,
    sampled_pairs,
)
from mggmfdr._input.labelled import require_room_for
from mggmfdr._kernels.active_set import CROWDED, UNCONVERGED, select_neighbours
from mggmfdr._kernels.pairs import neighbour_blocks, pair_downdates, pair_estimates, pair_leave_outs
from mggmfdr._paper.step2_regressions import MAX_ITER, warn_if_unconverged
from mggmfdr._typing import Array
from mggmfdr.labels import counted, listed
from mggmfdr.messages import Message, Note, Refusal, error_context

# --------------------------------------------------------------------------------------------------
# The first step of double selection: the nodes that predict each node.
#
# It is used on a high-dimensional axis, which has too few samples to adjust a pair for all the
# other nodes. Messages call that a "long axis".

EXPLAINED = 1e-9  # share of a node's variance below which it counts as fitted exactly
_MOST_NEIGHBOURS = 40
_SQUARE_MATRICES = 5  # the peak memory of a fit, in matrices of nodes × nodes
_RIDGE = 1e-12  # since the neighbours of several groups together may be dependent


def _samples(scaling: Scaling, factors: Factors, index: int, values: Array) -> Array:
    return node_samples(scaling.apply(values, factors), index)


def samples_of(setup: Setup, index: int, factors: Factors) -> Array:
    """Return the scaled values with the shape (nodes of an axis, observations, other cells)."""
    task = partial(_samples, setup.data.scaling, factors, index)
    parts = mapped(setup.data.stack, task, setup.workers)
    return np.ascontiguousarray(np.concatenate(parts, axis=1))


class Neighbourhoods:
    """The samples of the axis at `index`, and the neighbours that the Lasso chose for each node.

    The `values`, of shape (nodes, observations, other cells), have the other `axes` whitened. They
    are held in memory, since they are no larger than a few of the axis's Gram matrices. If whole
    nodes of the short axis are missing, `n_absent` of those samples are zeros. Node i's neighbours
    are the first ``counts[i]`` of ``neighbours[i]``.
    """

    def __init__(
        self,
        setup: Setup,
        index: int,
        axes: Sequence[AxisWhitening],
        values: Array,
        n_absent: int | None,
    ) -> None:
        data, self.factors = setup.data, [axis.factor for axis in axes]
        self.setup, self.index, self.axis = setup, index, data.axes[index]
        size, other = self.axis.size, round(prod(x.dimension for x in others(axes, index)))
        self.values, self.samples = values, data.df * other - (n_absent or 0)
        self.has_missing_nodes = n_absent is not None
        require_room_for(data.sizes, [], _SQUARE_MATRICES * size**2, self.axis.key)
        flat = self.values.reshape(size, -1)
        flat /= np.linalg.norm(flat, axis=1, keepdims=True)
        self.corr = flat @ flat.T
        np.fill_diagonal(self.corr, 1.0)

        # Two full neighbourhoods and the pair use about half of the samples that any refit has.
        fewest_samples = self.samples - setup.plan.lost_df * other
        most = min(_MOST_NEIGHBOURS, size - 1, (fewest_samples - 2) // 4)
        self.neighbours = np.zeros((size, most), dtype=np.int64)
        self.counts = np.zeros(size, dtype=np.int64)
        setup.workers.progress.stage("neighbours", size)
        self._select(setup.options.max_iter or MAX_ITER)

    def _select(self, max_iter: int) -> None:
        axis, labels, size = self.axis, self.axis.labels, self.axis.size
        residuals, statuses = np.empty(size), np.empty(size, dtype=np.int64)
        outputs = self.neighbours, self.counts, residuals, statuses

        def select(start: int, stop: int) -> None:
            select_neighbours(self.corr, self.samples, max_iter, start, stop, *outputs)
            self.setup.workers.progress.step(stop - start)

        self.setup.workers.over_nodes(select, size)
        explained = np.flatnonzero(residuals < EXPLAINED)
        if len(explained):
            refuse_copies(axis, self.corr)
            node = explained[0]
            weights = np.abs(self.regression(node))
            raise Refusal.COLLINEAR(
                f"The {axis.named(explained, 20)} are exactly collinear with "
                f"others: for one, {listed(labels[[node]])} is a combination of "
                f"{listed(labels[(weights > 1e-4) & (np.arange(size) != node)])}, so it has no "
                f"partial correlations. Leave out {axis.noun}s that are computed from others.",
                axis=axis.key,
            )
        self.vif, self.crowded = 1 / residuals, statuses == CROWDED
        warn_if_unconverged(statuses == UNCONVERGED, axis, "choice of neighbours for")

    def chosen(self, node: int) -> Array:
        """Return a node's neighbours."""
        return self.neighbours[node, : self.counts[node]]

    def slopes(self, node: int) -> Array:
        """Return the coefficients of a node's regression on its neighbours."""
        chosen = self.chosen(node)
        block = self.corr[chosen[:, None], chosen] + _RIDGE * np.eye(len(chosen))
        return np.linalg.solve(block, self.corr[node, chosen])

    def regression(self, node: int) -> Array:
        """Return the weights of all the nodes in the residual of that regression."""
        weights = np.zeros(len(self.corr))
        weights[self.chosen(node)], weights[node] = -self.slopes(node), 1.0
        return weights

    @cached_property
    def _blocks(self) -> Array:
        return neighbour_blocks(self.corr, self.neighbours, self.counts)

    def exact(self, pairs: Array) -> tuple[Array, Array]:
        """Return z of some sorted pairs, and the number of nodes that each involves."""
        ends, axis = nodes_of(pairs, len(self.corr)), self.axis
        z, sizes = np.empty(len(pairs)), np.empty(len(pairs), dtype=np.uint8)
        pair_estimates(self.corr, self.neighbours, self.counts, self._blocks, *ends, z, sizes)
        if np.isnan(z).any():
            with error_context(self.setup.plan.place):
                raise Refusal.COLLINEAR(
                    f"The {axis.named(np.array(ends)[:, np.isnan(z).argmax()])} are exactly "
                    "collinear with their neighbours, so they have no partial correlation. Leave "
                    f"out {axis.noun}s that are computed from others.",
                    axis=axis.key,
                )
        return z, sizes

    def notes(self) -> list[Message]:
        """Return the notes on the selection."""
        axis, noun, notes = self.axis, self.axis.noun, []
        if self.samples < ENOUGH_SAMPLES:
            notes.append(
                Note.FEW_SAMPLES(
                    f"The {axis.size:,} {noun}s have only {self.samples} samples, and double "
                    f"selection needs about {ENOUGH_SAMPLES} to find their neighbours. The false "
                    f"discovery rate can be above alpha: treat the {noun} network as exploratory, "
                    f"or keep at most {self.samples // 2} {noun}s.",
                    axis=axis.key,
                )
            )
        if len(crowded := axis.labels[self.crowded]):
            notes.append(
                Note.CROWDED(
                    f"{counted(len(crowded), noun)} ({listed(crowded, most=4)}) would take more "
                    f"than the {self.neighbours.shape[1]} neighbours that there is room for. "
                    f"Double selection needs a sparse network, so their edges may be indirect.",
                    axis=axis.key,
                )
            )
        return notes


def share_neighbours(axes: Sequence[Neighbourhoods]) -> None:
    """Give each node, in every group of observations, the neighbours that it has in any.

    Estimates that are adjusted for different nodes would differ even if the groups did not.
    """
    size, most = len(axes[0].corr), min(axis.neighbours.shape[1] for axis in axes)
    neighbours, counts = np.zeros((size, most), dtype=np.int64), np.zeros(size, dtype=np.int64)
    crowded = np.logical_or.reduce([axis.crowded for axis in axes])
    for node in range(size):
        union = np.unique(np.hstack([axis.chosen(node) for axis in axes]))
        if len(union) > most:
            weights = np.abs([axis.regression(node)[union] for axis in axes]).max(axis=0)
            union, crowded[node] = union[np.argsort(-weights, kind="stable")[:most]], True
        neighbours[node, : len(union)], counts[node] = union, len(union)
    for axis in axes:
        axis.neighbours, axis.counts, axis.crowded = neighbours, counts, crowded


# --------------------------------------------------------------------------------------------------
# Double selection, for a high-dimensional axis. Not in the paper.
#
# Belloni, Chernozhukov and Hansen (2014): a pair is adjusted for whatever predicts either of the
# two.
#
# Most pairs are only screened. The correlation of two nodes' residuals, each on its own neighbours,
# follows their exact statistic closely, and one matrix product gives it for all pairs. It stands in
# for the pairs that are far from significance.

_PAIRS_IN_TASK, _CLUSTERS_AT_ONCE = 1000, 128
_SMALL_CLUSTER = 0.5  # samples for each node involved, up to which a cluster is a low-rank update
_HIGHEST_CUT = 1.5  # the screen's threshold for an exact estimate, in widths of the bulk
_LOW_SPREAD = 0.7  # a low standard error of a pair, over the typical one
_SLACK = 0.8  # allowance for the screen's error, in widths of the bulk
_CELLS_AT_ONCE = 2**20


class _Layers(NamedTuple):
    """The `samples` of some `clusters` as the kernels want them, with a row for each node.

    The first layer has each cluster's first sample, and so on. In a layer the clusters are in order
    of falling size, at their `ranks`, and the layers have `widths`. Small clusters are left out by
    a low-rank update instead; `widths` is then None, and every layer is filled up with zeros.
    """

    clusters: range
    samples: Array
    widths: Array | None
    ranks: Array


class SelectionGraph(AxisGraph):
    """The estimates `z` of a high-dimensional axis, whose pairs involve `sizes` nodes."""

    method = "selection"

    def __init__(self, selection: Neighbourhoods, z: Array, sizes: Array) -> None:
        self._neighbourhoods, self.setup = selection, selection.setup
        self.screening = ScreeningLevel.of(self.setup.options)
        self._kernel_inputs = selection.corr, selection.neighbours, selection.counts
        self.axis, self.vif = selection.axis, selection.vif
        self.correlations = pairs_of(selection.corr)
        self._z, self._sizes = z, sizes
        self.partial_correlation = np.tanh(self._z)

    @property
    def z(self) -> Array:
        return self._z

    def test(self, df: float) -> AxisEstimate:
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
        return self.with_statistics(statistics)

    def model_variance(self, pairs: Pairs) -> Array:
        """Return 1 / (N − k), for pairs that involve k nodes."""
        return 1 / (float(self._neighbourhoods.samples) - self._sizes[pairs])

    def jackknife_factor(self, pairs: Pairs) -> Array:
        """Return 1 − k / N, by which a refit with fewer samples overstates the variance."""
        return 1 - self._sizes[pairs] / self._neighbourhoods.samples

    def leave_outs(self, pairs: Pairs) -> Iterator[Array]:
        """Refit the means and each pair's regression without each cluster. The selection stays."""
        assert isinstance(pairs, np.ndarray)  # these pairs are always screened
        return (self._changes(batch, pairs) for batch in self._batches)

    def _changes(self, batch: _Layers, pairs: Array) -> Array:
        """Return the changes in z of some pairs, for one batch of clusters."""
        first, second = nodes_of(pairs, self.axis.size)
        changes = np.empty((len(batch.clusters), len(pairs)))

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
            cluster = int(failed.any(axis=1).argmax())
            counts = np.bincount(np.append(first[failed[cluster]], second[failed[cluster]]))
            raise self.refuse_refit(
                batch.clusters[cluster], np.argsort(counts, kind="stable")[-2:], 1
            )
        return changes

    @cached_property
    def _batches(self) -> list[_Layers]:
        count = self.design.clustering.count
        edges = np.linspace(0, count, -(-count // _CLUSTERS_AT_ONCE) + 1).astype(int)
        return [self._layered(range(*ends)) for ends in pairwise(edges)]

    def _layered(self, clusters: range) -> _Layers:
        """Arrange the samples whose products are lost with each of these clusters."""
        selection, deletions = self._neighbourhoods, self.setup.deletions
        members = deletions.members(clusters)
        residuals = np.ascontiguousarray(np.moveaxis(selection.values, 0, 2)[members])
        rows, starts = deletions.lost_samples(residuals, clusters)
        alone = np.add.reduceat(rows**2, starts[:-1]) > 1 - EXPLAINED  # a node's squares add to 1
        if alone.any() and not selection.has_missing_nodes:
            cluster = int(alone.any(axis=1).argmax())
            nodes = np.flatnonzero(alone[cluster])
            raise self.refuse_refit(clusters[cluster], nodes, len(nodes))

        lengths, involved = np.diff(starts), 2 * selection.counts.mean() + 2
        small = lengths.max() <= min(_SMALL_CLUSTER * involved, 2 * lengths.mean())
        widths = (small | (lengths > np.arange(lengths.max())[:, None])).sum(axis=1)
        ranks = np.argsort(np.argsort(-lengths, kind="stable"))
        layer = np.arange(len(rows)) - starts[:-1].repeat(lengths)
        samples = np.zeros((self.axis.size, widths.sum()))
        samples[:, (widths.cumsum() - widths)[layer] + ranks.repeat(lengths)] = rows.T
        return _Layers(clusters, samples, None if small else widths, ranks)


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


def estimate_pairs(groups: Sequence[Neighbourhoods], contrasts: Array) -> list[tuple[Array, Array]]:
    """Return for each group every pair's z, and the number of nodes in that pair's regression.

    A pair is exact in all the groups if it could matter to any of the `contrasts`, each of which is
    a row of weights for the groups.
    """
    setup, size = groups[0].setup, groups[0].axis.size
    total = size * (size - 1) // 2
    estimates = [(np.empty(total), np.empty(total, dtype=np.uint8)) for _ in groups]

    def make_exact(pairs: Array) -> None:
        for selection, (z, sizes) in zip(groups, estimates, strict=True):
            z[pairs], sizes[pairs] = selection.exact(pairs)

    setup.workers.progress.stage("pairs", total)
    sample = sampled_pairs(total)
    setup.workers.map(make_exact, np.array_split(sample, 1 + len(sample) // 2000))
    if len(sample) == total:
        return estimates

    # Calibrate the residual correlations against the exact z, on the sampled pairs.
    residuals, (first, second) = setup.workers.map(_residuals, groups), nodes_of(sample, size)
    exact = np.array([z[sample] for z, _ in estimates])
    rough = np.array([np.einsum("ij,ij->i", x[first], x[second]) for x in residuals])
    scales = np.quantile(np.abs(exact), 0.9, axis=1) / np.quantile(np.abs(rough), 0.9, axis=1)
    cuts = []
    for values in contrasts @ exact:
        width = np.quantile(np.abs(values), 0.9) / critical_size(0.1, None)
        needed = ScreeningLevel.of(setup.options).critical_size(values / width, None)
        cuts.append(width * min(_HIGHEST_CUT, _LOW_SPREAD * needed - _SLACK))
    always = np.union1d(sample, _neighbour_pairs(groups[0]))
    counts, step = groups[0].counts.astype(np.uint8), max(1, _CELLS_AT_ONCE // size)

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
        setup.workers.progress.step(len(keep))

    setup.workers.map(screen, range(0, size - 1, step))
    return estimates
