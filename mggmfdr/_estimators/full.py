"""Partial correlations given all the other nodes, with the other axis whitened or not."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from mggmfdr._data.gram import ROWS, Factors, as_matrix, whiten
from mggmfdr._data.prepare import Prepared
from mggmfdr._data.scaling import Scaling
from mggmfdr._data.stack import Sums
from mggmfdr._estimators.base import Probe, Tested, probed_nodes
from mggmfdr._inference import constant_sum
from mggmfdr._inference.axis import AxisProblem, EdgeStatistics, partial_correlations
from mggmfdr._inference.grouping import Refits
from mggmfdr._kernels.lapack import invert_root
from mggmfdr._labels import listed
from mggmfdr._parallel import Workers
from mggmfdr._typing import Array

_LEAST_SHARE = 1e-9  # of a direction's variance that must remain without a group
_MOST_OVERFIT = 0.9


def refuse_collinear(problem: AxisProblem) -> None:
    """Refuse an axis on which some node is a combination of the others."""
    if problem.conditioning.singular:
        if problem.summed is not None:
            raise ValueError(constant_sum.describe(problem.name, problem.labels[problem.summed]))
        inflation = problem.conditioning.inflation
        involved = problem.labels[inflation > 1e-7 * inflation.max()]
        raise ValueError(
            f"The {problem.name}s {listed(involved, most=20)} are exactly collinear: one is a "
            "combination of the others, as a total is of its parts, so they have no partial "
            "correlations. Leave out the one that is computed from the others."
        )


@dataclass(frozen=True, eq=False)
class Factor:
    """L with L Ψ̂ L′ = `scale` × I, where Ψ̂ is taken after whitening the other axis by `other`."""

    own: Array
    other: Array | None
    scale: float = 1.0


class FullEstimate:
    """One axis's `Refittable` estimates.

    The other axis counts as `other_dimension` independent samples in each observation.
    """

    by_pair = False
    correlations: Array | None = None

    def __init__(
        self,
        method: str,
        data: Prepared,
        axis: int,
        problem: AxisProblem,
        factor: Factor,
        other_dimension: float,
        workers: Workers,
    ) -> None:
        self.method = method
        self.partial_correlation = partial_correlations(factor.own)
        self.collinearity = problem.conditioning.inflation
        self._data, self._axis, self._problem, self._factor = data, axis, problem, factor
        self._other_dimension, self._workers = other_dimension, workers
        self._fitted = 0 if factor.other is None else problem.other_size**2 - 1

    def test(self, df: float) -> Tested:
        """Test by Student's law, with ν the values left after fitting, for each node, plus one."""
        problem, samples = self._problem, df * self._other_dimension
        freedom = self._freedom(df)
        if freedom <= 1 and problem.size > 1:
            needed = (problem.size + self._fitted / problem.size) / self._other_dimension + 1
            raise ValueError(
                f"The {len(self._data.obs)} observations are so few, dependent or heavy-tailed "
                f"that they are worth only {df + 1:.1f} independent ones, and this test of the "
                f"{problem.name}s needs more than {needed:.1f}. Difference a series that trends, "
                'or use method="auto" with its jackknife.'
            )
        rho = self.partial_correlation
        statistics = EdgeStatistics.of(rho * np.sqrt(max(freedom, 0) / (1 - rho**2)), rho, freedom)
        own = self._factor.own
        # Whitening shrinks the residuals' products in the sample that it was fitted to.
        variance = (1 - self._overfit(problem.df / df)) / samples
        probe = Probe(own[:, probed_nodes(problem.size)].T @ own, self._factor.other, variance)
        return Tested(self.method, statistics, self.collinearity, probe)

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
        crowding = problem.size / problem.samples
        return (1 - crowding) / (1 - self._overfit(inflation)) ** 2

    def _overfit(self, inflation: float) -> float:
        """Return a: the numbers fitted to the other axis, over the independent values."""
        problem = self._problem
        share = self._fitted / (problem.samples * problem.size)
        return max(share, min(share * inflation, _MOST_OVERFIT))

    def leave_outs(self, refits: Refits, pairs: Array) -> Iterator[Array]:
        """Refit the means and this axis's covariance without each group, keeping the whitening."""
        problem, factor, data, grouping = self._problem, self._factor, self._data, refits.grouping
        # With its own axis whitened too, the whole sample's Gram matrix is the identity.
        own = factor.own / np.sqrt(factor.scale * problem.samples)
        for group, (estimates, lost) in enumerate(self._refits(own, refits)):
            if lost is not None:
                weights = np.abs(lost) * np.sqrt(data.mean_squares[self._axis])
                raise unrefittable(
                    problem.name,
                    problem.labels[weights > 1e-3 * weights.max()],
                    grouping.name(group, data.groups, data.obs),
                )
            yield estimates[pairs]

    def _refits(self, own: Array, refits: Refits) -> Iterator[tuple[Array, Array | None]]:
        data, axis, other = self._data, self._axis, self._factor.other
        factors = (own, other) if axis == ROWS else (other, own)
        task = partial(_sums_of_block, data.scaling, factors, axis, refits.weights())
        finish = partial(_refit_sums, own, axis)
        return data.stack.map_groups(task, finish, refits.grouping.codes, self._workers)


def unrefittable(name: str, labels: pd.Index, group: str) -> ValueError:
    """Describe nodes that have no partial correlations once a group is left out."""
    return ValueError(
        f"Without {group}, the {name}s {listed(labels, most=20)} never vary or are exactly "
        "collinear. All that is known of them comes from there, so the jackknife cannot tell how "
        f"far it would repeat. Leave out those {name}s."
    )


def _sums_of_block(
    scaling: Scaling, factors: Factors, axis: int, weights: Array, raw: Array, numbers: Array
) -> Sums:
    block, own = whiten(scaling.apply(raw), factors), weights[numbers]
    matrix = as_matrix(block, axis)
    return matrix @ matrix.T, own.T @ block, (own**2).sum(), len(numbers)


def _refit_sums(own: Array, axis: int, sums: Sums) -> tuple[Array, Array | None]:
    products, weighted, squared_weights, count = sums
    # The other observations' means are fitted anew, which takes the second term away too.
    if count == 1:
        return refit(own, products * (1 + squared_weights))
    matrix = as_matrix(weighted, axis)
    return refit(own, products + matrix @ matrix.T)


def refit(own: Array, lost: Array) -> tuple[Array, Array | None]:
    """Return z without the whitened products `lost`; or else the nodes that no longer vary."""
    root = np.subtract(np.eye(len(own)), lost, order="C")
    if invert_root(root) and np.abs(root).max() ** 2 < 1 / _LEAST_SHARE:
        return np.arctanh(partial_correlations(root @ own)), None
    values, vectors = linalg.eigh(np.eye(len(own)) - lost)
    flat = vectors[:, values <= max(values[0], _LEAST_SHARE)]
    return np.empty(0), np.abs(flat.T @ own).max(axis=0)
