"""Partial correlations given all the other nodes, with the other axes whitened or not."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from mggmfdr._axes.constant_sum import constant_sum_note
from mggmfdr._axes.grouping import Refits
from mggmfdr._axes.matrices import partial_correlations, probed_nodes
from mggmfdr._axes.problem import AxisProblem, refuse_copies
from mggmfdr._axes.statistics import EdgeStatistics, Probe
from mggmfdr._estimators.base import AxisFit, Task, Tested
from mggmfdr._kernels.lapack import invert_root
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.wording import TO_SERIES
from mggmfdr._stack.blocks import Factors, changed, mixed, products
from mggmfdr._stack.scaling import Scaling
from mggmfdr._stack.stack import Sums
from mggmfdr._typing import Array

ToPairs = Callable[[Array], Array]

_LEAST_SHARE = 1e-9  # of a direction's variance that must remain without a group
_MOST_OVERFIT = 0.9


def refuse_collinear(task: Task, problem: AxisProblem) -> None:
    """Refuse an axis on which some node is a combination of the others."""
    if problem.conditioning.singular:
        axis, inflation = problem.axis, problem.conditioning.inflation
        if problem.samples > 2:
            refuse_copies(axis, problem.corr)
        if note := constant_sum_note(task.data, problem.index, task.covs[problem.index], inflation):
            raise Refusal.CONSTANT_SUM(note, axis=axis.key)
        raise Refusal.COLLINEAR(
            f"The {axis.named(inflation > 1e-7 * inflation.max(), 20)} are exactly collinear: one "
            "is a combination of the others, as a total is of its parts, so they have no partial "
            "correlations. Leave out the one that is computed from the others.",
            TO_SERIES * bool(np.mean(inflation > 1e-7 * inflation.max()) > 0.5 and axis.size >= 20),
            axis=axis.key,
        )


@dataclass(frozen=True, eq=False)
class Factor:
    """L with L S L′ = `scale` × I, for an axis's Gram matrix S after whitening the `others`.

    Those then count as `dimension` independent samples in each observation. Their whitening took
    the worth of `fitted` numbers from the data.
    """

    own: Array
    others: Factors
    dimension: float
    fitted: float = 0.0
    scale: float = 1.0


class FullEstimate(AxisFit):
    """One axis's estimates, from its `factor`, which `to_pairs` turns into partial correlations."""

    def __init__(
        self,
        task: Task,
        problem: AxisProblem,
        method: str,
        factor: Factor,
        to_pairs: ToPairs = partial_correlations,
    ) -> None:
        self.axis, self.method, self.factor, self.to_pairs = problem.axis, method, factor, to_pairs
        self.partial_correlation = to_pairs(factor.own)
        self.collinearity = problem.conditioning.inflation
        self._task, self._problem = task, problem
        self._other_dimension, self._fitted = factor.dimension, factor.fitted
        # Without whitening, the dimension is too rough a figure to correct the jackknife by.
        self._samples = problem.df * factor.dimension if factor.fitted else problem.samples

    def test(self, df: float) -> Tested:
        """Test by Student's law, with ν the values left after fitting, for each node, plus one."""
        problem, freedom = self._problem, self._freedom(df)
        if freedom <= 1 and problem.size > 1:
            needed = (problem.size + self._fitted / problem.size) / self._other_dimension + 1
            raise self._overdrawn(self._task.data.nobs, df, f"more than {needed:.1f}")
        rho, own = self.partial_correlation, self.factor.own
        statistics = EdgeStatistics.of(rho * np.sqrt(max(freedom, 0) / (1 - rho**2)), rho, freedom)
        # Whitening shrinks the residuals' products in the sample that it was fitted to.
        variance = (1 - self._overfit(problem.df / df)) / (df * self._other_dimension)
        weights = own[:, probed_nodes(problem.size)].T @ own
        probe = Probe(problem.index, weights, self.factor.others, variance)
        return self.with_statistics(statistics), probe

    def _freedom(self, df: Any) -> Any:
        size = self._problem.size
        return df * self._other_dimension - size - self._fitted / size + 1

    def model_variance(self, pairs: Array | slice) -> Array | float:
        """Return 1 / (ν − 1), the same for every pair."""
        return 1 / max(self._freedom(self._problem.df) - 1, 1)

    def jackknife_factor(self, pairs: Array, inflation: float) -> Array | float:
        """Return (1 − b) / (1 − a)².

        A refit with fewer samples for its nodes is noisier by 1 / (1 − b). And the whitening,
        which the refits keep, would have magnified each group's influence by 1 / (1 − a).
        """
        problem = self._problem
        crowding = problem.size / self._samples
        return (1 - crowding) / (1 - self._overfit(inflation)) ** 2

    def _overfit(self, inflation: float) -> float:
        """Return a: the numbers fitted to the other axes, over the independent values."""
        problem = self._problem
        share = self._fitted / (self._samples * problem.size)
        return max(share, min(share * inflation, _MOST_OVERFIT))

    def leave_outs(self, refits: Refits, pairs: Array) -> Iterator[Array]:
        """Refit the means and this axis's covariance without each group, keeping the whitening."""
        problem, data = self._problem, self._task.data
        # With its own axis whitened too, the whole sample's Gram matrix is the identity.
        own = self.factor.own / np.sqrt(self.factor.scale * problem.samples)
        for group, (estimates, lost) in enumerate(self._refits(own, refits)):
            if lost is not None:
                weights = np.abs(lost) * np.sqrt(data.scaling.mean_squares[problem.index])
                place = refits.grouping.name(group, data)
                raise self._unrefittable(np.flatnonzero(weights > 1e-3 * weights.max()), place)
            yield estimates[pairs]

    def _refits(self, own: Array, refits: Refits) -> Iterator[tuple[Array, Array | None]]:
        data, axis = self._task.data, self._problem.index
        factors = changed(self.factor.others, axis, own)
        task = partial(_sums_of_block, data.scaling, factors, axis, refits.weights())
        finish = partial(_refit_sums, self.to_pairs, own, axis)
        return data.stack.map_groups(task, finish, refits.grouping.codes, self._task.workers)


def _sums_of_block(
    scaling: Scaling, factors: Factors, axis: int, weights: Array, raw: Array, numbers: Array
) -> Sums:
    block, own = scaling.apply(raw, factors), weights[numbers]
    return products(block, axis), mixed(block, own), (own**2).sum(), len(numbers)


def _refit_sums(to_pairs: ToPairs, own: Array, axis: int, sums: Sums) -> tuple[Array, Array | None]:
    lost, weighted, squared_weights, count = sums
    # The other observations' means are fitted anew, which takes the second term away too.
    if count == 1:
        return refit(to_pairs, own, lost * (1 + squared_weights))
    return refit(to_pairs, own, lost + products(weighted, axis))


def refit(to_pairs: ToPairs, own: Array, lost: Array) -> tuple[Array, Array | None]:
    """Return z without the whitened products `lost`; or else the nodes that no longer vary."""
    root = np.subtract(np.eye(len(own)), lost, order="C")
    if invert_root(root) and np.abs(root).max() ** 2 < 1 / _LEAST_SHARE:
        return np.arctanh(to_pairs(root @ own)), None
    values, vectors = linalg.eigh(np.eye(len(own)) - lost)
    flat = vectors[:, values <= max(values[0], _LEAST_SHARE)]
    return np.empty(0), np.abs(flat.T @ own).max(axis=0)
