"""The first step of double selection: the nodes that predict each node.

It is used on a high-dimensional axis, which has too few samples to adjust a pair for all the other
nodes. Messages call that a "long axis".
"""

from collections.abc import Sequence
from functools import cached_property, partial
from math import prod

import numpy as np

from mggmfdr._core.pairs import nodes_of
from mggmfdr._estimators.base import Setup, refuse_copies
from mggmfdr._estimators.full import AxisWhitening
from mggmfdr._estimators.lasso import MAX_ITER, warn_if_unconverged
from mggmfdr._estimators.plan import ENOUGH_SAMPLES
from mggmfdr._input.labelled import require_room_for
from mggmfdr._kernels.active_set import CROWDED, UNCONVERGED, select_neighbours
from mggmfdr._kernels.pairs import neighbour_blocks, pair_estimates
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted, listed
from mggmfdr._messages.message import Message, error_context
from mggmfdr._stack.blocks import Factors, node_samples, others
from mggmfdr._stack.scaling import Scaling
from mggmfdr._stack.stack import mapped
from mggmfdr._typing import Array

EXPLAINED = 1e-9  # share of a node's variance below which it counts as fitted exactly
_MOST_NEIGHBOURS = 40
_SQUARE_MATRICES = 5  # the peak memory of a fit, in matrices of nodes × nodes
_RIDGE = 1e-12  # since the neighbours of several sets together may be dependent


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
        fewest_samples = self.samples - setup.plan.variance.lost_df * other
        most = min(_MOST_NEIGHBOURS, size - 1, (fewest_samples - 2) // 4)
        self.neighbours = np.zeros((size, most), dtype=np.int64)
        self.counts = np.zeros(size, dtype=np.int64)
        setup.progress.stage("neighbours", size)
        self._select(setup.options.max_iter or MAX_ITER)

    def _select(self, max_iter: int) -> None:
        axis, labels, size = self.axis, self.axis.labels, self.axis.size
        residuals, statuses = np.empty(size), np.empty(size, dtype=np.int64)
        outputs = self.neighbours, self.counts, residuals, statuses

        def select(start: int, stop: int) -> None:
            select_neighbours(self.corr, self.samples, max_iter, start, stop, *outputs)
            self.setup.progress.step(stop - start)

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
            with error_context(self.setup.place):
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
    """Give each node, in every set of observations, the neighbours that it has in any.

    Estimates that are adjusted for different nodes would differ even if the sets did not.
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
