"""Gaps beside a high-dimensional axis, for which the EM algorithm has too few samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mggmfdr._compute.blocks import by_node, outer
from mggmfdr._compute.covariance import (
    Conditioning,
    inverse_cholesky,
    partial_correlations,
    to_correlation,
)
from mggmfdr._compute.stack import LocalStack, gathered
from mggmfdr._estimators.base import AxisGraph, Setup
from mggmfdr._estimators.plan import longest
from mggmfdr._inference.graph import Pairs
from mggmfdr._inference.pairs import pairs_of
from mggmfdr._inference.records import AxisEstimate
from mggmfdr._inference.statistics import EdgeStatistics
from mggmfdr._input.labelled import Axis
from mggmfdr._prepare.design import Design
from mggmfdr._prepare.prepare import Prepared, with_stack
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.messages import Refusal

# --------------------------------------------------------------------------------------------------
# A few scattered gaps beside a high-dimensional axis, for which EM has too few samples.
#
# Each is predicted from the nodes that are clearly correlated with its own. The tests then take it
# as observed, which simulations show to be harmless within the limits below. This is ours.

_MOST_MISSING, _MOST_IN_A_NODE = 0.03, 0.25  # shares of the cells
_NEIGHBOURS, _SAMPLES_FOR_EACH, _ROUNDS = 8, 10, 2


def with_few_gaps_filled(data: Prepared, workers: Workers) -> Prepared:
    """Fill in the scattered gaps, if they are few. Whole nodes of a short axis stay missing."""
    if data.missing is None:
        return data
    index = longest(data.sizes)
    missing = np.moveaxis(data.missing, 1 + index, 0)
    whole = missing.all(axis=0) & (len(data.sizes) == 2)
    gaps, seen = by_node(missing & ~whole, 0), ~by_node(missing, 0)
    if not 0 < gaps.mean() <= _MOST_MISSING or gaps.mean(axis=1).max() > _MOST_IN_A_NODE:
        return data
    scales = outer(data.scaling.scales)
    nodes = by_node((gathered(data.stack, workers) - data.scaling.mean) * scales, 1 + index)
    norms = np.linalg.norm(nodes, axis=1, keepdims=True)
    nodes, samples = nodes / norms, data.df * data.others(index)
    by_chance = np.sqrt(2 * np.log(len(nodes) ** 2) / samples)
    count = int(np.clip(samples // _SAMPLES_FOR_EACH, 1, _NEIGHBOURS))
    incomplete, neighbours = np.flatnonzero(gaps.any(axis=1)), {}
    for batch in np.array_split(incomplete, -(-len(incomplete) // 256)):
        for node, sizes in zip(batch, np.abs(nodes[batch] @ nodes.T), strict=True):
            sizes[node] = 0
            clear = np.flatnonzero(sizes > by_chance)
            neighbours[node] = clear[np.argsort(-sizes[clear])[:count]]
    for _ in range(_ROUNDS):
        before = nodes.copy()  # so that the order of the nodes does not matter
        for node, near in neighbours.items():
            slopes = np.linalg.lstsq(before[near].T[seen[node]], before[node, seen[node]], 1e-6)[0]
            nodes[node, gaps[node]] = before[near].T[gaps[node]] @ slopes
    values = np.moveaxis((nodes * norms).reshape(missing.shape), 0, 1 + index) / scales
    rest = np.moveaxis(missing & whole, 0, 1 + index) if whole.any() else None
    data = replace(data, missing=rest, preparation=replace(data.preparation, filled_in=True))
    stack = LocalStack.of(np.ascontiguousarray(values))
    return with_stack(data, stack, data.preparation.standardize, workers)


# --------------------------------------------------------------------------------------------------
# A short axis whose whole nodes are missing from some observations, beside a very large axis.
#
# The long axis's nodes are taken as independent samples of the short axis, as they are in its
# pooled estimate. All that the EM algorithm then needs is each observation's small matrix of
# products. The long axis's samples are whitened, observation by observation, over the nodes that
# each has.

_MAX_ITER = 1000
_FITTED = 1e-9  # share of a value's variance that is left if the covariates fit it exactly
_FEW_CLUSTERS = 100  # up to which the EM algorithm is simply run again without each
_NEWTON_STEPS, _DIFFERENCE = 12, 1e-6


def _scores(cov: Array, products: Array, absent: Array) -> Array:
    """Return the sum of the observations' expected products less `cov`: zero at the maximum."""
    precision, both = np.linalg.inv(cov), absent[:, :, None] & absent[:, None]
    # The absent nodes' conditional covariance is the inverse of their block of the precision.
    conditional = np.linalg.inv(np.where(both, precision, np.eye(len(cov)))) * both
    filling = np.eye(len(cov)) - conditional @ precision  # maps a sample to its completion
    return (filling @ products @ filling.swapaxes(1, 2) + conditional - cov).sum(axis=0)


def _maximise(cov: Array, products: Array, absent: Array, tol: float) -> Array | None:
    """Run EM from `cov`; return None if the likelihood has no maximum, or it is not reached."""
    for _ in range(_MAX_ITER):
        try:
            factor, step = inverse_cholesky(cov), _scores(cov, products, absent) / len(products)
        except np.linalg.LinAlgError:
            return None
        cov = cov + (step + step.T) / 2
        if np.abs(factor @ step @ factor.T).max() < tol:
            return cov
    return None


@dataclass(frozen=True, eq=False)
class MissingNodeCovariance:
    """The short axis's `cov`, found to within `tol` by the EM algorithm.

    `absent` marks the nodes that each observation lacks, and `products` has for each observation
    an unbiased estimate of the covariance of the others.
    """

    absent: Array
    products: Array
    cov: Array
    tol: float

    @classmethod
    def of(
        cls, values: Array, absent: Array, design: Design, axis: Axis, tol: float
    ) -> "MissingNodeCovariance":
        """Fit it to residuals of shape (long axis, n, short axis), which are 0 where absent."""
        basis = design.orthonormal_matrix()
        # Each node's means were fitted to the observations that have it, which shrinks products.
        # `residual` holds each node's residual-maker matrix, I − H, over those observations.
        bases, present = basis * ~absent.T[:, :, None], ~absent.T[:, None]
        residual = np.eye(len(absent)) * present - bases @ np.linalg.pinv(bases, 1e-9)
        shares = np.einsum("jkm,lkm->kjl", residual, residual, optimize=True)
        absent = absent | (np.einsum("kjj->kj", shares) < _FITTED)
        seen = ~(absent[:, :, None] | absent[:, None]) & (shares > _FITTED)
        samples = values.swapaxes(0, 1)
        products = samples.swapaxes(1, 2) @ samples
        products = np.divide(products, shares * len(values), where=seen, out=np.zeros_like(shares))
        start = np.diag(np.einsum("kjj->j", products) / (~absent).sum(axis=0))
        if (cov := _maximise(start, products, absent, tol)) is None:
            raise Refusal.TOO_MANY_GAPS(
                f"With these missing {axis.noun}s, their covariance has no estimate. Leave out "
                "those that are computed from others, or that most observations lack."
            )
        return cls(absent, products, cov, tol)

    def whitened(self, values: Array) -> Array:
        """Whiten each observation over the nodes that it has. The rest stay zero."""
        either = self.absent[:, :, None] | self.absent[:, None]
        roots = np.linalg.cholesky(np.where(either, np.eye(len(self.cov)), self.cov))
        solved = np.linalg.solve(roots, values.transpose(1, 2, 0) * ~self.absent[:, :, None])
        return np.ascontiguousarray(solved.transpose(2, 0, 1))

    def without(self, members: Array) -> Array | None:
        """Return the covariance without some observations, by running EM on all the others."""
        products, absent = (np.delete(x, members, axis=0) for x in (self.products, self.absent))
        return _maximise(self.cov, products, absent, self.tol)

    def newton_without(self, members: Array) -> Array | None:
        """Do the same at a cost that does not grow with the others; None if it does not settle.

        The scores of all the observations are taken as linear near `cov`, and are made to equal
        those of the `members`. That converges fast, unless the members have a high leverage.
        """
        products, absent, cov = self.products[members], self.absent[members], self.cov
        for _ in range(_NEWTON_STEPS):
            before, scores = cov, _scores(cov, products, absent)[np.triu_indices(len(cov))]
            cov = self.cov + self._symmetric(self._inverse_jacobian @ scores)
            if np.abs(cov - before).max() < self.tol * np.diag(self.cov).min():
                return cov if np.linalg.eigvalsh(cov)[0] > 0 else None
        return None

    @cached_property
    def _inverse_jacobian(self) -> Array:
        """The inverse Jacobian of the scores in the upper triangle of `cov`, by differences."""
        upper, step = np.triu_indices(len(self.cov)), _DIFFERENCE * np.linalg.eigvalsh(self.cov)[0]
        moved = (self.cov + self._symmetric(step * unit) for unit in np.eye(len(upper[0])))
        start, *ends = (_scores(x, self.products, self.absent)[upper] for x in [self.cov, *moved])
        return np.linalg.pinv((ends - start).T / step)

    def _symmetric(self, triangle: Array) -> Array:
        matrix, upper = np.empty_like(self.cov), np.triu_indices(len(self.cov))
        matrix[upper] = matrix.T[upper] = triangle
        return matrix


@dataclass(frozen=True, eq=False)
class MissingNodeSetup(Setup):
    """The inputs of a fit whose short axis has `missing_nodes`."""

    missing_nodes: MissingNodeCovariance


class MissingNodeGraph(AxisGraph):
    """The short axis's graph. Each observation counts as many samples of the nodes that it has."""

    method = "pooled"

    def __init__(self, setup: MissingNodeSetup, index: int) -> None:
        self.setup, self._fit, self.axis = setup, setup.missing_nodes, setup.data.axes[index]
        self.partial_correlation = partial_correlations(inverse_cholesky(self._fit.cov))
        self.vif = Conditioning.of(to_correlation(self._fit.cov)).vif
        seen = (~self._fit.absent).astype(float)
        df = np.maximum(pairs_of(seen.T @ seen) - setup.data.design.rank, 1)
        self._samples = df * setup.dimensions[1 - index]

    def test(self, df: float) -> AxisEstimate:
        """Test z against the normal law, by the observations that have both nodes of a pair."""
        errors = np.sqrt(self.model_variance(slice(None)) * self.setup.data.df / df)
        statistics = EdgeStatistics.of(self.z / errors, self.partial_correlation, errors=errors)
        return self.with_statistics(statistics)

    def model_variance(self, pairs: Pairs) -> Array:
        return 1 / np.maximum(self._samples[pairs] - self.axis.size, 1)

    def jackknife_factor(self, pairs: Pairs) -> float:
        """Return 1, since the long axis gives far more samples than there are nodes."""
        return 1.0

    def leave_outs(self, pairs: Pairs) -> Iterator[Array]:
        """Maximise the likelihood again without each cluster."""
        fit, count, z = self._fit, self.design.clustering.count, self.z
        times_seen = (~fit.absent).sum(axis=0)

        def without(cluster: int) -> Array:
            members = self.setup.deletions.members(range(cluster, cluster + 1))
            if (unseen := (~fit.absent[members]).sum(axis=0) == times_seen).any():
                raise self.refuse_refit(cluster, unseen)
            cov = fit.newton_without(members) if count > _FEW_CLUSTERS else None
            if cov is None and (cov := fit.without(members)) is None:
                raise self.refuse_refit(cluster, ~unseen)
            return (np.arctanh(partial_correlations(inverse_cholesky(cov))) - z)[None, pairs]

        return self.setup.workers.stream(without, range(count))
