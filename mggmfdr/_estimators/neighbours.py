"""The first step of double selection: the nodes that predict each node of a long axis."""

from collections.abc import Sequence
from functools import partial
from math import prod

import numpy as np

from mggmfdr._axes.problem import refuse_copies
from mggmfdr._estimators.base import Task
from mggmfdr._estimators.lasso import MAX_ITER, warn_if_unconverged
from mggmfdr._estimators.untested import ENOUGH_SAMPLES, Fixed
from mggmfdr._kernels.active_set import CROWDED, UNCONVERGED, select_neighbours
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted, listed
from mggmfdr._messages.message import Message
from mggmfdr._stack.blocks import Factors, node_samples, others
from mggmfdr._stack.scaling import Scaling
from mggmfdr._stack.stack import mapped
from mggmfdr._typing import Array

LEAST_SAMPLES = 12  # that must remain without any one group
EXPLAINED = 1e-9  # share of a node's variance below which it counts as fitted exactly
_MOST_NEIGHBOURS = 40


def _samples(scaling: Scaling, factors: Factors, index: int, values: Array) -> Array:
    return node_samples(scaling.apply(values, factors), index)


class LongAxis:
    """A long axis's samples, with the `short` axes whitened, and its neighbours.

    The `values`, of shape (nodes, observations, other), are held in memory: on a long axis they are
    no larger than a few of its Gram matrices. Node i's neighbours are the first ``counts[i]`` of
    ``neighbours[i]``.
    """

    def __init__(self, task: Task, index: int, short: Sequence[Fixed]) -> None:
        data, factors = task.data, [each.factor for each in short]
        self.task, self.index, self.axis, self.factors = task, index, data.axes[index], factors
        parts = mapped(data.stack, partial(_samples, data.scaling, factors, index), task.workers)
        self.values = np.ascontiguousarray(np.concatenate(parts, axis=1))
        size, other = self.axis.size, round(prod(x.dimension for x in others(short, index)))
        self.samples = data.df * other
        flat = self.values.reshape(size, -1)
        flat /= np.linalg.norm(flat, axis=1, keepdims=True)
        self.corr = flat @ flat.T
        np.fill_diagonal(self.corr, 1.0)

        # Two full neighbourhoods and the pair use about half of the samples that any refit has.
        most = min(_MOST_NEIGHBOURS, size - 1, ((data.df - task.left_out) * other - 2) // 4)
        self.neighbours = np.zeros((size, most), dtype=np.int64)
        self.counts = np.zeros(size, dtype=np.int64)
        task.progress.stage("neighbours", size)
        self._select(task.options.max_iter or MAX_ITER)

    def _select(self, max_iter: int) -> None:
        axis, labels, size = self.axis, self.axis.labels, self.axis.size
        residuals, statuses = np.empty(size), np.empty(size, dtype=np.int64)
        found = self.neighbours, self.counts, residuals, statuses

        def select(start: int, stop: int) -> None:
            select_neighbours(self.corr, self.samples, max_iter, start, stop, *found)
            self.task.progress.step(stop - start)

        self.task.workers.over_nodes(select, size)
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
        self.collinearity, self.crowded = 1 / residuals, statuses == CROWDED
        warn_if_unconverged(statuses == UNCONVERGED, axis, "choice of neighbours for")

    def regression(self, node: int) -> Array:
        """Return the weights that give a node's residual on its neighbours."""
        chosen = self.neighbours[node, : self.counts[node]]
        weights = np.zeros(len(self.corr))
        block = self.corr[np.ix_(chosen, chosen)]
        weights[chosen] = -np.linalg.lstsq(block, self.corr[chosen, node], rcond=None)[0]
        weights[node] = 1.0
        return weights

    def remarks(self) -> list[Message]:
        """Return the notes on the selection."""
        axis, noun, remarks = self.axis, self.axis.noun, []
        if self.samples < ENOUGH_SAMPLES:
            remarks.append(
                Note.FEW_SAMPLES(
                    f"The {axis.size:,} {noun}s have only {self.samples} samples, and double "
                    f"selection needs about {ENOUGH_SAMPLES} to find their neighbours. The false "
                    f"discovery rate can be above alpha: treat the {noun} graph as exploratory, or "
                    f"keep at most {self.samples // 2} {noun}s.",
                    axis=axis.key,
                )
            )
        if len(crowded := axis.labels[self.crowded]):
            remarks.append(
                Note.CROWDED(
                    f"{counted(len(crowded), noun)} ({listed(crowded, most=4)}) would take more "
                    f"than the {self.neighbours.shape[1]} neighbours that there is room for. "
                    f"Double selection needs a sparse graph, so their edges may be indirect.",
                    axis=axis.key,
                )
            )
        return remarks


def share_neighbours(axes: Sequence[LongAxis]) -> None:
    """Give each node, in every set of observations, the neighbours that it has in any.

    Estimates that are adjusted for different nodes would differ even if the sets did not.
    """
    size, most = len(axes[0].corr), min(axis.neighbours.shape[1] for axis in axes)
    neighbours, counts = np.zeros((size, most), dtype=np.int64), np.zeros(size, dtype=np.int64)
    crowded = np.logical_or.reduce([axis.crowded for axis in axes])
    for node in range(size):
        union = np.unique(np.hstack([axis.neighbours[node, : axis.counts[node]] for axis in axes]))
        if len(union) > most:
            weights = np.abs([axis.regression(node)[union] for axis in axes]).max(axis=0)
            union, crowded[node] = union[np.argsort(-weights, kind="stable")[:most]], True
        neighbours[node, : len(union)], counts[node] = union, len(union)
    for axis in axes:
        axis.neighbours, axis.counts, axis.crowded = neighbours, counts, crowded
