"""The first step of double selection: the nodes that predict each node of a long axis."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mggmfdr._data.gram import ROWS, Factors, whiten
from mggmfdr._data.scaling import Scaling
from mggmfdr._data.stack import LocalStack, Sums
from mggmfdr._estimators.base import Task
from mggmfdr._estimators.lasso import MAX_ITER
from mggmfdr._inference.axis import AXIS_NAMES
from mggmfdr._kernels.active_set import CROWDED, UNCONVERGED, select_neighbours
from mggmfdr._labels import counted, listed
from mggmfdr._typing import Array
from mggmfdr._warnings import ConvergenceWarning, warn

LEAST_SAMPLES = 12  # that must remain without any one group
ENOUGH_SAMPLES = 80
EXPLAINED = 1e-9  # share of a node's variance below which it counts as fitted exactly
_MOST_NEIGHBOURS = 40


def _samples_of_part(scaling: Scaling, factors: Factors, axis: int, part: LocalStack) -> Sums:
    order = (0, 1, 2) if axis == ROWS else (2, 1, 0)
    return ([whiten(scaling.apply(raw), factors).transpose(order) for raw in part.blocks()],)


class LongAxis:
    """A long axis's samples, with the short axis whitened by `other_factor`, and its neighbours.

    The `values`, of shape (nodes, observations, other), are held in memory: on a long axis they are
    no larger than a few of its Gram matrices. Node i's neighbours are the first ``counts[i]`` of
    ``neighbours[i]``.
    """

    def __init__(self, task: Task, axis: int, other_factor: Array) -> None:
        data = task.data
        self.task, self.other_factor = task, other_factor
        self.name, self.labels = AXIS_NAMES[axis], (data.rows, data.cols)[axis]
        factors = (None, other_factor) if axis == ROWS else (other_factor, None)
        reading = partial(_samples_of_part, data.scaling, factors, axis)
        (parts,) = data.stack.reduce(reading, task.workers)
        self.values = np.ascontiguousarray(np.concatenate(parts, axis=1))
        size, _, other = self.values.shape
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
        name, labels, size = self.name, self.labels, len(self.labels)
        residuals, statuses = np.empty(size), np.empty(size, dtype=np.int64)
        found = self.neighbours, self.counts, residuals, statuses

        def select(start: int, stop: int) -> None:
            select_neighbours(self.corr, self.samples, max_iter, start, stop, *found)
            self.task.progress.step(stop - start)

        self.task.workers.over_nodes(select, size)
        explained = np.flatnonzero(residuals < EXPLAINED)
        if len(explained):
            node = explained[0]
            weights = np.abs(self.regression(node))
            raise ValueError(
                f"The {name}s {listed(labels[explained], most=20)} are exactly collinear with "
                f"others: for one, {listed(labels[[node]])} is a combination of "
                f"{listed(labels[(weights > 1e-4) & (np.arange(size) != node)])}, so it has no "
                f"partial correlations. Leave out copies, and {name}s computed from others."
            )
        self.collinearity, self.crowded = 1 / residuals, statuses == CROWDED
        if (statuses == UNCONVERGED).any():
            warn(
                f"The choice of neighbours for {name} {listed(labels[statuses == UNCONVERGED])} "
                "did not converge, so their statistics may be inaccurate. Raise max_iter.",
                ConvergenceWarning,
            )

    def regression(self, node: int) -> Array:
        """Return the weights that give a node's residual on its neighbours."""
        chosen = self.neighbours[node, : self.counts[node]]
        weights = np.zeros(len(self.corr))
        block = self.corr[np.ix_(chosen, chosen)]
        weights[chosen] = -np.linalg.lstsq(block, self.corr[chosen, node], rcond=None)[0]
        weights[node] = 1.0
        return weights

    def remarks(self) -> list[str]:
        """Return the notes on the selection."""
        name, labels, remarks = self.name, self.labels, []
        if self.samples < ENOUGH_SAMPLES:
            remarks.append(
                f"The {len(labels):,} {name}s have only {self.samples} samples, and double "
                f"selection needs about {ENOUGH_SAMPLES} to find their neighbours. The false "
                f"discovery rate can be above alpha: treat the {name} graph as exploratory, or "
                f"keep at most {self.samples // 2} {name}s."
            )
        if self.crowded.any():
            remarks.append(
                f"{counted(int(self.crowded.sum()), name)} ({listed(labels[self.crowded], most=4)})"
                f" would take more than the {self.neighbours.shape[1]} neighbours that there is "
                "room for. Double selection needs a sparse graph, so their edges may be indirect."
            )
        return remarks


def share_neighbours(axes: Sequence[LongAxis]) -> None:
    """Give each node, in every set of observations, the neighbours that it has in any.

    Estimates that are adjusted for different nodes would differ even if the sets did not.
    """
    size, most = len(axes[0].labels), min(axis.neighbours.shape[1] for axis in axes)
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
