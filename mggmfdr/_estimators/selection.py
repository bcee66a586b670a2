"""Double selection, for an axis that is long beside its samples. Not in the paper.

Belloni, Chernozhukov and Hansen (2014): a pair is adjusted for whatever predicts either of the two.
"""

from functools import partial

import numpy as np

from mggmfdr._data.gram import ROWS, Factors, whiten
from mggmfdr._data.prepare import Prepared
from mggmfdr._data.scaling import Scaling
from mggmfdr._data.stack import LocalStack, Sums
from mggmfdr._estimators.base import Probe, Tested, probed_nodes
from mggmfdr._estimators.full import unrefittable
from mggmfdr._estimators.lasso import MAX_ITER
from mggmfdr._inference.axis import AXIS_NAMES, EdgeStatistics, nodes_of
from mggmfdr._inference.grouping import Grouping
from mggmfdr._kernels.active_set import CROWDED, UNCONVERGED, select_neighbours
from mggmfdr._kernels.pairs import pair_estimates, pair_leave_outs
from mggmfdr._labels import counted, listed
from mggmfdr._parallel import Workers
from mggmfdr._progress import Progress
from mggmfdr._typing import Array
from mggmfdr._warnings import ConvergenceWarning, warn

LEAST_SAMPLES = 12  # that must remain without any one group
ENOUGH_SAMPLES = 80
_MOST_NEIGHBOURS = 40
_EXPLAINED = 1e-9  # share of a node's variance below which it counts as fitted exactly
_PAIRS_IN_TASK = 2000


def _samples_of_part(scaling: Scaling, factors: Factors, axis: int, part: LocalStack) -> Sums:
    order = (0, 1, 2) if axis == ROWS else (2, 1, 0)
    return ([whiten(scaling.apply(raw), factors).transpose(order) for raw in part.blocks()],)


class SelectionEstimate:
    """The long axis's `Refittable` estimates. `other_factor` whitens the short axis.

    At least `fewest` samples remain when any group is left out. The whitened data are held in
    memory: on a long axis they are no larger than a few of its Gram matrices.
    """

    method = "selection"
    by_pair = True

    def __init__(
        self,
        data: Prepared,
        axis: int,
        other_factor: Array,
        fewest: int,
        max_iter: int | None,
        workers: Workers,
        progress: Progress,
    ) -> None:
        self._data, self._other_factor, self._workers = data, other_factor, workers
        self._name, self._labels = AXIS_NAMES[axis], (data.rows, data.cols)[axis]
        factors = (None, other_factor) if axis == ROWS else (other_factor, None)
        (parts,) = data.stack.reduce(
            partial(_samples_of_part, data.scaling, factors, axis), workers
        )
        self._values = np.ascontiguousarray(np.concatenate(parts, axis=1))  # node, obs, other
        size, nobs, other = self._values.shape
        self._samples = (nobs - 1) * other
        flat = self._values.reshape(size, -1)
        flat /= np.linalg.norm(flat, axis=1, keepdims=True)
        self._corr = flat @ flat.T
        np.fill_diagonal(self._corr, 1.0)

        # Two full neighbourhoods and the pair use about half of the samples.
        most = min(_MOST_NEIGHBOURS, size - 1, (fewest - 2) // 4)
        self.neighbours = np.zeros((size, most), dtype=np.int64)
        self.counts = np.zeros(size, dtype=np.int64)
        progress.stage("neighbours")
        self.remarks = self._select(max_iter or MAX_ITER)
        progress.stage("pairs", size * (size - 1) // 2)
        self._z, self._sizes = self._estimate(progress)
        self.partial_correlation = np.tanh(self._z)

    def _select(self, max_iter: int) -> list[str]:
        """Choose the neighbours, and return the notes on them."""
        name, labels, size = self._name, self._labels, len(self._labels)
        residuals, statuses = np.empty(size), np.empty(size, dtype=np.int64)
        found = self.neighbours, self.counts, residuals, statuses
        self._workers.over_nodes(
            lambda start, stop: select_neighbours(
                self._corr, self._samples, max_iter, start, stop, *found
            ),
            size,
        )
        explained = np.flatnonzero(residuals < _EXPLAINED)
        if len(explained):
            node = explained[0]
            weights = np.abs(self._regression(node))
            raise ValueError(
                f"The {name}s {listed(labels[explained], most=20)} are exactly collinear with "
                f"others: for one, {listed(labels[[node]])} is a combination of "
                f"{listed(labels[(weights > 1e-4) & (np.arange(size) != node)])}, so it has no "
                f"partial correlations. Leave out copies, and {name}s computed from others."
            )
        self.collinearity = 1 / residuals
        if (statuses == UNCONVERGED).any():
            warn(
                f"The choice of neighbours for {name} {listed(labels[statuses == UNCONVERGED])} "
                "did not converge, so their statistics may be inaccurate. Raise max_iter.",
                ConvergenceWarning,
            )
        remarks = []
        if self._samples < ENOUGH_SAMPLES:
            remarks.append(
                f"The {size:,} {name}s have only {self._samples} samples, and double selection "
                f"needs about {ENOUGH_SAMPLES} to find their neighbours. The false discovery rate "
                f"can be above alpha: treat the {name} graph as exploratory, or keep at most "
                f"{self._samples // 2} {name}s."
            )
        if (crowded := statuses == CROWDED).any():
            remarks.append(
                f"{counted(int(crowded.sum()), name)} ({listed(labels[crowded], most=4)}) "
                f"would take more than the {self.neighbours.shape[1]} neighbours that there is "
                "room for. Double selection needs a sparse graph, so their edges may be indirect."
            )
        return remarks

    def _regression(self, node: int) -> Array:
        """Return the weights that give a node's residual on its neighbours."""
        chosen = self.neighbours[node, : self.counts[node]]
        weights = np.zeros(len(self._corr))
        block = self._corr[np.ix_(chosen, chosen)]
        weights[chosen] = -np.linalg.lstsq(block, self._corr[chosen, node], rcond=None)[0]
        weights[node] = 1.0
        return weights

    def _estimate(self, progress: Progress) -> tuple[Array, Array]:
        size = len(self._corr)
        z = np.empty(size * (size - 1) // 2)
        sizes = np.empty(len(z), dtype=np.uint8)
        step = max(1, 10 * _PAIRS_IN_TASK // size)

        def estimate(start: int) -> None:
            stop = min(start + step, size)
            pair_estimates(self._corr, self.neighbours, self.counts, start, stop, z, sizes)
            progress.step((stop - start) * (2 * size - start - stop - 1) // 2)

        self._workers.map(estimate, range(0, size, step))
        if np.isnan(z).any():
            pair = self._labels[np.concatenate(nodes_of(np.flatnonzero(np.isnan(z))[:1], size))]
            raise ValueError(
                f"The {self._name}s {listed(pair)} are exactly collinear with their neighbours, "
                f"so they have no partial correlation. Leave out {self._name}s that are computed "
                "from others."
            )
        return z, sizes

    def test(self, df: float) -> Tested:
        """Test z against the normal law, with the variance 1 / (N − k)."""
        samples = df * len(self._other_factor)
        if samples <= self._sizes.max() + 1:
            raise ValueError(
                f"The observations are so dependent or heavy-tailed that they are worth only "
                f"{df + 1:.1f} independent ones, too few to test the {self._name}s. Difference a "
                'series that trends, or use method="auto" with its jackknife.'
            )
        errors = 1 / np.sqrt(samples - self._sizes)
        statistics = EdgeStatistics.of(self._z / errors, self.partial_correlation, errors=errors)
        size = len(self._labels)
        scale = np.sqrt(self._data.mean_squares[AXIS_NAMES.index(self._name)])
        weights = np.array([self._regression(node) / scale for node in probed_nodes(size)])
        probe = Probe(weights, self._other_factor, 1 / samples)
        return Tested(self.method, statistics, self.collinearity, probe)

    def relative_variance(self, pairs: Array) -> Array:
        """Return 1 / (N − k), for pairs that involve k nodes."""
        return 1 / (float(self._samples) - self._sizes[pairs])

    def jackknife_factor(self, pairs: Array, inflation: float) -> Array:
        """Return 1 − k / N, by which a refit with fewer samples overstates the variance."""
        return 1 - self._sizes[pairs] / self._samples

    def leave_outs(self, grouping: Grouping, pairs: Array) -> Array:
        """Refit the mean and each pair's regression without each group, keeping the selection."""
        ranks = np.argsort(np.argsort(-grouping.sizes, kind="stable"))
        samples, layers = self._layered(ranks[grouping.codes])
        first, second = nodes_of(pairs, len(self._labels))
        out = np.empty((len(pairs), grouping.count))

        def refit(start: int) -> None:
            part = slice(start, start + _PAIRS_IN_TASK)
            selection = self._corr, self.neighbours, self.counts
            pair_leave_outs(*selection, samples, layers, first[part], second[part], out[part])
            np.arcsinh(out[part], out=out[part])

        self._workers.map(refit, range(0, len(pairs), _PAIRS_IN_TASK))
        out = out.T[ranks]
        if np.isnan(out).any():
            raise self._unrefittable(grouping, np.isnan(out), first, second)
        return out

    def _layered(self, codes: Array) -> tuple[Array, Array]:
        """Return the samples whose products each group takes away, as `pair_leave_outs` wants."""
        size, nobs, other = self._values.shape
        lengths = np.bincount(codes) * other
        layers = (lengths > np.arange(lengths[0])[:, None]).sum(axis=1)
        starts = layers.cumsum() - layers
        samples = np.empty((size, nobs * other))
        for group, length in enumerate(lengths):
            values = self._values[:, codes == group]
            # Stretching the group's mean allows for the others being centred anew.
            stretch = np.sqrt(nobs / (nobs - values.shape[1])) - 1
            values += stretch * values.mean(axis=1, keepdims=True)
            samples[:, starts[:length] + group] = values.reshape(size, -1)
        return samples, layers

    def _unrefittable(
        self, grouping: Grouping, failed: Array, first: Array, second: Array
    ) -> ValueError:
        group = int(failed.any(axis=1).argmax())
        rest = self._values[:, grouping.codes != group]
        nodes = np.flatnonzero(rest.var(axis=1).sum(axis=1) * rest.shape[1] < _EXPLAINED)
        if not len(nodes):
            nodes = np.array([first, second])[:, failed[group].argmax()]
        place = grouping.name(group, self._data.groups, self._data.obs)
        return unrefittable(self._name, self._labels[nodes], place)
